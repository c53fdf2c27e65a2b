import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from oracles import small_instance

import baselines
from hypermatch_env import HyperMatchEnv, HyperMatchError, Instance, Teacher, evaluate, generate
from hypermatch_env.scoring.lookup import make_policy, policy_table

Rng = np.random.default_rng
PAIRS = "random:n=40,k=2"
FIXED = ["batching-exact:shift=3", "batching-greedy:shift=1", "postponed-greedy:coin=seller"]
FIXED += ["greedy", "patient", "reopt", "priced-reopt", "pretrained"]


@pytest.mark.parametrize("decisions", ["any", "deadline"])
@pytest.mark.parametrize("name", FIXED)
def test_following_the_labels_gives_the_policys_own_value(name, decisions):
    mixed = small_instance(3, "max", n=30, d=5, k=2, mixed=True)
    teacher, env = Teacher(name), HyperMatchEnv(PAIRS, decisions=decisions, strict=True)
    for instance in (*generate(PAIRS, 2), mixed):
        env.reset(options={"instance": instance})
        while not env.step(teacher.action(env))[2]:
            pass
        assert env.value == pytest.approx(evaluate(instance, name).results[0].value)
        assert teacher.action(env) == 0


@pytest.mark.parametrize("name", ["adaptive", "pretrained"])
def test_a_teacher_never_learns_when_a_served_vertex_would_have_withdrawn(name):
    teacher, env = Teacher(name), HyperMatchEnv("shuttle:n=80", strict=True)
    for instance in generate("shuttle:n=80", 3):
        env.reset(options={"instance": instance})
        while not env.step(teacher.action(env))[2]:
            pass
        assert env.value == pytest.approx(evaluate(instance, name).results[0].value)


@pytest.mark.parametrize("decisions", ["any", "deadline"])
@pytest.mark.parametrize("name", policy_table())
@pytest.mark.slow
def test_labels_stay_legal_as_a_learner_strays_in_many_environments(name, decisions):
    name += ":every=3" * (name == "periodic")  # Its default round would outlast an episode.
    on_rides = make_policy(name).objectives == ("min",) or name in ("dual-reopt", "shielded")
    source = "pair-cost:n=20,detour=2" if on_rides else "random:n=20,k=2"
    envs, rng = gym.make_vec("HyperMatch-v0", 3, source=source, decisions=decisions), Rng(0)
    teacher, (_, info), commits = Teacher(name, seed=0), envs.reset(seed=0), 0
    for _ in range(20 if name == "lookahead" else 150):
        labels, masks = teacher.action(envs), info["action_mask"]
        assert masks[np.arange(3), labels].all()
        assert (labels == teacher.action(envs)).all()
        strayed = (masks * rng.random(masks.shape)).argmax(axis=1)
        info = envs.step(np.where(rng.random(3) < 0.5, labels, strayed))[-1]
        commits += labels.any()
    assert bool(commits) == (name != "single-occupancy")


@pytest.mark.parametrize("decisions", ["any", "deadline"])
@pytest.mark.parametrize("name", ["patient", "reopt", "priced-reopt"])
def test_after_a_learner_strays_the_label_is_what_the_policy_would_do_there(name, decisions):
    sizes = {"n": 60, "d": 6, "k": 3, "mixed": True, "density": 0.3}
    env, rng = HyperMatchEnv(small_instance(1, "min", **sizes), decisions=decisions), Rng(0)
    teacher, policy = Teacher(name), make_policy(name)
    (_, info), over = env.reset(seed=0), False
    while not over:
        if rng.random() < 0.8:  # it may miss some steps
            policy.reset(env.pool.setting, rng)
            action = policy.act(env.pool)
            expected = (getattr(action, "edges", np.array([action - 1])) + 1).tolist() or [0]
            assert teacher.action(env) in expected
        _, _, over, _, info = env.step(rng.choice(info["action_mask"].nonzero()[0]))


def test_a_teacher_sees_through_wrappers_and_survives_pickling():
    options = {"source": PAIRS, "decisions": "deadline"}
    native, teacher = gym.make_vec("HyperMatch-v0", 2, **options), Teacher("greedy")
    singles = gym.make_vec("HyperMatch-v0", 2, vectorization_mode="sync", **options)
    with pytest.raises(HyperMatchError, match="reset"):
        teacher.action(native)
    native.reset(seed=0), singles.reset(seed=0)
    for _ in range(50):
        labels = teacher.action(native)
        assert (pickle.loads(pickle.dumps(teacher)).action(singles) == labels).all()
        native.step(labels), singles.step(labels)


def test_a_planner_drops_a_plan_that_was_not_followed_and_plans_can_be_copied():
    edges, weights = [(0, 1), (2, 3), (0, 2), (1, 3)], [2, 2, 1, 1]
    sizes = {"n": 4, "d": 4, "k": 2, "patience": [4, 3, 2, 1]}
    env = HyperMatchEnv(
        Instance(objective="max", edges=edges, weights=weights, **sizes), decisions="deadline"
    )
    env.reset()
    plan = (policy := baselines.Reopt()).act(env.pool)
    for twin in (copy.deepcopy(plan), pickle.loads(pickle.dumps(plan))):
        assert (twin, twin.edges.tolist(), twin.until) == (1, [0, 3], 4)
    env.step(env.pool.action((0, 2)))
    assert policy.act(env.pool) == env.pool.action((1, 3))


@pytest.mark.parametrize(
    "name", ["batching-exact", "random", "priced-reopt", "postponed-greedy", "hedged", "pretrained"]
)
def test_acting_before_reset_says_so(name):
    env = HyperMatchEnv(PAIRS, decisions="deadline")
    env.reset(seed=0)
    with pytest.raises(HyperMatchError, match="must be reset before it acts"):
        make_policy(name).act(env.pool)
