"""The packing program in HiGHS's terms."""

import math
from typing import Any

import numpy as np

from hypermatch_env.arrays import Floats, Members


def unit(gains: Floats, bits: int) -> float:
    """The power of two that the largest gain is about `2**bits` of. Dividing by it is exact."""
    return math.ldexp(1.0, max(math.frexp(gains.max())[1] - bits, -1074))


def model(members: Members, gains: Floats, n: int, integer: bool, **options: Any) -> Any:
    import highspy

    highs = highspy.Highs()
    for name, value in ({"output_flag": False} | options).items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise RuntimeError(f"HiGHS refused the option {name}={value!r}")
    m, present = len(gains), members >= 0
    starts = np.append(0, present.sum(axis=1).cumsum()).astype(np.int32)
    rows = members[present]
    highs.passModel(
        m,
        n,
        len(rows),
        1,
        -1,
        0.0,
        gains,
        np.zeros(m),
        np.full(m, 1.0 if integer else np.inf),
        np.full(n, -np.inf),
        np.ones(n),
        starts,
        rows,
        np.ones(len(rows)),
        np.full(m, int(integer), np.int32),
    )
    return highs
