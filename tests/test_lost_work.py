"""Sweeps and runs beside other commands, broken policies, killed processes and odd consoles."""

import os
import shutil
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from conftest import DATA, case, python

import baselines
from hypermatch_env import HyperMatchError, Policy, __version__, evaluate, load_report
from hypermatch_env.base.locks import claimed_folder

pytestmark = pytest.mark.slow

SMALL = "random:n=30"
FORK = DATA / "cases" / "fork-1.json"
posix = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals and files")


class Threshold(baselines.Reopt):
    def __init__(self, least):
        self.least = least

    def gains(self, pool):
        return pool.gains - np.max(self.least)


def above(least, observation):
    return int(observation["gain"][0] > least)


@pytest.mark.parametrize(
    "make",
    [
        Threshold,
        lambda x: Threshold(np.insert(np.zeros(5000), 2500, x)),
        lambda x: partial(above, x),
        lambda x: lambda observation: above(x, observation),
        lambda x: eval(f"lambda observation: above({x}, observation)"),
        lambda x: baselines.Hedged(0.5, Threshold(x)),
    ],
)
def test_a_sweep_tells_policies_of_one_name_apart(make, tmp_path):
    def sweep(policy, episodes=2):
        return evaluate(SMALL, {"mine": policy}, episodes=episodes, save=tmp_path / "x")

    first = sweep(policy := make(1))
    with pytest.raises(HyperMatchError, match="another mine"):
        sweep(make(10**9))
    assert sweep(make(1)) == first
    assert sweep(policy, 3).results[:2] == first.results


def test_a_sweep_tells_a_retrained_model_apart(tmp_path):
    ppo = pytest.importorskip("stable_baselines3").PPO
    model = ppo("MultiInputPolicy", "HyperMatch-Fork-v0", n_steps=8, batch_size=8, seed=0)
    model.save(tmp_path / "model")
    sweep = partial(evaluate, "fork", episodes=2, save=tmp_path / "x")
    assert sweep(model) == sweep(ppo.load(tmp_path / "model"))
    with pytest.raises(HyperMatchError, match="another PPO"):
        sweep(model.learn(8))


def test_a_mended_policy_resumes_and_another_process_knows_it(tmp_path):
    sweep = """
        from hypermatch_cli.main import main
        import sys
        sys.argv[1:] = "evaluate fork --policy mine:act --episodes 2 --save x".split()
        main()
    """
    for body, status in (("1 // 0", 1), ("'a' in {'a', 'b', 'c'}", 0), (None, 0), ("0", 2)):
        if body:
            (tmp_path / "mine.py").write_text(f"def act(observation):\n    return {body}\n")
        python(sweep, tmp_path, status, PYTHONDONTWRITEBYTECODE="1")
    assert len(load_report(tmp_path / "x").results) == 2


def test_a_sweep_of_two_scenarios_grows_and_shrinks(tmp_path):
    sweep, done = partial(evaluate, [SMALL, "fork"], ["random", "greedy"]), []
    sweep(episodes=2, save=tmp_path / "x")
    longer = sweep(episodes=4, save=tmp_path / "x", progress=lambda n, _: done.append(n))
    assert done == [5, 6, 7, 8]
    assert longer == sweep(episodes=4) == load_report(tmp_path / "x")
    assert sweep(episodes=1, save=tmp_path / "x") == sweep(episodes=1)
    assert sorted(load_report(tmp_path / "x").results) == sorted(longer.results)


@pytest.mark.parametrize("release", ["0.1", "0.2"])
def test_an_early_releases_sweep_is_refused_and_left_as_it_was(release, hypermatch):
    shutil.copy(stored := DATA / f"release-{release}" / "table.jsonl", "x")
    command = "evaluate", "fork", "--policy", "greedy", "--episodes", 2, "--save"
    assert hypermatch(*command, "x")[::2] == (
        2,
        f"error: x holds results of HyperMatch 0.1.0, which load_report reads but {__version__} "
        "cannot resume: choose another file for --save\n",
    )
    assert Path("x").read_bytes() == stored.read_bytes()
    assert load_report("x").results
    assert hypermatch(*command, "y")[0] == 0


