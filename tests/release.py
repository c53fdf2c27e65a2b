"""Play environments and policies in the way that the folders `data/release-*` record."""

import hashlib
import json
from contextlib import suppress
from itertools import product

import numpy as np

from hypermatch_env import Market, MisfitError, SuiteResult, evaluate

PLAYED_ON = ["ride:n=30", "pair-cost:n=50,patience=hidden", "city:n=160,d=40", "random:n=40"]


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


def run_values(folder):
    """Each run's objective on the first instance of each source that it fits."""
    found = {}
    for run, source in product(sorted(folder.glob("runs/*")), PLAYED_ON):
        with suppress(MisfitError):
            [row] = evaluate(source, run, episodes=1, time_limit=0.1).results
            found[f"{run.name} on {source}"] = row.value
    return found


def closeness(pair):
    return 1 - abs(pair[0]["x"] - pair[1]["x"])


MARKET = Market(gain=closeness, k=2, features=["x"])
"""The market of the stored journals."""


def saved_again(path, copy):
    """A suite result's file once it is loaded and saved, and before, without what is new since."""
    SuiteResult.load(path).save(copy)
    new, old = (json.loads(file.read_text()) for file in (copy, path))
    pairs = zip(new["tasks"], old["tasks"], strict=True)
    new["tasks"] = [{key: row[key] for key in known} for row, known in pairs]
    return {key: new[key] for key in old} | {"version": old["version"]}, old
