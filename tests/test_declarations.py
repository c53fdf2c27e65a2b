"""An instance declares that it is made of rides, and a `Setting` says what a policy sees."""

import dataclasses
import pickle

import gymnasium as gym
import numpy as np
import pytest
from conftest import DATA

from baselines import Hedged, Shielded
from hypermatch_env import (
    HyperMatchEnv,
    HyperMatchError,
    Instance,
    MisfitError,
    Policy,
    Setting,
    Teacher,
    evaluate,
    generate,
)
from hypermatch_env.hif import read_hif, write_hif
from hypermatch_env.scenarios.splits import cut

[RIDE] = generate("ride:n=120")
NOISE = np.random.default_rng(0).normal(size=(120, 4))


def value(instance, policy="pretrained"):
    return evaluate(instance, policy).results[0].value


@pytest.mark.parametrize(
    "policy", ["pretrained", *(DATA / f"release-{x}/runs/hindsight" for x in ("0.1", "0.2"))]
)
@pytest.mark.parametrize("features", [NOISE, RIDE.features], ids=["noise", "places"])
def test_a_column_of_zeros_changes_no_score(features, policy):
    four, five = (
        RIDE.replace(features=x, feature_kind="plain")
        for x in (features, np.column_stack([features, np.zeros(120)]))
    )
    assert value(four, policy) == value(five, policy) != value(RIDE, policy)


@pytest.mark.parametrize("kind", ["ride", "plain"])
def test_a_declaration_is_kept_by_every_kind_of_copy(kind, tmp_path):
    instance = RIDE.replace(feature_kind=kind)
    instance.save(tmp_path / "x")
    write_hif(instance, tmp_path / "y")
    copies = [Instance.load(tmp_path / "x"), read_hif(tmp_path / "y"), cut(instance, 5, 50)]
    copies += [pickle.loads(pickle.dumps(instance)), instance.replace(patience=None)]
    assert {x.feature_kind for x in copies} == {kind}


def test_a_file_is_of_the_current_version_and_states_both_kinds():
    content = Instance(objective="max", n=1, d=1, k=1, edges=[], weights=[]).to_dict()
    stated = [content[x] for x in ("version", "deadline_kind", "feature_kind")]
    assert stated == [4, "known", "plain"]


def test_new_features_are_a_rides_only_if_they_still_fit():
    turned = RIDE.features[:, [1, 0, 3, 2]]
    changes = [{"features": x} for x in (NOISE, None, NOISE[:, :3], turned)]
    changes += [{"solo_costs": 10 * RIDE.solo_costs}, {"features": NOISE, "feature_kind": "ride"}]
    assert [RIDE.replace(**x).feature_kind for x in changes] == ["plain"] * 3 + ["ride"] * 3
    for change in ({"feature_kind": "rides"}, {"feature_kind": "ride", "features": NOISE[:, :3]}):
        with pytest.raises(HyperMatchError, match=r"plain, ride|4 features"):
            RIDE.replace(**change)


@pytest.mark.parametrize("name", ["straight", "streets", "generated"])
def test_an_old_file_is_a_ride_only_by_the_builders_marks(name):
    instance = Instance.load(DATA / "release-0.2" / f"{name}.json")
    assert instance.feature_kind == "ride"
    other = instance.to_dict() | {"version": 2, "meta": {}, "features": NOISE[: instance.n]}
    del other["feature_kind"]
    assert Instance.from_dict(other).feature_kind == "plain"


def test_only_declared_rides_get_a_map_a_model_and_a_shared_sample():
    plain, frames = RIDE.replace(feature_kind="plain"), []
    for instance in (RIDE, plain, RIDE.replace(features=None)):
        (env := HyperMatchEnv(instance, render_mode="rgb_array")).reset()
        frames.append(env.render())
    assert (frames[0] != frames[1]).any()
    assert (frames[1] == frames[2]).all()
    with pytest.raises(MisfitError, match="no model of these arrivals"):
        evaluate(plain, "lookahead")
    assert value(plain, "lookahead:draws=1,model=ride") == value(RIDE, "lookahead:draws=1")
    twice = ([x, x.replace(weights=2 * x.weights)] for x in (RIDE, plain))
    assert [evaluate(x, "greedy").summary[0].ci95 is None for x in twice] == [True, False]


def test_a_sweep_scores_an_instance_again_if_its_declaration_changes(tmp_path):
    plain = RIDE.replace(feature_kind="plain")
    for instance in (RIDE, plain, RIDE):
        [row] = evaluate(instance, "pretrained", save=tmp_path / "x").results
        assert row.value == value(instance)


@pytest.mark.filterwarnings("ignore:an instance has 4 features")
def test_an_environment_tells_of_the_features_that_it_shows():
    envs, narrow = gym.make_vec("HyperMatch-Ride-v0", 2), HyperMatchEnv("random")
    envs.reset(seed=0), narrow.reset(options={"instance": RIDE})
    assert {x.feature_kind for x in envs.get_attr("instance")} == {"ride"}
    assert (narrow.pool.setting.feature_width, narrow.pool.setting.feature_kind) == (0, "plain")


def test_a_setting_is_the_papers_model_only_where_deadlines_are_known():
    setting = Setting.of(RIDE)
    assert setting == Setting("max", 120, 10, 3, True, "known", 4, "ride", full_patience=True)
    hidden = Setting.of(RIDE.replace(deadline_kind="hidden"))
    assert hidden == dataclasses.replace(setting, deadline_kind="hidden") != setting
    assert not hidden.full_patience


def test_under_hide_patience_a_teacher_plays_as_under_hidden_deadlines():
    env, teacher = HyperMatchEnv("ride:d=16,n=150", hide_patience=True), Teacher("pretrained")
    for instance in generate("ride:d=16,n=150,patience=mixed", 2):
        env.reset(options={"instance": instance})
        assert env.pool.setting.deadline_kind == "hidden"
        while not env.step(teacher.action(env))[2]:
            pass
        assert env.value == pytest.approx(value(instance.replace(deadline_kind="hidden")))
    env.reset(options={"instance": instance})
    with pytest.warns(UserWarning, match="acts only at deadlines"):
        Teacher("reopt").action(env)


@pytest.mark.parametrize("holder", ["alone", "hedged", "shielded"])
def test_a_policy_that_hides_patience_is_told_so(holder):
    kinds = set()

    class Blind(Policy):
        hide_patience = True

        def reset(self, setting, rng):
            kinds.add(setting.deadline_kind)

        def act(self, pool):
            kinds.update({pool.setting.deadline_kind, *pool.patience.tolist()})
            return 0

    policy = {"alone": Blind(), "hedged": Hedged(0, Blind()), "shielded": Shielded(policy=Blind())}
    evaluate("ride:n=20,d=3,patience=mixed", policy[holder], episodes=1)
    (env := HyperMatchEnv("ride:n=20,d=3,patience=mixed")).reset(seed=0)
    Teacher(policy[holder]).action(env)
    assert kinds == {"hidden", 3}
