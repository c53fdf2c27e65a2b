"""`hypermatch dispatch`, as another program drives it."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import pytest
from conftest import DATA

SHOP = """
from hypermatch_env import Market
market = Market(lambda rows: print("called") or 1 + abs(rows[0]["x"] - rows[-1]["x"]), k=2)
duel = Market(gain=lambda pair: 400 - abs(pair[0]["elo"] - pair[1]["elo"]), k=2)
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "dispatch_shop.py").write_text(SHOP)

    def run(*options, wait=5, **given):
        command = [
            sys.executable,
            "-m",
            "hypermatch_cli",
            "dispatch",
            "--market",
            "dispatch_shop:market",
        ]
        command += ["--policy", "patient", "--wait", str(wait), *options]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        pipes |= given
        process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, **pipes))
        stack.callback(process.kill)
        return process

    with ExitStack() as stack:
        yield run


@pytest.fixture
def dispatch(hypermatch, tmp_path):
    """Run the command in this process, with these bytes as its input. Gives the lines it writes."""
    (tmp_path / "dispatch_shop.py").write_text(SHOP)
    original = os.dup(0)

    def run(text, *options, market="market", policy="patient"):
        (tmp_path / "stdin").write_bytes(text)
        with open(tmp_path / "stdin", "rb") as file:
            os.dup2(file.fileno(), 0)
        market = "--market", f"dispatch_shop:{market}"
        status, out, _ = hypermatch("dispatch", *market, "--policy", policy, *options)
        assert status == 0
        return parsed(out)

    yield run
    os.dup2(original, 0)
    os.close(original)


def submit(name, time=None, x=0):
    call = {"op": "submit", "id": name, "row": {"x": x}} | ({} if time is None else {"time": time})
    return json.dumps(call).encode() + b"\n"


def parsed(out):
    return list(map(json.loads, out.splitlines()))


def send(process, text):
    process.stdin.write(text)
    process.stdin.flush()


def test_a_bad_line_gets_an_error_line_and_the_end_settles_all(dispatch):
    bad = [b"{", b"[1]", b'{"op": "go"}', b"\xff", b'{"op": "tick", "tme": 1}', b"[" * 99_999]
    bad += [b'{"op": "submit", "id": "x", "time": 2, "row": {}}', b'"' + b"x" * (3 << 20) + b'"']
    text = submit("007", 1) + b"\n".join(bad) + b"\n\n" + submit("=b", 2).strip()
    *errors, last = dispatch(text, "--wait", 5)
    assert [(x["kind"], x["line"]) for x in errors] == [("error", i) for i in range(2, 10)]
    assert (errors[-2]["id"], "past the limit" in errors[-1]["error"]) == ("x", True)
    assert last == {"number": 1, "time": 6, "kind": "matched", "ids": ["007", "=b"], "gain": 1}


def test_an_error_line_names_flags_and_leaves_the_id_alone(dispatch):
    [line] = dispatch(submit("`wait`", 1))
    assert line["error"] == "the request '`wait`' has no due time: give it `due`, or set --wait"
    line, _ = dispatch(submit("a", 1) + submit("b", 2), "--wait", 5, "--max-waiting", 1)
    assert line["error"].endswith("or raise --max-waiting")


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGHUP])
def test_on_the_wall_clock_it_wakes_itself_and_a_signal_loses_nothing(start, stop):
    send(process := start(wait=0.2), submit("a"))
    assert json.loads(process.stdout.readline())["kind"] == "expired"
    far = json.dumps({"op": "submit", "id": "b", "row": {"x": 0}, "due": 1e10}).encode()
    send(process, far + b"\nwrong\n")
    assert json.loads(process.stdout.readline())["line"] == 3
    process.send_signal(stop)
    assert (parsed(process.stdout.read())[0]["ids"], process.wait()) == (["b"], 128 + stop)


