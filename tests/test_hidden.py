"""Mixed and hidden patience."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from hypermatch_env import HyperMatchEnv, Instance, MisfitError, evaluate, generate


@pytest.mark.parametrize("name", ["random", "ride", "pair-cost", "city"])
def test_patience_is_uniform_and_changes_nothing_else(name):
    full, mixed, hidden = (
        generate(f"{name}:n=600,d=4,patience={x}")[0] for x in ("full", "mixed", "hidden")
    )
    assert mixed == full.replace(patience=mixed.patience) == hidden.replace(deadline_kind="known")
    assert np.bincount(mixed.patience) == pytest.approx([0, 150, 150, 150, 150], abs=40)


def test_the_kind_belongs_to_the_instance(tmp_path):
    [instance] = generate("ride:n=30,patience=hidden")
    instance.save(tmp_path / "hidden.json")
    assert Instance.load(tmp_path / "hidden.json").deadline_kind == "hidden"
    with pytest.raises(MisfitError, match="give them away"):
        HyperMatchEnv(instance, decisions="deadline").reset()
    with pytest.raises(MisfitError, match="give them away"):
        gym.make_vec("HyperMatch-Impatient-v0", 2, decisions="deadline")
    with pytest.raises(MisfitError, match="only at deadlines"):
        evaluate(instance, "reopt")


def test_nothing_shows_a_deadline_until_it_has_passed():
    [one] = generate("ride:n=30,d=8")
    short = one.replace(patience=np.where(np.arange(30) == 10, 4, 8), deadline_kind="hidden")
    seen = [], []
    for instance, views in zip((one.replace(deadline_kind="hidden"), short), seen, strict=True):
        env = HyperMatchEnv(instance)
        env.reset()
        for _ in range(14):
            observation, _, _, _, info = env.step(0)
            pool = env.pool
            views.append((observation, info, pool.time_left, pool.urgent, pool.past.patience))
    assert data_equivalence(seen[0][:13], seen[1][:13])
    assert not data_equivalence(seen[0][13][0], seen[1][13][0])


@pytest.mark.parametrize("patience", ["mixed", "hidden"])
def test_the_vector_environment_agrees_with_single_ones(patience):
    options = {"source": f"ride:n=15,d=5,patience={patience}", "reward": "regret"}
    ours = gym.make_vec("HyperMatch-v0", 3, **options)
    plain = gym.make_vec("HyperMatch-v0", 3, vectorization_mode="sync", **options)
    (observations, _), _ = ours.reset(seed=0), plain.reset(seed=0)
    ours.action_space.seed(0)
    for _ in range(60):
        actions = ours.action_space.sample(tuple(observations["action_mask"].astype(np.int8)))
        (observations, *rest), expected = ours.step(actions)[:3], plain.step(actions)[:3]
        assert data_equivalence((observations, *rest), expected)


def test_the_agnostic_threshold_is_scored_where_it_was_meant_to_be():
    report = evaluate("pair-cost:n=40,patience=hidden", episodes=2)
    rows = {row.policy: row for row in report.summary}
    assert rows["risk-threshold-ag"].guarantee == pytest.approx((1 + 5**0.5) / 2)
    assert {"adaptive", "pretrained"} <= rows.keys()
    assert not {"risk-threshold", "reopt", "patient"} & rows.keys()
