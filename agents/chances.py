"""From the network's gains to a randomised agent's probabilities."""

from typing import Any

import numpy as np

from hypermatch_env.base.arrays import Floats

SHARPNESS = 3.0
"""An edge's logit is its gain as the network corrects it, times this. Waiting's is 0."""


def logits_of(gains: Any) -> Floats:
    """For waiting, and then for each edge."""
    return np.append(0.0, SHARPNESS * gains)


def softmax(logits: Floats) -> Floats:
    """Probabilities in proportion to the exponentials."""
    odds = np.exp(logits - logits.max())
    return odds / odds.sum()
