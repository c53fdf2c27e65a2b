"""Keep the module paths of earlier releases importing."""

import importlib
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    **{x: f"base.{x}" for x in ("arrays", "draft", "limits", "specs", "storage", "validation")},
    **{x: f"offline.{x}" for x in ("assumptions", "ratio")},
    **{x: f"scoring.{x}" for x in ("provenance", "workers")},
    "rides.build": "trips.build",
    "folders": "sources.folders",
    "environment.rendering": "rendering.renderer",
    **{f"engine.{x}": "compat.environments" for x in ("deck", "state")},
    **{
        f"environment.{x}": "compat.environments"
        for x in ("crew", "lanes", "observation", "stepping", "supply")
    },
}
"""Within `hypermatch_env`, each old module and the one that has its names."""


class MovedModules(MetaPathFinder, Loader):
    """On `sys.meta_path`, this imports an old module as a copy of its successor."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Claim the old modules."""
        package, _, module = name.partition(".")
        return ModuleSpec(name, self) if package == "hypermatch_env" and module in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        """Give one its successor's names."""
        package, _, old = module.__name__.partition(".")
        names = vars(importlib.import_module(f"{package}.{MOVED[old]}"))
        vars(module).update({name: x for name, x in names.items() if not name.startswith("__")})
