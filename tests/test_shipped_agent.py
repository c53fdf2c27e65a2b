from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from conftest import DATA
from oracles import small_instance

import agents
from agents.agent import PlanningAgent
from agents.runs import read_config
from agents.training import hasty, markets, worlds
from baselines import Adaptive
from hypermatch_env import HyperMatchError, evaluate, generate
from hypermatch_env.engine.player import Player
from hypermatch_env.scenarios import SCENARIOS
from hypermatch_env.scoring.playing import play

pytestmark = pytest.mark.slow

SHIPPED = Path(agents.__file__).parent / "shipped"


def test_the_shipped_agent_is_small_and_trained_on_scenarios():
    assert sum(path.stat().st_size for path in SHIPPED.rglob("*")) < 1e6
    for name in ("digest", "commits_early", "knows_wait_costs"):
        assert getattr(agents.load_agent(SHIPPED), name) == getattr(agents.pretrained(), name)
    assert not read_config(SHIPPED).feature_means
    sources = read_config(SHIPPED).sources
    assert {x.partition(":")[0] for x in sources} <= {
        *SCENARIOS,
        worlds.__name__,
        markets.__name__,
        hasty.__name__,
    }


@pytest.mark.parametrize(
    ("scenario", "episodes", "rival", "lead"),
    [
        ("ride", 30, "priced-reopt", 0.004),
        ("ride:d=16,patience=hidden", 50, "eager", 0),
        ("random:k=3,weights=equal", 40, "reopt", 0.012),
        ("city:n=400,d=50,side_km=12", 2, "reopt", 0.004),
        ("city:n=200,d=50,side_km=12,patience=hidden", 2, "greedy", 0.04),
    ],
)
def test_the_shipped_agent_leads_where_an_untrained_one_does_not(scenario, episodes, rival, lead):
    unpriced = agents.load_agent(DATA / "release-0.2/runs/hindsight")  # It has no base prices.
    blank = replace(unpriced, weights={k: 0 * x for k, x in unpriced.weights.items()})
    policies = {"trained": "pretrained", "blank": blank, "rival": rival}
    report = evaluate(scenario, policies, episodes=episodes)
    assert report.difference("trained", "rival")[0] > lead > report.difference("blank", "rival")[0]


def test_an_untrained_agent_plays_as_well_as_adaptive():
    blank = PlanningAgent("hindsight", {k: 0 * x for k, x in agents.pretrained().weights.items()})
    report = evaluate("warehouse:n=150", {"blank": blank, "adaptive": "adaptive"}, episodes=12)
    assert report.difference("blank", "adaptive")[0] > -0.01


def test_when_a_crowd_is_due_at_once_the_shipped_agent_serves_it_best():
    [x] = generate("warehouse:n=48,d=16,patience=full")
    crowds = x.replace(patience=16 - np.arange(48) % 16)
    assert evaluate(crowds, "pretrained").results[0].ratio == pytest.approx(1)


@pytest.mark.parametrize("source", ["lobby:n=100,d=24,spread=25", "ride:d=80,patience=hidden"])
def test_the_shipped_agent_keeps_near_adaptive_in_a_market_unlike_its_training(source):
    xs = generate(source, 2)
    ours, theirs = (
        sum(play(policy, Player(x), None).value for x in xs)
        for policy in (agents.pretrained(), Adaptive())
    )
    assert ours > 0.95 * theirs


def test_in_a_large_pool_rare_withdrawals_do_not_hurry_the_shipped_agent():
    xs = generate("city:n=1200,d=250,quit=0.001", 2, seed=5)
    ours, theirs = (
        sum(play(policy, Player(x), None).value for x in xs)
        for policy in (agents.pretrained(), Adaptive())
    )
    assert ours > 0.992 * theirs


