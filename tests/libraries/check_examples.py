"""The examples for other libraries, which `make test-libraries` installs."""

import os
import re
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import pytest
import torch
from loopback import ISOLATE
from torch_geometric.nn import HypergraphConv

from hypermatch_env.libraries import hypergraph_arrays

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


def test_pytorch_geometric_convolves_an_observation():
    observation, _ = gym.make("HyperMatch-Ride-v0", decisions="deadline").reset(seed=0)
    arrays = {key: torch.from_numpy(x) for key, x in hypergraph_arrays(observation).items()}
    rows = HypergraphConv(7, 5, bias=False)(**arrays)
    assert (
        rows.any(dim=1).nonzero().ravel().tolist() == arrays["hyperedge_index"][0].unique().tolist()
    )
