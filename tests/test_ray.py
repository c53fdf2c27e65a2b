"""A real Ray cluster, in a network namespace that has only loopback."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from loopback import ISOLATE

from hypermatch_env import HyperMatchError, evaluate

pytestmark = pytest.mark.slow


def test_a_cluster_gives_what_one_process_gives_though_a_worker_is_killed(tmp_path):
    if not (shutil.which("unshare") and subprocess.run([*ISOLATE, "true"]).returncode == 0):
        assert not os.environ.get("CI"), "CI must be able to make a network namespace"
        pytest.skip("Ray is tested only inside a network namespace, and none can be made here")
    script = Path(__file__).with_name("ray_cluster.py")
    done = subprocess.run(
        [*ISOLATE, sys.executable, script.with_name("loopback.py"), script],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert (tmp_path / "killed").exists()


def test_a_malformed_address_is_refused():
    with pytest.raises(HyperMatchError, match="HOST:PORT"):
        evaluate("fork", "greedy", ray="cluster")
