"""The roles that columns play, and the user's own choice of them."""

import re
from collections.abc import Mapping, Sequence

from hypermatch_env.base.validation import one_of
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.tables.table import Table, listing

REQUEST_ROLES = ("time", "date", "unit", "id", "due", "left")


def parse_roles(columns: str | Mapping[str, str] | None, roles: Sequence[str]) -> dict[str, str]:
    """Read "role=name,role=name", or a mapping, as a column's name for each role."""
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
                "--columns takes ROLE=NAME pairs, each role once, such as "
                f"time=when,id=number, not {brief(columns)}"
            )
        given[one_of("a role in --columns", role, roles)] = name
    return given


def only(table: Table, role: str, candidates: Sequence[str]) -> str:
    """The one candidate for a role. Columns that repeat the same values count as one."""
    first = table.sample[candidates[0]]
    if all(first.equals(table.sample[name]) and first.n_unique() > 1 for name in candidates[1:]):
        return candidates[0]
    raise HyperMatchError(
        f"{table.label}: the {role} column is ambiguous, among {listing(candidates)}: "
        f"choose with --columns {role}=NAME"
    )
