"""Plot a run's learning curve."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from agents.runs import CONFIG, read_config, runs_within
from agents.training.curriculum import Curriculum
from agents.training.logs import read_log
from agents.training.validator import Validator
from baselines import POLICIES, minimax
from baselines.experts import papers_policy
from hypermatch_env import HyperMatchError, Instance, Setting, evaluate
from hypermatch_env.base.storage import PathLike
from hypermatch_env.engine.player import Player
from hypermatch_env.scenarios.sources import Part, Source, names_code, parts_of
from hypermatch_env.scoring.charts import plot_curve
from hypermatch_env.scoring.expectation import expectation

_BASELINES = ("priced-reopt", "reopt", "patient")
_WITHOUT_DEADLINES = ("eager", "greedy")
_IN_HASTE = ("adaptive", *_WITHOUT_DEADLINES)


def learning_curve(
    folder: PathLike, path: PathLike, source: Source | None = None
) -> dict[str, float]:
    """Plot a run's validation ratio, and return the baselines' ratios on the same instances.

    A folder of several seeds gives a line for each. `source` is needed only if the run's sources
    are functions, or have moved.
    """
    folders = ([] if Path(folder, CONFIG).exists() else runs_within(folder)) or [Path(folder)]
    config, *others = configs = list(map(read_config, folders))
    if any(other.fingerprint != config.fingerprint for other in others):
        first = Path(folder, folders[0].relative_to(folder).parts[0])
        raise HyperMatchError(f"{folder} holds runs on several sources: give one, such as {first}")
    if config.is_saved_model:
        raise HyperMatchError(
            f"{folder} was made by save_run, which keeps no log of the training, so it has no "
            "curve: give the model a tensorboard_log, or score the run with evaluate"
        )
    logs = list(map(read_log, folders))
    if source is None and (code := next(filter(names_code, config.sources), None)):
        raise HyperMatchError(
            f"{folder} names the code {code}: to run it, give all the run's sources as `source`"
        )
    is_worst, parts = config.algo == "worst", parts_of(config.sources if source is None else source)
    curriculum = Curriculum(parts, not is_worst, bool(config.start), config.most_drawn)
    if curriculum.fingerprint != config.fingerprint:
        raise HyperMatchError(f"{folder} was trained on other instances than this source has")
    levels = _worsts(parts, curriculum.validation) if is_worst else _means(curriculum)
    lines = {
        f"{'agent' if is_worst else own.algo}, seed {own.seed}": [
            (row.steps, row.validation_ratio) for row in log
        ]
        for own, log in zip(configs, logs, strict=True)
    }
    plot_curve(lines, levels, path, "worst" if is_worst else "mean")
    return levels


def _means(curriculum: Curriculum) -> dict[str, float]:
    """The baselines' mean ratios on the validation instances."""
    validator, rng = Validator(curriculum.validation), np.random.default_rng(0)
    players = [Player(instance) for instance in validator.instances]
    names = _WITHOUT_DEADLINES if curriculum.is_hidden else _BASELINES
    return {
        name: validator.mean_ratio(
            [expectation(POLICIES[name](), x, rng, 1).value for x in players]
        )
        for name in (_IN_HASTE if curriculum.needs_haste else names)
    }


def _worsts(parts: Sequence[Part], validation: list[Instance]) -> dict[str, float]:
    """The baselines' worst ratios, and the best possible one if the source is a small family."""
    instances, levels = list(dict.fromkeys(validation)), {}
    with suppress(HyperMatchError):
        levels["best possible"] = minimax(parts).ratio
    rivals = {"the paper's policy": papers_policy(Setting.of(instances[0])), "greedy": "greedy"}
    return levels | {row.policy: row.worst_ratio for row in evaluate(instances, rivals).summary}
