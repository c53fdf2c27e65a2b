"""`Market`, through which a user turns a function or the ride model into instances."""

import datetime
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from hypermatch_env.base.progress import delayed_progress
from hypermatch_env.base.validation import listed
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.instance import Instance
from hypermatch_env.markets.functions import FunctionModel
from hypermatch_env.markets.model import TableModel
from hypermatch_env.markets.wait_costs import Amount, WaitCosts
from hypermatch_env.tables.reader import ReadOptions
from hypermatch_env.tables.requests import check_split
from hypermatch_env.trips.model import RideModel
from hypermatch_env.trips.roads.files import open_network


class Market:
    """Says which requests can be served together, and at what cost.

    Args:
        cost: A function of a list of rows, each a dict, in order of arrival. It returns what it
            costs to serve them together, or None if that cannot be done. One row gives its solo
            cost. A group is an edge if it beats every split of it.
        gain: A function to give in place of `cost`. It returns what a group of two or more gains,
            and the group is an edge if that is positive.
        k: The most requests in a group.
        features: The columns of numbers that policies may see.
        objective: "max" for the saving or the gain, or "min" for the total cost.
        compatible: A function that says whether two rows may share a group. If not, none is tried.
        alone: Whether `gain` is also asked about each request alone. A positive answer lets that
            request be matched by itself, as a party that fills a lobby is.
        wait_cost: What it costs to keep a request waiting for a second, in the unit of the cost or
            the gain: a number, a column's name, or a function of the row.
        grace: The seconds that a request waits at no cost, in any of the same forms.

    >>> market = Market(cost=lambda rows: max(row["km"] for row in rows), k=2)
    >>> market.instance([{"time": 0, "km": 5}, {"time": 20, "km": 3}], wait=60).weights
    array([3.])
    """

    def __init__(
        self,
        cost: Callable[[list[Any]], Any] | None = None,
        *,
        gain: Callable[[list[Any]], Any] | None = None,
        k: int = 3,
        features: Sequence[str] | None = None,
        objective: str = "max",
        compatible: Callable[[Any, Any], Any] | None = None,
        alone: bool = False,
        wait_cost: Amount = None,
        grace: Amount = None,
    ) -> None:
        if (cost is None) == (gain is None):
            raise HyperMatchError("give a market exactly one of cost and gain")
        function: Any = gain if cost is None else cost
        names = () if features is None else tuple(listed("features", features))
        role = "gain" if cost is None else "cost"
        self._model: TableModel = FunctionModel(
            function, role, k, objective, names, compatible, alone, WaitCosts(wait_cost, grace)
        )

    @classmethod
    def rides(
        cls,
        roads: Any = None,
        k: int = 3,
        detour: float = 0.5,
        pickup_km: float | None = 1.0,
        *,
        objective: str = "max",
        snap_m: float = 200.0,
        metres: bool = False,
        length_unit: str | None = None,
        zones: Any = None,
        wait_cost: Amount = None,
        grace: Amount = None,
    ) -> "Market":
        """The ride model, compiled. The arguments are those of `read_trips` and `trip_instances`.

        Its rows have `pickup_lat`, `pickup_lon`, `dropoff_lat` and `dropoff_lon`.
        """
        costs = WaitCosts(wait_cost, grace)
        network = None if roads is None else open_network(roads, metres, length_unit)
        model = RideModel(network, k, detour, pickup_km, objective, snap_m, metres, zones, costs)
        return market_of(model)

    def instance(
        self,
        table: Any,
        *,
        wait: float | None = None,
        start: str | float | datetime.date | None = None,
        limit: int | None = None,
        columns: str | Mapping[str, str] | None = None,
        date_order: str | None = None,
        decimal: str | None = None,
        lines_of: str | None = None,
        timezone: str | None = None,
        encoding: str | None = None,
    ) -> Instance:
        """Build the instance whose vertices are a table's requests, with their ids and times.

        Args:
            table: Delimited text, JSON Lines, Parquet or xlsx, a frame, or a list of dicts.
            wait: The seconds that a request waits, where the table gives it no due time.
            start: Select requests from this time on. With no zone it is on the table's own clock.
            limit: Select at most this many requests.
            columns: Column names for the roles "time", "id", "due", "left", "due_after" and
                "left_after", where the headers do not tell.
            date_order: "mdy", "dmy" or "ymd", for dates such as 3/10/16.
            decimal: "point" or "comma", the decimal mark, for numbers such as 1,234.
            lines_of: A column whose rows with one value are one request; "none" keeps rows apart.
            timezone: The IANA zone, such as "America/New_York", of the times that state none.
            encoding: The encoding of text that is not in UTF-8, UTF-16 or Windows-1252.
        """
        options = ReadOptions(
            columns, start, limit, date_order, decimal, lines_of, timezone, encoding
        )
        return self.instances(table, split=None, wait=wait, **vars(options))[0]

    def instances(
        self, table: Any, *, split: int | None, wait: float | None = None, **options: Any
    ) -> list[Instance]:
        """Build an instance for every `split` requests. The last instance holds the rest.

        The other arguments are those of `instance`.
        """
        check_split(split)
        read = self._model.read(table, ReadOptions(**options))
        with delayed_progress("grouping") as advance:
            return self._model.build(read, wait, split, advance)

    def __repr__(self) -> str:
        costs = getattr(self._model, "wait_costs", WaitCosts())
        settings = self._model.identity() | costs.notes
        return f"Market({', '.join(f'{key}={x}' for key, x in settings.items())})"


def market_of(model: Any) -> Market:
    """Wrap a `Model` in a `Market`."""
    market = Market.__new__(Market)
    market._model = model
    return market


def model_of(market: Any) -> TableModel:
    """The model that a `Market` wraps. Anything but a market is refused."""
    if not isinstance(market, Market):
        raise HyperMatchError(f"expected a Market, as in Market(cost=f), not {brief(market)}")
    return market._model
