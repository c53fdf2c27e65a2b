"""Tables of worst cases: those that the search finds, and those that training reaches."""

from functools import partial
from typing import Any

import numpy as np

import agents
import baselines
from agents.training.logs import read_log
from benchmarks.results import cities
from benchmarks.results.page import FOLDER, JOBS, PICTURES, Rows, with_error
from hypermatch_env import Instance, evaluate, generate, worst_case
from hypermatch_env.engine.player import Player
from hypermatch_env.scenarios import make_scenario
from hypermatch_env.scoring.charts import plot_trade_off
from hypermatch_env.scoring.intervals import mean_and_interval
from hypermatch_env.scoring.lookup import make_policy
from hypermatch_env.scoring.playing import play
from hypermatch_env.scoring.workers import Workers

_SEARCHES = ("max", 5, 3), ("min", 4, 2)
_SEARCHED = "batching-exact", "risk-threshold", "risk-threshold-ag", "half-price"
_SEARCHED += "random-price", "hedged", "shielded", "pretrained", "adaptive", "reopt"
_IMPATIENT = (
    ("batching-greedy", "max", 3, "hidden"),
    ("batching-exact", "min", 3, "mixed"),
    ("half-price", "min", 3, "mixed"),
    ("risk-threshold-ag", "min", 3, "hidden"),
)
_SLACKS = {"ride": 0.5, "pair-cost": 0.05}
_FAMILIES = "secretary", "fork", "chain"
_SEEDS = 0, 1, 2


def worst() -> Rows:
    """The worst ratio found, and the guarantee."""
    tasks = [(name, *sizes) for name in _SEARCHED for sizes in _SEARCHES]
    cells = dict(Workers(JOBS).run(_search, tasks))
    yield ["policy", *("{}, d={}, k={}".format(*sizes) for sizes in _SEARCHES)]
    for name in _SEARCHED:
        yield [f"`{name}`", *(cells[name, *sizes] for sizes in _SEARCHES)]


def patience() -> Rows:
    """The same, where the search varies patience too."""
    found = dict(Workers(JOBS).run(_search_patience, _IMPATIENT))
    yield ["policy", "setting", "worst found"]
    for task in _IMPATIENT:
        ratio, guarantee = found[task]
        cell = f"{ratio:.4g}" + (f" ({guarantee:.4g})" if guarantee else "")
        yield [f"`{task[0]}`", "{}, k={}, {}".format(*task[1:]), cell]


def shield(trips: str | None, roads: str | None) -> Rows:
    """What the shield loses. It plays an instance once, where `evaluate` would play every shift."""
    yield ["market", "slack", "guarantee", "loss"]
    for name, slack in _SLACKS.items():
        rows = evaluate(name, "pretrained", episodes=1000, jobs=JOBS).results
        policy = f"shielded:slack={slack},policy=pretrained"
        values = dict(Workers(JOBS).run(partial(_episode, name, policy), range(len(rows))))
        [sample] = evaluate(name, policy, episodes=1).summary
        sign = 1 if sample.objective == "max" else -1
        losses = [sign * (row.ratio - values[i] / row.opt) for i, row in enumerate(rows)]
        loss = with_error(*mean_and_interval(losses, [row.instance for row in rows]))
        yield [f"`{name}`" + " (min)" * (sign < 0), f"{slack}", f"{sample.guarantee:.4g}", loss]
    if trips and roads:
        yield from cities.shield_rows(trips, roads)


def hedging() -> Rows:
    """Draw the picture of hedging and the shield. This part has no table."""
    hedged = baselines.trade_off("ride", "pretrained", episodes=20, seconds=6)
    shielded = baselines.shield_trade_off("ride", "pretrained", episodes=20, seconds=6)
    plot_trade_off("pretrained on ride", hedged, PICTURES / "hedge.png", shielded)
    return iter(())


def families() -> Rows:
    """The exact worst ratios of agents that were trained for the worst case."""
    yield ["family", "best possible", "three training seeds"]
    tasks = [(name, seed) for name in _FAMILIES for seed in _SEEDS]
    list(Workers(JOBS).run(_train_on_family, tasks))
    for name in _FAMILIES:
        runs = [FOLDER / f"{name}-{seed}" for seed in _SEEDS]
        report = evaluate(make_scenario(name).instances(), runs)  # type: ignore[attr-defined]
        ratios = ", ".join(f"{row.worst_ratio:.4f}" for row in report.summary)
        yield [f"`{name}`", f"{baselines.minimax(name).ratio:.4f}", ratios]


def search() -> Rows:
    """An agent that was trained against the search, and fresh searches of ten minutes in all."""
    run = FOLDER / "search"
    agents.train("chain", run, score="worst", search=True, minutes=6, resume=True)
    found = sorted(Workers(JOBS).run(partial(_fresh_search, str(run)), range(1, 5)))
    yield ["worst ratio in training", "in four fresh searches of 150 s"]
    yield [f"{read_log(run)[-1].best_ratio:.3f}", ", ".join(f"{ratio:.3f}" for ratio in found)]


def _search(task: tuple[str, str, int, int]) -> tuple[tuple[str, str, int, int], str]:
    name, objective, d, k = task
    policy, path = make_policy(name), FOLDER / "worst-{}-{}-d{}-k{}.json".format(*task)
    if objective not in policy.objectives:
        return task, ""
    if not path.exists():
        found = worst_case(name, objective, d, k, trials=15_000)
        found.instance.replace(meta={"ratio": found.ratio, "guarantee": found.guarantee}).save(path)
    ratio, guarantee = Instance.load(path).meta.values()
    return task, f"{ratio:.3g}" + (f" ({guarantee:.3g})" if guarantee else "")


def _search_patience(task: tuple[str, str, int, str]) -> tuple[Any, tuple[float, float | None]]:
    name, objective, k, kind = task
    found = worst_case(name, objective, 4, k, patience=kind, trials=10_000)
    return task, (found.ratio, found.guarantee)


def _episode(scenario: str, policy: str, index: int) -> tuple[int, float]:
    player = Player(generate(scenario, index + 1)[index])
    return index, play(make_policy(policy), player, np.random.default_rng(index)).value


def _train_on_family(task: tuple[str, int]) -> None:
    name, seed = task
    agents.train(name, FOLDER / f"{name}-{seed}", score="worst", minutes=1, seed=seed, resume=True)


def _fresh_search(run: str, seed: int) -> float:
    return worst_case(run, "min", 4, 2, seconds=150, seed=seed).ratio
