"""The shield's inequality on every episode, around policies that try to break it."""

import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from oracles import KINDS, coarse_instance, small_instance

from baselines import Adaptive, BatchingExact, Hedged, Shielded, shield_trade_off
from baselines.experts import safe_policy
from hypermatch_env import (
    Dispatcher,
    HyperMatchEnv,
    MisfitError,
    Policy,
    Setting,
    evaluate,
    generate,
    worst_case,
)
from hypermatch_env.engine.player import Player
from hypermatch_env.environment.observation import Mirror, Shape
from hypermatch_env.live.replays import Replay
from hypermatch_env.market import market_of
from hypermatch_env.scoring.playing import play
from hypermatch_env.scoring.worst_case_genome import mutate, random_genome


class Spoiler(Policy):
    """Spends the dearest vertices on the least gain, as soon as it can."""

    def act(self, pool):
        return pool.best(pool.total(pool.solo_costs) - 1e3 * pool.gains)


class Turncoat(Spoiler):
    """Builds up a lead first."""

    def act(self, pool):
        return super().act(pool) if pool.time % 8 > 3 else pool.best(pool.gains, pool.urgent)


RIVALS = [Spoiler, Turncoat, "single-occupancy", "random"]


def staked(seed, objective, k):
    rng, d = np.random.default_rng(seed), 4 + seed % 3
    genome = random_genome(Setting(objective, 14, d, k, True), rng)
    for _ in range(100):
        genome = mutate(genome, rng)
    return genome.instance().replace(patience=rng.integers(1, d + 1, 14) if seed % 2 else None)


def episodes(instance, shield):
    """The shield's objective and the paper's policy's, for each of that policy's draws."""
    setting, player, rng = Setting.of(instance), Player(instance), np.random.default_rng(0)
    parts = [(part, part._safe) for _, part in shield.mixture(setting, rng)]
    for ours, papers in parts or [(shield, safe_policy(setting))]:
        yield play(ours, player, rng).value, play(papers, player, rng).value


@pytest.mark.parametrize("k", [2, 3, 4])
@pytest.mark.parametrize("objective", ["max", "min"])
@pytest.mark.slow
def test_every_episode_keeps_within_the_slack(objective, k):
    sign, margins = 1 if objective == "max" else -1, []
    for seed in range(18):
        instance, slack = staked(seed, objective, k), (0, 0.05, 0.5)[seed % 3]
        for rival in RIVALS:
            for ours, papers in episodes(instance, Shielded(slack, None, rival)):
                margins.append(sign * (ours - (1 - sign * slack) * papers) / (papers or 1))
    assert -1e-9 < min(margins) < 1e-9


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("objective", ["max", "min"])
@pytest.mark.slow
def test_the_slack_and_the_guarantee_hold_for_each_kind_of_deadline(objective, kind):
    sign = 1 if objective == "max" else -1
    for seed in range(30):
        k, slack = 2 + seed % 3, (0, 0.05, 0, 0.5, 0.2)[seed % 5]
        instance = coarse_instance(seed, objective, k, kind)
        if seed % 4 == 1:
            instance = staked(seed, objective, k).replace(deadline_kind=kind)
        shields = [Shielded(slack, None, rival) for rival in RIVALS[:3]]
        for shield in shields:
            for ours, experts in episodes(instance, shield):
                assert sign * (ours - (1 - sign * slack) * experts) >= -1e-9 * experts
        for row in evaluate(instance, shields).results:
            assert sign * (row.ratio - row.guarantee) >= -1e-9


@pytest.mark.parametrize("kind", KINDS[1:])
@pytest.mark.parametrize("objective", ["max", "min"])
def test_live_it_keeps_up_with_its_expert_when_requests_cancel(objective, kind):
    for seed in range(12):
        replay = Replay(coarse_instance(seed, objective, 3, "hidden", n=24))
        options = {"d": 2 + seed % 4, "deadline_kind": kind, "seed": seed}
        expert = safe_policy(Setting(objective, 24, 4, 3, True, deadline_kind=kind))
        spoiled, default, experts = (
            sum(x.gain for x in replay.outcomes(dispatcher))
            for policy in (Shielded(0, None, Spoiler), Shielded(0), expert)
            for dispatcher in [Dispatcher(market_of(replay.model), policy, **options)]
        )
        assert min(spoiled, default) >= experts - 1e-9


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("objective", ["max", "min"])
def test_by_default_both_hold_adaptive_and_keep_their_guarantees(objective, kind):
    assert Shielded().policy.__class__ is Hedged().policy.__class__ is Adaptive
    sign = 1 if objective == "max" else -1
    for seed in range(6):
        instance = coarse_instance(seed, objective, 2 + seed % 2, kind)
        for ours, experts in episodes(instance, Shielded(0.1)):
            assert sign * (ours - (1 - sign * 0.1) * experts) >= -1e-9 * experts
        shielded, hedged = evaluate(instance, ["shielded", "hedged"]).results
        assert sign * (shielded.ratio - shielded.guarantee) >= -1e-9
        assert hedged.guarantee is None or sign * (hedged.ratio - hedged.guarantee) >= -1e-9