def test_neither_a_wrong_scale_nor_noise_misleads_the_shipped_agent():
    rides, rng = list(generate("ride", 12)), np.random.default_rng(0)
    dear = [x.replace(solo_costs=10 * x.solo_costs) for x in rides]
    assert evaluate(dear, "pretrained").ratios("pretrained") == pytest.approx(
        evaluate(rides, "pretrained").ratios("pretrained")
    )
    noisy = [x.replace(features=rng.normal(0, 99, (x.n, 9))) for x in dear]
    assert (
        evaluate(noisy, ["pretrained", "adaptive"]).difference("pretrained", "adaptive")[0] > -0.01
    )


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("policy", ["pretrained", "adaptive", "soft-reopt", "dual-reopt", "eager"])
def test_odd_instances_are_played_without_a_warning(policy):
    rng, instances = np.random.default_rng(0), []
    for seed, (n, d, k) in enumerate([(1, 1, 1), (9, 1, 1), (5, 9, 5), (30, 4, 2), (45, 40, 2)]):
        plain = small_instance(seed, n=n, d=d, k=k, density=min(4 / d, 0.9), mixed=seed % 2)
        for scale, width in [(1e-200, 1), (1e200, 4), (0, 4), (1, 7)]:
            vertices = {"solo_costs": scale * rng.integers(2, size=n)} if width > 1 else {}
            vertices["features"] = scale * rng.normal(size=(n, width))
            instances.append(plain.replace(weights=scale * plain.weights, **vertices))
            if policy == "pretrained":
                waiting = {"wait_costs": rng.choice([0, 1e-200, 1, 1e100], n), "stays": [1] * n}
                instances.append(instances[-1].replace(wait_costs=waiting["wait_costs"]))
                instances.append(instances[-1].replace(**waiting))
    report = evaluate(instances, policy)
    assert (report.failures, len(report.results)) == ([], len(instances))


def test_there_is_one_shipped_agent():
    with pytest.raises(HyperMatchError, match="pretrained has no parameter 'version'"):
        evaluate("ride", "pretrained:version=2")


@pytest.mark.parametrize("scenario", ["random", "ride", "ride-cost", "lobby", "warehouse", "teams"])
def test_the_shipped_agents_decisions_survive_a_change_of_unit(scenario):
    [instance] = generate(scenario)
    solo_costs = None if instance.solo_costs is None else 1000 * instance.solo_costs
    scaled = instance.replace(weights=1000 * instance.weights, solo_costs=solo_costs)
    if instance.has_wait_costs:
        scaled = scaled.replace(wait_costs=1000 * instance.wait_costs)
    if instance.features is not None:
        scaled = scaled.replace(features=instance.features / 64, feature_kind=instance.feature_kind)
    one, other = (
        play(agents.pretrained(), Player(x), None).episode.commits for x in (instance, scaled)
    )
    assert [commit[:2] for commit in one] == [commit[:2] for commit in other]


@pytest.mark.parametrize(
    "world", [worlds.graphs, worlds.rides, worlds.villages, worlds.towns, worlds.regions]
)
def test_a_world_gives_valid_and_varied_instances(world):
    drawn = list(generate(world, 3 if world is worlds.regions else 10))
    assert [x.replace() for x in drawn] == drawn
    assert len({x.d for x in drawn}) > 2
    assert len({x.deadline_kind for x in drawn}) > 1


@pytest.mark.parametrize(
    "market",
    ["pairs", "triples", "groups", "wide", "impatient_pairs", "impatient_groups", "scenarios"],
)
def test_a_made_up_market_gives_valid_and_varied_instances(market):
    drawn = list(generate(getattr(markets, market), 4 if market == "wide" else 12))
    assert (
        [x.replace() for x in drawn]
        == drawn
        == list(generate(getattr(markets, market), len(drawn)))
    )
    assert len({x.d for x in drawn}) > 2
    assert len({x.feature_width for x in drawn}) > 1


@pytest.mark.parametrize("source", [hasty.pairs, hasty.groups, hasty.crowds, hasty.scenarios])
def test_a_hasty_market_gives_valid_instances_with_costs_or_withdrawals(source):
    drawn = list(generate(source, 3 if source is hasty.crowds else 10))
    assert [x.replace() for x in drawn] == drawn
    assert all(x.delay_matters for x in drawn)
    assert any(x.has_wait_costs for x in drawn)
    assert any(x.stays is not None for x in drawn)
