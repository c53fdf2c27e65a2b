import numpy as np
import pytest

from baselines import trade_off
from hypermatch_env import HyperMatchError, Policy, evaluate, worst_case
from hypermatch_env.offline.assumptions import assumptions_of

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("policy", "setting", "low", "high"),
    [
        ("risk-threshold", ("min", 4, 2), 1.49, 3 / 2),
        ("risk-threshold-ag", ("min", 4, 2), 1.60, (1 + 5**0.5) / 2),
        ("batching-depth-k", ("max", 5, 3), 1 / 5, 0.21),
        ("reopt", ("max", 5, 3), 0, 0.05),
        ("patient", ("max", 5, 3), 0, 0.05),
    ],
)
def test_the_search_finds_a_small_instance_that_evaluate_confirms(policy, setting, low, high):
    worst = worst_case(policy, *setting, trials=1200)
    assert low - 1e-12 <= worst.ratio <= high + 1e-12
    assert len(worst.instance.edges) <= 4
    assert evaluate(worst.instance.replace(), policy).results[0].ratio == worst.ratio
    assert setting[0] == "max" or assumptions_of(worst.instance).ride_like


@pytest.mark.parametrize(
    ("policy", "setting", "patience", "low", "high"),
    [
        ("batching-exact", ("min", 4, 3), "mixed", 2.1, 3),
        ("batching-greedy", ("max", 4, 3), "hidden", 1 / 4, 0.26),
        ("half-price", ("min", 4, 3), "mixed", 1.5, 2),
        ("random-price", ("min", 3, 2), "mixed", 1.3, 3 / 2 - 1 / 48),
        ("risk-threshold-ag", ("min", 4, 3), "hidden", 1.7, 5**0.5),
    ],
)
def test_the_search_varies_patience(policy, setting, patience, low, high):
    worst = worst_case(policy, *setting, patience=patience, trials=900)
    assert low - 1e-12 <= worst.ratio <= high + 1e-12
    assert not worst.sampled
    assert (worst.guarantee is None) == (policy == "batching-exact")
    assert worst.instance.deadline_kind == ("hidden" if patience == "hidden" else "known")
    assert evaluate(worst.instance.replace(), policy).results[0].ratio == worst.ratio


def test_a_search_of_hidden_deadlines_needs_a_policy_that_copes_with_them():
    with pytest.raises(HyperMatchError, match="they are hidden"):
        worst_case("half-price", "min", 4, 3, patience="hidden")
    with pytest.raises(HyperMatchError, match="patience"):
        worst_case("half-price", "min", 4, 3, patience="short")


def test_a_sampled_policy_is_confirmed_on_fresh_draws():
    class Coin(Policy):
        """Its ratio is 1/2 on every instance with two vertices."""

        def reset(self, setting, rng):
            self.heads = rng.random() < 0.5

        def act(self, pool):
            return int(self.heads and len(pool.edges) > 0)

    worst = worst_case(Coin, "max", 2, 2, n=2, trials=300)
    assert worst.sampled
    assert worst.ratio == pytest.approx(0.5, abs=0.04)


def test_a_function_of_the_observation_can_be_searched():
    assert worst_case(lambda x: np.argmax(x["gain"]) + 1, "max", 3, 2, trials=150).ratio < 0.1


@pytest.mark.parametrize(
    "arguments", [("risk-threshold", "max", 4, 2), ("reopt", "max", 99, 2), ("reopt", "max", 4, 1)]
)
def test_a_search_that_cannot_run_says_why(arguments):
    with pytest.raises(HyperMatchError, match=r"does not fit|up to 16|at least 2"):
        worst_case(*arguments)


def test_hedging_trades_the_mean_for_the_guarantee():
    points = trade_off("random:n=40,d=4", "reopt", episodes=5, seconds=0.1)
    assert [point.guarantee for point in points] == [point.p / 4 for point in points]
    assert all(point.worst_found >= point.guarantee - 1e-12 for point in points)
    assert (np.diff([point.mean_ratio for point in points]) < 0).all()
