"""What goes into a dispatcher, what comes out, and its running totals.

A *moment* is in seconds on the stream's own clock, which never goes back. It is the caller's time
plus `Tally.offset`, and that is 0 until a clock has stepped.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from hypermatch_env.base.arrays import Floats, Members
from hypermatch_env.base.waiting import LATEST
from hypermatch_env.markets.model import Arrival, Row

KINDS = ("matched", "expired", "cancelled", "released", "failed")


class Request(NamedTuple):
    """A request that was accepted. An id that is queued again, or given a new row, is a new one."""

    number: int  # its place among the requests, counted from 1
    id: str
    time: float  # the moment of its arrival
    due: float  # the moment at which it is due
    row: Row
    stated: float | None  # the time that its caller gave, if any


class Outcome(NamedTuple):
    """How some requests ended.

    Attributes:
        number: The outcome's place in the stream, counted from 1.
        time: When it was decided, on the caller's clock.
        kind: "matched", "expired" or "cancelled"; "released" if it was let go before it was due;
            or "failed" if the market's function fails on its row.
        ids: A group's members in order of arrival, or the one request.
        gain: What the group gains or saves, and otherwise 0. The cost of waiting is not in it.
    """

    number: int
    time: float
    kind: str
    ids: tuple[str, ...]
    gain: float


class Status(NamedTuple):
    """What became of an id's latest request: its `state` is "waiting", or its outcome's kind."""

    state: str
    outcome: Outcome | None


class Ending(NamedTuple):
    """The end of one request."""

    number: int
    moment: float
    outcome: int | None  # the outcome's number, or None if its row was replaced
    waited: float  # in seconds


class Revealed(NamedTuple):
    """What one arrival showed a policy. It is kept so that a restart can show it again."""

    arrival: Arrival
    members: Members  # (edges, k) its edges' members, by the numbers of their requests, or -1
    weights: Floats  # (edges,)


class Remembered(NamedTuple):
    """One of the latest requests before a restart."""

    request: Request
    revealed: Revealed
    ended: float | None  # the moment of its end, or None if it waits
    kind: str | None  # its outcome's kind, if it has one


@dataclass
class Changes:
    """What a call did, for the journal."""

    request: Request | None = None
    revealed: Revealed | None = None
    outcomes: list[Outcome] = field(default_factory=list)
    endings: list[Ending] = field(default_factory=list)
    postponed: tuple[float, float] | None = None  # Who had come by this moment moves by so long.


@dataclass
class Tally:
    """All that a restart keeps, besides the requests and the outcomes."""

    clock: float = -LATEST  # the latest moment
    before: float = -LATEST  # what that was before it last moved
    offset: float = 0.0  # a moment less the caller's time
    other_offset: float = 0.0  # that of a second clock, if the calls have shown one
    on_wall_clock: bool = False
    recent: list[float] = field(default_factory=list)  # the moments of the last few arrivals
    origin: list[float] = field(default_factory=list)  # the origin of the market's features
    requests: int = 0  # the number of the last request
    outcomes: int = 0  # the number of the last outcome
    ended: dict[str, int] = field(default_factory=dict)  # the requests of each kind of outcome
    gain: float = 0.0
    waited: float = 0.0  # the total seconds that the ended requests waited
    wait_cost: float = 0.0  # what that cost

    def __post_init__(self) -> None:
        self.ended = dict.fromkeys(KINDS, 0) | self.ended

    def time_of(self, moment: float) -> float:
        """A moment on the caller's clock."""
        return round(moment - self.offset, 6) if self.offset else moment
