"""Check the conditions under which the guarantees are proved."""

import math
from typing import Any, NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Flags, Floats, Members
from hypermatch_env.instance import Instance

_TOLERANCE = 1e-9  # relative
_LARGEST_CHECKED = 8  # an edge has 3^size splits to try


class Assumptions(NamedTuple):
    """The conditions of the guarantees that an instance meets."""

    full_patience: bool
    """Every vertex waits `d` steps."""
    leave_in_order: bool
    """No vertex is critical before one that arrived earlier."""
    no_singles: bool
    """No edge has just one vertex."""
    monotone: bool
    """Under min, Assumption 1: no subset of an edge costs more than the edge."""
    subadditive: bool
    """Under min, Assumption 2: no edge costs more than a split of it."""
    solo_stakes: bool = False
    """No edge loses more gain than some members' solo costs by going without them.

    That is Assumption 1. Under max it reads an edge's cost as its solo costs less its gain.
    """
    largest_gain: float = math.inf

    @property
    def ride_like(self) -> bool:
        """Whether both of the paper's assumptions for min hold."""
        return self.monotone and self.subadditive


def assumptions_of(instance: Instance) -> Assumptions:
    """Check an instance. A subset that is no edge costs what its best split costs."""
    members, costs, gains = instance.playable
    sizes, minimise = (members >= 0).sum(axis=1), instance.objective == "min"
    monotone = subadditive = instance.solo_costs is not None and (sizes <= _LARGEST_CHECKED).all()
    if instance.solo_costs is not None and not minimise:
        costs = np.append(instance.solo_costs, 0.0)[members].sum(axis=1) - gains
    for size in np.unique(sizes).tolist() if monotone else ():
        checks = _check_costs(instance, costs, sizes == size, size)
        monotone, subadditive = monotone and checks[0].all(), subadditive and checks[1].all()
    return Assumptions(
        instance.has_full_patience,
        bool((np.diff(instance.deadlines) >= 0).all()),
        bool((sizes > 1).all()),
        bool(monotone and minimise),
        bool(subadditive and minimise),
        bool(monotone),
        float(gains.max(initial=0.0)),
    )


def _check_costs(
    instance: Instance, listed: Floats, among: Flags, size: int
) -> tuple[Flags, Flags]:
    """For the edges of one size: which are monotone, and which are subadditive."""
    assert instance.solo_costs is not None
    members, keys = instance.playable.members[among], _keys(instance.playable.members, instance.k)
    costs = {0: np.zeros(len(members))}
    for subset in range(1, 1 << size):
        inside = members[:, [i for i in range(size) if subset >> i & 1]]
        parts = [part for part in costs if part & subset == part and 0 < part < subset ^ part]
        splits = [costs[part] + costs[subset ^ part] for part in parts]
        split = np.min(splits, axis=0) if splits else instance.solo_costs[inside[:, 0]]
        wanted = _keys(inside, instance.k)
        rows = np.minimum(keys.searchsorted(wanted), len(keys) - 1)
        costs[subset] = np.where(keys[rows] == wanted, listed[rows], split)
    dearest, own = np.max(list(costs.values()), axis=0), listed[among] * (1 + _TOLERANCE)
    return dearest <= own, listed[among] <= split * (1 + _TOLERANCE)


def _keys(members: Members, k: int) -> Any:
    """Byte strings that sort as the vertex tuples do."""
    padded = np.zeros((len(members), k), ">i4")
    padded[:, : members.shape[1]] = members + 1
    return padded.view(f"S{4 * k}").ravel()
