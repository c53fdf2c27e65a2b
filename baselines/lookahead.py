"""Plan on futures drawn from a model of the arrivals."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hypermatch_env import HyperMatchError, Instance, MisfitError, Policy, Pool, Setting
from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.base.validation import whole_number
from hypermatch_env.errors import brief
from hypermatch_env.offline.bitmask_dp import SortedEdges, fill, make_table
from hypermatch_env.policy import set_by_reset
from hypermatch_env.scenarios import Scenario, make_scenario

_LARGEST_D = 16  # Each step of d doubles the work.


@dataclass
class Lookahead(Policy):
    """At a deadline, take the action whose hindsight optimum is best on average over drawn futures.

    It draws `draws` futures of `horizon` arrivals, 2d by default, from the scenario `model`. That
    is by default `ride` for declared rides and else `random`, at the instance's d and k.
    The draws depend on `seed` alone, so the policy is deterministic and is played only once.
    """

    draws: int = 32
    horizon: int | None = None
    seed: int = 0
    model: Any = None

    decisions = "deadline"
    _model = set_by_reset()

    def __post_init__(self) -> None:
        whole_number("draws", self.draws, least=1)
        whole_number("seed", self.seed, least=0)
        if self.horizon is not None:
            whole_number("horizon", self.horizon, least=0)
        if isinstance(self.model, str):
            make_scenario(self.model)
        elif not isinstance(self.model, Scenario | None):
            raise HyperMatchError(f"model must be a scenario, not {brief(self.model)}")

    def check(self, setting: Setting) -> None:
        super().check(setting)
        if setting.d > _LARGEST_D:
            raise MisfitError(f"it is for d up to {_LARGEST_D}, not {setting.d}")
        self._scenario(setting).check_continues(setting)

    def check_live(self, setting: Setting, has_d: bool) -> None:
        raise MisfitError("its futures need every request to leave within d arrivals")

    def reset(self, setting: Setting, rng: np.random.Generator) -> None:
        self._model, self._rng = self._scenario(setting), np.random.default_rng([self.seed, 6])

    def act(self, pool: Pool) -> int:
        offered = np.flatnonzero(pool.urgent & (pool.gains > 0))
        if not len(offered):
            return 0
        steps = 2 * pool.setting.d if self.horizon is None else self.horizon
        bits = np.append(1 << (pool.vertices - pool.vertices[0]), 0)
        taken = np.append(bits[:-1][pool.time_left == 0].sum(), bits[pool.places[offered]].sum(1))
        futures = (self._model.future(pool, self._rng, steps) for _ in range(self.draws))
        values = np.mean([_best_without(x, pool.rows[0], taken) for x in futures], axis=0)
        best = (np.append(0.0, pool.gains[offered]) + values).argmax()  # Waiting wins a tie.
        return int(offered[best - 1]) + 1 if best else 0

    def _scenario(self, setting: Setting) -> Scenario:
        if self.model:
            return make_scenario(self.model) if isinstance(self.model, str) else self.model
        name = "ride" if setting.feature_kind == "ride" else "random"
        if name == "random" and (setting.has_solo_costs or setting.feature_width):
            raise MisfitError(
                'it has no model of these arrivals: give model=, or feature_kind="ride"'
            )
        return make_scenario(f"{name}:d={setting.d},k={setting.k}")


def _best_without(future: Instance, first: int, taken: Ints) -> Floats:
    """The future's best gain without each bitmask of `taken`, in which bit 0 is vertex `first`."""
    members, _, gains = future.hindsight
    n = future.n - first
    starts = members[:, 0].searchsorted(np.arange(first, future.n + 1))
    table = make_table(n, future.d + 1, stride=n)
    fill(table, SortedEdges(starts, members.copy(), gains.copy()))
    return table.block[0, taken & table.relevant[0]]
