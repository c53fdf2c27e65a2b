import copy
import pickle
import re
import warnings

import gymnasium as gym
import numpy as np
import pytest
from conftest import DATA, case
from gymnasium.utils.env_checker import check_env, data_equivalence
from oracles import best_gain, small_instance

from hypermatch_env import (
    ENVIRONMENTS,
    HyperMatchEnv,
    HyperMatchError,
    Instance,
    RecordRatio,
    generate,
    solve,
)
from hypermatch_env.rewards import hindsight_prices

MODES = ["any", "deadline"]
KINDS = [("max", False), ("max", True), ("min", False), ("min", True)]


def wander(env, seed=0, **reset):
    """Yield each step of an episode of random legal actions; the reset comes first."""
    rng, (observation, info) = np.random.default_rng(seed), env.reset(seed=seed, **reset)
    step = observation, 0.0, False, False, info
    yield step
    while not step[2]:
        step = env.step(rng.choice(np.flatnonzero(step[4]["action_mask"])) * (rng.random() < 0.6))
        yield step


def total_gain(env):
    return sum(commit.gain for commit in env.episode.commits)


@pytest.mark.parametrize(
    ("name", "decisions"),
    [
        (x, y)
        for x in ENVIRONMENTS
        for y in MODES
        if y == "any" or not re.search("Impatient|Lobby|Wait|Delivery|Shuttle|Teams|Haulage", x)
    ],
)
def test_gymnasiums_checker_passes_without_a_warning(name, decisions):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        env = gym.make(f"hypermatch_env:{name}", decisions=decisions)
        check_env(
            env.unwrapped, skip_render_check=(name, decisions) != ("HyperMatch-Fork-v0", "any")
        )
        for observation, reward, terminated, truncated, info in wander(env):
            assert observation in env.observation_space
            assert (type(reward), type(terminated), truncated) == (float, bool, False)
            assert info["action_mask"][env.action_space.sample(mask=info["action_mask"])] == 1


@pytest.mark.parametrize(("objective", "mixed"), KINDS)
@pytest.mark.parametrize("decisions", MODES)
def test_the_observation_is_the_pool_and_its_live_edges(objective, mixed, decisions):
    instance = small_instance(3, objective, n=25, mixed=mixed).replace(
        features=np.arange(50).reshape(25, 2)
    )
    env, d = HyperMatchEnv(instance, decisions=decisions), instance.d
    for observation, _, terminated, _, info in wander(env):
        time, matched = info["time"], {v for commit in env.episode.commits for v in commit.edge}
        pool = [v for v in range(25) if v <= time <= instance.deadlines[v] and v not in matched]
        live = sorted(edge for edge in instance.edges if set(edge) <= set(pool))
        slots, rows = np.array(pool, int) - (time - d + 1), [instance.edges.index(e) for e in live]
        assert np.flatnonzero(observation["present"]).tolist() == slots.tolist()
        assert (
            observation["time_left"][slots].tolist() == (instance.deadlines[pool] - time).tolist()
        )
        assert (observation["features"].reshape(d, 2)[slots] == instance.features[pool]).all()
        members = observation["members"].reshape(-1, 3).tolist()
        assert [
            tuple(s + time - d + 1 for s in row if s >= 0) for row in members if row[0] >= 0
        ] == live
        assert observation["gain"][: len(live)] == pytest.approx(instance.gains[rows])
        assert observation["weight"][: len(live)] == pytest.approx(instance.weights[rows])
        assert observation["to_come"] == max(24 - time, 0)
        legal = [decisions == "any" or time in instance.deadlines[list(e)] for e in live]
        assert np.flatnonzero(info["action_mask"]).tolist() == np.flatnonzero([1, *legal]).tolist()
        assert (env.action_masks() == info["action_mask"]).all()
        assert (observation["action_mask"] == info["action_mask"]).all()
        assert terminated == (not pool and time >= 24)
        assert decisions == "any" or terminated or any(legal)


