"""Record a release for `test_release.py`: python tests/pin_release.py tests/data/release-X.Y"""

import json
import os
import pickle
import pkgutil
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
from hypermatch_env import Instance, RecordRatio, Teacher, evaluate, generate, solve
from hypermatch_env.hif import write_hif
from hypermatch_env.scenarios import make_scenario
from hypermatch_env.scoring.lookup import make_policy
from hypermatch_env.trips import read_trips, trip_instances

SHARED = Path(__file__).absolute().parents[2] / "shared"
POLICIES = [*baselines.POLICIES, "pretrained", "pretrained:version=1"]
POLICIES[POLICIES.index("lookahead")] = "lookahead:draws=2"
POLICIES += ["shielded:policy=pretrained", "shielded:cap=20,policy=greedy"]
SOURCES = ["random:n=60", "ride:n=80", "ride-cost:n=60", "pair-cost:n=60", "city:n=160,d=40"]
SOURCES += ["secretary", "fork", "chain", "random:n=50,k=2,weights=equal,patience=mixed"]
SOURCES += ["ride:n=60,d=16,patience=hidden", "pair-cost:n=50,patience=hidden"]
SOURCES += ["straight.json", "streets.json", "generated.json"]
WORLDS = ["graphs", "rides", "villages", "towns", "cities", "regions"]
MANUAL = [f"agents.worlds:{name}" for name in WORLDS]
MANUAL += [f"hypermatch_env.rewards:{name}" for name in ("REWARDS", "begin", "pay")]


def write(name, content):
    Path(f"{name}.json").write_text(json.dumps(content, indent=0) + "\n")


def store(name, content):
    Path(f"{name}.pickle").write_bytes(pickle.dumps(content))


def pin_surface():
    paths = set(MANUAL)
    for module in release.PUBLIC:
        for name in pkgutil.resolve_name(module).__all__:
            value = pkgutil.resolve_name(f"{module}:{name}")
            if callable(value):
                paths.add(f"{value.__module__}:{value.__qualname__}")
    surface = {module: release.names(module) for module in release.PUBLIC}
    write("surface", surface | {"flags": release.flags(), "paths": sorted(paths)})


def pin_plays():
    makes = [
        {"id": x, **more} for x in hypermatch_env.ENVIRONMENTS for more in ({}, {"num_envs": 3})
    ]
    makes += [{"id": "HyperMatch-v0", "source": "streets.json", "reward": "regret"}]
    makes += [{"id": "HyperMatch-v0", "source": "ride:patience=mixed", "hide_patience": True}]
    envs = ((gym.make_vec if "num_envs" in x else gym.make)(**x) for x in makes)
    seen = (release.played(env, 450, seed=7) for env in envs)
    write("plays", [{"make": x, "seen": y} for x, y in zip(makes, seen, strict=True)])


def pin_instances():
    """Made-up trips, in straight lines and on a grid of streets. Returns the latter's `Trips`."""
    rng, grid = np.random.default_rng(0), nx.grid_2d_graph(6, 6)
    nx.set_node_attributes(grid, {x: {"x": 300 * x[0], "y": 300 * x[1]} for x in grid})
    nx.set_edge_attributes(grid, {x: 300 + 60 * rng.random() for x in grid.edges}, "length")
    times = pl.Series("time_s", rng.exponential(5, 70).cumsum())
    places = np.array([52.37, 4.89, 52.35, 4.92]) + rng.random((70, 4)) / 50
    frame = pl.DataFrame(places, ["o_lat", "o_lon", "d_lat", "d_lon"]).with_columns(times)
    trip_instances(read_trips(frame), wait=40, k=2)[0].save("straight.json")
    frame = pl.DataFrame(1500 * rng.random((70, 4)), ["o_x", "o_y", "d_x", "d_y"])
    trips = read_trips(frame.with_columns(times), roads=grid, metres=True)
    trip_instances(trips, wait=40)[0].save("streets.json")
    generate("ride-cost:n=40,patience=hidden")[0].save("generated.json")
    for name in ("streets", "generated"):
        write_hif(Instance.load(f"{name}.json"), f"{name}.hif.json.gz")
    return trips


def pin_values():
    found = {source: release.values(source, POLICIES) for source in SOURCES}
    write("values", found | {"New York": release.values(release.new_york(SHARED, 600), POLICIES)})


