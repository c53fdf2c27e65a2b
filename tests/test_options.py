"""Each option that a user gives either works or is refused."""

import pickle
import shutil
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import typer
from conftest import DATA
from gymnasium.envs.registration import EnvSpec

from agents.runs import read_config, write_config
from hypermatch_cli.main import app
from hypermatch_env import HyperMatchError, MisfitError, Policy, benchmark, evaluate, generate

ID, SOURCE = "HyperMatch-v0", "ride:n=40,patience=mixed"
LEAKY = {"decisions": "deadline", "hide_patience": True}
[RIDE] = generate(SOURCE)
each_maker = pytest.mark.parametrize("make", [gym.make, gym.make_vec])


@pytest.mark.parametrize("name", typer.main.get_command(app).commands)
def test_no_command_takes_a_second_value_for_an_option_of_one(name, hypermatch):
    for option in typer.main.get_command(app).commands[name].params:
        if option.param_type_name == "option" and not (option.multiple or option.is_flag):
            status, _, err = hypermatch(name, option.opts[0], 1, option.opts[-1], 2)
            assert status == 2
            assert f"{max(option.opts, key=len)} takes one value" in err


def test_repeatable_options_and_flags_may_still_be_repeated(hypermatch):
    twice = "--policy", "greedy", "--policy", "reopt", "--json", "--json"
    assert hypermatch("evaluate", "ride:n=10", "--episodes", 1, *twice)[0] == 0


def declaring(**attributes):
    def best(observation):
        gains = observation["gain"] * observation["action_mask"][1:]
        return int(gains.argmax()) + 1 if gains.max() > 0 else 0

    vars(best).update(attributes)
    return best


def value(policy, **env_options):
    return evaluate(RIDE, policy, env_options=env_options).results[0].value


def test_a_function_plays_with_the_options_that_it_declares():
    patient = value(declaring(decisions="deadline"))
    assert patient == value(declaring(), decisions="deadline") == pytest.approx(value("patient"))
    assert value(declaring(decisions=[3])) == value(declaring()) != patient
    seen = set()

    def blind(observation):
        seen.add(observation["time_left"][-1] * observation["to_come"].any())
        return 0

    blind.hide_patience = True
    value(blind)
    assert seen == {0, RIDE.d - 1}


@pytest.mark.parametrize(
    ("attributes", "options", "message"),
    [
        ({"objectives": ("min",)}, {}, "it is for min"),
        ({"largest_k": 2}, {}, "it is for k=2"),
        ({"decisions": "dedline"}, {}, "decisions must be"),
        ({"decisions": "any"}, {"decisions": "deadline"}, "declares decisions='any'"),
        ({"decisions": "deadline"}, {"hide_patience": True}, "gives away"),
        (LEAKY, {}, "gives away"),
    ],
)
def test_a_function_is_held_to_what_it_declares(attributes, options, message):
    with pytest.raises(HyperMatchError, match=message):
        value(declaring(**attributes), **options)


def test_patience_cannot_be_hidden_from_one_who_is_asked_at_deadlines():
    leaky = type("Leaky", (Policy,), LEAKY | {"act": lambda *_: 0})
    for call in (
        lambda: gym.make(ID, **LEAKY),
        lambda: gym.make_vec(ID, 2, **LEAKY),
        lambda: value("greedy", **LEAKY),
        lambda: value(leaky),
        lambda: benchmark(declaring(), tasks="fork", env_options=LEAKY),
    ):
        with pytest.raises(HyperMatchError, match="gives away the deadlines"):
            call()


def test_a_stored_run_with_both_options_plays_where_nothing_can_leak(tmp_path):
    run = shutil.copytree(DATA / "release-0.3/runs/ppo", tmp_path / "run")
    write_config(run, replace(read_config(run), **LEAKY))
    assert evaluate("ride:n=40", run, episodes=1).results[0].value > 0
    with pytest.raises(MisfitError, match="acts only at deadlines"):
        value(run)


@each_maker
def test_reset_refuses_a_key_that_it_would_ignore(make):
    env = make(ID, source=SOURCE)
    with pytest.raises(HyperMatchError, match="no option 'source'; it takes: instance"):
        env.reset(options={"source": "fork"})
    env.reset(options={"instance": RIDE, "minari_autoseed": False})


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_a_vector_environment_takes_its_mask_and_keeps_its_arguments(mode):
    envs = gym.make_vec(ID, 2, mode, source=SOURCE)
    envs.reset(seed=0)
    envs.reset(options={"reset_mask": np.array([False, True]), "instance": RIDE})
    assert [x == RIDE for x in envs.get_attr("instance")] == [False, True]
    for name in ("source", "decisions", "reward", "max_edges"):
        with pytest.raises(HyperMatchError, match=f"cannot set '{name}'"):
            envs.set_attr(name, "fork")


def test_the_autoreset_mode_can_be_set():
    (envs := gym.make_vec(ID, 2)).set_attr("autoreset_mode", "SameStep")
    assert envs.autoreset_mode is gym.vector.AutoresetMode.SAME_STEP


def test_the_adapter_for_stable_baselines_refuses_the_same():
    pytest.importorskip("sb3_contrib")
    from agents import HyperMatchVecEnv

    envs = HyperMatchVecEnv(gym.make_vec(ID, 2, source=SOURCE))
    with pytest.raises(HyperMatchError, match="cannot set"):
        envs.set_attr("source", "fork")
    envs.set_options({"instanse": RIDE})
    with pytest.raises(HyperMatchError, match="no option 'instanse'"):
        envs.reset()
    envs.set_options({"instance": RIDE})
    envs.reset()
    assert envs.get_attr("instance") == [RIDE, RIDE]


@each_maker
@pytest.mark.parametrize("source", [RIDE, ["ride", RIDE], generate(SOURCE, 2)], ids=type)
def test_a_spec_says_why_json_cannot_hold_its_source(make, source):
    spec = make(ID, source=source).spec
    with pytest.raises(HyperMatchError, match="JSON cannot hold the `source`"):
        spec.to_json()
    assert make(pickle.loads(pickle.dumps(spec))).reset(seed=0)


@each_maker
def test_a_spec_of_texts_is_written(make):
    spec = make(ID, source=["ride", SOURCE]).spec
    assert EnvSpec.from_json(spec.to_json()) == spec