def test_a_sweep_of_other_policies_is_refused_with_their_names(tmp_path):
    sweep = partial(evaluate, "fork", episodes=2, save=tmp_path / "x")
    sweep(["greedy", "reopt"])
    with pytest.raises(
        HyperMatchError, match=r"policies \(greedy, reopt\): give those as `policy`"
    ):
        sweep()
    sweep(["reopt", "greedy"], progress=pytest.fail)


def test_a_sweep_follows_a_file_that_moved(tmp_path):
    shutil.copy(FORK, tmp_path / "moved.json")
    evaluate(FORK, "greedy", save=tmp_path / "x")
    report = evaluate(tmp_path / "moved.json", "greedy", save=tmp_path / "x", progress=pytest.fail)
    assert [row.instance for row in report.results] == [str(tmp_path / "moved.json")]


@pytest.mark.parametrize("line", [1, 2, 3])
@pytest.mark.parametrize("damage", [b"{", b"\xff\xfe", b"[]", b'{"number": 1}', "type"])
def test_a_damaged_line_is_named(line, damage, tmp_path):
    lines = (DATA / "release-0.1" / "table.jsonl").read_bytes().splitlines()
    retyped = lines[line - 1].replace(b'"opt": 2.0', b'"opt": "x"').replace(b"provenance", b"x")
    lines[line - 1] = retyped if damage == "type" else damage
    (tmp_path / "x").write_bytes(b"\n".join([*lines, b""]))
    with pytest.raises(HyperMatchError, match=f"^line {line} of .* is damaged"):
        load_report(tmp_path / "x")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"opt": 2.0', '"opt": "2"', r"line 2 of .*x is damaged \(results.0.opt: .* valid number"),
        ('"opt": 2.0', '"opt": NaN', r"line 2 of .*x is damaged \(opt is NaN"),
        ('"skipped"', '"skip"', r"line 2 of .*x is damaged \(skip"),
        ('["fork"]', "3", "x: provenance.sources: .* valid list"),
    ],
)
def test_a_damaged_key_is_named(old, new, message, tmp_path):
    (tmp_path / "x").write_text(
        (DATA / "release-0.1" / "table.jsonl").read_text().replace(old, new)
    )
    with pytest.raises(HyperMatchError, match=message):
        load_report(tmp_path / "x")


def test_a_second_command_on_a_sweep_is_refused(tmp_path):
    def meanwhile(*_):
        with pytest.raises(HyperMatchError, match="in use by another command"):
            evaluate("fork", "greedy", episodes=2, save=tmp_path / "x")

    report = evaluate("fork", "greedy", episodes=2, save=tmp_path / "x", progress=meanwhile)
    assert load_report(tmp_path / "x") == report


def test_a_second_command_on_a_run_is_refused_and_drafts_are_cleared(tmp_path):
    pytest.importorskip("torch")
    from agents import train, train_seeds

    run, options = tmp_path / "seed-0", {"algo": "hindsight", "steps": 1, "resume": True}
    with claimed_folder(run):
        (run / ".draft-of-a-killed-run").touch()
        for second in (partial(train, FORK, run), partial(train_seeds, FORK, tmp_path, [0])):
            with pytest.raises(HyperMatchError, match="in use by another command"):
                second(**options)
    assert train(FORK, run, **options)
    assert not list(run.glob(".draft*"))


def until(condition):
    for _ in range(1200):
        if condition():
            return
        time.sleep(0.1)
    pytest.fail("it never happened")


@posix
def test_a_killed_command_leaves_no_worker_and_no_lock(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import os, time\ndef act(observation):\n"
        "    open(f'{os.getpid()}.pid', 'w').close()\n"
        "    time.sleep(0 if os.path.exists('go') else 200)\n    return 0\n"
    )
    command = [sys.executable, "-m", "hypermatch_cli", "evaluate", "fork", "--episodes=2"]
    command += ["--policy=slow:act", "--save=x"]
    with subprocess.Popen(
        [*command, "--jobs=2"], cwd=tmp_path, stderr=subprocess.DEVNULL
    ) as parent:
        try:
            until(lambda: len(list(tmp_path.glob("*.pid"))) == 2)
        finally:
            parent.send_signal(signal.SIGKILL)

    def is_running(pid):
        try:
            return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
        except OSError:
            return False

    until(lambda: not any(is_running(file.stem) for file in tmp_path.glob("*.pid")))
    (tmp_path / "go").touch()
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