@pytest.mark.slow
def test_kills_lose_and_repeat_nothing(start, dispatch, tmp_path):
    rng, lines = np.random.default_rng(0), []
    for i in range(900):
        lines.append(submit(f"r{i}", i / 2, 3 * rng.random()))
        cancel = {"op": "cancel", "id": f"r{i + rng.integers(-4, 3)}", "time": i / 2}
        lines += [json.dumps(cancel).encode() + b"\n"] * (rng.random() < 0.1)
    text = b"".join(lines) + b'{"op": "tick", "time": 999}\n'
    (tmp_path / "in").write_bytes(text)
    read = []
    for count in rng.integers(20, 150, 2):
        with open(tmp_path / "in") as file:
            process = start("--journal", "j.db", "--after", str(len(read)), stdin=file)
            read += [json.loads(process.stdout.readline()) for _ in range(count)]
            process.kill(), process.wait()
    read += dispatch(text, "--wait", 5, "--journal", "j.db", "--after", len(read))
    assert read == dispatch(text, "--wait", 5)
    assert sorted(name for x in read for name in x["ids"]) == sorted(f"r{i}" for i in range(900))
    assert dispatch(text, "--wait", 5, "--journal", "j.db") == []


@pytest.mark.parametrize("journal", [(), ("--journal", "j.db")])
@pytest.mark.parametrize(
    ("name", "again", "right"),
    [
        ("bad_row", False, ["failed bad", "matched a b"]),
        ("clock_ahead", False, ["expired a", "expired odd", "matched b c"]),
        ("unknown_cancel", False, ["matched a b"]),
        ("slightly_late", False, ["matched a b"]),
        ("queued_again", False, ["cancelled a", "error", "expired b"]),
        ("queued_again", True, ["cancelled a", "matched a b"]),
        ("changed_row", False, ["error", "expired a", "expired b"]),
        ("changed_row", True, ["matched a b"]),
        ("exact_wait", False, ["matched a b"]),
    ],
)
def test_awkward_calls(dispatch, name, again, right, journal):
    text = (DATA / "awkward_calls" / f"{name}.jsonl").read_bytes()
    text = text.replace(b'"row"', b'"again": true, "row"') if again else text
    lines = dispatch(text, "--wait", 30, *journal, market="duel", policy="adaptive")
    assert sorted(" ".join([x["kind"], *x.get("ids", ())]) for x in lines) == right
    assert all('give "again": true' in x["error"] for x in lines if "error" in x)


@pytest.mark.slow
def test_it_stops_at_a_full_disk_and_the_input_can_be_sent_again(start, dispatch):
    resource = pytest.importorskip("resource")
    text = b"".join(submit(f"r{i}", i) for i in range(60)) + b'{"op": "tick", "time": 999}\n'

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))

    dispatch(submit("a", 0) + submit("b", 1), "--wait", 5)  # The process must not need to compile.
    process = start("--journal", "j.db", preexec_fn=limit)
    *read, last = parsed(process.communicate(text)[0])
    assert (process.returncode, len(read) > 0) == (74, True)
    assert "cannot write the journal" in last["error"] and "were not taken" in last["error"]
    assert read + dispatch(text, "--wait", 5, "--journal", "j.db") == dispatch(text, "--wait", 5)


@pytest.mark.slow
def test_a_reader_is_told_of_outcomes_that_were_never_written_out(start, dispatch):
    send(process := start("--journal", "j.db"), submit("a", 0) + submit("b", 10))
    assert json.loads(process.stdout.readline())["number"] == 1
    process.stdout.close()
    send(process, submit("c", 20))
    assert process.wait() == 74
    [line] = dispatch(b"", "--journal", "j.db")
    assert "after number 1, up to 2" in line["error"] and line["error"].endswith("--after 1")
    assert [x["ids"] for x in dispatch(b"", "--journal", "j.db", "--after", 1)] == [["b"]]
    assert dispatch(b"", "--journal", "j.db") == []


@pytest.mark.slow
def test_a_slow_reader_whose_pipe_does_not_block_gets_every_outcome(start, tmp_path):
    names = [f"{i}{'x' * 900}" for i in range(200)]
    (tmp_path / "in").write_bytes(b"".join(submit(name, i) for i, name in enumerate(names)))
    ours, theirs = os.pipe()
    os.set_blocking(theirs, False)
    with open(ours, "rb") as pipe, open(tmp_path / "in") as file:
        process = start(stdin=file, stdout=theirs)
        os.close(theirs)
        first = pipe.readline()
        time.sleep(0.5)
        lines = parsed(first + pipe.read())
    assert (sorted(x for line in lines for x in line["ids"]), process.wait()) == (sorted(names), 0)
