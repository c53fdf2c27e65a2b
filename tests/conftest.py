import json
import os
import subprocess
import sys
import textwrap
import warnings
from pathlib import Path

import pytest

from hypermatch_env import Instance

# Tests run side by side, and torch's threads would spend their time waiting for a core.
os.environ.setdefault("OMP_NUM_THREADS", "1")

DATA = Path(__file__).parent / "data"
EXPECTED = json.loads((DATA / "expected.json").read_text())


def case(name):
    return Instance.load(DATA / "cases" / f"{name}.json")


def python(code, cwd=None, status=0, notice=False, **environment):
    """What a new interpreter prints, with the line about compiling only if `notice` is set."""
    command = [sys.executable, "-c", textwrap.dedent(code)]
    done = subprocess.run(
        command, cwd=cwd, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == status, done.stderr
    lines = (done.stdout + done.stderr).splitlines(keepends=True)
    return "".join(line for line in lines if notice or "compiling" not in line)


@pytest.fixture(scope="session")
def shared():
    """The folder of data that may not be redistributed, beside the checkout."""
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("../shared, which holds the real trips and the HIF test files, is absent")
    return folder


@pytest.fixture(params=[None, "j.db"])
def journal_or_none(request, tmp_path):
    """A dispatcher's `journal`. The test runs once with a file and once without."""
    return request.param and tmp_path / request.param


@pytest.fixture
def hypermatch(tmp_path, monkeypatch, capfd):
    """Run the command in this process, in an empty folder. Gives (status, stdout, stderr)."""
    from hypermatch_cli.main import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["hypermatch", *map(str, arguments)])
        with pytest.raises(SystemExit) as exit, warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)  # as outside pytest
            main()
        return exit.value.code, *capfd.readouterr()

    return run
