"""Wait costs, grace and withdrawals, in steps and on a clock, against brute force."""

import itertools
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from oracles import best_timed_gain, moments_of, timed_instance, timed_value

from hypermatch_env import (
    HyperMatchEnv,
    HyperMatchError,
    Instance,
    Policy,
    Teacher,
    evaluate,
    generate,
    solve,
)
from hypermatch_env.engine.player import Player
from hypermatch_env.rewards import hindsight_prices
from hypermatch_env.scoring.lookup import make_policy
from hypermatch_env.scoring.playing import play

MODELS = pytest.mark.parametrize(
    ("objective", "clock"), list(itertools.product(["max", "min"], [None, "times", "due"]))
)


def near(value):
    return pytest.approx(value, abs=1e-9)


def as_gain(x, value):
    return value if x.objective == "max" else x.solo_costs.sum() - value


def random_steps(env, seed):
    """Play at random. Yields each step's pool, the edge that it commits if any, and its reward."""
    rng, over = np.random.default_rng(seed), False
    env.reset(seed=0)
    while not over:
        pool = env.pool
        action = rng.integers(len(pool.ids) + 1) * (rng.random() < 0.3)
        _, reward, over, _, _ = env.step(action)
        yield pool, pool.edges[action - 1] if action else None, reward


@MODELS
def test_the_optimum_is_the_best_of_all_schedules_and_can_be_played(objective, clock):
    for seed in range(40):
        x = timed_instance(seed, objective, clock)
        best = solve(x)
        assert best.optimal
        assert as_gain(x, best.value) == near(best_timed_gain(x))
        matched = {vertex for edge in best.matching for vertex in edge}
        wanted = {*best.matching, *zip(set(range(x.n)) - matched if x.has_wait_costs else ())}
        pool = (player := Player(x)).restart()
        while pool:
            pool = player.step(next(map(pool.action, wanted.intersection(pool.edges)), 0))
        assert player.value == near(best.value)


@MODELS
@pytest.mark.parametrize("reward", ["objective", "gain", "regret", "ratio"])
def test_rewards_sum_to_what_the_commits_and_the_waiting_come_to(objective, clock, reward):
    for seed in range(24):
        x, sign = timed_instance(seed, objective, clock), 1 if objective == "max" else -1
        env = HyperMatchEnv(x, reward=reward, hide_patience=seed % 5 == 0)
        steps = list(random_steps(env, seed))
        value = timed_value(x, [(edge, pool.now) for pool, edge, _ in steps if edge])
        gain, best = as_gain(x, value), best_timed_gain(x)
        assert env.value == near(value)
        assert gain <= best + 1e-9
        sums = {"objective": sign * value, "gain": gain, "regret": gain - best}
        if optimum := solve(x).value:
            sums["ratio"] = sign * value / optimum
        assert reward not in sums or sum(paid for *_, paid in steps) == near(sums[reward])


@MODELS
def test_each_steps_regret_is_exact(objective, clock):
    for seed in range(12):
        x = timed_instance(seed, objective, clock, n=8)
        gains = random_steps(HyperMatchEnv(x, reward="gain"), seed)
        pools, _, regrets = zip(*random_steps(HyperMatchEnv(x, reward="regret"), seed), strict=True)
        gone = (frozenset(range(pool.arrived)) - set(pool.vertices) for pool in pools)
        ahead = [*map(best_timed_gain, itertools.repeat(x), gone, (p.now for p in pools)), 0]
        assert list(regrets) == near([paid for *_, paid in gains] + np.diff(ahead))


@pytest.mark.parametrize("d", [8, 20])
def test_regret_adds_up_over_long_episodes(d):
    [x] = generate(f"ride:n=150,d={d},wait_cost=0.1,quit=0.05")
    env = HyperMatchEnv(x, reward="regret")
    total = sum(paid for *_, paid in random_steps(env, 0))
    assert total == near(env.value - (solve(x).value if d <= 16 else hindsight_prices(x).sum()))


@MODELS
def test_the_pool_is_who_has_come_and_not_ended_and_critical_means_due_now(objective, clock):
    for seed in range(24):
        x, served = timed_instance(seed, objective, clock), set()
        arrivals, ends = moments_of(x)
        for pool, edge, _ in random_steps(HyperMatchEnv(x), seed):
            waiting = [v for v in range(pool.arrived) if v not in served and ends[v] >= pool.now]
            assert pool.waited.tolist() == [pool.now - arrivals[v] for v in pool.vertices]
            assert clock == "times" or pool.vertices.tolist() == waiting
            if x.stops_when_due:
                is_last = pool.time == x.n - 1 or x.times[pool.time + 1] > pool.now
                assert ((pool.time_left == 0) == ((pool.due == pool.now) & is_last)).all()
                gone = [v for v in range(pool.arrived) if v not in served and v not in waiting]
                seen = np.flatnonzero(pool.past.timing["withdrawal"] < np.inf)
                assert seen.tolist() == [v for v in gone if ends[v] < x.due[v]]
            served.update(edge or ())