@pytest.mark.parametrize("decisions", MODES)
@pytest.mark.parametrize(
    "instance",
    [
        *(
            generate(x)[0].replace(deadline_kind="known", wait_costs=None, grace=None, stays=None)
            for x in ENVIRONMENTS.values()
        ),
        *map(case, ["max-patience", "min-k2-patience", "max-singletons", "no-edges", "wide-k2"]),
    ],
    ids=repr,
)
def test_the_optimum_replayed_earns_its_value(instance, decisions):
    best, env = (
        solve(instance),
        RecordRatio(HyperMatchEnv(instance, decisions=decisions, strict=True)),
    )
    for _ in range(2):
        (_, info), total, terminated = env.reset(), 0.0, False
        while not terminated:
            edges = enumerate(env.unwrapped.pool.edges, 1)
            action = next((j for j, e in edges if e in best.matching and info["action_mask"][j]), 0)
            _, reward, terminated, _, info = env.step(np.array(action))
            total += reward
        assert total == pytest.approx(best.value if instance.objective == "max" else -best.value)
        assert (info["opt"], info["ratio"]) == pytest.approx((best.value, 1))


@pytest.mark.parametrize(("objective", "mixed"), KINDS)
@pytest.mark.parametrize("decisions", MODES)
def test_the_rewards_sum_to_what_they_say(objective, mixed, decisions):
    instance, sums = small_instance(5, objective, n=70, mixed=mixed, density=0.3), {}
    for reward in ("objective", "gain", "regret"):
        env = HyperMatchEnv(instance, decisions=decisions, reward=reward)
        sums[reward] = sum(step[1] for step in wander(env))
    solo = instance.solo_costs.sum() if objective == "min" else 0
    gain = total_gain(env)
    assert sums == pytest.approx(
        {"objective": gain - solo, "gain": gain, "regret": gain - best_gain(instance)}
    )


@pytest.mark.parametrize(("objective", "mixed"), KINDS)
def test_regret_is_the_gain_plus_the_change_in_the_hindsight_optimum(objective, mixed):
    instance = small_instance(7, objective, n=40, mixed=mixed)
    env, before = HyperMatchEnv(instance, reward="regret"), best_gain(instance)
    for _, reward, _, _, info in wander(env):
        gone = frozenset(range(info["time"] + 1)) - set(env.pool.vertices.tolist())
        after = total_gain(env) + best_gain(instance, gone)
        assert reward <= 0
        assert reward == pytest.approx(after - before, abs=1e-9)
        before = after


@pytest.mark.parametrize("decisions", MODES)
def test_regret_on_a_wide_window_sums_against_the_lp_bound(decisions):
    env = HyperMatchEnv(case("wide-k3"), decisions=decisions, reward="regret")
    rewards = [step[1] for step in wander(env)]
    assert max(rewards) <= 0
    assert sum(rewards) == pytest.approx(total_gain(env) - hindsight_prices(env.instance).sum())


@pytest.mark.parametrize("options", [{}, {"decisions": "deadline"}, {"max_edges": 3}])
@pytest.mark.filterwarnings("ignore:.*max_edges")
def test_instances_that_agree_up_to_a_time_look_the_same_until_then(options):
    one, other, now = *(small_instance(seed, "min", n=30, mixed=True) for seed in (0, 1)), 17
    early = {e: w for e, w in zip(one.edges, one.weights, strict=True) if e[-1] <= now}
    edges = early | {
        e: 1e6 * w for e, w in zip(other.edges, other.weights, strict=True) if e[-1] > now
    }
    other = one.replace(
        edges=list(edges)[::-1],
        weights=list(edges.values())[::-1],
        solo_costs=[*one.solo_costs[: now + 1], *1e6 * other.solo_costs[now + 1 :]],
        patience=[*one.patience[: now + 1], *other.patience[now + 1 :]],
    )
    runs = [
        [s for s in wander(HyperMatchEnv(x, **options)) if s[4]["time"] <= now]
        for x in (one, other)
    ]
    assert len(runs[0]) > 4
    assert data_equivalence(*runs, exact=True)


@pytest.mark.filterwarnings("ignore:.*max_edges")
def test_hidden_patience_shows_in_nothing_until_someone_leaves():
    instance = small_instance(0, n=6, d=6, density=1)
    views = []
    for patience in ([6] * 6, [6, 5, 4, 3, 2, 1], [6, 6, 4, 6, 6, 6]):
        env = HyperMatchEnv(instance.replace(patience=patience), hide_patience=True, max_edges=4)
        env.reset()
        views.append([(env.step(0), env.pool.time_left, env.pool.urgent) for _ in range(5)])
    assert all(data_equivalence(view, views[0], exact=True) for view in views)


