"""`hypermatch serve`, as programs on this machine call it."""

import contextlib
import http.client
import json
import os
import random
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest
from conftest import python

from hypermatch_env import Dispatcher, Market

pytest.importorskip("fastapi")
pytestmark = pytest.mark.slow

SHOP = """
import sqlite3, time
from hypermatch_env import Market
prices = sqlite3.connect(":memory:")  # Only the thread that made this may use it.
def gain(rows):
    time.sleep(rows[-1].get("sleep", 0) * prices.execute("SELECT 1").fetchone()[0])
    return 1 - abs(rows[0]["x"] - rows[1]["x"])
market = Market(gain=gain, k=2, features=["x"])
"""
JSON = {"Content-Type": "application/json"}


class Server:
    def __init__(self, folder, *options, port=0, **given):
        (folder / "served_shop.py").write_text(SHOP)
        command = [
            sys.executable,
            "-m",
            "hypermatch_cli",
            "serve",
            "--market",
            "served_shop:market",
        ]
        command += map(str, ["--journal", "j.db", "--port", port, *options])
        self.process = subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, **given)
        line = next(x for x in self.process.stderr if x.startswith(b"serving on http://127.0.0.1:"))
        self.port = int(line.rpartition(b":")[2])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with self.process:
            self.process.kill()

    @contextlib.contextmanager
    def send(self, method, path, body=None, headers=JSON):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=20)
        with contextlib.closing(connection):
            body = json.dumps(body) if isinstance(body, dict | list) else body
            connection.request(method, path, body, headers)
            yield connection

    def __call__(self, method, path, *rest):
        with self.send(method, path, *rest) as x:
            text = (answer := x.getresponse()).read()
        return answer.status, text.decode() if path == "/metrics" else json.loads(text)

    def post(self, name, x=0, **more):
        return self("POST", "/requests", {"id": name, "row": {"x": x}} | more)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("serve"), "--policy", "greedy", "--wait", 99) as running:
        yield running


def test_a_request_is_acknowledged_matched_and_read(server):
    waits = {"id": "a", "state": "waiting", "outcome": None}
    assert [server.post("a"), server.post("a")] == [(201, waits), (200, waits)]
    status, refusal = server.post("a", 0.5)
    assert (status, refusal["state"], '"again": true' in refusal["error"]) == (409, "waiting", True)
    assert server.post("a", 0.5, again=True) == (201, waits)
    status, state = server.post(7, 0.5)
    outcome = state["outcome"]
    assert (status, state["id"], outcome["ids"], outcome["gain"]) == (201, "7", ["a", "7"], 1)
    assert server("GET", "/requests/a") == (
        200,
        {"id": "a", "state": "matched", "outcome": outcome},
    )
    for status, refusal in server("DELETE", "/requests/a"), server.post(7, 0.5):
        assert (status, refusal["outcome"]) == (409, outcome)
    assert server("GET", f"/outcomes?after={outcome['number'] - 1}") == (
        200,
        {"outcomes": [outcome]},
    )
    stats, metrics = server("GET", "/stats")[1], server("GET", "/metrics")[1]
    assert f'hypermatch_ended_total{{kind="matched"}} {stats["matched"]}.0' in metrics
    assert (
        "hypermatch_wait_seconds_bucket" in metrics and "hypermatch_call_seconds_count" in metrics
    )
    assert set(server("GET", "/openapi.json")[1]["paths"]) >= {"/requests/{id}", "/outcomes"}


@pytest.mark.parametrize("name", ["a/b/", "é ?#%41", "line\n", "..", "<b>"])
def test_any_text_is_an_id(server, name):
    assert server.post(name, 50)[0] == 201
    for _ in range(2):
        status, state = server("DELETE", "/requests/" + quote(name, safe=""))
        assert (status, state["id"], state["state"]) == (200, name, "cancelled")


def test_it_ticks_by_itself_and_a_reader_waits_for_the_outcome(server):
    last = len(server("GET", "/outcomes")[1]["outcomes"])
    assert server("GET", f"/outcomes?after={last}&wait=0.05") == (200, {"outcomes": []})
    server.post("brief", 70, due=time.time() + 0.3)
    [outcome] = server("GET", f"/outcomes?after={last}&wait=15")[1]["outcomes"]
    assert (outcome["kind"], outcome["ids"]) == ("expired", ["brief"])