@pytest.mark.parametrize("error", [KeyError, TypeError, SystemExit])
@pytest.mark.parametrize("method", ["__init__", "check", "mixture", "reset", "act", "guarantee"])
def test_a_policy_that_raises_anywhere_spares_the_others(method, error):
    def fail(*_):
        raise error(0)

    broken = type("Mine", (Policy,), {"act": lambda *_: 0, method: fail})
    with pytest.warns(UserWarning, match=f"Mine failed on fork#0 .*{error.__name__}"):
        report = evaluate("fork", [broken, "greedy"], episodes=2)
    assert (report.summary, len(report.failures)) == (
        evaluate("fork", "greedy", episodes=2).summary,
        2,
    )


def test_a_policy_that_kills_its_worker_spares_the_others():
    policies = {"fine": lambda _: 0, "fatal": lambda _: os._exit(1), "greedy": "greedy"}
    with pytest.warns(UserWarning, match="fatal failed .* killed its worker"):
        report = evaluate("fork", policies, episodes=5, jobs=2)
    del policies["fatal"]
    assert report.results == evaluate("fork", policies, episodes=5).results


def test_a_policy_that_exits_gives_status_1(hypermatch):
    Path("leaving.py").write_text("import sys\ndef act(observation):\n    sys.exit(0)\n")
    status, _, error = hypermatch("evaluate", FORK, "--policy", "leaving:act")
    assert (status, "SystemExit" in error) == (1, True)


@pytest.mark.parametrize(
    "outputs",
    [
        "--csv set/a.json",
        "--csv link.json",
        "--csv own.py",
        "--save own.py",
        "--csv x.png --plot ./x.png",
        "--save x --csv x",
    ],
)
def test_an_output_replaces_no_input_and_no_other_output(outputs, hypermatch):
    case("fork-1").save("set/a.json")
    os.link("set/a.json", "link.json")
    Path("own.py").write_text("def act(observation):\n    return 0\n")
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    status, _, error = hypermatch("evaluate", "set", "--policy", "own:act", *outputs.split())
    assert (status, "choose another name" in error) == (2, True)
    assert {path: path.read_bytes() for path in Path().rglob("*.*")} == before


@posix
@pytest.mark.parametrize(
    ("name", "shown"), [("Łódź", b"\\u0141\xf3d\\u017a"), ("\udcff", b"\\xff")]
)
def test_any_name_is_printed_on_any_console(name, shown, tmp_path):
    shutil.copy(FORK, tmp_path / f"{name}.json")
    command = [sys.executable, "-m", "hypermatch_cli", "evaluate", f"{name}.json", "--save=x"]
    done = subprocess.run(
        [*command, "--policy=greedy", "--csv=x.csv"],
        cwd=tmp_path,
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
    )
    assert (done.returncode, done.stdout.startswith(shown)) == (0, True)
    assert len((tmp_path / "x.csv").read_text().splitlines()) == 2


@posix
@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_a_full_output_gets_one_line_and_the_files_are_written(flags, tmp_path):
    command = [sys.executable, "-m", "hypermatch_cli", "evaluate", FORK, "--policy=greedy", *flags]
    with open("/dev/full", "w") as full:
        done = subprocess.run(
            [*command, "--csv=x.csv"], cwd=tmp_path, stdout=full, stderr=subprocess.PIPE, text=True
        )
    lines = [line for line in done.stderr.splitlines() if "compiling" not in line]
    assert lines == ["error: cannot write to standard output: No space left on device"]
    assert (done.returncode, (tmp_path / "x.csv").exists()) == (2, True)


@posix
@pytest.mark.parametrize("command", ["trips \udcff -d 3 -o x.json", "train fork -o \udcff.run"])
def test_a_name_that_a_library_cannot_open_gets_one_line(command, hypermatch):
    if command.startswith("train"):
        pytest.importorskip("torch")
    Path("\udcff").write_bytes(b"PAR1")
    status, _, error = hypermatch(*command.split())
    assert (status, error.count("\n"), "\\xff" in error, "not UTF-8" in error) == (2, 1, True, True)
