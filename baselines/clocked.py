"""The rules that services run on a timer. Their times are in the unit of `pool.now`."""

import functools
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from baselines.planner import plan_by_matching, releases_besides
from hypermatch_env import HyperMatchError, Planner, Pool, Setting
from hypermatch_env.base.arrays import Flags, Floats, Ints
from hypermatch_env.base.validation import real_number
from hypermatch_env.base.waiting import INSTANT
from hypermatch_env.engine.player import NO_EDGES
from hypermatch_env.engine.shadow import served
from hypermatch_env.errors import brief
from hypermatch_env.policy import set_by_reset


class Clocked(Planner):
    """A planner that acts on turns of its own choosing, however often it is asked."""

    decisions = "any"
    learns = False
    _wake = set_by_reset()

    def reset(self, setting: Setting, rng: np.random.Generator) -> None:
        super().reset(setting, rng)
        self._wake, self._turn = math.inf, -1  # `_turn` is the `pool.moment` of the latest turn.
        self._seen = 0  # This many vertices had arrived when it was last asked.

    def wake_at(self, pool: Pool) -> float | None:
        return self._wake if self._wake < math.inf else None


@dataclass
class Periodic(Clocked):
    """At each multiple of `every`, commit the pool's best matching. `flush` releases the others.

    It acts after all the arrivals of that moment, except inside `shielded`. Where nothing wakes it,
    as in an environment, it acts at the first occasion from then on. Where an exact matching is
    slow, it takes the offline solver's quick one.
    """

    every: float = 120.0
    flush: bool = False

    def __post_init__(self) -> None:
        real_number("every", self.every, least=INSTANT)
        if not isinstance(self.flush, bool | np.bool_):
            raise HyperMatchError(f"flush must be true or false, not {brief(self.flush)}")

    def plan(self, pool: Pool) -> Ints:
        if not self._seen and pool.waited.any():  # A restart may fall on a multiple.
            self._wake = _multiple_from(pool.now, self.every)
        arrivals = pool.past.timing["arrival"]
        if pool.now >= self._wake and len(pool.rows) and arrivals[pool.rows[0]] <= self._wake:
            self._turn = pool.moment
        self._seen, self._wake = pool.arrived, _multiple_from(_after(pool.now), self.every)
        if self._turn != pool.moment or not len(pool.ids):
            return NO_EDGES
        chosen = plan_by_matching(pool.members, pool.gains, pool.gains > 0)
        return np.append(chosen, releases_besides(pool, chosen)) if self.flush else chosen

    def next_time(self, pool: Pool) -> int:
        return pool.setting.n + pool.setting.d


@dataclass
class Widening(Clocked):
    """At each arrival and multiple of `every`, give each vertex its best edge if that is enough.

    The oldest goes first. Its edge of most gain must gain `start` - `fall` x its wait per member.
    """

    start: float = 0.9
    fall: float = 0.01
    every: float = 1.0

    def __post_init__(self) -> None:
        real_number("start", self.start)
        real_number("fall", self.fall)
        real_number("every", self.every, least=INSTANT)

    def plan(self, pool: Pool) -> Ints:
        if not self._seen:  # A restart may fall on a multiple.
            self._wake = _multiple_from(pool.now, self.every)
        is_arrival = pool.arrived > self._seen and pool.past.timing["arrival"][-1] == pool.now
        if is_arrival or pool.now >= self._wake:
            self._turn = pool.moment
        self._seen, self._wake = pool.arrived, math.inf
        if not (is_free := pool.gains > 0).any():
            return NO_EDGES
        places, chosen = pool.places, []
        shares, needed = pool.gains / (places >= 0).sum(1), self.start - self.fall * pool.waited
        good = is_free & (shares >= needed[places[:, 0]])  # The oldest member needs the least.
        for place in np.unique(places[good]) if self._turn == pool.moment else ():
            if place >= 0 and (good & is_free).any():
                action = pool.best(pool.gains, among=is_free & (places == place).any(axis=1))
                if action and shares[action - 1] >= needed[place]:
                    chosen.append(action - 1)
                    is_free &= ~np.append(served(pool, np.array(chosen)), False)[places].any(1)
        self._wake = self._next_tick(pool, shares - needed[places[:, 0]], is_free)
        return np.array(chosen, np.int64)

    def _next_tick(self, pool: Pool, margins: Floats, is_free: Flags) -> float:
        """The first tick at which a free edge, now this far above its bar, may be good enough."""
        lacking = -float(margins[is_free].max(initial=-math.inf))
        delay = 0.0 if lacking <= 0 else lacking / self.fall if self.fall else math.inf
        if delay == math.inf:
            return delay
        return _multiple_from(max(pool.now + delay - INSTANT / 2, _after(pool.now)), self.every)


def _after(moment: float) -> float:
    return math.nextafter(moment, math.inf)


def _multiple_from(moment: float, every: float) -> float:
    """The first multiple of `every` from a moment on.

    It counts in whole numbers, so that three times 0.1 is 0.3 and no error builds up.
    """
    (top, bottom), (above, below) = _as_fraction(every), moment.as_integer_ratio()
    count = above * bottom // (below * top)
    return (count + (count * top / bottom < moment)) * top / bottom


@functools.lru_cache
def _as_fraction(number: float) -> tuple[int, int]:
    """The numerator and the denominator of a number as it is written in decimals."""
    return Fraction(str(number)).as_integer_ratio()
