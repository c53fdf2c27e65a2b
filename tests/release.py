"""Describe the public surface and play the ids, as the folders `data/release-*` record them."""

import hashlib
import importlib
import inspect
from contextlib import suppress

import numpy as np
import typer

from hypermatch_env import MisfitError, evaluate
from hypermatch_env.trips import read_trips, trip_instances

PUBLIC = ["hypermatch_env", "hypermatch_env.trips", "hypermatch_env.hif", "baselines", "agents"]
PUBLIC += ["hypermatch_env.libraries", "hypermatch_env.scenarios"]
OURS = ("hypermatch_env", "baselines", "agents")


def parameters(function):
    """Each parameter as `name`, `*name` for a keyword-only one, and `=default` if it has one."""
    marks = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "...", "VAR_KEYWORD": "**"}
    return [
        marks.get(x.kind.name, "") + name + ("" if x.default is x.empty else f"={x.default!r}")
        for name, x in inspect.signature(function).parameters.items()
    ]


def names(module):
    """The parameters of a module's public names, and of their own public attributes."""
    found = {}
    for name in (module := importlib.import_module(module)).__all__:
        value = getattr(module, name)
        raised = isinstance(value, type) and issubclass(value, Exception)
        found[name] = parameters(value) if callable(value) and not raised else []
        if isinstance(value, dict):
            found |= {
                f"{name}[{k}]": parameters(v) if callable(v) else [v] for k, v in value.items()
            }
        for owner in inspect.getmro(value)[::-1] if isinstance(value, type) else ():
            if owner.__module__.startswith(OURS):
                for key in [*vars(owner), *inspect.get_annotations(owner)]:
                    if not key.startswith("_"):
                        x = getattr(value, key, None)
                        found[f"{name}.{key}"] = parameters(x) if callable(x) else []
    return found


def flags():
    """Each subcommand's arguments, then its flags with their defaults."""
    from hypermatch_cli.main import app

    return {
        name: [
            ("*" if x.param_type_name == "option" else "")
            + (flag if x.param_type_name == "option" else f"argument {i}")
            + ("" if x.required else f"={x.default!r}")
            for i, x in enumerate(command.params)
            for flag in x.opts
        ]
        for name, command in typer.main.get_command(app).commands.items()
    }


def played(env, steps, seed=None):
    """Play on at random. Gives a hash of the whole numbers seen, and weighted sums of the rest."""
    rng, digest, sums = np.random.default_rng(0), hashlib.sha256(), {}
    vector = hasattr(env, "num_envs")
    seen = {} if seed is None else env.reset(seed=seed)[0]
    for step in range(steps):
        masks = env.unwrapped.action_masks()
        observation, reward, terminated, _, info = env.step(
            (masks * rng.random(masks.shape)).argmax(-1)
        )
        seen |= observation | {"reward": reward, "terminated": terminated}
        seen |= {key: info[key] for key in ("time", "hidden_edges", "invalid_actions")}
        if not vector and terminated:
            seen |= {f"first {key}": x for key, x in env.reset()[0].items()}
        for key in sorted(seen):
            array = np.asarray(seen.pop(key))
            digest.update(f"{key} {array.dtype} {array.shape}".encode())
            if array.dtype.kind == "f":
                places = step + 1 + np.arange(array.size)
                sums[key] = sums.get(key, 0.0) + float(array.ravel() @ np.sqrt(places))
            else:
                digest.update(array.tobytes())
    return {"whole numbers": digest.hexdigest()[:16], **sums}


def values(source, policies, episodes=1):
    """Each policy's objective on each instance. Those that do not fit are left out."""
    found = {}
    for policy in policies:
        with suppress(MisfitError):
            report = evaluate(source, policy, episodes=episodes, time_limit=0.1)
            found[policy] = [row.value for row in report.results]
    return found


def new_york(shared, limit):
    """The start of the rush hour, on Manhattan's streets."""
    file, roads = shared / "trips/nyc_yellow_2016-03-10_am.csv", shared / "roads/manhattan"
    trips = read_trips(file, roads=roads, start="2016-03-10 08:00:00", limit=limit)
    return trip_instances(trips, wait=60)[0]


def own_policy(observation):
    """A user's policy, for sweeps to know again."""
    return int(observation["gain"][0] > 1)
