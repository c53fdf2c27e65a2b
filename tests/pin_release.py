"""Store a release's samples for `test_release.py`: python tests/pin_release.py FOLDER"""

import json
import os
import pickle
import shutil
import sys
from pathlib import Path

import gymnasium as gym
import networkx as nx
import numpy as np
import polars as pl
import release
from sb3_contrib import MaskablePPO

import agents
import baselines
import hypermatch_env
from agents.training import opening
from hypermatch_env import Dispatcher, Instance, RecordRatio, benchmark, evaluate, generate, solve
from hypermatch_env.hif import write_hif
from hypermatch_env.trips import read_trips, trip_instances

INSTANCES = ("streets", "table", "generated")


def write(name, content):
    Path(f"{name}.json").write_text(json.dumps(content, indent=0) + "\n")


def store(name, content):
    Path(f"{name}.pickle").write_bytes(pickle.dumps(content))


def pin_instances():
    """Made-up trips on a grid of streets, a table with due times, and a scenario's instance."""
    rng, grid = np.random.default_rng(0), nx.grid_2d_graph(6, 6)
    nx.set_node_attributes(grid, {x: {"x": 300 * x[0], "y": 300 * x[1]} for x in grid})
    nx.set_edge_attributes(grid, {x: 300 + 60 * rng.random() for x in grid.edges}, "length")
    times = pl.Series("time_s", rng.exponential(5, 70).cumsum())
    frame = pl.DataFrame(1500 * rng.random((70, 4)), ["o_x", "o_y", "d_x", "d_y"])
    trips = read_trips(frame.with_columns(times), roads=grid, metres=True)
    trip_instances(trips, wait=40)[0].save("streets.json")
    rows = [
        {"id": f"r{i}", "time": time, "due": time + rng.uniform(10, 40), "x": rng.random()}
        for i, time in enumerate(times)
    ]
    release.MARKET.instance(rows).save("table.json")
    generate("ride-cost:n=40,patience=hidden")[0].save("generated.json")
    for name in INSTANCES:
        write_hif(Instance.load(f"{name}.json"), f"{name}.hif.json.gz")
    return {f"{name}.json": Instance.load(f"{name}.json").digest for name in INSTANCES}


def pin_pickles():
    instance = Instance.load("streets.json")
    scenarios = [f"{name}:n=20" for name in ("random", "ride", "kidney", "lobby", "warehouse")]
    objects = {"instance": instance, "solution": solve(instance)}
    objects["draws"] = {name: generate(name, 2) for name in (*scenarios, "chain", "triples")}
    objects["report"] = evaluate("ride:n=30,k=2", "greedy", episodes=2)
    store("instances", objects)


def pin_plays():
    makes = [
        {"id": x, **more} for x in hypermatch_env.ENVIRONMENTS for more in ({}, {"num_envs": 3})
    ]
    envs = ((gym.make_vec if "num_envs" in x else gym.make)(**x) for x in makes)
    seen = (release.played(env, 450, seed=7) for env in envs)
    write("plays", [{"make": x, "seen": y} for x, y in zip(makes, seen, strict=True)])


def pin_runs():
    """A run of each trainer, with a small network, and what each scores."""
    opening._SIZES = dict.fromkeys(opening._SIZES, (8, 1))
    made_up = ["agents.training.worlds:rides", "agents.training.markets:pairs"]
    runs = {
        "hindsight": ([*made_up, "generated.json"], {"algo": "hindsight"}),
        "tuned": (["table.json"], {"algo": "hindsight", "start": "runs/hindsight"}),
        "ppo": (["generated.json"], {"algo": "ppo"}),
        "worst": (["fork"], {"score": "worst"}),
    }
    for name, (sources, options) in runs.items():
        agents.train(sources, f"runs/{name}", steps=1, **options)
        shutil.rmtree(f"runs/{name}/tensorboard")
    write("runs", release.run_values(Path()))


def pin_results():
    baselines.minimax("fork").policy.save("policy.json")
    evaluate("fork", ["policy.json", "runs/worst"], episodes=2, save="family.jsonl")
    evaluate(["pair-cost:n=20", "table.json"], ["greedy", "reopt"], episodes=2, save="table.jsonl")
    benchmark({"fork": "greedy", "random": "greedy"}).save("suite-result.json")


def pin_journal():
    """One pair has been served, and two requests wait."""
    with Dispatcher(release.MARKET, "reopt", wait=5, journal="journal.db") as dispatcher:
        for name, x, now in [("a", 0, 0), ("b", 0.5, 1), ("c", 0, 6), ("d", 0, 7)]:
            dispatcher.submit(name, {"x": x}, now)


def pin_spec():
    env = RecordRatio(gym.make("HyperMatch-Kidney-v0", reward="ratio"), every_step=True)
    store("spec", env.spec)
    return {"spec json": env.spec.to_json(), "spec": release.played(env, 60, seed=1)}


def pin_model():
    options = {"source": "random:n=40,d=4", "decisions": "deadline"}
    envs = agents.HyperMatchVecEnv(gym.make_vec("HyperMatch-v0", 2, **options))
    model = MaskablePPO(agents.HypergraphPolicy, envs, n_steps=32, policy_kwargs={"width": 8})
    model.learn(128).save("model.zip")
    return [row.value for row in evaluate(options["source"], model, episodes=2).results]


if __name__ == "__main__":
    os.mkdir(sys.argv[1])
    os.chdir(sys.argv[1])
    digests = pin_instances()
    write("stored", {"digests": digests, "model": pin_model()} | pin_spec())
    pin_runs()
    pin_pickles()
    pin_plays()
    pin_results()
    pin_journal()
    for lock in Path().rglob(".*lock"):
        lock.unlink()
