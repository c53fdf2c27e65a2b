"""Online hypergraph matching with deadlines. Importing this registers the Gymnasium ids."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

import gymnasium

from hypermatch_env.compat.paths import MovedModules
from hypermatch_env.errors import HyperMatchError, MisfitError
from hypermatch_env.instance import Instance

if TYPE_CHECKING:
    from hypermatch_env.adversary.search import worst_case
    from hypermatch_env.engine.pool import Pool
    from hypermatch_env.engine.setting import Setting
    from hypermatch_env.environment.single import HyperMatchEnv
    from hypermatch_env.environment.vector import HyperMatchVectorEnv
    from hypermatch_env.environment.wrappers import RecordRatio
    from hypermatch_env.live.backtests import backtest
    from hypermatch_env.live.dispatcher import Dispatcher
    from hypermatch_env.markets.market import Market
    from hypermatch_env.offline.solve import Solution, solve
    from hypermatch_env.pictures.charts import plot_ratios
    from hypermatch_env.pictures.replay import replay
    from hypermatch_env.policy import Planner, Policy
    from hypermatch_env.scenarios import generate
    from hypermatch_env.scoring.evaluate import evaluate
    from hypermatch_env.scoring.journal import load_report
    from hypermatch_env.scoring.report import Report
    from hypermatch_env.suite.benchmark import benchmark
    from hypermatch_env.suite.result import SuiteResult
    from hypermatch_env.suite.tasks import SUITES
    from hypermatch_env.teaching.teacher import Teacher

__version__ = "0.3.0"
__all__ = [
    "ENVIRONMENTS",
    "SUITES",
    "Dispatcher",
    "HyperMatchEnv",
    "HyperMatchError",
    "HyperMatchVectorEnv",
    "Instance",
    "Market",
    "MisfitError",
    "Planner",
    "Policy",
    "Pool",
    "RecordRatio",
    "Report",
    "Setting",
    "Solution",
    "SuiteResult",
    "Teacher",
    "backtest",
    "benchmark",
    "evaluate",
    "generate",
    "load_report",
    "plot_ratios",
    "replay",
    "solve",
    "worst_case",
]

ENVIRONMENTS = {
    "HyperMatch-v0": "random",
    "HyperMatch-Ride-v0": "ride",
    "HyperMatch-RideCost-v0": "ride-cost",
    "HyperMatch-PairCost-v0": "pair-cost",
    "HyperMatch-Secretary-v0": "secretary",
    "HyperMatch-Fork-v0": "fork",
    "HyperMatch-Chain-v0": "chain",
    "HyperMatch-Triples-v0": "triples",
    "HyperMatch-Impatient-v0": "ride:d=16,patience=hidden",
    "HyperMatch-Kidney-v0": "kidney",
    "HyperMatch-Lobby-v0": "lobby",
    "HyperMatch-Warehouse-v0": "warehouse",
    "HyperMatch-City-v0": "city:n=1000,d=120",
    "HyperMatch-Pairs-v0": "random:d=20,k=2",
    "HyperMatch-ImpatientCost-v0": "pair-cost:patience=hidden",
}
"""Each id's scenario. A change to what an id generates, observes or pays needs a new version."""

for _id, _scenario in ENVIRONMENTS.items():
    gymnasium.register(
        _id,
        entry_point="hypermatch_env.environment.single:HyperMatchEnv",
        vector_entry_point="hypermatch_env.environment.vector:HyperMatchVectorEnv",
        kwargs={"source": _scenario},
    )

sys.meta_path.append(MovedModules())

_HOMES = {  # imported on first use, as they bring in Numba or Matplotlib
    "adversary.search": ("worst_case",),
    "engine.pool": ("Pool",),
    "engine.setting": ("Setting",),
    "environment.single": ("HyperMatchEnv",),
    "environment.vector": ("HyperMatchVectorEnv",),
    "environment.wrappers": ("RecordRatio",),
    "live.backtests": ("backtest",),
    "live.dispatcher": ("Dispatcher",),
    "markets.market": ("Market",),
    "offline.solve": ("Solution", "solve"),
    "pictures.charts": ("plot_ratios",),
    "pictures.replay": ("replay",),
    "policy": ("Planner", "Policy"),
    "scenarios": ("generate",),
    "scoring.evaluate": ("evaluate",),
    "scoring.journal": ("load_report",),
    "scoring.report": ("Report",),
    "suite.benchmark": ("benchmark",),
    "suite.result": ("SuiteResult",),
    "suite.tasks": ("SUITES",),
    "teaching.teacher": ("Teacher",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
