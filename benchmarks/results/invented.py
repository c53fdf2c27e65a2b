"""Made-up markets unlike the scenarios, each a function from a generator to an instance.

`adaptive`'s constants were chosen with those in `DEVELOPMENT` in view, and without `HELD_OUT`.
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


def meals(rng: Generator) -> Instance:
    """A courier takes up to three meals from one kitchen. Demand peaks, and due times differ."""

    def km(rows: Rows) -> float:
        stops = sorted((row["x"], row["y"]) for row in rows)
        return 1 + min(map(_length, ([(0, 0), *stops], [(0, 0), *stops[::-1]])))

    time = np.sort(rng.triangular(0, 2400, 3600, N))
    x, y, *noise = rng.normal(0, 2, (5, N))
    columns = {"kitchen": rng.geometric(0.3, N), "x": x, "y": y} | dict(
        zip("abc", noise, strict=True)
    )
    market = Market(
        km, features=list(columns), compatible=lambda a, b: a["kitchen"] == b["kitchen"]
    )
    return built(market, time=time, due=time + rng.uniform(60, 240, N), **columns)


def freight(rng: Generator) -> Instance:
    """Loads share a lorry of 20 tonnes along one road. The total cost is what counts."""

    def euros(rows: Rows) -> float | None:
        fits = sum(row["tonnes"] for row in rows) <= 20
        return 150 + 40 * len(rows) + 1.2 * max(row["km"] for row in rows) if fits else None

    market = Market(euros, features=["tonnes", "km"], objective="min")
    return built(market, 8, tonnes=rng.uniform(2, 19, N), km=rng.lognormal(5.5, 0.7, N))


def duels(rng: Generator) -> Instance:
    """Two players of one time control and like rating. Each may give up at any moment."""

    def fun(rows: Rows) -> float:
        one, other = rows
        return (one["mode"] == other["mode"]) * (1 - abs(one["elo"] - other["elo"]) / 250)

    time, market = arrivals(rng), Market(gain=fun, k=2, features=["elo", "mode"])
    columns = {"elo": rng.normal(1500, 300, N), "mode": rng.choice(3, N, p=[0.6, 0.3, 0.1])}
    return _hidden(built(market, 60, time=time, left=time + rng.exponential(20, N), **columns))


def printing(rng: Generator) -> Instance:
    """Up to four jobs on one paper share a plate, which runs as long as the longest needs."""

    def minutes(rows: Rows) -> float | None:
        fits = sum(row["area"] for row in rows) <= 1
        return 20 + max(row["copies"] for row in rows) / 100 if fits else None

    columns = {"paper": rng.integers(4, size=N), "area": rng.choice([0.125, 0.25, 0.5, 1], N)}
    columns["copies"] = rng.choice([250, 1000, 5000, 20_000], N, p=[0.4, 0.3, 0.2, 0.1])
    market = Market(
        minutes, k=4, features=list(columns), compatible=lambda a, b: a["paper"] == b["paper"]
    )
    return built(market, 24, time=arrivals(rng), **columns)


def barter(rng: Generator) -> Instance:
    """Rare swaps, which gain both sides' heavy-tailed values. No feature is declared."""

    def swap(rows: Rows) -> float:
        one, other = rows
        wanted = (one["has"] - other["wants"]) % 12 < 4 and (other["has"] - one["wants"]) % 12 < 4
        return wanted * (one["value"] + other["value"])

    has, wants = rng.integers(12, size=(2, N))
    columns = {"has": has, "wants": wants, "value": rng.lognormal(3, 1, N)}
    return built(Market(gain=swap, k=2), 20, time=arrivals(rng), **columns)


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


DEVELOPMENT = meals, freight, duels, printing, barter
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
