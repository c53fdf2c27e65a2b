"""Run the manual's `python` and `sh` blocks, page by page, the examples and the doctests."""

import doctest
import importlib
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_a_pages_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    names = {"__name__": "__main__"}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            done = subprocess.run(
                ["bash", "-eo", "pipefail", "-c", code], capture_output=True, text=True
            )
            assert done.returncode == 0, done.stderr
            assert "warning:" not in done.stderr
    if page.name == "README.md":
        assert capsys.readouterr().out.splitlines()[1].startswith("MaskablePPO")  # the best


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(("name", "count"), [("own_policy.py", 3), ("plain_sb3.py", 2)])
def test_an_example_prints_each_policys_score(name, count, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name, "1"])
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
    scores = dict(re.findall(r"(?m)^(\w+): \D*(0\.\d+)", capsys.readouterr().out))
    assert len(scores) == count
    assert 0.6 < float(scores["patient"]) < 0.8
    assert float(scores.get("Picky", 1)) > 0.7


def test_the_example_market_ranks_the_planners_first(capsys):
    runpy.run_path(str(ROOT / "examples" / "orders.py"), run_name="__main__")
    ranked = [line.split()[0] for line in capsys.readouterr().out.splitlines()[1:]]
    assert ranked == ["adaptive", "reopt", "matchmaker", "greedy"]


@pytest.mark.parametrize(
    "module",
    [path for path in ROOT.glob("[hba]*/**/*.py") if ">>> " in path.read_text()],
    ids=lambda x: x.name,
)
def test_docstring_examples_hold(module):
    name = ".".join(module.relative_to(ROOT).with_suffix("").parts)
    failed, tried = doctest.testmod(importlib.import_module(name))
    assert (failed, tried > 0) == (0, True)
