"""Set some known instances aside, so that nothing is judged on what it was fitted to."""

from collections.abc import Sequence

import numpy as np

from hypermatch_env.instance import Instance, trusted_instance


def split(known: Sequence[Instance]) -> tuple[list[Instance], list[Instance]]:
    """The instances to fit to, and the last fifth, which is held out.

    Of fewer than five, that is the last fifth of each. One too short to cut serves as both.
    """
    if len(known) >= 5:
        return list(known[: -(len(known) // 5)]), list(known[-(len(known) // 5) :])
    fitted, held = [], []
    for x in known:
        point, whole = x.n - x.n // 5, x.n < 20 * x.d
        fitted.append(x if whole else cut(x, 0, point))
        held.append(x if whole else cut(x, point, x.n))
    return fitted, held


def cut(instance: Instance, first: int, stop: int) -> Instance:
    """The instance on vertices `first..stop-1`."""
    members, weights, _ = instance.playable
    inside = (members[:, 0] >= first) & (members.max(axis=1) < stop)
    solo_costs, features = (
        None if rows is None else rows[first:stop]
        for rows in (instance.solo_costs, instance.features)
    )
    return trusted_instance(
        instance.objective,
        stop - first,
        instance.d,
        np.maximum(members[inside] - first, -1),
        weights[inside],
        solo_costs,
        instance.patience[first:stop],
        features,
        deadline_kind=instance.deadline_kind,
        feature_kind=instance.feature_kind,
    )
