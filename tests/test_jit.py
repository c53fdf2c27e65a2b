"""The cache of compiled code, and users' kernels beside ours."""

import importlib
import json
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import gymnasium as gym
import numba
import pytest
from conftest import python

import baselines
from hypermatch_env import seeds
from hypermatch_env.base import fingerprint, numba_internals

pytestmark = pytest.mark.slow

SCENARIO = """
from typing import NamedTuple
import numba, numpy as np
from hypermatch_env.scenarios import SCENARIOS, Scenario, write_instance

class UsersRecipe(NamedTuple):
    n: int

@write_instance.register(UsersRecipe)
@numba.njit
def write_path(recipe, key, draft):
    weights = np.full(recipe.n, WEIGHT)
    for edge in range(recipe.n - 1):
        draft.members[edge, 0], draft.members[edge, 1] = edge, edge + 1
        draft.weights[edge] = weights[edge]
    return recipe.n - 1

path = Scenario("max", 6, d=2, k=2, recipe=UsersRecipe(6), room=6)
SCENARIOS["path"] = lambda: path
"""
REWARD = """
from typing import NamedTuple
import numba, numpy as np
from hypermatch_env.rewards import REWARDS, pay

class UsersReward(NamedTuple):
    pass

@pay.register(UsersReward)
@numba.njit
def pay_flat(reward, env, game):
    return np.full(3, WEIGHT)[2]

REWARDS["flat"] = lambda count, n, d: UsersReward()
"""
NOTICE = "hypermatch: compiling code for this task; that happens only once\n"


def test_an_edit_to_a_users_allocating_kernels_is_followed_and_never_cached(tmp_path):
    code = """
        import gymnasium as gym, mine
        envs = gym.make_vec("HyperMatch-v0", 2, source="path", reward="flat")
        envs.reset()
        observation, rewards, *_ = envs.step([0, 0])
        print(observation["weight"].max(), rewards[0])
    """
    for weight in ("1.0", "22.0"):
        (tmp_path / "mine.py").write_text((SCENARIO + REWARD).replace("WEIGHT", weight))
        assert python(code, cwd=tmp_path) == f"{weight} {weight}\n"
    files = list(Path(numba.config.CACHE_DIR or Path(seeds.__file__).parent).rglob("*.nb[ic]"))
    assert files
    assert not [x for x in files if b"UsersRe" in x.read_bytes()]


def test_a_users_scenario_reaches_the_workers(tmp_path):
    (tmp_path / "mine.py").write_text(SCENARIO.replace("WEIGHT", "2.0"))
    code = """
        import mine
        from hypermatch_env import evaluate
        for source in ("path", "mine:path"):
            print(evaluate(source, "greedy", episodes=2, jobs=2).summary[0].mean_value)
    """
    assert python(code, cwd=tmp_path) == "6.0\n6.0\n"


def test_first_runs_at_once_keep_each_signature_apart(tmp_path):
    code = """
        import numpy as np
        from hypermatch_env.engine.history import Totals, _add_up
        gains = np.array([0.1], np.{})
        *_, best, _ = _add_up(np.ones(2), np.zeros((1, 2), np.int32), gains, 0, 0, tuple(Totals()))
        print(best, len(_add_up.stats.cache_hits))
    """

    def run(kind):
        return python(code.format(kind), NUMBA_CACHE_DIR=str(tmp_path))

    with ThreadPoolExecutor() as pool:
        for hits in (0, 1):
            printed = list(pool.map(run, ["float64", "float32"]))
            assert printed == [f"0.1 {hits}\n", f"0.10000000149011612 {hits}\n"]
    indices, codes = (list(tmp_path.rglob(f"*_add_up*.{end}")) for end in ("nbi", "nbc"))
    assert len(indices) == len(codes) == 2  # no file is shared, so no order of writes mixes them


@pytest.fixture
def fresh_run(tmp_path, monkeypatch, capsys):
    """Call a kernel of ours, which returns another file's constant, as a new process would.

    Gives its result, its hits in the cache, and what it printed.
    """
    (folder := tmp_path / "baselines").mkdir()
    (folder / "caller.py").write_text(
        "from hypermatch_env.base.jit import kernel\nfrom baselines.constant import X\n"
        "@kernel\ndef inner():\n    return X\n@kernel\ndef outer():\n    return inner()\n"
    )
    monkeypatch.setattr(baselines, "__path__", [*baselines.__path__, str(folder)])
    monkeypatch.setattr(fingerprint, "_ROOT", tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def forget():
        for module in ("baselines.caller", "baselines.constant"):
            sys.modules.pop(module, None)
        fingerprint._digest.cache_clear()
        fingerprint._source.cache_clear()

    def run(constant=1):
        forget()
        monkeypatch.setattr(numba_internals, "_announced", False)
        (folder / "constant.py").write_text(f"X = {constant}\n")
        outer = importlib.import_module("baselines.caller").outer
        return outer(), len(outer.stats.cache_hits), capsys.readouterr().err

    yield run
    forget()


def test_compiling_is_announced_once_and_a_damaged_cache_is_replaced(fresh_run, tmp_path):
    assert [fresh_run(), fresh_run()] == [(1, 0, NOTICE), (1, 1, "")]
    for file in tmp_path.rglob("*.nb[ic]"):
        file.write_bytes(file.read_bytes()[:20])
    assert [fresh_run(), fresh_run()] == [(1, 0, NOTICE), (1, 1, "")]


def test_kernels_run_where_no_cache_folder_is_writable(fresh_run, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)  # Numba's test of a folder
    result, hits, printed = fresh_run()
    assert (result, hits, "NUMBA_CACHE_DIR" in printed) == (1, 0, True)


def test_a_cached_kernel_follows_a_change_in_another_file(fresh_run):
    assert [fresh_run(constant)[:2] for constant in (1, 1, 22)] == [(1, 0), (1, 1), (22, 0)]


def test_without_numbas_private_parts_kernels_are_still_right():
    code = """
        import importlib, numba
        real = importlib.import_module
        importlib.import_module = lambda name, *_: real(name.replace("numba.core", "gone"), *_)
        from hypermatch_env.base import numba_internals
        importlib.import_module = real
        assert not numba_internals.known_options(_nrt=False)
    """
    play = """
        import gymnasium as gym
        env = gym.make("hypermatch_env:HyperMatch-Fork-v0")
        print(env.reset(seed=0), [env.step(action) for action in (0, 1, 0)])
    """
    env = gym.make("HyperMatch-Fork-v0")
    expected = f"{env.reset(seed=0)} {[env.step(action) for action in (0, 1, 0)]}\n"
    assert python(code + play, NUMBA_OPT="0") == expected  # optimising would only take longer


PLAY = """
import gymnasium as gym, json
from hypermatch_env import evaluate
numbers = [x.mean_value for x in evaluate(["ride:n=20", "pair-cost:n=20"], episodes=1).summary]
for source in ("random:n=12", "ride:n=12", "secretary", ["fork", "fork"]):
    envs = gym.make_vec("HyperMatch-v0", 2, source=source, reward="regret", max_edges=2)
    envs.reset(seed=0)
    numbers += [envs.step([0, step % 2])[1].sum() for step in range(40)]
print(json.dumps(numbers))
"""


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_kernels_give_the_same_as_plain_python(capsys):
    exec(PLAY, {})
    compiled = json.loads(capsys.readouterr().out)
    plain = json.loads(python(PLAY, NUMBA_DISABLE_JIT="1", PYTHONWARNINGS="ignore::UserWarning"))
    assert any(compiled)
    assert plain == pytest.approx(compiled)
