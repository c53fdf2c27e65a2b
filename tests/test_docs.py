"""Run the manual's `python` and `sh` blocks, page by page, the examples and the doctests."""

import doctest
import importlib
import json
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer
from manual import PAGES, ROOT, STAND_INS, blocks

import baselines
from benchmarks import leaderboard
from benchmarks.results.page import table_text
from hypermatch_cli.main import app
from hypermatch_env import SUITES

pytestmark = pytest.mark.slow

# Lines that need no shell run in this process, which spares each a start of about two seconds.
PLAIN_COMMANDS = r'(hypermatch [\w ".,:=/-]+\n)+'

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.mark.parametrize(
    "page", [x for x in PAGES if blocks(x, "python|sh")], ids=lambda page: page.name
)
def test_a_pages_examples_run(page, tmp_path, monkeypatch, capfd, hypermatch):
    if "\ncurl " in page.read_text() and not shutil.which("curl"):
        pytest.skip("this page's calls need curl")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setattr(baselines, "POLICIES", dict(baselines.POLICIES))  # a page adds to it
    STAND_INS.get(page.name, lambda: None)()
    names = {"__name__": "__main__"}
    for language, code in blocks(page, "python|sh"):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif page.name != "README.md" and re.fullmatch(PLAIN_COMMANDS, code):
            for line in code.splitlines():
                status, _, error = hypermatch(*shlex.split(line)[1:])
                assert (status, "warning:" in error) == (0, False), error
        else:
            done = subprocess.run(
                ["bash", "-eo", "pipefail", "-c", code], capture_output=True, text=True
            )
            assert done.returncode == 0, done.stderr
            assert "warning:" not in done.stderr
            print(done.stdout)
    if page.name == "README.md":
        printed, (_, matched) = capfd.readouterr().out, blocks(page, "text")[-1]
        assert printed.splitlines()[3].startswith(" MaskablePPO ")  # the best
        assert re.search(r"mean value\n.*\n (pretrained|adaptive) ", printed)
        assert printed.endswith(matched)


@each_page
def test_every_command_that_is_not_run_exists(page):
    text, commands = page.read_text(), typer.main.get_command(app).commands
    flags = {name: {flag for x in y.params for flag in x.opts} for name, y in commands.items()}
    assert not any(re.search(r"(?m)^(hypermatch|make|pip) ", x) for _, x in blocks(page, "text"))
    code = re.findall(r"`([^`]+)`", re.sub(r"(?ms)^```.*?^```", "", text))
    code += [line for _, block in blocks(page, "sh install") for line in block.splitlines()]
    for words in filter(None, map(str.split, code)):
        if words[0] == "make" and words[1:]:
            assert f"\n{words[1]}:" in (ROOT / "Makefile").read_text()
        elif words[:2] == ["python", "-m"] and words[2] != "venv":
            assert importlib.util.find_spec(words[2])
        elif words[0] == "hypermatch" and words[1:] and words[1] != "--version":
            known = flags.get(words[1], set())
            assert words[1] in [*flags, "--help"]
            assert {word for word in words[2:] if word.startswith("-")} <= known
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = re.findall(r'[`."]\[(\w+)\][`"]', text)
    assert set(extras) <= set(project["optional-dependencies"])


@each_page
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in headings], name


def test_the_leaderboard_is_that_of_the_stored_values(monkeypatch):
    monkeypatch.chdir(ROOT)
    for (page, mark), rows in leaderboard.tables().items():
        assert f"<!-- {mark} -->\n\n{table_text(rows)}\n" in page.read_text(), "run make suite"
    for name, task in SUITES["v2"].items():
        assert f"### {name}\n\n{leaderboard.facts(task)}\n" in leaderboard.TASKS_PAGE.read_text()


def test_the_notebook_is_stored_without_outputs():
    cells = json.loads((ROOT / "examples" / "tour.ipynb").read_text())["cells"]
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    assert {(len(cell["outputs"]), cell["execution_count"]) for cell in code} == {(0, None)}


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
    ranked = [line.split()[0] for line in capsys.readouterr().out.splitlines()[3:7]]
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
