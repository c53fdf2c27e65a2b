"""Find which columns tell when a request came, its id, when it is due and when it withdrew."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import polars as pl

from hypermatch_env.base.validation import one_of
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.tables.headers import TIME_WORDS, meanings, names_role, prefer_exact
from hypermatch_env.tables.table import Table, as_text
from hypermatch_env.tables.time_columns import MOST_COLUMNS, choose_time
from hypermatch_env.tables.time_forms import holds_dates, later_form, time_form
from hypermatch_env.tables.times import TimeColumns

REQUEST_ROLES = ("time", "date", "unit", "id", "due", "left", "due_after", "left_after")


class RequestColumns(NamedTuple):
    """Where a table holds each request's times and id."""

    moments: dict[str, TimeColumns]  # has "time", and "due" and "left" if the table does
    id: str | None
    given: Mapping[str, str]  # has the roles that the user named
    lines_of: str | None
    orders: list[str]  # has the columns that may name an order, which must not repeat unasked

    @property
    def later(self) -> dict[str, TimeColumns]:
        """The moments that follow the arrival."""
        return {role: form for role, form in self.moments.items() if role != "time"}

    @property
    def has_lines(self) -> bool:
        """Whether the rows that share an id are the lines of one request."""
        return self.lines_of not in (None, "none")

    @property
    def roles(self) -> dict[str, str]:
        """The choice, in the form that `columns=` takes."""
        time = self.moments["time"]
        roles = {"time": time.time, "date": time.date, "unit": time.unit, "id": self.id}
        roles |= {x + "_after" * (y.sense == "duration"): y.time for x, y in self.moments.items()}
        return {role: name for role, name in roles.items() if name}

    @property
    def names(self) -> list[str]:
        """The table's columns that have a role."""
        return [x for y in self.moments.values() for x in (y.time, y.date, self.id) if x]


def parse_roles(
    columns: str | Mapping[str, str] | None, roles: Sequence[str] = ()
) -> dict[str, str]:
    """Read "role=name,role=name", or a mapping. If `roles` are given, others are refused."""
    if isinstance(columns, str):
        pairs = [item.partition("=")[::2] for item in re.split(r",(?=\s*\w+\s*=)", columns)]
    elif columns is None or isinstance(columns, Mapping):
        pairs = list((columns or {}).items())
    else:
        pairs = [("", "")]
    given: dict[str, str] = {}
    for role, name in ((str(role).strip(), str(name).strip()) for role, name in pairs):
        if not name or role in given:
            raise HyperMatchError(
                "`columns` takes ROLE=NAME pairs, each role once, such as "
                f"time=when,id=number, not {brief(columns)}"
            )
        given[one_of("a role in `columns`", role, roles or [role])] = name
    return given


def find_request_columns(
    table: Table, given: Mapping[str, str], lines_of: str | None
) -> RequestColumns:
    """Take the columns that the user gave, and find the rest among the others.

    The name "none" says that no column has the role.
    """
    given = {**given, "id": lines_of} if lines_of and lines_of != "none" else given
    named = {role: table.find(x) for role, x in given.items() if role != "unit" and x != "none"}
    free = [name for name in table.sample.columns if name not in named.values()]
    time = table.find(given["time"]) if "time" in given else choose_time(table, free)
    moments = {"time": time_form(table, time, given)}
    for role in ("due", "due_after", "left", "left_after"):
        end = role.removesuffix("_after")
        if end in named and f"{end}_after" in named:
            raise HyperMatchError(f"`columns` takes {end} or {end}_after, not both")
        found = prefer_exact([name for name in free if names_role(name, role)], role)
        if found and not {end, f"{end}_after"} & named.keys() and not {end, role} & given.keys():
            named[role] = table.only(role, [x for x in found if not holds_dates(table, x)] or found)
        if role in named:
            moments[end] = later_form(table, role, named[role], moments["time"])
    id_column = named.get("id") if "id" in given else _find_ids(table, free)
    orders = [] if lines_of else _find_orders(table, moments["time"])
    return RequestColumns(moments, id_column, given, lines_of, orders)


def _find_orders(table: Table, time: TimeColumns) -> list[str]:
    """The columns whose names speak of an order, or else those whose values do."""
    names, times = table.sample.columns, table.sample.select(x for x in time[:2] if x).to_struct()
    others = [name for name in names[:MOST_COLUMNS] if name not in time[:2]]
    return [name for name in names if names_role(name, "order")] or [
        name for name in others if _like_orders(as_text(table.sample[name]), times)
    ]


def _like_orders(values: pl.Series, times: pl.Series) -> bool:
    """Whether values look like #1001, or are codes that often repeat, each at a time of its own."""
    is_repeat = values.is_duplicated() & values.is_not_null()
    repeats = pl.DataFrame({"value": values, "time": times}).filter(is_repeat)
    orders = repeats["value"].n_unique()
    is_fixed = 3 <= orders == repeats.n_unique() < 2 * repeats["time"].n_unique()
    is_like = (is_fixed and 10 * len(repeats) >= len(values)) or values.str.starts_with("#").any()
    is_code = values.str.contains(r"^[^.,:]*\d[^.,:]*$").all()
    return is_like and is_code and not meanings(values.name) & TIME_WORDS


def _find_ids(table: Table, names: Sequence[str]) -> str | None:
    """A column of distinct values is the likeliest. Under a less clear name, only such will do."""
    ids = {name: as_text(table.sample[name]) for name in names if names_role(name, "maybe id")}
    found = prefer_exact([x for x in ids if names_role(x, "id") and ids[x].count()], "id")
    distinct = [x for x in found or ids if ids[x].is_unique().all() and not ids[x].has_nulls()]
    if found:
        return table.only("id", distinct or found)
    return distinct[0] if len(distinct) == 1 else None