@pytest.mark.parametrize(
    ("call", "status", "cause"),
    [
        (("POST", "/requests", {"id": "z", "row": {"x": None}}), 422, "has None in 'x'"),
        (("POST", "/requests", {"id": "z", "row": {"x": 1}, "due": 5}), 422, "before its arrival"),
        (("POST", "/requests", {"id": "z", "row": {}, "time": 5}), 422, "and not 'time'"),
        (("POST", "/requests", {"id": "z", "row": {}, "again": "no"}), 422, "'again' in the body"),
        (("POST", "/requests", {"id": "\ud800", "row": {}}), 422, "an id must be"),
        (("POST", "/requests", {"id": "z"}), 422, "'row' in the body: field required"),
        (("POST", "/requests", [1]), 422, "must be an object"),
        (("POST", "/requests", "{"), 422, "not JSON"),
        (("POST", "/requests", b'"\xff"'), 422, "not JSON"),
        (("POST", "/requests", "[" * 99_999), 422, "not JSON"),
        (("POST", "/requests", iter([b" " * 600_000] * 2)), 413, "1,048,576 bytes"),
        (("POST", "/requests", "{}", {"Content-Type": "text/plain"}), 415, "application/json"),
        (("GET", "/requests/nobody"), 404, "'nobody' is unknown"),
        (("DELETE", "/requests/nobody"), 404, "'nobody' is unknown"),
        (("GET", "/outcomes?after=9999"), 422, "there are only"),
        (("GET", "/outcomes?after=x"), 422, "'after' in the query"),
        (("GET", "/outcomes?since=1"), 422, "and not 'since'"),
        (("GET", "/docs"), 404, "Not Found"),
        (("GET", "/stats", None, {"Origin": "null"}), 403, "a web page"),
        (("GET", "/stats", None, {"Sec-Fetch-Site": "cross-site"}), 403, "a web page"),
        (("GET", "/stats", None, {"Host": "shop.example:80"}), 403, "as localhost"),
    ],
)
def test_an_error_is_json_that_names_the_cause(server, call, status, cause):
    answer = server(*call)
    assert answer[0] == status and cause in answer[1]["error"]


def test_it_refuses_to_start_where_it_would_be_unsafe_or_stuck(hypermatch, tmp_path, monkeypatch):
    monkeypatch.delenv("HYPERMATCH_TOKEN", raising=False)
    (tmp_path / "idle_shop.py").write_text(
        "from hypermatch_env import Market\nmarket = Market(len)"
    )
    with Dispatcher(Market(len), wait=1, journal="own.db") as dispatcher:
        dispatcher.tick(5)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for options, cause in {
            ("--host", "0.0.0.0"): "set HYPERMATCH_TOKEN",
            ("--port", taken.getsockname()[1]): "cannot listen",
            ("--port", 0, "--journal", "own.db", "--policy", "greedy"): "runs on the wall clock",
        }.items():
            status, _, error = hypermatch("serve", "--market", "idle_shop:market", *options)
            assert (status, cause in error) == (2, True), error


def test_a_token_is_asked_for_and_sigterm_finishes_the_calls_in_hand(tmp_path):
    options, bearer = ("--wait", 99, "--max-waiting", 2), JSON | {"Authorization": "Bearer secret"}
    with Server(tmp_path, *options, env=os.environ | {"HYPERMATCH_TOKEN": "secret"}) as server:
        for headers in JSON, {"Authorization": "Bearer wrong"}, {"Authorization": "Bearer é"}:
            assert server("GET", "/stats", None, headers)[0] == 401
        assert server("GET", "/healthz") == (200, {"status": "ok"})
        server("POST", "/requests", {"id": "a", "row": {"x": 0}}, bearer | {"Host": "shop.example"})
        rows = {"id": "b", "row": {"x": 9, "sleep": 1}}, {"id": "c", "row": {"x": 5}}
        calls = [("GET", "/outcomes?wait=99", None), *(("POST", "/requests", x) for x in rows)]
        with contextlib.ExitStack() as stack:
            sent = [stack.enter_context(server.send(*call, bearer)) for call in calls]
            server("GET", "/healthz")  # By its answer, the server has taken the calls before it.
            server.process.send_signal(signal.SIGTERM)
            assert sorted(x.getresponse().status for x in sent) == [200, 201, 429]
        assert server.process.wait() == 0
    assert [x.name for x in tmp_path.glob("j.db*")] == ["j.db"]


