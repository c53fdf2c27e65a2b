"""The dispatcher: its speed on the New York rush and over HTTP, and its memory on a long stream."""

import http.client
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.city import RUSH
from benchmarks.measure import Row, medians, resident_mb, seconds
from hypermatch_env import Dispatcher, Instance, Market, generate
from hypermatch_env.live.replays import Replay
from hypermatch_env.market import market_of
from hypermatch_env.trips import Trips, read_trips, trip_instances
from hypermatch_env.trips.model import PLACES

CHEAP = Market(lambda x: 1 + 4 * abs(x[0]["x"] - x[-1]["x"]), k=2, features=["x"])

_REQUESTS, _BRIEF_WAIT = 6_000, 0.02  # At full speed, about ten requests then wait.


def rows() -> Iterator[Row]:
    """One stream of `adaptive` with a journal, in which about ten requests wait."""
    rng, sizes, restarts, done = np.random.default_rng(0), [], [], 0
    with tempfile.TemporaryDirectory() as folder:
        start = partial(Dispatcher, CHEAP, "adaptive", wait=10)
        with start(journal=Path(folder, "long.db")) as dispatcher:
            for count in (20_000, 200_000):
                for number in range(done, count):
                    dispatcher.submit(f"r{number}", {"x": rng.random()}, number + rng.random())
                sizes.append(resident_mb())
                done = count
        with start(journal=Path(folder, "short.db")) as dispatcher:
            for number in range(200):
                dispatcher.submit(f"r{number}", {"x": rng.random()}, number + rng.random())
        for name in ("long.db", "short.db"):
            restarts.append(partial(seconds, lambda x=name: start(journal=Path(folder, x)).close()))
        long, short = medians(*restarts, repeats=7)
    early, late = (f"{size:.1f} MB" for size in sizes)
    yield Row(
        "dispatcher: memory after 200,000 requests", late, "20,000", early, sizes[1] / sizes[0]
    )
    what = "dispatcher: a restart after 200,000 requests"
    yield Row(what, f"{1000 * long:.1f} ms", "200", f"{1000 * short:.1f} ms", long / short)


def http_rows() -> Iterator[Row]:
    """Requests a second on the wall clock, with a journal. Each client awaits its answer."""
    for clients in (1, 4):
        rounds = [(_over_http(clients), _in_process()) for _ in range(3)]
        ours, peer = (sorted(column)[1] for column in zip(*rounds, strict=True))
        texts = (
            f"{x[0]:,.0f} a second; a call {x[1]:.2f} ms, 99% under {x[2]:.1f} ms"
            for x in (ours, peer)
        )
        what = f"over HTTP, {'one client' if clients == 1 else f'{clients} clients'}"
        yield Row(what, next(texts), "`Dispatcher`", next(texts), ours[0] / peer[0])


def _in_process() -> tuple[float, ...]:
    with (
        tempfile.TemporaryDirectory() as folder,
        Dispatcher(CHEAP, wait=_BRIEF_WAIT, journal=Path(folder, "j.db")) as dispatcher,
    ):
        return _rate_of(1, lambda calls: [seconds(partial(dispatcher.submit, **x)) for x in calls])


def _over_http(clients: int) -> tuple[float, ...]:
    def client(calls: list[dict[str, Any]]) -> list[float]:
        with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:

            def post(call: dict[str, Any]) -> None:
                body = json.dumps(call).encode()
                connection.request("POST", "/requests", body, {"Content-Type": "application/json"})
                (answer := connection.getresponse()).read()
                assert answer.status == 201

            return [seconds(partial(post, call)) for call in calls]

    command = [sys.executable, "-m", "hypermatch_cli", "serve", "--market", f"{__name__}:CHEAP"]
    with tempfile.TemporaryDirectory() as folder:
        command += ["--wait", str(_BRIEF_WAIT), "--port", "0", "--journal", f"{folder}/j.db"]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
            try:
                port = int(next(x for x in server.stderr if "http://" in x).rpartition(":")[2])
                return _rate_of(clients, client)
            finally:
                server.terminate()


def _rate_of(clients: int, client: Callable[[list[Any]], list[float]]) -> tuple[float, ...]:
    """The requests a second, and the milliseconds of the median call and of the 99th percentile."""
    places = np.random.default_rng(0).random(_REQUESTS).tolist()
    calls = [{"id": f"r{number}", "row": {"x": x}} for number, x in enumerate(places)]
    with ThreadPoolExecutor(clients) as threads:
        start = time.perf_counter()
        took = np.concatenate([*threads.map(client, (calls[i::clients] for i in range(clients)))])
        return _REQUESTS / (time.perf_counter() - start), *1000 * np.quantile(took, [0.5, 0.99])


def rush_rows(path: str, roads: str) -> Iterator[Row]:
    """Every submit, and a tick at every due time, on streets with `adaptive`."""
    trips, market = read_trips(path, roads=roads, start=RUSH), Market.rides(roads)
    _calls(Dispatcher(market, wait=60), trips, 500)  # This compiles the kernels.
    with tempfile.TemporaryDirectory() as folder:
        for name, journal in (("with", Path(folder, "rush.db")), ("without", None)):
            with Dispatcher(market, wait=60, journal=journal) as dispatcher:
                calls = _calls(dispatcher, trips, len(trips))
            real, (median, slow) = np.ptp(trips.times), 1000 * np.quantile(calls, [0.5, 0.99])
            ours = f"{sum(calls):.1f} s; a call {median:.2f} ms, 99% under {slow:.1f} ms"
            what = f"dispatcher: the rush on streets, {name} a journal"
            yield Row(what, ours, "real time", f"{real:,.0f} s", sum(calls) / real)


def agent_rows(path: str, roads: str) -> Iterator[Row]:
    """The shipped agent beside `adaptive`, on that rush and on a stream with small pools."""
    trips = read_trips(path, roads=roads, start=RUSH)
    [rush], [stream] = trip_instances(trips, wait=60), generate("ride:n=3000")
    for name, instance in (("the rush on streets", rush), ("`ride:n=3000`", stream)):
        timers = (partial(_per_request, instance, x) for x in ("pretrained", "adaptive"))
        ours, peer = (1000 * x for x in medians(*timers, repeats=1 if instance is rush else 5))
        what = f"dispatcher: a request to `pretrained`, {name}"
        yield Row(what, f"{ours:.2f} ms", "`adaptive`", f"{peer:.2f} ms", ours / peer)


def _per_request(instance: Instance, policy: str) -> float:
    """Seconds per request. The edges are known, so only the policy and the dispatcher count."""
    replay = Replay(instance)
    d = None if replay.has_clock else instance.d
    dispatcher = Dispatcher(market_of(replay.model), policy, d=d)
    return seconds(lambda: list(replay.outcomes(dispatcher))) / instance.n


def _calls(dispatcher: Dispatcher, trips: Trips, count: int) -> list[float]:
    took, places = [], np.hstack([trips.pickups, trips.dropoffs]).tolist()

    def tick_until(now: float) -> None:
        while (due := dispatcher.next_due) is not None and due < now:
            took.append(seconds(partial(dispatcher.tick, due)))

    for number, now in enumerate(trips.times[:count].tolist()):
        tick_until(now)
        row = dict(zip(PLACES, places[number], strict=True))
        took.append(seconds(partial(dispatcher.submit, str(number), row, now)))
    tick_until(np.inf)
    return took
