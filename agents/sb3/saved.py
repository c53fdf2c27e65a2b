"""Open Stable-Baselines3's own files, and turn a model into a run folder."""

import zipfile
from pathlib import Path
from typing import Any

from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.save_util import load_from_zip_file

from agents import runs
from agents.network import sizes_of
from agents.sb3.policy import HypergraphPolicy
from hypermatch_env import HyperMatchError
from hypermatch_env.base.locks import claimed_folder
from hypermatch_env.base.storage import PathLike, reading
from hypermatch_env.environment.batch import check_hiding
from hypermatch_env.scoring.observer import normaliser, trained_options
from hypermatch_env.scoring.provenance import versions


def load_sb3(path: str) -> BasePolicy:
    """Load the policy of any algorithm's `.zip`. This unpickles, and so runs code from the file."""
    with reading(path) as file:
        if not zipfile.is_zipfile(file):
            raise HyperMatchError(f"{path} is not a model that Stable-Baselines3 saved")
        try:
            data, weights, _ = load_from_zip_file(file, device="cpu")
            assert data is not None
            spaces = data["observation_space"], data["action_space"]
            policy = data["policy_class"](*spaces, lambda _: 0.0, **data["policy_kwargs"])
            policy.load_state_dict(weights["policy"])
        except Exception as error:  # Unpickling may raise anything.
            raise HyperMatchError(f"cannot load {path}: {type(error).__name__}: {error}") from error
    return policy


def save_run(model: Any, folder: PathLike, *, decisions: str | None = None) -> None:
    """Save a model of `HypergraphPolicy` as a run folder, which plays without torch or pickles.

    `decisions` is that of its training, and is needed only if the model has no environment.
    """
    policy = getattr(model, "policy", model)
    if not isinstance(policy, HypergraphPolicy):
        raise HyperMatchError("only a model whose policy is a HypergraphPolicy makes a run folder")
    if normaliser(model):
        raise HyperMatchError("a run folder holds no normaliser: train with norm_obs=False")
    options = trained_options(model) or {}
    options |= {"decisions": decisions} if decisions else {}
    if not options:
        raise HyperMatchError("the model has no environment: give the `decisions` of its training")
    check_hiding(options["decisions"], options.get("hide_patience", False))
    options["wait_costs"] = "wait_cost" in getattr(policy.observation_space, "spaces", ())
    weights, packages = policy.network.arrays(), versions("torch", "stable-baselines3")
    sizes, steps = sizes_of(weights), getattr(model, "num_timesteps", None)
    config = runs.Config("ppo", [], "", getattr(model, "seed", 0) or 0, *sizes, packages, **options)
    with claimed_folder(folder):
        if any(Path(folder).glob("[!.]*")):
            raise HyperMatchError(f"{folder} is not empty: choose another folder")
        runs.write_arrays(Path(folder, runs.WEIGHTS), weights, {"steps": steps})
        runs.write_config(folder, config)
