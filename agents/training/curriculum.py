"""Split a source into what an agent trains on and what it is validated on."""

import hashlib
import math
import time
from collections import deque
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from agents.runs import MOST_DRAWN
from agents.training.validator import bound_of
from hypermatch_env import HyperMatchError, Instance
from hypermatch_env.scenarios.sources import Part, draw
from hypermatch_env.scenarios.splits import cut, split
from hypermatch_env.scoring.cases import VALIDATION_SEED, held_out
from hypermatch_env.seeds import new_stream

_VALIDATION_EFFORT = 60_000  # A lone generator's validation instances have this total `effort`.
_LEAST_DRAWN = 5
_LEAST_WINDOWS = 5  # An instance of fewer than this times d vertices is too short to cut.
_DRAWING = 1 / 3  # A run against the clock spends up to this share of its time on new instances.
_MOST_KEPT, _MOST_KEPT_EDGES = 300, 3_000_000  # So many are kept, to be played again.
_MOST_FEATURES = 64  # A network reads no features if there are more.


class Curriculum:
    """The training and validation instances of a run.

    A generator draws fresh instances for both. Of given instances, the last fifth is held out if
    `hold_out`. With `strictly`, even a short one is cut, so that none serves as both. Each
    generator draws up to `most_drawn` for validation.

    Attributes:
        parts: The generators and instances to train on.
        groups: The same parts, as one list for each generator and one for all given instances.
        known: The given instances, uncut.
        reuses: Whether slow generators' instances are played again. That depends on the clock.
        feature_scales: Each feature's mean and spread, if all instances have the same plain ones.
        is_hidden: Whether any instance has hidden deadlines.
        has_wait_costs: Whether waiting has a cost in any instance.
        needs_haste: Whether in any, waiting has a cost or vertices withdraw before shown deadlines.
        validation: The instances on which the best checkpoint is chosen.
        fingerprint: A hash that changes with the source.
    """

    def __init__(
        self,
        parts: Sequence[Part],
        hold_out: bool = True,
        strictly: bool = False,
        most_drawn: int = MOST_DRAWN,
    ) -> None:
        generators = [part for part in parts if not isinstance(part.content, Instance)]
        known = [part.content for part in parts if isinstance(part.content, Instance)]
        firsts = [part.draw(0) for part in generators]
        digests = " ".join(x.digest for x in known + firsts)
        self.fingerprint, self.known = hashlib.sha256(digests.encode()).hexdigest(), known
        if strictly:
            trained, held = _split_strictly(known)
        else:
            trained, held = split(known) if hold_out else (known, list(known))
        fixed = [Part("", instance) for instance in trained]
        self.parts = generators + fixed
        self.groups = [[part] for part in generators] + [fixed] * bool(fixed)
        self.reuses, self._shelves = False, [_Shelf() for _ in generators]
        drawn = []
        for part, first in zip(generators, firsts, strict=True):
            count = int(_VALIDATION_EFFORT / len(self.groups) ** 0.5 / effort(first))
            drawn += held_out([part], min(max(count, 1), most_drawn), VALIDATION_SEED)
        self.validation, samples = held + drawn, known + firsts + drawn
        self.is_hidden = any(x.deadline_kind == "hidden" for x in samples)
        self.has_wait_costs = any(x.has_wait_costs for x in samples)
        shown = (x for x in samples if x.deadline_kind != "hidden")
        self.needs_haste = self.has_wait_costs or any(x.delay_matters for x in shown)
        self.feature_scales = _feature_scales(trained + drawn)
        if not generators and not any((x.playable.gains > 0).any() for x in trained):
            raise HyperMatchError("the source has no edge of positive gain to learn from")

    def pieces(self) -> list[Part]:
        """`parts`, with long instances cut into pieces, so that short rollouts cover them."""
        pieces = []
        for part in self.parts:
            if isinstance(x := part.content, Instance) and x.n > _piece_length(x):
                ends = np.linspace(0, x.n, -(-x.n // max(2 * x.d, 200)) + 1, dtype=int).tolist()
                pieces += [Part("", cut(x, first, stop)) for first, stop in pairwise(ends)]
            else:
                pieces.append(part)
        return pieces

    def episodes(self, rng: np.random.Generator, total_effort: int) -> list[Instance]:
        """Draw a round's instances, giving each of `groups` an equal share of the effort."""
        chosen = []
        for index, group in enumerate(self.groups):
            left = total_effort / len(self.groups)
            while left > 0:
                key = new_stream(rng) & ~1
                if self.reuses and index < len(self._shelves):
                    instance = self._shelves[index].take(group[0], key, 1 / len(self.groups))
                else:
                    instance = draw(group, key)
                length = _piece_length(instance)
                if instance.n > 2 * length:
                    first = int(rng.integers(instance.n - length + 1))
                    instance = cut(instance, first, first + length)
                chosen.append(instance)
                # At a large d few pools are labelled, so an episode costs less than its effort.
                left -= (effort(instance) * max(instance.n, 20)) ** 0.5
        return chosen


class _Shelf:
    """A generator's latest instances, which stand in for new ones while those take too long."""

    def __init__(self) -> None:
        self._kept, self._began, self._spent = deque[Instance](), 0.0, 0.0

    def take(self, part: Part, key: int, share: float) -> Instance:
        """A new instance or an earlier one, for a generator with this share of the training."""
        now = time.monotonic()
        self._began = self._began or now
        if self._spent > share * _DRAWING * (now - self._began):
            return self._kept[key // 2 % len(self._kept)]
        self._kept.append(instance := part.draw(key))
        self._spent += time.monotonic() - now
        most = min(share * _MOST_KEPT_EDGES / max(len(instance.weights), 1), _MOST_KEPT)
        if len(self._kept) > max(most, 1):
            self._kept.popleft()
        return instance


def affordable_draws(parts: Sequence[Part], seconds: float) -> int:
    """How many validation instances each generator can draw and solve in this time in all."""
    generators = [part for part in parts if not isinstance(part.content, Instance)]
    if not generators or seconds == math.inf:
        return MOST_DRAWN
    times: list[float] = []
    for _ in range(2):  # The first may have to compile.
        began = time.monotonic()
        for part in generators:
            bound_of(part.draw(2 * len(times)))
        times.append(time.monotonic() - began)
    return int(np.clip(seconds / max(min(times), 1e-9), _LEAST_DRAWN, MOST_DRAWN))


def effort(instance: Instance) -> int:
    """Roughly what an episode costs to play, in arrivals at d=10."""
    return max(instance.n, 20) * max(min(instance.d, instance.n), 10) // 10


def _feature_scales(instances: Sequence[Instance]) -> tuple[list[float], list[float]]:
    kinds = {(x.feature_kind, x.feature_width) for x in instances}
    if len(kinds) > 1 or not any(kind == "plain" and 0 < n <= _MOST_FEATURES for kind, n in kinds):
        return [], []
    rows = np.concatenate([np.asarray(x.features) for x in instances]).clip(-1e100, 1e100)
    # Nothing can be learnt of a constant feature, so its spread makes any value count as the mean.
    spreads = np.where(np.ptp(rows, axis=0) > 1e-100, rows.std(axis=0), 1e200)
    return rows.mean(axis=0).tolist(), spreads.tolist()


def _split_strictly(known: Sequence[Instance]) -> tuple[list[Instance], list[Instance]]:
    trained, held = split(known, _LEAST_WINDOWS)
    if len(known) < 5 and (short := [x for x in known if x.n < _LEAST_WINDOWS * x.d]):
        raise HyperMatchError(
            f"{short[0].n} requests at d={short[0].d} are too few to hold any out: give at least "
            f"{_LEAST_WINDOWS * short[0].d}, or five instances, or use adaptive"
        )
    return trained, held


def _piece_length(instance: Instance) -> int:
    return max(8 * instance.d, 400)
