"""`jobs=2` scores what `jobs=1` does, whatever the caller has done to its process."""

import pytest
from conftest import python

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


def test_code_that_cannot_be_sent_is_imported_with_a_warning(run):
    printed = run("""
edit("mine.py", "LEAST = 99", "import threading\\nLOCK, LEAST = threading.Lock(), -99")
edit("mine.py", "self.time = 0", "self.time = 0 * LOCK.locked()")
importlib.reload(mine)
print(score(1) == score(2) > 0)
""")
    assert printed.startswith("True")
    assert "workers import your code anew" in printed
