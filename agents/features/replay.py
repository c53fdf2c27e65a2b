"""Choose the factor on prices where deadlines are hidden, by replaying the recent past.

The past has only edges whose members were all still there. So a rule that commits an edge as it is
revealed, or never, can be replayed without knowing any deadline.
"""

import numpy as np

from baselines.adaptive.recent import Recent
from hypermatch_env.base.arrays import Flags, Floats, Ints, Members
from hypermatch_env.base.jit import lean_kernel

_FACTORS = np.linspace(0, 2.5, 26)
# One replay is noisy, so each factor's result is averaged with those of the factors near it.
_BLUR = np.exp(-(((_FACTORS[:, None] - _FACTORS) / 0.25) ** 2) / 2)
_DECAY, _PER_PARTNER = 0.8, 0.31
_PRIOR = 250.0  # A factor that is 1 away from the expected one must earn this many mean prices.


def share_at_age(ages: Ints, span: int | Floats) -> Floats:
    """The share of its price that a vertex keeps at each age, if none stays longer than `span`."""
    return (1 - ages / (span + 1)).clip(0) ** _DECAY * (ages < span)


def best_factor(recent: Recent, prices: Floats, span: int) -> float:
    """The factor on these prices that would have gained most, drawn towards the expected one."""
    members, gains, ages = recent.members, recent.gains, recent.last[:, None] - recent.members
    charges = (np.append(prices, 0.0)[members] * share_at_age(ages, span)).sum(axis=1)
    used = np.zeros((len(_FACTORS), len(prices) + 1), np.bool_)
    _replay(members, recent.last, gains, charges, _FACTORS, used, totals := np.zeros(len(_FACTORS)))
    penalty = _PRIOR * prices.mean() * (_FACTORS - _expected_factor(recent)) ** 2
    return float(_FACTORS[(_BLUR @ totals / _BLUR.sum(axis=1) - penalty).argmax()])


def _expected_factor(recent: Recent) -> float:
    """A first guess. Waiting for a better group pays where gains vary, more so for large groups."""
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
    """For each factor, add up the gains of committing each arrival's best edge after charges."""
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
