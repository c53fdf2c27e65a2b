"""Check the conditions under which the guarantees are proved."""

from typing import Any, NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Flags, Floats, Members
from hypermatch_env.instance import Instance

_TOLERANCE = 1e-9  # relative
_LARGEST_CHECKED = 8  # an edge has 3^size splits to try


class Assumptions(NamedTuple):
    """What holds on an instance."""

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

    @property
    def ride_like(self) -> bool:
        """Whether both of the paper's assumptions for min hold."""
        return self.monotone and self.subadditive


def assumptions_of(instance: Instance) -> Assumptions:
    """Check an instance. A subset that is no edge costs what its best split costs."""
    members, weights, _ = instance.playable
    sizes = (members >= 0).sum(axis=1)
    monotone = subadditive = instance.objective == "min" and (sizes <= _LARGEST_CHECKED).all()
    for size in np.unique(sizes).tolist() if monotone else ():
        checks = _check_costs(instance, members[sizes == size, :size], weights[sizes == size])
        monotone, subadditive = monotone and checks[0].all(), subadditive and checks[1].all()
    return Assumptions(
        instance.has_full_patience,
        bool((np.diff(instance.deadlines) >= 0).all()),
        bool((sizes > 1).all()),
        bool(monotone),
        bool(subadditive),
    )


def _check_costs(instance: Instance, members: Members, weights: Floats) -> tuple[Flags, Flags]:
    """For edges of one size: which are monotone, and which are subadditive."""
    assert instance.solo_costs is not None
    size, keys = members.shape[1], _keys(instance.playable.members, instance.k)
    costs = {1 << i: instance.solo_costs[members[:, i]] for i in range(size)}
    for subset in range(3, 1 << size):
        if subset not in costs:
            parts = [part for part in costs if part & subset == part and part < subset ^ part]
            split = np.min([costs[part] + costs[subset ^ part] for part in parts], axis=0)
            wanted = _keys(members[:, [i for i in range(size) if subset >> i & 1]], instance.k)
            rows = np.minimum(keys.searchsorted(wanted), len(keys) - 1)
            costs[subset] = np.where(keys[rows] == wanted, instance.playable.weights[rows], split)
    dearest = np.max(list(costs.values()), axis=0)
    return dearest <= weights * (1 + _TOLERANCE), weights <= split * (1 + _TOLERANCE)


def _keys(members: Members, k: int) -> Any:
    """Byte strings that sort as the vertex tuples do."""
    padded = np.zeros((len(members), k), ">i4")
    padded[:, : members.shape[1]] = members + 1
    return padded.view(f"S{4 * k}").ravel()
