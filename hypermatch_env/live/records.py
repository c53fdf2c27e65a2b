"""What goes into a dispatcher, what comes out, and its running totals."""

from dataclasses import dataclass, field
from typing import NamedTuple

from hypermatch_env.base.waiting import LATEST
from hypermatch_env.markets.model import Row

_KINDS = ("matched", "expired", "cancelled", "released")


class Request(NamedTuple):
    """A request as it was submitted. Its times are in seconds."""

    id: str
    time: float
    due: float
    row: Row


class Outcome(NamedTuple):
    """How some requests ended.

    Attributes:
        number: The outcome's place in the stream, counted from 1.
        time: When it was decided, on the caller's clock.
        kind: "matched", "expired", "cancelled", or "released" if it was let go before it was due.
        ids: A group's members in order of arrival, or the one request.
        gain: What the group gains or saves, and otherwise 0. The cost of waiting is not in it.
    """

    number: int
    time: float
    kind: str
    ids: tuple[str, ...]
    gain: float


@dataclass
class Tally:
    """All that a restart keeps, besides the requests and the outcomes."""

    clock: float = -LATEST  # the latest time seen, in seconds
    on_wall_clock: bool = False
    recent: list[float] = field(default_factory=list)  # the times of the last few arrivals
    outcomes: int = 0  # the number of the last outcome
    ended: dict[str, int] = field(default_factory=dict)  # the requests of each kind of outcome
    gain: float = 0.0
    waited: float = 0.0  # the total seconds that the ended requests waited
    wait_cost: float = 0.0  # what that cost

    def __post_init__(self) -> None:
        self.ended = dict.fromkeys(_KINDS, 0) | self.ended
