"""Solve the pool afresh at every deadline."""

from baselines.planner import plan_at_prices
from hypermatch_env import Planner, Pool
from hypermatch_env.base.arrays import Floats, Ints


class Reopt(Planner):
    """When a vertex is critical, solve the pool and commit the edges that hold a critical one."""

    learns = False

    def gains(self, pool: Pool) -> Floats:
        """The gains to plan with. Subclasses charge for the future here."""
        return pool.gains

    def plan(self, pool: Pool) -> Ints:
        return plan_at_prices(pool, self.gains(pool), pool.urgent, round_lp=True)
