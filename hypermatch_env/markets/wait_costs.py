"""What a market charges for keeping a request waiting, in a table and live."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hypermatch_env.base.arrays import Floats
from hypermatch_env.base.waiting import MOST_WAIT_COST
from hypermatch_env.errors import HyperMatchError, brief, called
from hypermatch_env.markets.groups import as_number, failure, feature_of, name_of
from hypermatch_env.markets.model import Row
from hypermatch_env.tables.requests import Requests

Amount = float | str | Callable[[Any], Any] | None
"""One number for all requests, a column's name, or a function of the row."""

_WANTED = f"a number from 0 to {MOST_WAIT_COST:g}"


class WaitCosts:
    """A market's `wait_cost` per second, and its `grace` in seconds. False if waiting is free.

    Attributes:
        given: Those of the two that have an effect, by name. A number is a float.
    """

    def __init__(self, wait_cost: Amount = None, grace: Amount = None) -> None:
        given = {"wait_cost": _checked("wait_cost", wait_cost), "grace": _checked("grace", grace)}
        if wait_cost is None and given["grace"] != 0:
            raise HyperMatchError("`grace` is the time before waiting costs: give `wait_cost` too")
        self.given = {role: x for role, x in given.items() if x != 0 and given["wait_cost"] != 0}

    def __bool__(self) -> bool:
        return bool(self.given)

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that are named."""
        return tuple(x for x in self.given.values() if isinstance(x, str))

    @property
    def has_function(self) -> bool:
        """Whether a function needs whole rows."""
        return any(map(callable, self.given.values()))

    @property
    def notes(self) -> dict[str, Any]:
        """What was given, as values that JSON can hold."""
        return {role: name_of(x) if callable(x) else x for role, x in self.given.items()}

    def fields(self, table: Requests, part: slice, rows: Sequence[Row]) -> dict[str, Floats]:
        """The `Instance` arguments for a part of a table. Plain numbers need none of its `rows`."""
        ids, fields = table.ids[part], {}
        for role, amount in self.given.items():
            if isinstance(amount, float):
                values = np.full(len(ids), amount)
            else:
                values = np.array([self._of(role, *x) for x in zip(ids, rows[part], strict=True)])
            fields["wait_costs" if role == "wait_cost" else role] = values
        if self:
            table.check_gaps(part)
        return fields

    def of(self, name: str, row: Row) -> dict[str, float]:
        """The `Arrival` arguments for one request."""
        return {role: self._of(role, name, row) for role in self.given}

    def _of(self, role: str, name: str, row: Row) -> float:
        value = amount = self.given[role]
        if isinstance(amount, str):
            value = feature_of(name, row, amount)
        elif callable(amount):
            try:
                value = amount(row)
            except (Exception, SystemExit) as error:
                raise failure(f"`{role}`", called([name]), error) from error
        if not 0 <= (number := as_number(value)) <= MOST_WAIT_COST:
            raise HyperMatchError(
                f"`{role}` is {brief(value)} for {called([name])}: it must be {_WANTED}"
            )
        return number


def _checked(role: str, amount: Amount) -> Any:
    """A column's name or a function as it is, a number as a float, and None as 0."""
    if isinstance(amount, str) or callable(amount):
        return amount
    if not 0 <= (number := 0.0 if amount is None else as_number(amount)) <= MOST_WAIT_COST:
        raise HyperMatchError(
            f"`{role}` must be {_WANTED}, a column's name or a function, not {brief(amount)}"
        )
    return number
