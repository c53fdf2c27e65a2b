"""Plan with a soft maximum over the pool's matchings, which gives open options a value."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from baselines.partition import MOST_VERTICES, bits_of, pruned_diagram, soft_values
from baselines.priced import Defaults, Priced
from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.base.validation import real_number
from hypermatch_env.engine.pool import Pool, Setting
from hypermatch_env.errors import MisfitError

NARROW = 32
"""Up to this `d`, soft values are quick: the default table and the shipped agent use them."""


@dataclass
class SoftReopt(Priced):
    """Take the action of the most gain plus soft value of the pool that it leaves.

    That value is t log(sum of exp(value / t)) over the pool's matchings, where a matching's value
    is its gains and the prices of the vertices that it leaves free. The temperature t is `tau`
    units. A vertex's worth is its solo cost x (that over the mean solo cost so far)^(`beta` - 1).
    """

    tau: float | None = None
    beta: float | None = None

    defaults: ClassVar[Defaults] = {
        (False, False): (1.72, 1.16, 0.682),
        (True, False): (0.206, 0.908, 0.392, 1.87),
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, least, most in (("tau", 1e-6, 1e6), ("beta", 0.01, 10)):
            if getattr(self, name) is not None:
                real_number(name, getattr(self, name), least, most)

    def parameters(self, setting: Setting) -> tuple[float, ...]:
        """`alpha`, `gamma`, `tau` and, with solo costs, `beta`."""
        return super().parameters(setting._replace(d=min(setting.d, MOST_VERTICES)))

    def check(self, setting: Setting) -> None:
        super().check(setting)
        if min(setting.d, setting.n) > MOST_VERTICES:
            raise MisfitError(f"it is for d up to {MOST_VERTICES}, not {setting.d}")

    def suits(self, setting: Setting) -> bool:
        return setting.d <= NARROW

    def reset(self, setting: Setting, rng: np.random.Generator) -> None:
        super().reset(setting, rng)
        self._tau, self._beta = (*self.parameters(setting), 1.0)[2:4]

    def act(self, pool: Pool) -> int:
        offered = np.flatnonzero(pool.urgent & (pool.gains > 0))
        if not len(offered):
            return 0
        scores = self.gains(pool)
        scores /= self._tau * (self._unit if self._unit > 0 else pool.gains.max())
        edges, everyone = bits_of(pool.places), (1 << len(pool.vertices)) - 1
        critical = (1 << np.flatnonzero(pool.time_left == 0)).sum()
        left = everyone ^ np.append(critical, edges[offered])  # by waiting, then by each edge
        counted, diagram = pruned_diagram(edges, left, scores)
        values = soft_values(diagram, scores[counted])[diagram.roots]
        return best_action(offered, scores[offered], values)

    def _worth(self, pool: Pool) -> Floats | float:
        mean = self._mean_solo_cost
        return mean * (pool.solo_costs / mean) ** self._beta if mean else super()._worth(pool)

    def _share(self, pool: Pool) -> Floats:
        """Of a whole window's arrivals, those that it will still see."""
        return np.minimum(pool.time_left, pool.to_come) / max(pool.setting.d - 1, 1)


def best_action(offered: Ints, gains: Floats, values: Floats) -> int:
    """From the offered edges' gains, and the values of what waiting and then each of them leave."""
    totals = gains + values[1:]
    return int(offered[totals.argmax()]) + 1 if totals.max() > values[0] else 0