def test_a_full_disk_is_said_until_there_is_room_again(tmp_path):
    resource = pytest.importorskip("resource")
    with Server(tmp_path, "--wait", 99, "--policy", "greedy") as server:
        limits = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (1, limits[1]))
        for status, refusal in server.post("a"), server("GET", "/healthz"):
            assert (status, "cannot write the journal" in refusal["error"]) == (503, True)
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, limits)
        assert (server.post("a")[0], server("GET", "/healthz")[0]) == (201, 200)


def test_kills_lose_and_repeat_nothing_for_clients_who_retry(tmp_path):
    rng, options, accepted, read = random.Random(0), ("--wait", 0.3), [], []
    server, is_done = Server(tmp_path, *options), False

    def answered(*call):
        for _ in range(3_000):
            with contextlib.suppress(OSError, http.client.HTTPException, ValueError):
                return server(*call)
            time.sleep(0.02)
        raise TimeoutError

    def client(number):
        own = random.Random(number)
        for count in range(1_000):
            name = f"{number}-{count}"
            status, _ = answered("POST", "/requests", {"id": name, "row": {"x": 3 * own.random()}})
            assert status in (200, 201, 409)  # It is 409 if it ended while the answer was lost.
            accepted.append(name)
            if own.random() < 0.1:
                assert answered("DELETE", f"/requests/{name}")[0] in (200, 409)
            read.extend(
                answered("GET", f"/outcomes?after={len(read)}")[1]["outcomes"] if not number else []
            )
            if is_done:
                return

    try:
        with ThreadPoolExecutor(4) as threads:
            clients = [threads.submit(client, number) for number in range(4)]
            for _ in range(3):
                time.sleep(rng.uniform(0.3, 0.8))
                server.__exit__()
                server = Server(tmp_path, *options, port=server.port)
            is_done = True
        assert [x.result() for x in clients] == [None] * 4 and len(accepted) > 20
        while page := answered("GET", f"/outcomes?after={len(read)}&wait=1")[1]["outcomes"]:
            read += page
    finally:
        server.__exit__()
    assert [x["number"] for x in read] == list(range(1, len(read) + 1))
    assert sorted(name for x in read for name in x["ids"]) == sorted(accepted)


@pytest.mark.parametrize("market", ["VANS", "TEAMS", "Market.rides()"])
def test_after_the_warm_up_no_kernel_is_left_to_load(market):
    printed = python(f"""
        import gc, numba, numpy as np
        from benchmarks.crowds import TEAMS, VANS, Dispatcher, Market
        from hypermatch_env.live.warm_up import warm_up
        def loaded():
            kernels = (x for x in gc.get_objects() if type(x) is numba.core.registry.CPUDispatcher)
            return {{(x.__name__, str(y)) for x in kernels for y in x.signatures}}
        warm_up(market := {market}, "adaptive")
        before, dispatcher, rng = loaded(), Dispatcher(market, wait=30), np.random.default_rng(1)
        gaps = rng.exponential(np.repeat([5, 0.5, 0, 0.3], 90))
        for number, now in enumerate(gaps.cumsum()):
            x, y, a, b = rng.random(4) / 30 + 9
            row = dict(x=30 * x - 270, y=30 * y - 270, rating=9_000 * x)
            row |= dict(region=0, size=number % 3 + 1)
            row |= dict(pickup_lat=x, pickup_lon=y, dropoff_lat=a, dropoff_lon=b)
            dispatcher.submit(number, row, now), dispatcher.cancel(2 * number - 580, now)
        print(len(before) > 5, loaded() - before)
    """)
    assert printed == "True set()\n"
