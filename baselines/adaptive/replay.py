"""Choose how dear to make waiting where deadlines are hidden, by replaying the recent past.

The past has only edges whose members were all still there. So a rule that commits an edge as it is
revealed, or never, can be replayed without knowing any deadline.
"""

import numpy as np

from baselines.adaptive.recent import Recent
from hypermatch_env.base.arrays import Flags, Floats, Ints, Members
from hypermatch_env.base.jit import lean_kernel

_FACTORS = np.linspace(0, 2.5, 26)
_BLUR = np.exp(-(((_FACTORS[:, None] - _FACTORS) / 0.25) ** 2) / 2)  # as one replay is noisy
_DECAY, _PER_PARTNER = 0.8, 0.31
_PRIOR = 250.0  # mean prices that a factor must earn, if it is 1 away from the one expected


def life_left(ages: Ints, span: int | Floats) -> Floats:
    """The share of its price that a vertex keeps at each age."""
    return (1 - ages / (span + 1)).clip(0) ** _DECAY * (ages < span)


def best_factor(recent: Recent, worth: Floats, span: int) -> float:
    """The factor on these prices that would have gained most. Few edges move it little."""
    members, gains, ages = recent.members, recent.gains, recent.last[:, None] - recent.members
    charges = (np.append(worth, 0.0)[members] * life_left(ages, span)).sum(axis=1)
    used = np.zeros((len(_FACTORS), len(worth) + 1), np.bool_)
    _replay(members, recent.last, gains, charges, _FACTORS, used, totals := np.zeros(len(_FACTORS)))
    doubt = _PRIOR * worth.mean() * (_FACTORS - _expected_factor(recent)) ** 2
    return float(_FACTORS[(_BLUR @ totals / _BLUR.sum(axis=1) - doubt).argmax()])


def _expected_factor(recent: Recent) -> float:
    """Waiting for a better group pays where gains vary, and the more so for large groups."""
    shares = recent.gains / recent.sizes
    return 0.6 + min((shares / shares.mean()).std(), _PER_PARTNER * (recent.sizes.mean() - 1))


@lean_kernel
def _replay(
    members: Members,
    last: Ints,
    gains: Floats,
    charges: Floats,
    factors: Floats,
    used: Flags,
    totals: Floats,
) -> None:
    """At each arrival, commit the free edge of the largest positive gain after charges."""
    for trial in range(len(factors)):
        best, most = -1, 0.0
        for edge in range(len(gains)):
            net = gains[edge] - factors[trial] * charges[edge]
            is_better = net > most
            for i in range(members.shape[1]):
                is_better &= not used[trial, members[edge, i]]
            if is_better:
                best, most = edge, net
            if best >= 0 and (edge + 1 == len(gains) or last[edge + 1] != last[edge]):
                totals[trial] += gains[best]
                for i in range(members.shape[1]):
                    used[trial, members[best, i]] = members[best, i] >= 0
                best, most = -1, 0.0
