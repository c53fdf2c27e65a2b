"""Start a run in a folder, or check that the folder holds the run that is to be resumed."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from agents import runs
from agents.agent import Agent, PlanningAgent
from agents.features.market import MARKET_COLUMNS
from agents.features.pool import Rows
from agents.hyperparameters import FINE_TUNING, Hyperparameters
from agents.network import shapes, sizes_of
from agents.training.adversarial.worst import check_source
from agents.training.curriculum import Curriculum, affordable_draws
from hypermatch_env import HyperMatchError, MisfitError
from hypermatch_env.base.locks import claimed_folder
from hypermatch_env.base.storage import PathLike, check_utf8
from hypermatch_env.base.validation import one_of, real_number, whole_number
from hypermatch_env.scenarios.sources import Part
from hypermatch_env.scoring.lookup import make_policy
from hypermatch_env.scoring.provenance import versions
from hypermatch_env.scoring.suite_tasks import Task

_SIZES = {"ppo": (32, 1), "hindsight": (80, 2), "worst": (48, 2)}  # Each is (width, layers).
_DEFAULT_MINUTES = 5.0
_VALIDATING = 0.1  # Making the validation instances may take this share of a budget in minutes.
_TOO_OLD = "is from an earlier release, and plays but cannot be trained further"
_SAVED_MODEL = (
    "was made by save_run, which keeps neither the critic nor the optimiser: train the model "
    "itself further, with Stable-Baselines3"
)


@dataclass(frozen=True)
class TrainOptions:
    """The options of a call to `train`. None leaves one to the resumed run, or to the default."""

    algo: str | None = None
    score: str | None = None
    search: bool = False
    seed: int | None = None
    minutes: float | None = None
    steps: int | None = None
    jobs: int = 1
    start: PathLike | None = None
    task: Task | None = None  # The run is to follow the suite's protocol for this task.

    def __post_init__(self) -> None:
        self.budget()
        self.trainer()
        whole_number("`jobs`", self.jobs, least=1)
        whole_number("`seed`", self.seed or 0, least=0)

    def budget(self) -> tuple[float, float]:
        """The limits on the run's seconds and on its steps. One of them is infinite."""
        if self.steps is None:
            minutes = _DEFAULT_MINUTES if self.minutes is None else self.minutes
            return 60 * real_number("`minutes`", minutes, 1e-3), math.inf
        if self.minutes is not None:
            raise HyperMatchError("give either `minutes` or `steps`, not both")
        return math.inf, whole_number("`steps`", self.steps, least=1)

    def trainer(self) -> str:
        """The name of a new run's trainer."""
        if self.start is not None:
            if self.algo not in (None, "hindsight") or self.score not in (None, "mean"):
                raise HyperMatchError("only hindsight takes `start`: leave out `algo` and `score`")
            return "hindsight"
        if one_of("`score`", self.score or "mean", ("mean", "worst")) == "mean":
            return one_of("`algo`", self.algo or "hindsight", ("hindsight", "ppo"))
        if self.algo is not None:
            raise HyperMatchError('`score="worst"` has a trainer of its own: leave out `algo`')
        return "worst"


@contextmanager
def claimed_run(folder: Path, resume: bool) -> Iterator[None]:
    """Be the only writer of a folder, which must be empty or, if `resume`, hold a resumable run."""
    check_utf8(folder)
    is_run = (folder / runs.CONFIG).exists()
    if resume and is_run:
        config = runs.read_config(folder)
        if config.is_saved_model:
            raise HyperMatchError(f"{folder} {_SAVED_MODEL}")
        has_old_network = config.algo == "hindsight" and not config.priced
        if has_old_network or config.versions.get("hypermatch") == "0.1.0":
            raise HyperMatchError(f"{folder} {_TOO_OLD}: train anew in another folder")
    with claimed_folder(folder):
        if not (resume and is_run) and any(folder.glob("[!.]*")):
            advice = "give `resume=True`, or " if is_run else ""
            raise HyperMatchError(f"{folder} is not empty: {advice}choose another folder")
        yield


