"""New York at `--wait 60`: building the instance, solving it and playing it."""

import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks.measure import Row, resident_mb, seconds
from benchmarks.solver import city_rows
from hypermatch_env import HyperMatchEnv, Instance, MisfitError, Setting
from hypermatch_env.engine.player import Player
from hypermatch_env.offline.relaxation import relax
from hypermatch_env.scoring.expectation import default_draws, expectation
from hypermatch_env.scoring.lookup import make_policy, policy_table
from hypermatch_env.trips import read_trips, trip_instances

RUSH = "2016-03-10 08:00:00"
_WRAPPERS = "hedged", "shielded"  # Each plays two of the other policies.


def rows(path: str) -> Iterator[Row]:
    """One run each, as they take up to a minute."""

    def build(wait: int = 60, start: str | None = None) -> Instance:
        return trip_instances(read_trips(path, start=start), wait=wait)[0]

    whole, rush = build(), build(start=RUSH)
    members, _, gains = whole.playable
    ours, peer = seconds(build), seconds(partial(relax, members, gains, whole.n))
    yield Row(
        "reading and routing the whole file",
        f"{ours:.1f} s",
        "its LP",
        f"{peer:.1f} s",
        ours / peer,
    )
    yield from city_rows(whole, rush, build(wait=120))
    for name in ("the environment", *_fitting(rush)):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            took, peak = process.submit(_play, name, rush).result()
        ours_text = f"{took:.1f} s, {peak:,.0f} MB"
        yield Row(f"rush, {name}", ours_text, "a minute", "60 s", took / 60)


def _fitting(instance: Instance) -> Iterator[str]:
    for name in (name for name in policy_table() if name not in _WRAPPERS):
        try:
            make_policy(name).check(Setting.of(instance))
        except MisfitError:
            continue
        yield name


def _play(name: str, instance: Instance) -> tuple[float, float]:
    """Seconds and peak megabytes, in a process of its own."""

    def wait_out() -> None:
        env = HyperMatchEnv(instance)
        env.reset()
        while not env.step(0)[2]:
            pass

    def score() -> None:
        rng = np.random.default_rng(0)
        expectation(make_policy(name), Player(instance), rng, default_draws(instance.n))

    return seconds(score if name in policy_table() else wait_out), resident_mb("VmHWM")
