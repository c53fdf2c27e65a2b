"""What goes into a dispatcher, what comes out, and its running totals."""

from dataclasses import dataclass, field
from typing import NamedTuple

from hypermatch_env.base.waiting import LATEST
from hypermatch_env.markets.model import Row


class Request(NamedTuple):
    """A request as it was submitted."""

    id: str
    time: float
    due: float
    row: Row


class Outcome(NamedTuple):
    """How some requests ended.

    Attributes:
        number: Counts from 1.
        time: When it was decided, on the caller's clock.
        kind: "matched", "expired" or "cancelled".
        ids: A group's members in order of arrival, or the one request.
        gain: What the group gains or saves, and otherwise 0.
    """

    number: int
    time: float
    kind: str
    ids: tuple[str, ...]
    gain: float


@dataclass
class Tally:
    """All that a restart keeps, besides the requests and the outcomes."""

    clock: float = -LATEST
    on_wall_clock: bool = False
    recent: list[float] = field(default_factory=list)  # the last arrivals' times
    outcomes: int = 0
    ended: dict[str, int] = field(
        default_factory=lambda: {"matched": 0, "expired": 0, "cancelled": 0}
    )
    gain: float = 0.0
    waited: float = 0.0
