"""Whose row the dispatcher blames when the market's function fails."""

import contextlib
import itertools
import math

import pytest
from test_dispatcher import drained

from hypermatch_env import (
    Dispatcher,
    HyperMatchError,
    Market,
)


def gap(rows):
    return 9 - abs(rows[0]["x"] - rows[-1]["x"])


def picky(rows):
    assert len({id(row) for row in rows}) == len(rows)
    return gap(rows)


FAULTY = {
    "null": (Market(gain=gap, k=2), None),
    "null, and no row may meet itself": (Market(gain=picky, k=2), None),
    "text, which fits text": (Market(gain=lambda x: 1 + (x[0]["x"] < x[1]["x"]), k=2), "7"),
    "not a number": (Market(gain=gap, k=2), math.nan),
    "in compatible": (Market(gain=len, k=2, compatible=lambda a, b: gap([a, b])), None),
    "in groups of three": (Market(gain=lambda x: sum(y["x"] for y in x) if x[2:] else None), None),
}


@pytest.mark.parametrize("place", [0, 1, 3])
@pytest.mark.parametrize("case", FAULTY)
def test_a_bad_row_harms_only_itself(case, place, caplog):
    market, bad = FAULTY[case]
    dispatcher, good, refused = Dispatcher(market, "reopt", wait=30), list("abcdef"), []
    for now, name in enumerate([*good[:place], "bad", *good[place:]]):
        try:
            dispatcher.submit(name, {"x": bad if name == "bad" else 1 + now / 9}, now)
        except HyperMatchError:
            refused.append(name)
    kinds = {name: kind for _, kind, *ids in drained(dispatcher) for name in ids}
    assert [kinds.pop(name) for name in good] == ["matched"] * 6
    assert (refused, kinds) in ((["bad"], {}), ([], {"bad": "failed"}))
    assert refused or "the request 'bad' ends: the " in caplog.text


@pytest.mark.parametrize("role", ["cost", "gain", "compatible"])
@pytest.mark.parametrize("run", [1, 2])
def test_a_function_that_fails_now_and_then_harms_nobody(role, run):
    calls = itertools.count()

    def flaky(*_):
        if next(calls) % 23 < run:
            raise TimeoutError
        return 1.0

    market = Market(**({"gain": len} if role == "compatible" else {}) | {role: flaky}, k=2)
    dispatcher = Dispatcher(market, "reopt", wait=9)
    for now in range(60):
        dispatcher.submit(now, {"x": now}, now)
    assert [x[1] for x in drained(dispatcher)] == ["matched"] * 30


@pytest.mark.parametrize("odd", [range(2), range(6, 40)])
def test_odd_rows_that_fit_each_other_do_not_outvote_the_good(odd):
    market = Market(gain=len, k=2, compatible=lambda a, b: a["version"] <= b["version"])
    dispatcher = Dispatcher(market, "reopt", wait=99)
    for now in range(46):
        with contextlib.suppress(HyperMatchError):
            dispatcher.submit(now, {"version": "1" if now in odd else 1}, now)
    matched = {
        int(name) for _, kind, *ids in drained(dispatcher) if kind == "matched" for name in ids
    }
    assert matched == set(range(46)) - set(odd)


def test_a_function_that_fails_on_every_group_ends_nobody():
    dispatcher = Dispatcher(Market(gain=lambda rows: rows[0]["typo"]), wait=30)
    dispatcher.submit("a", {"x": 0}, 0)
    for name in "bcd":
        with pytest.raises(HyperMatchError, match="KeyError: 'typo'"):
            dispatcher.submit(name, {"x": 0}, 1)
    assert drained(dispatcher) == [(30, "expired", "a")]


def test_a_group_that_fails_by_nobodys_fault_is_passed_over(caplog):
    market = Market(gain=lambda rows: 1 / (rows[0]["x"] + rows[1]["x"] - 3) ** 2, k=2)
    dispatcher = Dispatcher(market, "reopt", wait=30)
    for now, x in enumerate([0, 1, 2, 5]):
        dispatcher.submit(x, {"x": x}, now)
    assert {x[1] for x in drained(dispatcher)} == {"matched"}
    assert "'1', '2': ZeroDivisionError" in caplog.text
