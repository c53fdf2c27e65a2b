"""A run's learning curve."""

import numpy as np

from agents.logs import read_log
from agents.runs import read_config
from agents.training.curriculum import Curriculum
from agents.training.validator import Validator
from baselines import POLICIES
from hypermatch_env.base.storage import PathLike
from hypermatch_env.engine.player import Player
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.pictures.charts import plot_curve
from hypermatch_env.scoring.expectation import expectation
from hypermatch_env.sources import Source, names_code, parts_of

_BASELINES = ("priced-reopt", "reopt", "patient")


def learning_curve(
    folder: PathLike, path: PathLike, source: Source | None = None
) -> dict[str, float]:
    """Plot a run's validation ratio beside the baselines' on the same instances, and return those.

    `source` is needed only if the run's sources are functions, or no longer where its config says.
    """
    config, log = read_config(folder), read_log(folder)
    if source is None:
        source = list(map(str, config.sources))
        if code := next(filter(names_code, source), None):
            raise HyperMatchError(f"{folder} names the code {code}: give it as --source to run it")
    curriculum = Curriculum(parts_of(source))
    if curriculum.fingerprint != config.fingerprint:
        raise HyperMatchError(f"{folder} was trained on other instances than this source has")
    validator, rng = Validator(curriculum.validation), np.random.default_rng(0)
    players = [Player(instance) for instance in validator.instances]
    levels = {
        name: validator.mean_ratio(
            [expectation(POLICIES[name](), x, rng, 1).value for x in players]
        )
        for name in _BASELINES
    }
    points = [(row.steps, row.validation_ratio) for row in log]
    plot_curve(f"{config.algo}, seed {config.seed}", points, levels, path)
    return levels
