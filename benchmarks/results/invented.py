"""Made-up markets unlike the scenarios, each a function from a generator to an instance.

They are held out: `adaptive`'s constants were chosen without them. Tune nothing on them.
"""

import math
import warnings
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator

from hypermatch_env import Instance, Market

N = 400

Rows = list[dict[str, Any]]


def inference(rng: Generator) -> Instance:
    """Prompts share a batch of up to four, padded to the longest. A third are urgent."""

    def milliseconds(rows: Rows) -> float:
        return 30 + 0.05 * max(row["tokens"] for row in rows) * (1 + len(rows))

    time = arrivals(rng)
    due = time + rng.choice([2, 9], N, p=[1 / 3, 2 / 3])
    market = Market(milliseconds, k=4, features=["tokens"])
    return built(market, time=time, due=due, tokens=rng.lognormal(6, 1, N))


def carpool(rng: Generator) -> Instance:
    """One driver takes one or two riders who live nearby. Anyone may withdraw."""

    def km(rows: Rows) -> float | None:
        drivers = [(row["x"], row["y"]) for row in rows if row["drives"]]
        riders = [(row["x"], row["y"]) for row in rows if not row["drives"]]
        if len(drivers) != 1:
            return None
        route = _length([*drivers, *sorted(riders, key=lambda at: -math.hypot(*at)), (0, 0)])
        return sum(math.hypot(*at) for at in drivers + riders) - route

    time, (x, y) = arrivals(rng), rng.normal(0, 8, (2, N))
    columns = {"drives": rng.random(N) < 0.3, "x": x, "y": y}
    left = time + rng.gamma(3, 5, N)
    market = Market(gain=km, features=list(columns))
    return _hidden(built(market, 30, time=time, left=left, **columns))


def tutoring(rng: Generator) -> Instance:
    """A class is one tutor and exactly two pupils of a lower level. Most features are noise."""

    def learning(rows: Rows) -> float | None:
        tutors = [row["level"] for row in rows if row["tutor"]]
        pupils = [row["level"] for row in rows if not row["tutor"]]
        if len(tutors) != 1 or len(pupils) != 2 or max(pupils) >= tutors[0]:
            return None
        return 1 - abs(pupils[0] - pupils[1])

    tutor = rng.random(N) < 0.25
    columns = {"tutor": tutor, "level": rng.beta(2 + 2 * tutor, 3)}
    columns |= {f"noise {i}": rng.normal(0, 10.0**i, N) for i in range(6)}
    return built(Market(gain=learning, features=list(columns)), 14, time=arrivals(rng), **columns)


def ovens(rng: Generator) -> Instance:
    """Parts share an oven if their ranges of heat overlap. The mix drifts, in a large pool."""

    def energy(rows: Rows) -> float | None:
        heat = max(row["low"] for row in rows)
        return (
            None
            if heat > min(row["high"] for row in rows)
            else heat * max(x["hours"] for x in rows)
        )

    low = rng.normal(np.linspace(500, 800, N), 150).clip(100)
    columns = {"low": low, "high": low + rng.uniform(10, 60, N), "hours": rng.gamma(3, 2, N)}
    return built(Market(energy, features=list(columns)), 45, time=arrivals(rng), **columns)


def netting(rng: Generator) -> Instance:
    """Opposite payments in one currency offset each other, for a fee. Amounts are heavy-tailed."""

    def offset(rows: Rows) -> float:
        amounts = [row["amount"] for row in rows]
        return sum(map(abs, amounts)) - abs(sum(amounts)) - 200 * len(rows)

    amount = rng.lognormal(7, 1.2, N) * rng.choice([-1, 1], N, p=[0.4, 0.6])
    market = Market(gain=offset, features=["amount"], compatible=lambda a, b: a["in"] == b["in"])
    return built(market, 15, time=arrivals(rng), amount=amount, **{"in": rng.integers(3, size=N)})


HELD_OUT = inference, carpool, tutoring, ovens, netting


def arrivals(rng: Generator) -> Any:
    """Draw the times of `N` requests, a second apart on average."""
    return rng.exponential(1, N).cumsum()


def _length(stops: list[Any]) -> float:
    return sum(map(math.dist, stops, stops[1:]))


def built(market: Market, wait: float | None = None, **columns: Any) -> Instance:
    """The instance of a table with these columns."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Assumption 1")
        return market.instance(pl.DataFrame({"time": np.arange(N)} | columns), wait=wait)


def _hidden(x: Instance) -> Instance:
    """The same instance, in which those who may withdraw show no due time."""
    assert x.stays is not None
    unseen = {"d": x.stays.max(), "patience": x.stays, "stays": None, "deadline_kind": "hidden"}
    return x.replace(**unseen, due=x.due, left=x.left)