@pytest.mark.parametrize("room", [1, 2, 7, 20])
def test_overflow_keeps_urgent_then_gainful_edges_and_warns_once(room):
    instance = small_instance(2, n=20, d=7, density=0.7)
    small, full = HyperMatchEnv(instance, max_edges=room), HyperMatchEnv(instance)
    with pytest.warns(UserWarning, match="Set max_edges=") as caught:
        small.reset(), full.reset()
        for _ in range(22):
            info, _, pool = small.step(0)[4], full.step(0), full.pool
            kept = np.sort(np.lexsort((-pool.gains, ~pool.urgent))[:room])
            assert small.pool.edges == tuple(pool.edges[i] for i in kept)
            assert info["hidden_edges"] == len(pool.edges) - len(kept)
    assert len(caught) == 1


def test_known_wide_instances_get_exactly_the_room_they_need():
    env = HyperMatchEnv("random:n=1500,d=500,degree=110")
    env.reset(seed=0)
    env = HyperMatchEnv(env.instance)
    env.reset()
    infos = [env.step(0)[4] for _ in range(1500)]
    assert not any(info["hidden_edges"] for info in infos)
    assert max(info["action_mask"].sum() for info in infos) == env.action_space.n > 20_000


def test_a_masked_action_waits_and_is_counted_unless_strict():
    env, strict = HyperMatchEnv("fork"), HyperMatchEnv("fork", strict=True)
    env.reset(), strict.reset()
    info = env.step(3)[4]
    assert (info["time"], info["invalid_actions"], env.reset()[1]["invalid_actions"]) == (1, 1, 0)
    with pytest.raises(HyperMatchError, match="masked"):
        strict.step(3)
    assert strict.step(0)[4]["time"] == 1


@pytest.mark.parametrize("action", [-1, 10**6, 0.5, None, np.zeros(2, int)], ids=repr)
def test_an_action_outside_the_space_is_refused(action):
    env = HyperMatchEnv("fork")
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)
    env.reset()
    with pytest.raises(HyperMatchError, match="is not in Discrete"):
        env.step(action)


def test_an_instance_with_no_decision_pays_on_its_one_step():
    instance = Instance(objective="min", n=3, d=2, k=2, edges=[], weights=[], solo_costs=[1, 2, 3])
    env = HyperMatchEnv(instance, decisions="deadline")
    env.reset()
    assert [env.step(0)[1:3] for _ in range(2)] == [(-6.0, True), (0.0, True)]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_mid_episode_goes_on_the_same_and_apart(clone):
    env = RecordRatio(gym.make("HyperMatch-Ride-v0", source="ride:n=30", reward="regret"))
    env.reset(seed=0)
    for _ in range(15):
        env.step(0)
    assert env.unwrapped.pool.time == 15
    runs = [[x.step(1) for _ in range(60)] + [x.reset()] for x in (clone(env), env)]
    assert data_equivalence(*runs, exact=True)


def test_every_kind_of_source_is_played(tmp_path):
    forks = [case("fork-1"), case("fork-2")]
    for i, fork in enumerate(forks):
        fork.save(tmp_path / f"{i}.json.gz")
    path = DATA / "cases" / "fork-1.json"
    for source, expected in [
        ("fork", forks),
        (forks[0], forks[:1]),
        (forks, forks),
        (path, forks[:1]),
        (str(tmp_path), forks),
        (lambda rng: forks[rng.integers(2)], forks),
        ([str(path), lambda rng: forks[1]], forks),
    ]:
        env = gym.make("HyperMatch-v0", source=source).unwrapped
        assert {env.reset(seed=seed) and env.instance for seed in range(20)} == set(expected)


def test_a_given_instance_may_be_longer_but_not_wider_than_the_source():
    env = HyperMatchEnv("random:n=20", reward="regret")
    [longer] = generate("random:n=90,d=7,k=2")
    regret = sum(step[1] for step in wander(env, options={"instance": longer}))
    assert regret == pytest.approx(total_gain(env) - solve(longer).value)
    with pytest.raises(HyperMatchError, match="max_d=40"):
        env.reset(options={"instance": case("wide-k3")})
    assert HyperMatchEnv("random", max_d=40).reset(options={"instance": case("wide-k3")})


@pytest.mark.parametrize(
    "options",
    [
        {"source": []},
        {"source": 3},
        {"source": lambda rng: 3},
        {"source": "missing.json"},
        {"reward": "x"},
        {"decisions": "x"},
        {"max_edges": 0},
        {"max_k": 2},
        {"render_mode": "x"},
    ],
)
def test_bad_arguments_are_refused_at_once(options):
    with pytest.raises(HyperMatchError):
        HyperMatchEnv(**options)
