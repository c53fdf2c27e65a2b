"""The sizes that fix an environment's spaces."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hypermatch_env.base.limits import check_sizes, most_edges
from hypermatch_env.base.validation import whole_number
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.instance import Instance, live_times
from hypermatch_env.scenarios import Scenario
from hypermatch_env.scenarios.sources import Part

_SMALL = 2048  # up to here, there is a place for every subset of the window
_PROBES = 8


class Shape(NamedTuple):
    """The most that an observation holds. `n` only sizes the first allocation."""

    n: int
    d: int
    k: int
    feature_width: int
    max_edges: int


def shape_of(
    parts: Sequence[Part],
    max_edges: int | None = None,
    max_d: int | None = None,
    max_k: int | None = None,
) -> Shape:
    """Size the spaces for a source. A function's sizes are those of a few trial draws."""
    known = [part.content for part in parts if isinstance(part.content, Instance)]
    scenarios = [part.content for part in parts if isinstance(part.content, Scenario)]
    makers = [part for part in parts if not isinstance(part.content, Instance | Scenario)]
    probes = [part.draw(2 * i) for part in makers for i in range(_PROBES)]
    sized: list[Instance | Scenario] = [*known, *scenarios, *probes]
    n, width = max(x.n for x in sized), max(x.feature_width for x in sized)
    d = _at_least("max_d", max_d, max(x.d for x in sized))
    k = _at_least("max_k", max_k, max(x.k for x in sized))
    check_sizes(n, d, k)
    if max_edges is None:
        max_edges = sum(math.comb(d, size) for size in range(1, k + 1))
        if max_edges > _SMALL:
            probes += [scenario.draw(0) for scenario in scenarios]
            guesses = [64 * math.ceil(1.5 * _most_live(x) / 64 + 0.5) for x in probes]
            max_edges = max(1, *guesses, *map(_most_live, known))
    check_sizes(n, d, 1, whole_number("max_edges", max_edges, least=1))
    return Shape(n, d, k, width, int(max_edges))


def room_for(parts: Sequence[Part]) -> int:
    """The edges to allocate for at first. A function's instances make room as they come."""
    known = [len(x.playable.weights) for _, x in parts if isinstance(x, Instance)]
    likely = [min(x.room, most_edges(x.k)) for _, x in parts if isinstance(x, Scenario)]
    return max([0, *known, *likely])


def _at_least(name: str, given: int | None, needed: int) -> int:
    if given is not None and whole_number(name, given) < needed:
        raise HyperMatchError(f"{name}={given} is too small: the source needs {needed}")
    return needed if given is None else int(given)


def _most_live(instance: Instance) -> int:
    """The most edges that are live at once, which is when nothing is committed."""
    first, last = live_times(instance.playable.members, instance.deadlines)
    times = instance.n + instance.d + 1
    changes = np.bincount(first, minlength=times) - np.bincount(last + 1, minlength=times)
    return int(changes.cumsum().max())
