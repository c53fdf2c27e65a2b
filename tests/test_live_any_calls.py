"""Random calls to a dispatcher, good and bad, under every policy."""

import contextlib
import math
from collections import Counter

import numpy as np
import pytest
from test_dispatcher import cost

from hypermatch_env import (
    ConflictError,
    Dispatcher,
    HyperMatchError,
    Market,
    MisfitError,
)
from hypermatch_env.live import journal, journal_file, pools
from hypermatch_env.scoring.lookup import policy_table

NEVER_LIVE = {"lookahead"}
NEED_D = {x for x in policy_table() if x.startswith("batching")} | {"shielded", "hedged"}


def fitting(policy, **options):
    for own in ({"features": ["y"]}, {"k": 2}, {"k": 2, "objective": "min"}):
        market = Market(forgiving, **own)
        with contextlib.suppress(MisfitError):
            Dispatcher(market, policy, **options)
            return market
    return None


class Caller:
    """Makes random calls, good and bad, and keeps its own account of them."""

    def __init__(self, seed, start, folder):
        self.rng, self.start, self.folder = np.random.default_rng(seed), start, folder
        self.dispatcher, self.now, self.has_erred = start(folder / "0.db"), 0.0, False
        self.waiting, self.calls, self.outcomes, self.accepted = {}, [], [], 0
        self.waited = 0.0

    def note(self, outcomes):
        for number, moment, kind, ids, gain in outcomes:
            rows, times, dues = zip(*(self.waiting.pop(name) for name in ids), strict=True)
            assert gain == (pytest.approx(len(ids) - cost(rows)) if kind == "matched" else 0)
            assert (gain > 0) == (kind == "matched")
            assert kind != "failed" or rows[0]["x"] is None
            assert number == len(self.outcomes) + 1
            if not self.has_erred:
                assert max(times) <= moment <= min(dues)
                assert kind != "expired" or moment == dues[0]
                assert not self.outcomes or moment >= self.outcomes[-1][1]
            self.waited += sum(moment - time for time in times)
            self.outcomes.append((number, moment, kind, ids, gain))

    def submit(self, name=None, x=None, off=0, again=False):
        name, row = name or f"r{len(self.calls)}", {"x": self.rng.random(), "y": 0} | (x or {})
        call = name, row, self.now + off, self.now + off + self.rng.choice([0, 1, 3, 6]), again
        try:
            outcomes = self.dispatcher.submit(*call)
        except HyperMatchError:
            assert row["x"] is None  # No good call is refused.
            return
        # An outcome that names it is its former self's, unless that has ended or it ends at once.
        count = sum(name in x.ids for x in outcomes) + (
            self.dispatcher.status(name).outcome is None
        )
        if name in self.waiting and count == 2:
            first = next(i for i, x in enumerate(outcomes) if name in x.ids) + 1
            self.note(outcomes[:first])
            outcomes = outcomes[first:]
        self.accepted += name not in self.waiting
        self.waited += self.now - self.waiting[name][1] if name in self.waiting else 0
        self.waiting[name] = call[1:4]
        self.calls.append(call)
        self.note(outcomes)

    def bad_row(self):
        self.submit(x={"x": None})

    def wrong_time(self):
        self.has_erred = True
        self.submit(off=self.rng.choice([-1e5, -0.01, 1e4, 1e9]))

    def again(self):
        self.submit(self.recent()[0], again=True)

    def retry(self):
        assert self.dispatcher.submit(*self.recent()) == []

    def conflict(self):
        with pytest.raises(ConflictError, match="again=True"):
            self.dispatcher.submit(self.recent()[0], {"x": 7, "y": 0}, self.now + 1e6)

    def cancel(self):
        name = self.recent()[0]
        is_repeat = any(x[1:4] == (self.now, "cancelled", (name,)) for x in self.outcomes)
        self.note(self.dispatcher.cancel(name, self.now))
        assert name not in self.waiting or is_repeat or self.has_erred
        assert self.dispatcher.cancel("nobody", self.now + 1e6) == []

    def tick(self):
        while (due := self.dispatcher.next_due) is not None and due <= self.now:
            self.note(self.dispatcher.tick(due))

    def tick_now(self):
        self.note(self.dispatcher.tick(self.now))
        if not self.has_erred:
            assert self.dispatcher.tick(self.now - 1) == []
            assert (self.dispatcher.next_due or math.inf) > self.now
            stats, ended = self.dispatcher.stats(), self.accepted - len(self.waiting)
            assert stats["waiting"] == len(self.waiting)
            assert stats["mean_wait"] == pytest.approx(self.waited / max(ended, 1))

    def restart(self):
        self.dispatcher.close()
        self.dispatcher = self.start(self.dispatcher.journal.path)

    def go_on_from_a_backup(self):
        self.dispatcher.backup(path := self.folder / f"{len(self.calls)}-{self.rng.random()}.db")
        self.dispatcher.close()
        self.dispatcher = self.start(path)

    def recent(self):
        return self.calls[-1 - self.rng.integers(min(len(self.calls), 6))]


MOVES = {"submit": 55, "bad_row": 3, "again": 6, "retry": 5, "conflict": 2, "cancel": 12}
MOVES |= {"tick": 6, "tick_now": 6, "restart": 1.5, "go_on_from_a_backup": 0.5}


def forgiving(rows):
    """It reads no row that comes alone, so a null shows only in a group."""
    return 1.0 if len(rows) == 1 else cost(rows)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("policy", sorted(set(policy_table()) - NEVER_LIVE))
@pytest.mark.slow
def test_every_request_ends_once_whatever_the_calls(policy, tmp_path, monkeypatch):
    monkeypatch.setattr(journal_file, "_PRAGMAS", ("synchronous = OFF",))
    monkeypatch.setattr(journal, "_RECALLED", 20)
    monkeypatch.setattr(pools, "_KEPT_VERTICES", (8, 8))
    policy += ":start=0.5,fall=0.1" * (policy == "widening")  # It would find no gain large enough.
    policy += ":every=1.5" * (policy == "periodic")
    for seed, kind in enumerate(["estimated", "hidden"]):
        options = {"wait": 2, "d": 6 if policy in NEED_D else None, "deadline_kind": kind}
        if not (market := fitting(policy, **options)):
            assert kind == "hidden"
            continue
        options["budget"] = 2_000 if len(policy) % 2 == seed else 4
        (folder := tmp_path / kind).mkdir()

        def start(path, market=market, options=options):
            return Dispatcher(market, policy, journal=path, **options)

        caller = Caller(seed + len(policy), start, folder)
        caller.submit()
        for step in range(350):
            caller.now += caller.rng.choice([0, 0.001, 0.5, 1, 4], p=[0.3, 0.1, 0.3, 0.27, 0.03])
            moves = MOVES | {"wrong_time": 3 * (step > 200)}
            chances = np.array([*moves.values()]) / sum(moves.values())
            getattr(caller, caller.rng.choice(list(moves), p=chances))()
        caller.now = math.inf
        caller.tick()
        with caller.dispatcher as dispatcher:
            assert (caller.waiting, dispatcher.outcomes()) == ({}, caller.outcomes)
            assert dispatcher.outcomes(after=5, limit=2) == caller.outcomes[5:7]
            stats, ends = dispatcher.stats(), Counter(x[2] for x in caller.outcomes for _ in x[3])
        assert ({key: stats[key] for key in ends}, ends.total()) == (ends, caller.accepted)
        assert stats["waiting"] == 0
        assert ends["matched"] > 0 or policy == "single-occupancy"