def with_another_future(x, step, rng):
    """The same up to the arrival at `step`, with later arrivals, edges and withdrawals changed."""
    later, stays = np.arange(x.n) > step, x.patience if x.stays is None else x.stays
    changes = {"weights": np.where(x.members.max(axis=1) > step, 2 * x.weights, x.weights)}
    if x.wait_costs is not None:
        changes["wait_costs"] = x.wait_costs * (1 + later)
    if x.due is not None:
        times, now = x.times + 3 * later, x.times[step]
        due, numbers = x.due + 3 * later, np.arange(x.n)
        changes |= {"times": times, "due": due}
        changes["patience"] = np.minimum(times.searchsorted(due, "right") - numbers, x.d)
        if x.left is not None:
            left = np.where(x.left < now, x.left, np.maximum(times, now) + rng.integers(0, 4, x.n))
            stays = times.searchsorted(np.fmin(due, left), "right") - numbers
            changes |= {"left": left, "stays": np.minimum(stays, x.d)}
    elif x.stays is not None:
        least = np.maximum(step + 1 - np.arange(x.n), 1)
        changes["stays"] = np.where(stays < least, stays, np.minimum(least + step % 2, x.patience))
    return x.replace(**changes)


class Recorded(Policy):
    """Notes all that a policy sees and does."""

    def __init__(self, name):
        self.policy, self.log = make_policy(name), []
        self.reset, self.wake_at = self.policy.reset, self.policy.wake_at

    def act(self, pool):
        action = self.policy.act(pool)
        seen = pool.vertices, pool.time_left, pool.urgent, pool.past.timing, pool.past.patience
        done = getattr(action, "edges", np.array([action]))
        self.log.append((pool.time, pool.now, *(array.tolist() for array in (*seen, done))))
        return action


@MODELS
@pytest.mark.parametrize(
    "name", ["adaptive", "greedy", "matchmaker", "eager", "periodic:every=3", "widening:fall=0.2"]
)
def test_no_decision_is_changed_by_a_later_arrival_or_withdrawal(objective, clock, name):
    compared = 0
    for seed in range(24):
        x, rng = timed_instance(seed, objective, clock, n=24, k=2), np.random.default_rng(seed)
        if clock == "due" and x.deadline_kind == "known":  # That counts later arrivals.
            x = x.replace(deadline_kind="estimated")
        step = int(rng.integers(8, 20))
        if clock and x.times[step + 1] == x.times[step]:
            continue
        logs = []
        for instance in (x, with_another_future(x, step, rng)):
            play(policy := Recorded(name), Player(instance), np.random.default_rng(0))
            now = instance.arrivals[step]
            logs.append([entry for entry in policy.log if entry[0] <= step and entry[1] <= now])
        assert logs[0] == logs[1]
        compared += len(logs[0])
    assert compared > 100


@MODELS
def test_no_policy_beats_the_optimum_or_has_a_guarantee(objective, clock):
    for seed in range(4):
        x = timed_instance(seed, objective, clock, k=2 + seed % 2)
        report, best = evaluate(x, all_policies=True), best_timed_gain(x)
        assert not report.failures
        assert {"adaptive", "greedy"} <= {row.policy for row in report.results}
        for row in report.results:
            assert as_gain(x, row.value) <= best + 1e-9
            assert row.guarantee is None


PAIR = {"objective": "max", "n": 3, "d": 3, "k": 2, "edges": [[0, 1]], "weights": [100]}
CLOCK = {"times": [0, 10, 500], "due": [60, 70, 560], "patience": [2, 1, 1]}


def test_acting_on_a_due_time_costs_the_wait_until_then():
    x = Instance(**PAIR, **CLOCK, wait_costs=[1, 0.5, 0], deadline_kind="estimated")
    values = {row.policy: row.value for row in evaluate(x, ["greedy", "patient"]).results}
    assert values == {"greedy": 100 - 10, "patient": 100 - 60 - 25}


def test_one_who_withdraws_just_before_it_is_due_is_never_critical():
    x = Instance(**PAIR, **CLOCK, left=[59, None, None], stays=[2, 1, 1])
    assert [row.value for row in evaluate(x, ["greedy", "patient"]).results] == [100, 0]


class Alarm(Policy):
    """Commits only when it is woken, at a given moment."""

    def __init__(self, moment):
        self.moment = moment

    def act(self, pool):
        return pool.best(pool.gains, among=(pool.gains > 0) & (pool.now >= self.moment))

    def wake_at(self, pool):
        return self.moment if pool.now < self.moment else None


@pytest.mark.parametrize(("moment", "value"), [(25, 100 - 25), (60, 100 - 60), (65, -60)])
def test_a_policy_is_woken_between_arrivals(moment, value):
    x = Instance(**PAIR, **CLOCK, wait_costs=[1, 0, 0], deadline_kind="estimated")
    assert evaluate(x, Alarm(moment)).results[0].value == value


