"""Keep the module paths of earlier releases importing."""

import importlib
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_WITHIN_CORE = {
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
MOVED = {
    **{f"hypermatch_env.{old}": f"hypermatch_env.{new}" for old, new in _WITHIN_CORE.items()},
    **{f"agents.{x}": f"agents.training.{x}" for x in ("curve", "logs", "worlds")},
    "agents.graph": "agents.features.pool",
    "baselines.bound": "baselines.analysis.ceiling",
    "baselines.families": "baselines.analysis",
    "baselines.families.minimax": "baselines.analysis.minimax",
    "baselines.families.policy": "baselines.analysis.tree_policy",
    "baselines.offline": "baselines.solvers.matchings",
    "baselines.tuning": "baselines.analysis.tuning",
    **dict.fromkeys(
        ("agents.history", "agents.market", "agents.prospects", "baselines.expert"),
        "hypermatch_env.compat.policies",
    ),
}
"""Each old module, and the one that has its names."""


class MovedModules(MetaPathFinder, Loader):
    """On `sys.meta_path`, this imports an old module as a copy of its successor."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Claim the old modules. Each counts as a package, as some were."""
        return ModuleSpec(name, self, is_package=True) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        """Give an old module its successor's names."""
        names = vars(importlib.import_module(MOVED[module.__name__]))
        vars(module).update({name: x for name, x in names.items() if not name.startswith("__")})
