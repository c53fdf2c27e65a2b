"""`hypermatch dispatch`, as another program drives it."""

import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest

SHOP = """
from hypermatch_env import Market
market = Market(lambda rows: print("called") or 1 + abs(rows[0]["x"] - rows[-1]["x"]), k=2)
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "dispatch_shop.py").write_text(SHOP)

    def run(*options, wait=5, stdin=subprocess.PIPE):
        command = [
            sys.executable,
            "-m",
            "hypermatch_cli",
            "dispatch",
            "--market",
            "dispatch_shop:market",
        ]
        command += ["--policy", "patient", "--wait", str(wait), *options]
        pipes = {"stdin": stdin, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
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

    def run(text, *options):
        (tmp_path / "stdin").write_bytes(text)
        with open(tmp_path / "stdin", "rb") as file:
            os.dup2(file.fileno(), 0)
        market = "--market", "dispatch_shop:market"
        status, out, _ = hypermatch("dispatch", *market, "--policy", "patient", *options)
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
def test_on_the_wall_clock_it_wakes_itself_and_ctrl_c_loses_nothing(start):
    send(process := start(wait=0.2), submit("a"))
    assert json.loads(process.stdout.readline())["kind"] == "expired"
    far = json.dumps({"op": "submit", "id": "b", "row": {"x": 0}, "due": 1e10}).encode()
    send(process, far + b"\nwrong\n")
    assert json.loads(process.stdout.readline())["line"] == 3
    process.send_signal(signal.SIGINT)
    assert (parsed(process.stdout.read())[0]["ids"], process.wait()) == (["b"], 130)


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
