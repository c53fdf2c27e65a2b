"""Large input is refused by name, or can be interrupted. Work is counted here, never timed."""

import gzip
import json
import signal
import sys

import numpy as np
import pytest
from conftest import python

from hypermatch_env import HyperMatchError, Instance, Policy, evaluate, generate
from hypermatch_env.base import json_files, limits
from hypermatch_env.rides import edges

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("scenario", "limit"),
    [("ride:k=6,d=200", limits.MAX_GROUPS), ("ride:n=1000000,d=40", limits.MAX_EDGES)],
)
def test_rides_past_a_limit_are_refused_after_a_sample(scenario, limit, monkeypatch):
    work, real = [], edges.write_groups

    def counted(demand, search, *rest):
        done = real(demand, search, *rest)
        work.append(search.router[0].work)
        return done

    monkeypatch.setattr(edges, "write_groups", counted)
    with pytest.raises(HyperMatchError, match=f"limit of {limit:,}"):
        generate(scenario)[0]
    assert sum(work) < 30_000_000


@pytest.mark.skipif(sys.platform == "win32", reason="no interval timers")
def test_a_signal_stops_a_long_search_for_groups():
    generate("ride:n=20")[0]
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 0.3)
    try:
        with pytest.raises(KeyboardInterrupt):
            generate("ride:k=6,d=100")[0]  # many minutes of work
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


@pytest.mark.parametrize("pairs", [[], [[0, 1]]])
def test_a_long_wait_with_nothing_live_is_skipped_and_still_charged(pairs):
    times = set()

    class Eager(Policy):
        def act(self, pool):
            times.add(pool.time)
            return len(pool.ids)

    sizes = {"n": 3, "d": 30_000, "k": 2, "solo_costs": [2, 2, 2]}
    instance = Instance(objective="min", edges=pairs, weights=[3] * len(pairs), **sizes)
    assert evaluate(instance, Eager).summary[0].mean_value == 6 - len(pairs)
    assert times == {0, 1, 2}


@pytest.mark.parametrize("item", [b"[],", b"null,", b'"",', b"{},"])
def test_a_flood_of_empty_values_is_refused_unparsed(item, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_JSON_LISTS", 1000)
    monkeypatch.setattr(limits, "MAX_JSON_OBJECTS", 1000)
    (tmp_path / "x.json.gz").write_bytes(gzip.compress(b'{"edges": [' + item * 1010))
    with pytest.raises(HyperMatchError, match="past the limit of 1,000"):
        Instance.load(tmp_path / "x.json.gz")


@pytest.mark.parametrize("name", ["x.json", "x.json.gz"])
def test_what_is_written_can_be_read_right_up_to_the_limit(name, tmp_path, monkeypatch):
    instance, path = generate("ride:n=25000,d=6")[0], tmp_path / name
    text = (json.dumps(instance.to_dict()) + "\n").encode()
    monkeypatch.setattr(json_files, "_PIECE", 100_000)
    monkeypatch.setattr(limits, "MAX_JSON_BYTES", len(text))
    instance.save(path)
    assert Instance.load(path) == instance
    for limit in (len(text) - 1, len(text) // 2):
        monkeypatch.setattr(limits, "MAX_JSON_BYTES", limit)
        with pytest.raises(HyperMatchError, match=f"limit of {limit:,} bytes"):
            instance.save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert (gzip.decompress if name.endswith("gz") else bytes)(path.read_bytes()) == text


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_under_a_memory_cap_too_many_environments_are_refused():
    printed = python("""
        import resource, gymnasium as gym, hypermatch_env
        resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))
        try:
            gym.make_vec("HyperMatch-v0", 4096, source="city")
        except hypermatch_env.HyperMatchError as error:
            print(error)
    """)
    assert "4,096 environments" in printed
    assert "memory limit of 4.0 GB" in printed


def test_the_command_names_the_limit_when_memory_runs_out(hypermatch, monkeypatch):
    monkeypatch.setattr(edges, "write_groups", lambda *_: np.empty(1 << 58))
    status, _, error = hypermatch("evaluate", "ride")
    assert status == 2
    assert "memory limit" in error