def pin_runs():
    """A run of each trainer, with a small network. Returns what they score."""
    opening._SIZES = dict.fromkeys(opening._SIZES, (8, 1))
    runs = {
        "hindsight": (["agents.worlds:rides", "generated.json"], {"algo": "hindsight"}),
        "ppo": (["generated.json"], {"algo": "ppo"}),
        "worst": (["fork"], {"score": "worst", "search": True}),
    }
    for name, (sources, options) in runs.items():
        agents.train(sources, f"runs/{name}", steps=1, **options)
        shutil.rmtree(f"runs/{name}/tensorboard")
        os.remove(f"runs/{name}/.lock")
    return release.values("ride:n=30", [f"runs/{name}" for name in runs])


def pin_sweep():
    baselines.minimax("fork").policy.save("policy.json")
    evaluate("fork", ["policy.json", "runs/worst"], episodes=2, save="family.jsonl")
    evaluate(["pair-cost:n=20", "straight.json"], episodes=2, save="table.jsonl")
    policies = ["shielded:policy=dual-reopt", "hedged:policy=pretrained", "lookahead:draws=2"]
    evaluate("ride:n=20", [*policies, release.own_policy], episodes=2, save="held.jsonl")
    for lock in Path().glob(".*.lock"):
        lock.unlink()


def pin_objects(trips):
    """The policies have played, and still hold what they kept of their last episode."""
    names = ["soft-reopt", "dual-reopt", "eager", "shielded", "hedged", "postponed-greedy"]
    policies = {name: make_policy(name) for name in names}
    policies["lookahead"] = baselines.Lookahead(2, model=make_scenario("ride:k=2"))
    policies["agent"] = agents.load_agent("runs/hindsight")
    report = evaluate("ride:n=30,k=2", policies, episodes=2)
    instance = Instance.load("streets.json")
    env = gym.make("HyperMatch-v0", source=instance, decisions="deadline")
    env.reset(seed=0)
    sweep = {"episodes": 1, "seconds": 0.01}
    found = {
        "minimax": baselines.minimax("fork"),
        "ceiling": baselines.ceiling("random:n=10,d=3", episodes=2, draws=2),
        "tuned": baselines.tune("random:n=10", episodes=1, trials=3),
        "points": baselines.trade_off("fork", "greedy", **sweep),
        "shield points": baselines.shield_trade_off("fork", "greedy", **sweep),
        "worst": hypermatch_env.worst_case("greedy", "max", 3, 2, trials=5),
        "log": agents.train("fork", "scratch", algo="hindsight", steps=1),
    }
    shutil.rmtree("scratch")
    draws = {x: generate(x, 2) for x in ("ride:n=20,patience=mixed", "chain", MANUAL[1])}
    objects = {"instance": instance, "solution": solve(instance), "draws": draws, "trips": trips}
    objects |= {"policies": policies, "report": report, "teacher": Teacher("soft-reopt", 0)}
    objects |= {"pool": env.unwrapped.pool, "episode": env.unwrapped.episode, "found": found}
    store("objects", objects | {"generated": generate("ride:n=20")[0]})


def pin_environments():
    envs = {
        "hidden": RecordRatio(gym.make("HyperMatch-Impatient-v0", reward="gain")),
        "vector": gym.make_vec("HyperMatch-Ride-v0", 2, source="ride:n=30"),
        "function": gym.make("HyperMatch-v0", source=MANUAL[1], max_edges=64, max_d=32, max_k=4),
    }
    for env in envs.values():
        release.played(env, 30, seed=3)
    store("environments", envs)
    env = RecordRatio(gym.make("HyperMatch-Chain-v0", reward="ratio"), every_step=True)
    store("spec", env.spec)
    stored = {"spec json": env.spec.to_json(), "spec": release.played(env, 60, seed=1)}
    return stored | {"environments": {name: release.played(x, 80) for name, x in envs.items()}}


def pin_model():
    options = {"source": "random:n=40,d=4", "decisions": "deadline"}
    envs = agents.HyperMatchVecEnv(gym.make_vec("HyperMatch-v0", 2, **options))
    model = MaskablePPO(agents.HypergraphPolicy, envs, n_steps=32, policy_kwargs={"width": 8})
    model.learn(128).save("model.zip")
    return [row.value for row in evaluate(options["source"], model, episodes=2).results]


if __name__ == "__main__":
    os.mkdir(sys.argv[1])
    os.chdir(sys.argv[1])
    pin_surface()
    trips = pin_instances()
    pin_plays()
    pin_values()
    stored = {"runs": pin_runs(), "model": pin_model()} | pin_environments()
    digests = {name: Instance.load(name).digest for name in SOURCES if name.endswith(".json")}
    write("stored", stored | {"digests": digests})
    pin_sweep()
    pin_objects(trips)
