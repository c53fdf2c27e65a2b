"""Score a policy of your own: python examples/own_policy.py"""

from hypermatch_env import Policy, Pool, evaluate


class Picky(Policy):
    """At a deadline, take the best group if it saves a fifth of its members' solo distance."""

    def act(self, pool: Pool) -> int:
        worthwhile = pool.gains > 0.2 * pool.total(pool.solo_costs)
        return pool.best(pool.gains, among=pool.urgent & worthwhile)


if __name__ == "__main__":
    for row in evaluate("ride", [Picky(), "patient", "reopt"], episodes=20).summary:
        print(f"{row.policy}: mean {row.mean_ratio:.3f}, worst {row.worst_ratio:.3f}")
