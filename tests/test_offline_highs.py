"""HiGHS's pitfalls, and the child process that makes its time limit hard."""

import multiprocessing
import signal
import subprocess
import sys
import threading

import highspy
import numpy as np
import pytest

from hypermatch_env.offline import highs, mip
from hypermatch_env.offline.clock import NEVER, Deadline
from hypermatch_env.offline.packing import pack
from hypermatch_env.offline.program import plain_program
from hypermatch_env.scenarios import generate

pytestmark = pytest.mark.slow

TRIANGLE = plain_program(np.array([[0, 1], [0, 2], [1, 2]], np.int32), np.array([2.0, 4, 3]), 3)
NONE = np.zeros(3, bool)


@pytest.fixture
def children(monkeypatch):
    """Send every program to a child process, and list those started."""
    started, start = [], subprocess.Popen

    def record(*arguments, **options):
        started.append(start(*arguments, **options))
        return started[-1]

    monkeypatch.setattr(mip, "_MOST_EDGES_IN_PROCESS", 0)
    monkeypatch.setattr(subprocess, "Popen", record)
    return started


def hard_program():
    members = generate("random:n=300,d=100,k=4,degree=20")[0].playable.members.copy()
    gains = (members >= 0).sum(axis=1) ** 2 + np.random.default_rng(0).random(len(members))
    return plain_program(members, gains, 300), np.zeros(len(gains), bool)


def test_a_misspelt_option_raises():
    with pytest.raises(RuntimeError, match="mip_rel_gapp"):
        mip.improve(TRIANGLE, NONE, NEVER, mip_rel_gapp=0.0)


def test_an_empty_model_is_optimal():
    outcome = mip.improve(TRIANGLE.only(np.arange(0)), NONE[:0], NEVER)
    assert (len(outcome.chosen), outcome.bound, outcome.optimal) == (0, 0, True)


def test_our_thread_count_and_the_users_do_not_clash():
    for _ in range(2):
        assert mip.improve(TRIANGLE, NONE, NEVER).optimal
        theirs = highspy.Highs()
        theirs.silent()
        theirs.setOptionValue("threads", 2)
        theirs.addVariable(0, 1, 1)
        assert theirs.run() == highspy.HighsStatus.kOk
    highspy.Highs.resetGlobalScheduler(True)


def test_the_child_finds_the_optimum_and_ends(children):
    members, _, gains = generate("random:n=40")[0].playable
    program = plain_program(members.copy(), gains.copy(), 40)
    outcome = mip.improve(program, np.zeros(len(gains), bool), NEVER)
    assert outcome.optimal
    assert gains[outcome.chosen].sum() == pytest.approx(pack(members, gains).gain, rel=1e-12)
    assert children[0].returncode is not None


def test_a_child_that_ignores_the_limit_is_killed(children, monkeypatch, tmp_path):
    (tmp_path / "stuck.py").write_text("import time; time.sleep(3600)")
    monkeypatch.setattr(highs, "__file__", str(tmp_path / "stuck.py"))
    program, start = hard_program()
    start[0] = True
    outcome = mip.improve(program, start, Deadline.after(0.3))
    assert (outcome.chosen.tolist(), outcome.optimal) == (start.tolist(), False)
    assert children[0].returncode is not None


def test_a_child_that_dies_is_not_taken_for_a_proof(children, monkeypatch, tmp_path):
    (tmp_path / "dead.py").write_text("")
    monkeypatch.setattr(highs, "__file__", str(tmp_path / "dead.py"))
    with pytest.raises(RuntimeError, match="ended before"):
        mip.improve(TRIANGLE, NONE, NEVER)


@pytest.mark.parametrize("in_process", [0, 10**6])
def test_ctrl_c_stops_highs_and_leaves_nothing_running(children, monkeypatch, in_process):
    monkeypatch.setattr(mip, "_MOST_EDGES_IN_PROCESS", in_process)
    problem, threads = hard_program(), set(threading.enumerate())
    main = threading.main_thread().ident
    if threading.get_ident() != main:
        pytest.skip("only the main thread hears Ctrl-C")
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.5, signal.pthread_kill, (main, signal.SIGINT))
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            mip.improve(*problem, NEVER)
    finally:
        timer.cancel()
        timer.join()
        signal.signal(signal.SIGINT, handler)
    assert set(threading.enumerate()) <= threads
    assert [child.returncode is not None for child in children] == [True] * (not in_process)


def test_the_child_starts_from_a_daemonic_worker(children):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        outcome = pool.apply(mip.improve, (TRIANGLE, NONE, NEVER))
    assert (outcome.chosen.tolist(), outcome.optimal) == ([False, True, False], True)


def test_the_child_starts_from_a_script_without_a_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        "import numpy as np\n"
        "from hypermatch_env.offline import clock, mip, program\n"
        "mip._MOST_EDGES_IN_PROCESS = 0\n"
        "pair = program.plain_program(np.array([[0, 1]], np.int32), np.ones(1), 2)\n"
        "print(mip.improve(pair, np.zeros(1, bool), clock.NEVER).chosen)\n"
    )
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("[ True]\n", "")


def test_every_report_on_the_way_brackets_the_optimum():
    members, _, gains = generate("random:n=40,d=12,k=4,degree=16")[0].playable
    program, reports = plain_program(members.copy(), gains.copy(), 40), []
    model = highs.PackingModel(*program.columns, program.gains, program.capacities)
    highs.solve_integer(model, np.zeros(len(gains), bool), {}, reports.append)
    best = pack(members, gains).gain
    assert best - 1e-9 <= min(report.bound for report in reports) < 1.1 * best
    for report in reports:
        assert program.given(np.flatnonzero(report.chosen)).capacities.min() >= 0
    assert gains[reports[-1].chosen].sum() == pytest.approx(best)
