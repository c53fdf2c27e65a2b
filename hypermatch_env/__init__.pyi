# The public names. Each is imported on first use, as most bring in Numba or Matplotlib.

from .engine.pool import Pool as Pool
from .engine.setting import Setting as Setting
from .environment.single import HyperMatchEnv as HyperMatchEnv
from .environment.vector import HyperMatchVectorEnv as HyperMatchVectorEnv
from .environment.wrappers import RecordRatio as RecordRatio
from .errors import ConflictError as ConflictError
from .errors import HyperMatchError as HyperMatchError
from .errors import JournalError as JournalError
from .errors import MisfitError as MisfitError
from .errors import QueueFullError as QueueFullError
from .instance import Instance as Instance
from .live.backtests import backtest as backtest
from .live.dispatcher import Dispatcher as Dispatcher
from .market import Market as Market
from .offline.solve import Solution as Solution
from .offline.solve import solve as solve
from .policy import Planner as Planner
from .policy import Policy as Policy
from .scenarios import generate as generate
from .scoring.batched import Batched as Batched
from .scoring.benchmark import benchmark as benchmark
from .scoring.charts import plot_ratios as plot_ratios
from .scoring.compare import compare as compare
from .scoring.evaluate import evaluate as evaluate
from .scoring.replay import replay as replay
from .scoring.report import Report as Report
from .scoring.suite_result import SuiteResult as SuiteResult
from .scoring.suite_tasks import SUITES as SUITES
from .scoring.sweep import load_report as load_report
from .scoring.worst_case import worst_case as worst_case
from .teacher import Teacher as Teacher

__version__: str
ENVIRONMENTS: dict[str, str]
