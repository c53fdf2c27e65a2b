"""Start a run's folder, or check that it holds the run that is to be resumed."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from agents import runs
from agents.agent import Agent, PlanningAgent
from agents.hyperparameters import FINE_TUNING, Hyperparameters
from agents.network import sizes_of
from agents.training.adversarial.worst import check_source
from agents.training.curriculum import Curriculum
from hypermatch_env import HyperMatchError
from hypermatch_env.base.storage import PathLike
from hypermatch_env.base.validation import one_of, real_number, whole_number
from hypermatch_env.scenarios.sources import Part
from hypermatch_env.scoring.lookup import make_policy
from hypermatch_env.scoring.provenance import versions

_SIZES = {"ppo": (32, 1), "hindsight": (64, 2), "worst": (48, 2)}  # width and layers
_DEFAULT_MINUTES = 5.0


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

    def __post_init__(self) -> None:
        self.budget()
        self.trainer()
        whole_number("jobs", self.jobs, least=1)

    def budget(self) -> tuple[float, float]:
        """The most seconds, and the most steps."""
        if self.steps is None:
            minutes = _DEFAULT_MINUTES if self.minutes is None else self.minutes
            return 60 * real_number("minutes", minutes, 1e-3), math.inf
        if self.minutes is not None:
            raise HyperMatchError("give either minutes or steps, not both")
        return math.inf, whole_number("steps", self.steps, least=1)

    def trainer(self) -> str:
        """The name of a new run's trainer."""
        if self.start is not None:
            if self.algo not in (None, "hindsight") or self.score not in (None, "mean"):
                raise HyperMatchError(
                    "only hindsight starts from an agent: leave out algo and score"
                )
            return "hindsight"
        if one_of("score", self.score or "mean", ("mean", "worst")) == "mean":
            return one_of("algo", self.algo or "ppo", [x for x in runs.ALGOS if x != "worst"])
        if self.algo is not None:
            raise HyperMatchError("the score worst has a trainer of its own: leave out algo")
        return "worst"


def open_run(
    folder: Path, parts: Sequence[Part], request: TrainOptions, resume: bool
) -> tuple[runs.Config, Curriculum]:
    """A run's config, which is written if it is new, and its curriculum."""
    algo = request.trainer()
    config = runs.read_config(folder) if resume and (folder / runs.CONFIG).exists() else None
    algo = config.algo if config else algo
    is_worst = algo == "worst"
    if request.jobs > 1 and algo != "hindsight":
        raise HyperMatchError(f"{algo} trains in one process: give jobs to hindsight, or to seeds")
    if request.search and not is_worst:
        raise HyperMatchError("search goes with the score worst")
    start = config.start if config else request.start
    curriculum = Curriculum(parts, hold_out=not is_worst, strictly=start is not None)
    if config:
        _check_same(folder, config, request, curriculum.fingerprint)
        return config, curriculum
    if is_worst:
        check_source(curriculum.validation, request.search)
    names, packages = [x.name for x in parts], versions("torch", "stable-baselines3", "sb3-contrib")
    about = algo, names, curriculum.fingerprint, request.seed or 0, *_SIZES[algo], packages
    soft = algo == "hindsight"
    decisions = "any" if curriculum.is_hidden or soft else "deadline"
    config = runs.Config(*about, decisions, search=bool(request.search), soft=soft)
    if soft:
        config = replace(config, priced=True, hyperparameters=Hyperparameters())
    agent = None if start is None else _agent_to_tune(start, curriculum)
    if agent:
        config = _for_tuning(config, agent, os.fspath(start or ""))
    if any(folder.glob("[!.]*")):
        raise HyperMatchError(f"{folder} is not empty: use --resume, or choose another folder")
    if agent:
        runs.write_arrays(folder / runs.START, dict(agent.weights), {})
    runs.write_config(folder, config)
    return config, curriculum


def _agent_to_tune(start: PathLike, curriculum: Curriculum) -> Agent:
    agent = make_policy(start)
    if not (isinstance(agent, PlanningAgent)):
        raise HyperMatchError(f"cannot start from {start}: give pretrained, or a run of hindsight")
    if curriculum.is_hidden and agent.decisions == "deadline":
        raise HyperMatchError(f"cannot start from {start}: it does not fit hidden deadlines")
    return agent


def _for_tuning(config: runs.Config, agent: Agent, name: str) -> runs.Config:
    """A run that starts from an agent has that agent's network."""
    width, layers = sizes_of(agent.weights)
    network: dict[str, Any] = {
        "width": width,
        "layers": layers,
    }
    return replace(
        config, decisions=agent.decisions, start=name, hyperparameters=FINE_TUNING, **network
    )


def _check_same(folder: Path, config: runs.Config, request: TrainOptions, fingerprint: str) -> None:
    score = "worst" if config.algo == "worst" else "mean"
    stored = {"algo": config.algo, "score": score, "search": config.search, "seed": config.seed}
    for name, own in stored.items():
        if (given := getattr(request, name)) is not None and given is not False and given != own:
            raise HyperMatchError(f"{folder} was trained with {name} {own}")
    if request.start is not None and os.fspath(request.start) != config.start:
        raise HyperMatchError(f"{folder} was started from {config.start or 'scratch'}")
    if fingerprint != config.fingerprint:
        raise HyperMatchError(
            f"{folder} was trained on another source: {', '.join(config.sources[:1])}"
        )
    if (folder / runs.WEIGHTS).exists() and not (folder / runs.CHECKPOINT).exists():
        raise HyperMatchError(f"{folder} has no {runs.CHECKPOINT} to resume from")
