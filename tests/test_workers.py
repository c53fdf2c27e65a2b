"""`jobs=2` scores what `jobs=1` does, whatever the caller has done to its process."""

import pytest
from conftest import python

from hypermatch_env import HyperMatchError, evaluate

pytestmark = pytest.mark.slow

MINE = """
from hypermatch_env import Policy

LEAST = {least}

class Mine(Policy):
    def reset(self, setting, rng):
        self.time = 0

    def act(self, pool):
        import helper

        assert pool.time >= self.time, "another episode is using this object"
        self.time = pool.time
        return pool.best(pool.gains, pool.urgent & (pool.gains > LEAST + helper.MORE))
"""
PRELUDE = """
import importlib, pathlib, joblib, helper, mine
from hypermatch_env import evaluate

def score(jobs):
    return evaluate("random:n=60", mine.Mine(), episodes=6, jobs=jobs).summary[0].mean_ratio

def edit(name, old, new):
    pathlib.Path(name).write_text(pathlib.Path(name).read_text().replace(old, new))
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "mine.py").write_text(MINE.format(least=99))
    (tmp_path / "helper.py").write_text("MORE = 99")
    (tmp_path / "script.py").write_text(PRELUDE)
    prelude = "exec(open('script.py').read())\n"
    return lambda code: python(prelude + code, tmp_path, PYTHONDONTWRITEBYTECODE="1")


def test_workers_play_the_code_that_the_caller_holds(run):
    printed = run("""
print(score(2))
edit("mine.py", "= 99", "= 0"), edit("helper.py", "99", "0")
importlib.reload(mine), importlib.reload(helper)
edit("mine.py", "LEAST = 0", "LEAST = 99")  # This edit is never reloaded.
print(score(1), score(2))
mine.LEAST = 1.5
print(score(1), score(2))
""")
    old, reloaded, same, changed, also = map(float, printed.split())
    assert old == 0 < reloaded == same != changed == also


def test_workers_are_processes_under_any_joblib_backend_and_within_its_workers(run):
    printed = run("""
edit("mine.py", "= 99", "= 0"), edit("helper.py", "99", "0")
importlib.reload(mine), importlib.reload(helper)
with joblib.parallel_config(backend="threading"):
    print(score(1), *joblib.Parallel(2)(joblib.delayed(score)(2) for _ in range(2)))
print(*joblib.Parallel(2, backend="loky")([joblib.delayed(score)(2)]))
""")
    assert len(printed.split()) == 4
    assert len(set(printed.split())) == 1


WRAPPED = """
import functools, threading, typing
import numba
from hypermatch_env import Instance, Market, Policy

LEAST, LOCK, Price = 0.0, threading.Lock(), typing.NewType("Price", float)

@functools.cache
def cached(depth=2) -> Price:
    return cached(depth - 1) if depth else LEAST

@functools.singledispatch
def dispatched(_):
    with LOCK:
        return LEAST

@numba.njit
def compiled():
    return LEAST

class Mine(Policy):
    @functools.lru_cache(maxsize=8)
    def method(self):
        return LEAST

    @functools.cached_property
    def kept(self):
        return LEAST

    def act(self, pool):
        least = min(cached(), dispatched(0), compiled(), self.method(), self.kept)
        return pool.best(pool.gains, pool.urgent & (pool.gains > least))

@functools.cache
def gain_of(x):
    return x + LEAST

MARKET = Market(gain=lambda pair: gain_of(pair[0]["x"]), k=2)

def source(rng):
    return MARKET.instance([{"time": i, "x": rng.random()} for i in range(20)], wait=3)
"""


def test_wrapped_functions_see_a_changed_global_in_policies_sources_and_markets(run, tmp_path):
    (tmp_path / "wrapped.py").write_text(WRAPPED)
    printed = run("""
import wrapped
from hypermatch_env import benchmark
wrapped.LEAST = 1.5
sources, policy = ["random:n=60", wrapped.source], wrapped.Mine
two = evaluate(sources, policy, episodes=2, jobs=2, save="sweep.jsonl").results
print(two == evaluate(sources, policy, episodes=2).results, min(x.value for x in two) > 0)
print(*(benchmark(policy, tasks="fork", jobs=jobs).tasks[0].worst_ratio for jobs in (1, 2)))
""")
    assert printed.split() == ["True", "True", "2.0", "2.0"]


@pytest.mark.parametrize(
    ("held", "cause"),
    [
        ("sqlite3.connect(':memory:')", "sqlite3.Connection"),
        ("queue.Queue()", "a thread"),
        ("Named()", "HELD is pickled"),
    ],
)
def test_code_that_cannot_be_sent_is_refused(held, cause, tmp_path, monkeypatch):
    named = "class Named:\n    def __reduce__(self):\n        return 'HELD'"
    code = f"import queue, sqlite3\n{named}\nHELD = {held}\ndef act(_):\n    return HELD and 0"
    (tmp_path / f"{tmp_path.name}.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(HyperMatchError, match=f"cannot be sent to workers: .*{cause}"):
        evaluate("fork", f"{tmp_path.name}:act", episodes=2, jobs=2)
