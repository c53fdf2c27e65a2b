"""What each import brings in."""

import ast
from importlib import metadata
from pathlib import Path

import pytest
from conftest import python

from hypermatch_env import __version__, evaluate

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
LAYERS = ["hypermatch_env", "baselines", "agents", "hypermatch_cli"]
CORE = ["errors", "base", "seeds", "instance", "tables", "engine", "offline", "rides", "scenarios"]
CORE += ["markets", "trips", "market", "hif", "policy", "rewards", "environment", "scoring"]
CORE += ["teacher", "libraries", "live"]


def imports(path):
    nodes = ast.walk(ast.parse(path.read_text()))
    found = (node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom))
    return [(getattr(node, "module", None) or node.names[0].name).split(".") for node in found]


def test_imports_run_one_way():
    for level, package in enumerate(LAYERS):
        for path in (ROOT / package).rglob("*.py"):
            assert not {module[0] for module in imports(path)} & set(LAYERS[level + 1 :]), path


def test_imports_run_one_way_within_the_core():
    core = ROOT / "hypermatch_env"
    for path in set(core.rglob("*.py")) - {core / "__init__.py"}:
        level = CORE.index(path.relative_to(core).parts[0].removesuffix(".py"))
        used = {module[1] for module in imports(path) if module[0] == core.name and module[1:]}
        assert not used & set(CORE[level + 1 :]), path


@pytest.mark.parametrize(
    ("module", "absent"),
    [("hypermatch_env", "numba"), ("hypermatch_cli.main", "numpy"), ("agents", "highspy")],
)
def test_an_import_brings_in_nothing_heavy(module, absent):
    loaded = python(f"import sys, {module}; print(*sys.modules)").split()
    assert not {"torch", "matplotlib", "polars", absent} & set(loaded)


def test_the_environment_and_the_evaluator_work_without_the_packages_above():
    printed = python("""
        import sys
        sys.modules["baselines"] = sys.modules["agents"] = None
        from hypermatch_env import evaluate
        print(evaluate("fork", lambda observation: 0, episodes=1).summary[0].mean_ratio)
    """)
    assert printed == "2.0\n"


def test_without_the_extra_the_shipped_agent_plays_and_train_says_how_to_get_it():
    printed = python(
        """
        import sys
        class Absent:
            def find_spec(name, *_):
                if name == "torch":
                    raise ModuleNotFoundError(name=name)
        sys.meta_path.insert(0, Absent)
        from hypermatch_env import evaluate
        assert evaluate("fork", "pretrained", episodes=1).summary
        from hypermatch_cli.main import main
        sys.argv = ["hypermatch", "train", "ride", "-o", "run"]
        main()
        """,
        status=2,
    )
    assert printed.count("\n") == 1
    assert 'pip install ".[agents]"' in printed


def test_one_version_is_printed_installed_and_written_into_reports(hypermatch):
    assert hypermatch("--version")[:2] == (0, f"hypermatch {__version__}\n")
    written = evaluate("fork", "greedy", episodes=1).provenance["versions"]["hypermatch"]
    assert written == __version__ == metadata.version("hypermatch")
