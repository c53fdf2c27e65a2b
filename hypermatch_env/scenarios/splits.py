"""Set some known instances aside, so that nothing is judged on what it was fitted to."""

from collections.abc import Sequence

import numpy as np

from hypermatch_env.base.edges import are_releases
from hypermatch_env.base.instance_format import REQUEST_FIELDS, WAIT_FIELDS
from hypermatch_env.instance import Instance, trusted_instance


def split(known: Sequence[Instance], windows: int = 20) -> tuple[list[Instance], list[Instance]]:
    """Return the instances to fit to, and the last fifth of them, which is held out.

    With fewer than five instances, the last fifth of each is held out. An instance of fewer than
    `windows * d` vertices is too short to cut, and serves as both.
    """
    if len(known) >= 5:
        return list(known[: -(len(known) // 5)]), list(known[-(len(known) // 5) :])
    fitted, held = [], []
    for x in known:
        point, whole = x.n - x.n // 5, x.n < windows * x.d
        fitted.append(x if whole else cut(x, 0, point))
        held.append(x if whole else cut(x, point, x.n))
    return fitted, held


def cut(instance: Instance, first: int, stop: int) -> Instance:
    """The instance on vertices `first..stop-1`."""
    members, weights, gains = instance.playable
    inside = (members[:, 0] >= first) & (members.max(axis=1) < stop)
    inside &= ~are_releases(members, gains, instance.has_wait_costs)  # The new one adds its own.
    names = "solo_costs", "features", *REQUEST_FIELDS, *WAIT_FIELDS
    by_vertex = {name: getattr(instance, name) for name in names}
    return trusted_instance(
        instance.objective,
        stop - first,
        instance.d,
        np.maximum(members[inside] - first, -1),
        weights[inside],
        patience=instance.patience[first:stop],
        deadline_kind=instance.deadline_kind,
        feature_kind=instance.feature_kind,
        **{name: rows[first:stop] for name, rows in by_vertex.items() if rows is not None},
    )
