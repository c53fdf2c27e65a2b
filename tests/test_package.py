"""What each import brings in, and how the kernels are cached."""

import ast
import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ["hypermatch_env", "baselines", "agents", "hypermatch_cli"]


def python(code, cwd=None, status=0, **environment):
    command = [sys.executable, "-c", textwrap.dedent(code)]
    done = subprocess.run(
        command, cwd=cwd, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == status, done.stderr
    lines = (done.stdout + done.stderr).splitlines(keepends=True)
    return "".join(line for line in lines if "compiling" not in line)


def test_imports_run_one_way():
    for level, package in enumerate(LAYERS):
        for path in (ROOT / package).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.Import | ast.ImportFrom):
                    module = getattr(node, "module", None) or node.names[0].name
                    assert module.partition(".")[0] not in LAYERS[level + 1 :], path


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


def test_kernels_run_where_no_cache_folder_is_writable():
    printed = python("""
        import tempfile
        def refuse(*_, **__):
            raise PermissionError(13, "Permission denied")
        tempfile.TemporaryFile = refuse  # Numba's test of a folder, which root would always pass
        from hypermatch_env import HyperMatchEnv, seeds
        print(0 < seeds.uniform(1, 2) < 1, len(seeds.uniform.stats.cache_hits))
    """)
    assert printed == "True 0\n"


def test_a_cached_kernel_follows_a_change_in_another_file(tmp_path):
    (tmp_path / "baselines").mkdir()
    (tmp_path / "baselines" / "__init__.py").touch()
    (tmp_path / "baselines" / "caller.py").write_text(
        "from hypermatch_env.jit import kernel\nfrom baselines.constant import X\n"
        "@kernel\ndef f():\n    return X\n"
    )
    code = """
        import pathlib, hypermatch_env.jit
        hypermatch_env.jit.fingerprint._ROOT = pathlib.Path.cwd()
        from baselines.caller import f
        print(f(), len(f.stats.cache_hits))
    """
    printed = []
    for value in (1, 1, 22):
        (tmp_path / "baselines" / "constant.py").write_text(f"X = {value}\n")
        printed.append(python(code, cwd=tmp_path))
    assert printed == ["1 0\n", "1 1\n", "22 0\n"]
