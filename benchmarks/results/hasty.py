"""Made-up markets in which waiting has a cost, or requests withdraw before they are due.

All five are held out: no policy was designed, tuned or trained with their results in view.
"""

from typing import Any

from numpy.random import Generator

from benchmarks.results.invented import N, Rows, arrivals, built
from hypermatch_env import Instance, Market


def assays(rng: Generator) -> Instance:
    """Up to four samples for one test share a run. An emergency's wait costs ten times as much."""

    def euros(rows: Rows) -> float:
        return 12 + 6 * rows[0]["test"] + 1.5 * len(rows)

    market = Market(
        euros,
        k=4,
        features=["test"],
        compatible=lambda a, b: a["test"] == b["test"],
        wait_cost=lambda row: 2.0 if row["emergency"] else 0.2,
    )
    columns = {"test": rng.choice(4, N, p=[0.4, 0.3, 0.2, 0.1]), "emergency": rng.random(N) < 0.2}
    return built(market, 18, time=arrivals(rng), **columns)


def platoons(rng: Generator) -> Instance:
    """Lorries that follow a leader save fuel until it turns off. A rest break is free to wait."""

    def litres(rows: Rows) -> float:
        distances = sorted(row["km"] for row in rows)
        return 0.3 * sum(distances) - 0.03 * sum(distances[:-1])

    market = Market(
        litres,
        features=["km", "road"],
        compatible=lambda a, b: a["road"] == b["road"],
        objective="min",
        wait_cost=0.25,
        grace="rest",
    )
    columns = {"km": rng.gamma(3, 70, N), "road": rng.integers(3, size=N)}
    return built(market, 20, time=arrivals(rng), rest=rng.choice([0, 12], N), **columns)


def crossing(rng: Generator) -> Instance:
    """A buyer and a seller trade the smaller of their lots. Small orders are cancelled sooner."""

    def surplus(rows: Rows) -> float | None:
        seller, buyer = sorted(rows, key=lambda row: row["buys"])
        if seller["buys"] == buyer["buys"]:
            return None
        return (buyer["limit"] - seller["limit"]) * min(buyer["lots"], seller["lots"])

    time, lots = arrivals(rng), rng.geometric(0.3, N)
    columns = {"buys": rng.random(N) < 0.5, "limit": rng.normal(100, 1, N), "lots": lots}
    market = Market(gain=surplus, k=2, features=list(columns))
    return built(market, 40, time=time, left=time + rng.exponential(4 * lots), **columns)


def seating(rng: Generator) -> Instance:
    """Parties share a table of eight, and like company of their age. They give up ever sooner."""

    def takings(rows: Rows) -> float | None:
        guests, ages = sum(row["guests"] for row in rows), [row["age"] for row in rows]
        return guests * (1 - (max(ages) - min(ages)) / 40) if 6 <= guests <= 8 else None

    time = arrivals(rng)
    columns = {"guests": rng.choice([1, 2, 2, 3, 4, 5], N), "age": rng.uniform(20, 70, N)}
    market = Market(gain=takings, features=list(columns), wait_cost=lambda x: 0.01 * x["guests"])
    return built(market, 20, time=time, left=time + 18 * rng.weibull(2.5, N), **columns)


def tandems(rng: Generator) -> Instance:
    """Two learners teach each other their languages, in a large pool. Most who quit do so early."""

    def progress(rows: Rows) -> float:
        one, other = rows
        fits = one["speaks"] == other["learns"] and other["speaks"] == one["learns"]
        return fits * (2 - abs(one["level"] - other["level"]))

    time, speaks = arrivals(rng), rng.choice(4, N, p=[0.4, 0.3, 0.2, 0.1])
    columns: dict[str, Any] = {"speaks": speaks, "learns": (speaks + rng.integers(1, 4, N)) % 4}
    columns["level"] = rng.uniform(0, 2, N)
    market = Market(gain=progress, k=2, features=list(columns))
    return built(market, 90, time=time, left=time + 120 * rng.weibull(0.6, N), **columns)


HELD_OUT = assays, platoons, crossing, seating, tandems