def open_run(
    folder: Path, parts: Sequence[Part], options: TrainOptions
) -> tuple[runs.Config, Curriculum]:
    """Return a run's config and curriculum. If the folder has no config, write a new one."""
    stored = runs.read_config(folder) if (folder / runs.CONFIG).exists() else None
    algo = stored.algo if stored else options.trainer()
    if options.jobs > 1 and algo != "hindsight":
        raise HyperMatchError(f"{algo} trains in one process: `jobs` is for hindsight, or `seeds`")
    if options.search and algo != "worst":
        raise HyperMatchError('`search=True` goes with `score="worst"`')
    start = stored.start if stored else options.start
    seconds = math.inf if algo == "worst" else _VALIDATING * options.budget()[0]
    if stored:
        drawn = stored.most_drawn
    else:
        drawn = options.task.validation_count if options.task else affordable_draws(parts, seconds)
    curriculum = Curriculum(parts, algo != "worst", start is not None, drawn)
    if stored:
        _check_same(folder, stored, options, curriculum.fingerprint)
        return stored, curriculum
    if curriculum.needs_haste and algo == "worst":
        raise MisfitError(
            "the worst trainer puts commits off until deadlines, and here waiting has a cost or "
            "vertices withdraw: leave out `score`"
        )
    if algo == "worst":
        check_source(curriculum.validation, options.search)
    names, packages = [x.name for x in parts], versions("torch", "stable-baselines3", "sb3-contrib")
    about = algo, names, curriculum.fingerprint, options.seed or 0, *_SIZES[algo], packages
    is_early = curriculum.is_hidden or curriculum.needs_haste or algo == "hindsight"
    decisions, costs = "any" if is_early else "deadline", curriculum.has_wait_costs
    config = runs.Config(*about, decisions, wait_costs=costs, search=bool(options.search))
    config = replace(config, most_drawn=drawn, task=options.task.name if options.task else None)
    if algo == "hindsight":
        config = _for_hindsight(config, curriculum)
    if start is not None:
        agent = _agent_to_tune(start)
        config = _for_tuning(replace(config, start=os.fspath(start)), agent)
        runs.write_arrays(folder / runs.START, _widened(agent, config), {})
    runs.write_config(folder, config)
    return config, curriculum


def _for_hindsight(config: runs.Config, curriculum: Curriculum) -> runs.Config:
    means, spreads = curriculum.feature_scales
    return replace(
        config,
        soft=True,
        priced=True,
        columns=MARKET_COLUMNS,
        context=True,
        commits_early=curriculum.is_hidden or curriculum.needs_haste,
        feature_means=means,
        feature_spreads=spreads,
        hyperparameters=Hyperparameters(),
    )


def _for_tuning(config: runs.Config, agent: PlanningAgent) -> runs.Config:
    """The config of a run that takes over an agent's sizes, and what it was trained for."""
    if len(agent.feature_means) == len(config.feature_means):
        means, spreads = list(agent.feature_means), list(agent.feature_spreads)
        config = replace(config, feature_means=means, feature_spreads=spreads)
    width, layers = sizes_of(agent.weights)
    return replace(
        config,
        width=width,
        layers=layers,
        wait_costs=config.wait_costs or agent.knows_wait_costs,
        commits_early=config.commits_early or agent.commits_early,
        hyperparameters=FINE_TUNING,
    )


def _agent_to_tune(start: PathLike) -> PlanningAgent:
    agent = make_policy(start)
    if isinstance(agent, PlanningAgent):
        return agent
    if isinstance(agent, Agent) and agent.algo == "hindsight":
        raise HyperMatchError(f'{start} {_TOO_OLD}: give `start="pretrained"`')
    if isinstance(agent, Agent) and runs.read_config(start).is_saved_model:
        raise HyperMatchError(f'{start} {_SAVED_MODEL}, or give `start="pretrained"`')
    raise HyperMatchError(f"cannot start from {start}: give pretrained, or a run of hindsight")


def _widened(agent: PlanningAgent, config: runs.Config) -> dict[str, Rows]:
    """An agent's weights in a run's shapes. Those that it lacks are 0, and so change nothing."""
    weights = {name: np.zeros(shape, np.float32) for name, shape in shapes(*config.sizes).items()}
    inputs, old = weights["vertex"], agent.weights["vertex"]
    columns = len(old) - len(agent.feature_means)
    inputs[:columns] = old[:columns]
    if len(agent.feature_means) == len(config.feature_means):
        inputs[config.columns :] = old[columns:]
    return weights | dict(agent.weights) | {"vertex": inputs}


def _check_same(folder: Path, config: runs.Config, options: TrainOptions, fingerprint: str) -> None:
    """Refuse to resume a run with other options or another source, or without its checkpoint."""
    score = "worst" if config.algo == "worst" else "mean"
    stored = {"algo": config.algo, "score": score, "search": config.search, "seed": config.seed}
    for name, own in stored.items():
        if (given := getattr(options, name)) is not None and given is not False and given != own:
            raise HyperMatchError(f"{folder} was trained with {name} {own}: leave out `{name}`")
    if options.start is not None and os.fspath(options.start) != config.start:
        raise HyperMatchError(f"{folder} was started from {config.start or 'scratch'}")
    if fingerprint != config.fingerprint:
        first = "".join(config.sources[:1])
        raise HyperMatchError(f"{folder} was trained on another source: {first}")
    if (folder / runs.WEIGHTS).exists() and not (folder / runs.CHECKPOINT).exists():
        raise HyperMatchError(f"{folder} has no {runs.CHECKPOINT} to resume from")