@pytest.mark.parametrize("seed", range(6))
def test_a_cap_stands_in_for_solo_costs(seed):
    instance = small_instance(seed, n=30, d=4, k=2 + seed % 3, density=0.3, mixed=seed > 3)
    cap = instance.gains.max()
    for rival in RIVALS:
        for ours, papers in episodes(instance, Shielded(0.5, cap, rival)):
            assert ours >= papers / 2 - 1e-9
    enough, short = evaluate(instance, [f"shielded:cap={x}" for x in (cap, cap / 2)]).summary
    assert (enough.guarantee, short.guarantee) == (0.5 / 4, None)
    with pytest.raises(MisfitError, match="needs `cap`"):
        evaluate(instance, "shielded")


@pytest.mark.parametrize(
    ("scenario", "slack", "guarantee"),
    [
        ("ride:n=100", 0.5, 0.05),
        ("pair-cost:n=100", 0.05, 1.575),
        ("ride-cost:n=100", 0.1, 1.1 * 1.9),
        ("pair-cost:n=100,patience=mixed", 0.1, 1.65),
        ("ride:n=100,patience=mixed", 0.5, 0.05),
        ("ride-cost:n=100,patience=mixed", 0.1, 1.1 * 2),
        ("warehouse:n=100,objective=min", 0.1, 1.1 * 2),
    ],
)
def test_the_guarantee_costs_little_of_the_mean(scenario, slack, guarantee):
    report = evaluate(scenario, [f"shielded:slack={slack}", "adaptive"], episodes=3)
    shielded, bare = report.summary
    assert shielded.guarantee == pytest.approx(guarantee)
    assert shielded.mean_ratio == pytest.approx(bare.mean_ratio, abs=0.03)


def test_under_hidden_deadlines_the_expert_is_the_agnostic_threshold():
    instances = [
        staked(2 * seed + 1, "min", 2).replace(deadline_kind="hidden") for seed in range(20)
    ]
    [row] = evaluate(instances, Shielded(0.05, None, Spoiler)).summary
    assert row.worst_ratio <= row.guarantee == pytest.approx(1.05 * (1 + 5**0.5) / 2)


def test_under_max_the_guarantee_needs_gains_that_solo_costs_can_stake():
    [instance] = generate("ride:n=30")
    inflated = instance.replace(weights=10 * instance.weights)
    assert evaluate(inflated, "shielded").summary[0].guarantee is None


@pytest.mark.slow
def test_the_search_finds_no_violation_under_max():
    worst = worst_case("shielded:policy=greedy", "max", 3, 3, trials=400)
    assert worst.instance.solo_costs is not None
    assert 0.5 / 3 == worst.guarantee <= worst.ratio < 0.4


def test_a_function_of_the_observation_plays_inside_as_it_does_alone():
    def largest(observation):
        return int(np.append(0.5, observation["gain"] * observation["action_mask"][1:]).argmax())

    policies = {"alone": largest, "inside": Shielded(1, None, largest)}
    report = evaluate("ride:n=40", policies, episodes=2)
    assert report.ratios("inside") == pytest.approx(report.ratios("alone"))


@pytest.mark.parametrize("decisions", ["any", "deadline"])
def test_the_mirror_shows_what_the_environment_does(decisions):
    env = HyperMatchEnv("ride-cost:n=40,d=5,patience=mixed", decisions=decisions)
    mirror = Mirror(Shape(40, 5, 3, 4, env.action_space.n - 1, False), decisions)
    (observation, info), over = env.reset(seed=0), False
    env.action_space.seed(0)
    while not over:
        mirror.pool = env.pool
        assert data_equivalence(mirror.reset()[0], observation)
        observation, _, over, _, info = env.step(env.action_space.sample(info["action_mask"]))


def test_it_runs_on_a_large_pool():
    [instance] = generate("city:n=300,d=80")
    ours, papers = next(episodes(instance, Shielded(0.1, None, "single-occupancy")))
    assert isinstance(safe_policy(Setting.of(instance)), BatchingExact)
    assert ours >= 0.9 * papers > 0
    [row] = evaluate(instance, "shielded:policy=greedy", time_limit=0.1).results
    assert (row.guarantee, row.notes[0]) == (0.5 / 80, "it averages 5 sampled shifts, not all")


def test_less_slack_buys_more_guarantee():
    points = shield_trade_off("pair-cost:n=30,d=3", "greedy", episodes=2, seconds=0.05)
    assert [x.guarantee for x in points] == pytest.approx([1.5 * (1 + x.slack) for x in points])
    assert all(x.worst_found <= x.guarantee + 1e-9 for x in points)
