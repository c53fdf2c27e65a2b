"""Find which columns tell when a request came, its id, when it is due and when it withdrew."""

from collections.abc import Mapping
from typing import NamedTuple

from hypermatch_env.errors import HyperMatchError
from hypermatch_env.tables.headers import meanings, words
from hypermatch_env.tables.roles import only
from hypermatch_env.tables.table import Table, listing
from hypermatch_env.tables.time_forms import TIME_WORDS, kind_of, later_form, time_form
from hypermatch_env.tables.times import TimeColumns

_NOUNS = "order request ticket job trip ride booking parcel player patient pair"
_CAME = "arrival arrived created placed placement ordered requested received joined submitted"
_WITHDREW = "cancelled canceled cancel cancellation withdrew withdrawn quit abandoned"


class RequestColumns(NamedTuple):
    """Where a table holds each request's times and id."""

    time: TimeColumns
    id: str | None
    due: TimeColumns | None
    left: TimeColumns | None

    @property
    def moments(self) -> dict[str, TimeColumns]:
        """The times that the table has, by role."""
        forms = {"time": self.time, "due": self.due, "left": self.left}
        return {role: form for role, form in forms.items() if form}

    @property
    def names(self) -> list[str]:
        """The table's columns that are read."""
        names = [self.time.date, *(form.time for form in self.moments.values()), self.id]
        return [name for name in names if name]

    @property
    def numbers(self) -> list[str]:
        """The columns of times that are numbers."""
        return [form.time for form in self.moments.values() if form.unit]

    @property
    def roles(self) -> dict[str, str]:
        """The choice, in the form that `columns=` takes."""
        roles = {"time": self.time.time, "date": self.time.date, "unit": self.time.unit}
        roles |= {"id": self.id} | {role: form.time for role, form in self.moments.items()}
        return {role: name for role, name in roles.items() if name}


def find_request_columns(table: Table, given: Mapping[str, str]) -> RequestColumns:
    """Take the columns that the user gave, and find the rest by their names."""
    name = table.find(given["time"]) if "time" in given else _choose_time(table)
    return request_columns(table, time_form(table, name, given), with_named_roles(table, given))


def request_columns(table: Table, time: TimeColumns, given: Mapping[str, str]) -> RequestColumns:
    """The columns for just the roles that are given. The name "none" stands for no column."""
    name, due, left = (
        None if given.get(role, "none") == "none" else table.find(given[role])
        for role in ("id", "due", "left")
    )
    later = (later_form(table, x, time) if x else None for x in (due, left))
    return RequestColumns(time, name, *later)


def with_named_roles(table: Table, given: Mapping[str, str]) -> dict[str, str]:
    """Add the id, the due time and the withdrawal, where a header names them."""
    taken = {name.casefold() for name in given.values()}
    found = {
        role: [name for name in by_name(table, role) if name.casefold() not in taken]
        for role in ("id", "due", "left")
        if role not in given
    }
    return {role: only(table, role, names) for role, names in found.items() if names} | dict(given)


def by_name(table: Table, role: str) -> list[str]:
    """The columns whose names say that they have a role. The role's own name beats all others."""
    names = table.sample.columns
    return [x for x in names if words(x) == [role]] or [x for x in names if _says(x, role)]


def _says(name: str, role: str) -> bool:
    parts = words(name)
    own = [x for x in parts if not meanings(x) <= TIME_WORDS | {"filler"} and x != "by"]
    is_timed = bool(meanings(name) & {"time", "date"})
    if role == "id":
        return parts == ["id"] or (parts[1:] == ["id"] and parts[0] in _NOUNS.split())
    if role == "due":
        return own in (["due"], ["deadline"])
    if role == "left":  # "time left" is no moment, and a bare "cancelled" is a flag
        said = own == ["left"] or (is_timed and len(own) == 1 and own[0] in _WITHDREW.split())
        return said and parts[0] == own[0]
    rest = [word for word in own if word not in _CAME.split()]
    return (is_timed or rest != own) and rest in ([], ["order"], ["request"], ["join"], ["queue"])


def _choose_time(table: Table) -> str:
    kinds = {name: kind_of(table.sample[name]) for name in by_name(table, "time")}
    timed = [name for name, kind in kinds.items() if kind and "date" not in (kind, *words(name))]
    if found := timed or [name for name, kind in kinds.items() if kind]:
        return only(table, "time", found)
    raise HyperMatchError(
        f"{table.label} has no readable request time among the columns "
        f"{listing(table.sample.columns)}: name it with --columns time=NAME"
    )