def test_a_wake_up_in_the_past_is_an_error():
    policy = Alarm(5)
    policy.wake_at = lambda pool: pool.now
    with pytest.warns(UserWarning, match="wake_at must give None or a moment after"):
        evaluate(Instance(**PAIR), policy)


@MODELS
def test_a_learner_that_follows_a_teacher_gets_its_value(objective, clock):
    for seed in range(8):
        x = timed_instance(seed, objective, clock, n=14)
        env, teacher, over = HyperMatchEnv(x), Teacher("eager"), False
        env.reset(seed=0)
        while not over:
            over = env.step(teacher.action(env))[2]
        assert env.value == near(evaluate(x, "eager").results[0].value)


@pytest.mark.parametrize("reward", ["objective", "gain", "regret", "ratio"])
@pytest.mark.parametrize("clock", [False, True])
def test_the_vector_environment_agrees_with_single_ones(reward, clock):
    instances = [timed_instance(seed, "min", "due") for seed in range(5)]
    source = instances if clock else "ride:n=12,d=5,wait_cost=0.2,quit=0.1"
    options = {"source": source, "reward": reward}
    pair = [gym.make_vec("HyperMatch-v0", 4, mode, **options) for mode in (None, "sync")]
    ours, theirs = (envs.reset(seed=3) for envs in pair)
    pair[0].action_space.seed(0)
    for _ in range(80):
        np.testing.assert_equal(ours[:-1], theirs[:-1])
        actions = pair[0].action_space.sample(mask=tuple(ours[0]["action_mask"]))
        ours, theirs = (envs.step(actions) for envs in pair)


def test_the_observation_has_the_costs_and_a_release_for_each_vertex():
    x = Instance(**PAIR, **CLOCK, wait_costs=[1, 0.5, 0], grace=[4, 0, 0])
    env = HyperMatchEnv(x)
    env.reset(seed=0)
    observation, reward, *_ = env.step(0)
    shown = [observation[key].tolist() for key in ("wait_cost", "grace", "waited", "gain")]
    assert shown == [[0, 1, 0.5], [0, 4, 0], [0, 10, 0], [0, 100, 0, 0, 0, 0]]
    assert (reward, env.pool.edges) == (-6, ((0,), (0, 1), (1,)))
    assert env.pool.releases.tolist() == [True, False, True]
    check_env(gym.make("HyperMatch-v0", source="ride:n=20,wait_cost=0.1,quit=0.1").unwrapped)


@pytest.mark.parametrize("source", ["ride:wait_cost=0.1", "ride:quit=0.1", "instance"])
def test_deadline_decisions_are_refused(source):
    x = Instance(**PAIR, stays=[1, 3, 3])
    with pytest.raises(HyperMatchError, match=r'waiting has a cost or vertices withdraw.*"any"'):
        HyperMatchEnv(x if source == "instance" else source, decisions="deadline")


@pytest.mark.parametrize("name", ["random", "ride-cost", "kidney", "lobby", "warehouse"])
def test_a_scenario_adds_costs_and_withdrawals_to_the_same_instance(name):
    [plain], [x] = generate(f"{name}:n=2000"), generate(f"{name}:n=2000,wait_cost=0.5,quit=0.2")
    assert x.replace(wait_costs=None, stays=None) == plain != x
    assert generate(f"{name}:n=2000,wait_cost=0,quit=0")[0] == plain
    assert (x.wait_costs == 0.5).all()
    assert np.mean(x.stays[x.patience > 2] > 2) == pytest.approx(0.8**2, abs=0.04)


@MODELS
def test_files_and_pickles_keep_everything(objective, clock, tmp_path):
    x = timed_instance(3, objective, clock)
    x.save(tmp_path / "x.json")
    for copy in (Instance.load(tmp_path / "x.json"), pickle.loads(pickle.dumps(x))):
        assert (copy, copy.to_dict()) == (x, x.to_dict())
    changed = [x.replace(grace=None), x.replace(stays=None), x.replace(wait_costs=2 * x.wait_costs)]
    assert x not in changed


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"wait_costs": [1, -1, 0]}, r"wait_costs\[1\] is -1.0: it must not be negative"),
        ({"wait_costs": [1e200] * 3}, r"wait_costs\[0\] is past the limit"),
        ({"wait_costs": 0.1}, "wait_costs must be a list"),
        ({"grace": [0, np.nan, 0]}, r"grace\[1\] is nan"),
        ({"stays": [1, 0, 1]}, r"stays\[1\] is 0: it must be from 1 to its patience"),
        ({"stays": [3, 3, 3], "patience": [3, 2, 3]}, r"stays\[1\] is 3.*patience, 2"),
        (CLOCK | {"stays": [1] * 3, "patience": [3, 1, 1]}, r"outlasts due\[0\]: make it 2"),
    ],
)
def test_bad_fields_are_named(fields, message):
    with pytest.raises(HyperMatchError, match=message):
        Instance(**PAIR, **fields)
