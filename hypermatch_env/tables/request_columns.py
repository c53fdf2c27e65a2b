"""Find which columns tell when a request came, its id, when it is due and when it withdrew."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from hypermatch_env.base.validation import one_of
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.tables.headers import names_role, prefer_exact, words
from hypermatch_env.tables.table import Table, as_text
from hypermatch_env.tables.time_columns import choose_time
from hypermatch_env.tables.time_forms import later_form, time_form
from hypermatch_env.tables.times import TimeColumns

REQUEST_ROLES = ("time", "date", "unit", "id", "due", "left")


class RequestColumns(NamedTuple):
    """Where a table holds each request's times and id."""

    moments: dict[str, TimeColumns]  # has "time", and "due" and "left" if the table does
    id: str | None
    is_id_guessed: bool  # is True if it is called just "id", and so may be a vendor's or a taxi's

    @property
    def roles(self) -> dict[str, str]:
        """The choice, in the form that `columns=` takes."""
        time = self.moments["time"]
        roles = {"time": time.time, "date": time.date, "unit": time.unit, "id": self.id}
        roles |= {role: form.time for role, form in self.moments.items()}
        return {role: name for role, name in roles.items() if name}

    @property
    def names(self) -> list[str]:
        """The table's columns that are read."""
        return [name for role, name in self.roles.items() if role != "unit"]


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


def find_request_columns(table: Table, given: Mapping[str, str]) -> RequestColumns:
    """Take the columns that the user gave, and find the rest among the others.

    The name "none" says that no column has the role.
    """
    named = {role: table.find(x) for role, x in given.items() if role != "unit" and x != "none"}
    free = [name for name in table.sample.columns if name not in named.values()]
    time = table.find(given["time"]) if "time" in given else choose_time(table, free)
    moments = {"time": time_form(table, time, given)}
    for role in ("id", "due", "left"):
        found = prefer_exact([name for name in free if names_role(name, role)], role)
        if role == "id":  # a blank column holds no ids, and one of distinct values is the likeliest
            found = [name for name in found if as_text(table.sample[name]).count()]
            found = [name for name in found if table.sample[name].is_unique().all()] or found
        if found and role not in given:
            named[role] = table.only(role, found)
        if role != "id" and role in named:
            moments[role] = later_form(table, role, named[role], moments["time"])
    is_id_guessed = "id" not in given and words(named.get("id", "")) == ["id"]
    return RequestColumns(moments, named.get("id"), is_id_guessed)
