"""Check the conditions under which the guarantees are proved."""

import math
from typing import Any, NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Flags, Floats, Members
from hypermatch_env.instance import Instance

_TOLERANCE = 1e-9  # Costs that differ by less than this share count as equal.
_LARGEST_CHECKED = 8  # Larger edges fail unchecked, as an edge has 3^size splits to try.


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
    """Taking members out of an edge lowers its gain by at most their solo costs.

    That is Assumption 1, under either objective. Under max, an edge's cost is taken to be its
    members' solo costs less its gain.
    """
    largest_gain: float = math.inf
    """No edge gains more than this."""

    @property
    def ride_like(self) -> bool:
        """Whether both of the paper's assumptions for min hold."""
        return self.monotone and self.subadditive


def assumptions_of(instance: Instance) -> Assumptions:
    """Check an instance, and cache the result. An unlisted subset costs as its best split does."""
    if "_assumptions" in vars(instance):
        return vars(instance)["_assumptions"]
    members, _, gains = instance.playable
    sizes, minimise = (members >= 0).sum(axis=1), instance.objective == "min"
    monotone = subadditive = instance.solo_costs is not None and (sizes <= _LARGEST_CHECKED).all()
    for size in np.unique(sizes).tolist() if monotone else ():
        checks = (_check_costs if minimise else _check_gains)(instance, sizes == size, size)
        monotone, subadditive = monotone and checks[0], subadditive and checks[1]
    holds = vars(instance)["_assumptions"] = Assumptions(
        instance.has_full_patience,
        bool((np.diff(instance.deadlines) >= 0).all()),
        bool((sizes > 1).all()),
        bool(monotone and minimise),
        bool(subadditive and minimise),
        bool(monotone),
        float(gains.max(initial=0.0)),
    )
    return holds


def _check_costs(instance: Instance, among: Flags, size: int) -> tuple[bool, bool]:
    """Under min: whether the edges of one size are all monotone, and all subadditive.

    A relative tolerance is safe here: a monotone edge costs no less than any of its members alone,
    so the optimum is about as large as any cost that is compared.
    """
    own, solo_costs = instance.playable.weights, np.asarray(instance.solo_costs)
    costs, split = _subset_costs(instance, own, solo_costs, among, size)
    is_monotone = np.max(costs, axis=0) <= own[among] * (1 + _TOLERANCE)
    return bool(is_monotone.all()), bool((own[among] <= split * (1 + _TOLERANCE)).all())


def _check_gains(instance: Instance, among: Flags, size: int) -> tuple[bool, bool]:
    """Under max: whether no edge of one size gains more than a subset and the others' solo costs.

    Gains are compared because, in costs, a huge solo cost on both sides would hide a difference.
    """
    gains, solo_costs = instance.playable.gains, np.asarray(instance.solo_costs)
    losses, _ = _subset_costs(instance, -gains, 0 * solo_costs, among, size)
    stakes = solo_costs[instance.playable.members[among, :size]]
    outside = ~np.arange(1 << size)[:, None] >> np.arange(size) & 1
    limits = (stakes @ others - loss for others, loss in zip(outside, losses, strict=True))
    return all((gains[among] <= limit * (1 + _TOLERANCE)).all() for limit in limits), False


def _subset_costs(
    instance: Instance, listed: Floats, alone: Floats, among: Flags, size: int
) -> tuple[list[Floats], Floats]:
    """The costs of the subsets of the edges that `among` marks, which all have `size` members.

    Entry s of the list has, for each edge, the cost of the members whose bits are set in s. The
    second result is the cost of each edge's best split in two.
    """
    members, keys = instance.playable.members[among], _keys(instance.playable.members, instance.k)
    costs = [np.zeros(len(members))]
    for subset in range(1, 1 << size):
        inside = members[:, [i for i in range(size) if subset >> i & 1]]
        parts = [part for part in range(1, subset) if part & subset == part < subset ^ part]
        splits = [costs[part] + costs[subset ^ part] for part in parts]
        split = np.min(splits, axis=0) if splits else alone[inside[:, 0]]
        wanted = _keys(inside, instance.k)
        rows = np.minimum(keys.searchsorted(wanted), len(keys) - 1)
        costs.append(np.where(keys[rows] == wanted, listed[rows], split))
    return costs, split


def _keys(members: Members, k: int) -> Any:
    """Byte strings that sort as the vertex tuples do."""
    padded = np.zeros((len(members), k), ">i4")
    padded[:, : members.shape[1]] = members + 1
    return padded.view(f"S{4 * k}").ravel()
