"""The score of one episode."""

import math

DEFAULT_TIME_LIMIT = 60.0
"""The seconds that scoring spends on an instance's optimum before it settles for a bound."""


def ratio(value: float, optimum: float) -> float:
    """`value / optimum`: 1 for 0/0, and infinite if only the optimum is 0."""
    if math.isclose(value, optimum, rel_tol=1e-14):  # The same edges may add up in another order.
        return 1.0
    return value / optimum if optimum else math.copysign(math.inf, value)
