"""The examples for other libraries, which `make test-libraries` installs."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from loopback import ISOLATE

TESTS = Path(__file__).parents[1]


@pytest.mark.parametrize(
    ("name", "budget"), [("torchrl", 1000), ("tianshou", 1000), ("rllib", 1000), ("minari", 3)]
)
def test_an_example_ends_in_a_score(name, budget, tmp_path):
    script = TESTS.parent / "examples" / f"with_{name}.py"
    done = subprocess.run(
        [*ISOLATE, sys.executable, TESTS / "loopback.py", script, str(budget)],
        cwd=tmp_path,
        env=os.environ | {"MINARI_DATASETS_PATH": str(tmp_path), "HOME": str(tmp_path)},
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stderr
    assert 0.2 < float(re.search(rf"(?m)^{name} +(\d\.\d+)", done.stdout)[1]) < 1
    assert "masked" not in done.stdout
