"""Split a source into what an agent trains on and what it is validated on."""

import hashlib
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from hypermatch_env import HyperMatchError, Instance
from hypermatch_env.scenarios.sources import Part, draw
from hypermatch_env.scenarios.splits import cut, split
from hypermatch_env.scoring.cases import held_out
from hypermatch_env.seeds import new_stream

_VALIDATION_EFFORT = 60_000  # A lone generator's validation instances have this total `effort`.
_VALIDATION_SEED = 1 << 40
_LEAST_WINDOWS = 5  # An instance of fewer than this times d vertices is too short to cut.


class Curriculum:
    """The training and validation instances of a run.

    A generator draws fresh instances for both. Of given instances, the last fifth is held out if
    `hold_out`. With `strictly`, even a short one is cut, so that none serves as both.

    Attributes:
        parts: The generators and instances to train on.
        groups: The same parts, as one list for each generator and one for all given instances.
        known: The given instances, uncut.
        is_hidden: Whether any instance has hidden deadlines.
        has_wait_costs: Whether waiting has a cost in any instance.
        needs_haste: Whether in any, waiting has a cost or vertices withdraw before shown deadlines.
        validation: The instances on which the best checkpoint is chosen.
        fingerprint: A hash that changes with the source.
    """

    def __init__(
        self, parts: Sequence[Part], hold_out: bool = True, strictly: bool = False
    ) -> None:
        generators = [part for part in parts if not isinstance(part.content, Instance)]
        known = [part.content for part in parts if isinstance(part.content, Instance)]
        samples = known + [part.draw(0) for part in generators]
        self.fingerprint = hashlib.sha256(" ".join(x.digest for x in samples).encode()).hexdigest()
        self.known, self.is_hidden = known, any(x.deadline_kind == "hidden" for x in samples)
        self.has_wait_costs = any(x.has_wait_costs for x in samples)
        shown = (x for x in samples if x.deadline_kind != "hidden")
        self.needs_haste = self.has_wait_costs or any(x.delay_matters for x in shown)
        if strictly:
            trained, held = _split_strictly(known)
        else:
            trained, held = split(known) if hold_out else (known, list(known))
        fixed = [Part("", instance) for instance in trained]
        self.parts = generators + fixed
        self.groups = [[part] for part in generators] + [fixed] * bool(fixed)
        self.validation = held
        for part in generators:
            count = int(_VALIDATION_EFFORT / len(self.groups) ** 0.5 / effort(part.draw(0)))
            self.validation += held_out([part], min(max(count, 1), 300), _VALIDATION_SEED)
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
        for group in self.groups:
            left = total_effort / len(self.groups)
            while left > 0:
                instance = draw(group, new_stream(rng) & ~1)
                length = _piece_length(instance)
                if instance.n > 2 * length:
                    first = int(rng.integers(instance.n - length + 1))
                    instance = cut(instance, first, first + length)
                chosen.append(instance)
                # At a large d few pools are labelled, so an episode costs less than its effort.
                left -= (effort(instance) * max(instance.n, 20)) ** 0.5
        return chosen


def effort(instance: Instance) -> int:
    """Roughly what an episode costs to play, in arrivals at d=10."""
    return max(instance.n, 20) * max(min(instance.d, instance.n), 10) // 10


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
