"""The rewards, by name."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hypermatch_env.rewards.plain import Gain, Objective
from hypermatch_env.rewards.ratio import Ratio
from hypermatch_env.rewards.regret import regret
from hypermatch_env.rewards.reward import begin, pay

__all__ = ["REWARDS", "begin", "pay"]

REWARDS: dict[str, Callable[[int, int, int], Any]] = {
    "objective": lambda count, n, d: Objective(),
    "gain": lambda count, n, d: Gain(),
    "regret": regret,
    "ratio": lambda count, n, d: Ratio(np.zeros(count)),
}
