"""What `test_ray.py` runs inside its namespace."""

import json
import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
import ray
from manual import ROOT, blocks

from agents import load_agent, train
from hypermatch_cli.main import app
from hypermatch_env import HyperMatchError, evaluate

POLICY = """
import os, signal
import numpy as np
from mine.rules import first_edge

calls = np.zeros(1)

def act(observation):
    calls[0] += 1
    try:
        os.close(os.open({marker!r}, os.O_CREAT | os.O_EXCL))
    except FileExistsError:
        return first_edge()
    os.kill(os.getpid(), signal.SIGKILL)
"""


def hypermatch(*arguments):
    """Run the command in a new process, which has to connect to the cluster by itself."""
    command = [sys.executable, "-m", "hypermatch_cli", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, cwd="user")
    assert done.returncode == 0, done.stderr
    return done.stdout


assert [name for _, name in socket.if_nameindex()] == ["lo"]
Path("user").mkdir()  # the workers start elsewhere, so they cannot import the policy
Path("user/dying.py").write_text(POLICY.format(marker=str(Path("killed").absolute())))
Path("user/mine").mkdir()
Path("user/mine/__init__.py").touch()
Path("user/mine/rules.py").write_text("def first_edge():\n    return 1\n")
# By default Ray's workers have a low priority, and starve while other tests run.
os.environ.update(RAY_worker_niceness="0")
with tempfile.TemporaryDirectory() as scratch:
    cluster = ray.init(
        "local",
        num_cpus=2,
        include_dashboard=False,
        object_store_memory=100_000_000,
        _node_ip_address="127.0.0.1",
        _temp_dir=scratch,
    )
    address = cluster.address_info["gcs_address"]
    assert address.startswith("127.0.0.1:")

    sweep = ["random:n=30", "--episodes", 10, "--policy", "random", "--policy", "dying:act"]
    remote = json.loads(hypermatch("evaluate", *sweep, "--json", "--ray", address))
    local = evaluate("random:n=30", {"random": "random", "dying:act": lambda _: 1}, episodes=10)
    assert remote["results"] == json.loads(json.dumps(local.to_dict()["results"]))

    os.environ["RAY_ADDRESS"] = address  # what the manual's `--ray auto` finds
    [(_, commands)] = blocks(ROOT / "docs" / "scoring.md", "sh cluster")
    evaluating, training = (command.split()[1:] for command in commands.splitlines())
    hypermatch(*evaluating)
    app(training, standalone_mode=False)  # This process has torch and idle workers already.
    train("fork", "alone", score="worst", steps=500, seed=1)
    assert load_agent("runs/seed-1").digest == load_agent("alone").digest
    ray.shutdown()

with pytest.raises(HyperMatchError, match="cannot connect"):
    evaluate("fork", "greedy", ray=address)
