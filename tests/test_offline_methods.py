"""The methods behind `pack` agree with each other, and each keeps its own promise."""

import itertools

import numpy as np
import pytest
from conftest import EXPECTED, case
from oracles import best_gain, small_instance

from hypermatch_env import HyperMatchError
from hypermatch_env.base.edges import vertex_tuples
from hypermatch_env.offline import bitmask_dp, lp_based
from hypermatch_env.offline.ascent import feasible_prices, reduced_costs
from hypermatch_env.offline.bitmask_dp import dp_work, solve_by_dp
from hypermatch_env.offline.clock import NEVER
from hypermatch_env.offline.components import split_components
from hypermatch_env.offline.cuts import tighten
from hypermatch_env.offline.exact import pruned_search
from hypermatch_env.offline.lp_based import improve_by_windows
from hypermatch_env.offline.mip import improve
from hypermatch_env.offline.packing import pack, pack_quickly, pack_small
from hypermatch_env.offline.program import plain_program, scale_of, transpose
from hypermatch_env.offline.relaxation import relax
from hypermatch_env.offline.search import search
from hypermatch_env.scenarios import generate


def arrays(instance):
    return instance.playable.members.copy(), instance.playable.gains.copy()


def by_highs(members, gains):
    program = plain_program(members, gains, members.max() + 1)
    outcome = improve(program, np.zeros(len(gains), bool), NEVER)
    assert outcome.optimal
    return np.flatnonzero(outcome.chosen)


def by_cuts(members, gains):
    useful = np.flatnonzero(gains > 0)
    packing = lp_based.solve_by_lp(members[useful], gains[useful], NEVER)
    assert packing.optimal
    return useful[packing.chosen]


COMPILED = {
    "table": solve_by_dp,
    "search": lambda members, gains: search(members, gains, 10**8)[1],
    "pruned": lambda members, gains: pruned_search(members, gains, 10**8),
}
METHODS = COMPILED | {"highs": by_highs, "cuts": by_cuts}


def gain_of(members, gains, chosen):
    matched = members[chosen][members[chosen] >= 0]
    assert len(matched) == len(set(matched))
    assert (np.diff(chosen) > 0).all()
    assert (gains[chosen] > 0).all()
    return gains[chosen].sum()


@pytest.mark.parametrize("method", METHODS)
def test_each_method_equals_brute_force(method):
    for seed in range(24):
        objective, spread = ("max", "min")[seed % 2], (0.1, 1, 8)[seed % 3]
        instance = small_instance(seed, objective, 13, 4 + seed % 5, 2 + seed // 8, spread=spread)
        members, gains = arrays(instance)
        found = gain_of(members, gains, METHODS[method](members, gains))
        assert found == pytest.approx(best_gain(instance), rel=1e-10)


@pytest.mark.parametrize("method", ["highs", "cuts"])
@pytest.mark.parametrize(
    ("offset", "scale"), [(0, 1), (0, 1e-8), (0, 1e12), (1e6, 1), (0, 1e-300), (0, 1e300)]
)
def test_highs_agrees_with_the_table_at_any_scale_and_on_near_ties(
    method, offset, scale, monkeypatch
):
    monkeypatch.setattr(lp_based, "solve_exactly", lambda *_: None)
    for instance in generate("random:n=30,d=8", 5):
        members, gains = arrays(instance)
        gains = (gains + offset) * scale
        found = gain_of(members, gains, METHODS[method](members, gains))
        assert found == pytest.approx(gains[solve_by_dp(members, gains)].sum(), rel=1e-11, abs=0)


@pytest.mark.parametrize("name", ["wide-near-ties", "max-tiny-weights"])
def test_highs_matches_the_known_optima(name):
    members, gains = arrays(case(name))
    found = gain_of(members, gains, by_highs(members, gains))
    assert found == pytest.approx(EXPECTED[name]["opt"], rel=1e-9, abs=0)


@pytest.mark.parametrize("method", COMPILED)
def test_ties_go_to_the_smallest_vertex_tuple(method):
    for seed in range(30):
        members, _ = arrays(small_instance(seed, n=7, density=0.4))
        gains = np.random.default_rng(seed).integers(1, 3, len(members)).astype(float)
        edges, matchings = vertex_tuples(members), [()]
        for row, edge in enumerate(edges):
            matchings += [
                (*m, row) for m in matchings if not any(set(edge) & set(edges[r]) for r in m)
            ]
        best = min(matchings, key=lambda m: (-gains[list(m)].sum(), m))
        assert tuple(COMPILED[method](members, gains)) == best


@pytest.mark.parametrize("stretch", [1, 7, 50_000_000])
def test_vertex_ids_do_not_matter(stretch):
    members, gains = arrays(generate("random:n=30,d=12")[0])
    moved = np.where(members >= 0, 5000 + members * stretch, -1)
    moved.flags.writeable = False
    assert pack_small(moved, gains).tolist() == pack(members, gains).chosen.tolist()


@pytest.mark.parametrize("packer", [pack, pack_quickly])
@pytest.mark.parametrize(("members", "gains"), [([], []), ([[0, 1], [99, 500]], [0, -1])])
def test_nothing_gainful_gives_the_empty_matching(packer, members, gains):
    chosen, *rest = packer(np.array(members, np.int32).reshape(-1, 2), np.array(gains, float))
    assert (chosen.tolist(), rest) == ([], [0, 0, True])


@pytest.mark.parametrize(
    ("members", "gains"),
    [([[2, 3], [0, 1]], [1, 1]), ([[1, 0]], [1]), ([[-1, 2]], [1]), ([[0]], [np.nan]), ([[0]], [])],
)
def test_malformed_edges_are_refused(members, gains):
    with pytest.raises(HyperMatchError, match="must have"):
        pack(np.array(members, np.int32), np.array(gains, float))


def test_the_search_gives_up_past_its_budget_or_its_bits():
    assert not search(*arrays(generate("random:n=30,d=30")[0]), 100)[0]
    star = np.array([[0, v] for v in range(1, 70)], np.int32)
    assert not search(star, np.arange(69.0) + 1, 10**6)[0]
    assert pack(star, np.arange(69.0) + 1).chosen.tolist() == [68]


def test_a_table_in_blocks_gives_the_same_matching(monkeypatch):
    members, gains = arrays(generate("random:n=203")[0])
    whole = solve_by_dp(members, gains)
    monkeypatch.setattr(bitmask_dp, "_WHOLE_CELLS", 0)
    assert solve_by_dp(members, gains).tolist() == whole.tolist()


def test_a_table_too_large_for_memory_is_never_chosen():
    assert dp_work(*arrays(generate("random:n=5000,d=24")[0])) == np.inf


def test_components_share_no_vertex_and_come_smallest_first():
    members = np.array([[0, 2], [1, 3], [2, 4], [3, -1], [4, 6], [5, 7]], np.int32)
    order, ends = split_components(members)
    assert [part.tolist() for part in np.split(order, ends[:-1])] == [[5], [1, 3], [0, 2, 4]]


def test_cuts_close_the_gap_of_an_odd_cycle():
    cycle = np.array([[0, 1], [0, 4], [1, 2], [2, 3], [3, 4]], np.int32)
    assert relax(cycle, np.ones(5), 5).bound == pytest.approx(2.5)
    assert tighten(plain_program(cycle, np.ones(5), 5), 3, NEVER).bound == pytest.approx(2)


def test_cuts_keep_every_matching_and_tighten_the_bound():
    members, gains = arrays(generate("ride:n=300,d=12,k=4")[0])
    gains /= scale_of(gains)
    relaxed, rng = tighten(plain_program(members, gains, 300), 10, NEVER), np.random.default_rng(0)
    assert pack(members, gains).gain <= relaxed.bound + 1e-12
    assert relaxed.bound < relax(members, gains, 300).bound - 1e-3
    for _ in range(20):
        chosen = solve_by_dp(members, gains * rng.uniform(0.7, 1.3, len(gains)))
        assert relaxed.program.given(chosen).capacities.min() >= 0


def test_any_prices_can_be_certified():
    program = plain_program(*arrays(generate("random")[0]), 200)
    rows = transpose(program.columns, 200)
    for prices in (np.zeros(200), np.random.default_rng(0).exponential(1, 200)):
        certified = feasible_prices(program, rows, prices)
        assert certified.min() >= 0
        assert reduced_costs(program, certified).min() > -1e-12


def test_windows_improve_a_matching():
    members, gains = arrays(generate("random:n=1500,degree=2")[0])
    program, best = plain_program(members, gains, 1500), pack(members, gains).gain
    chosen = np.zeros(len(gains), bool)
    chosen[solve_by_dp(members, np.ones(len(gains)))] = True
    assert gains[chosen].sum() < 0.8 * best
    improve_by_windows(
        program, reduced_costs(program, relax(members, gains, 1500).prices), chosen, NEVER
    )
    assert gain_of(members, gains, np.flatnonzero(chosen)) > 0.999 * best


def test_a_quick_packing_is_repeatable_and_near_its_bound():
    members, gains = arrays(generate("ride:n=150,d=150,k=3,pickup_km=2.5")[0])
    assert pack_small(members, gains) is None
    first, second = pack_quickly(members, gains), pack_quickly(members, gains)
    assert first.chosen.tolist() == second.chosen.tolist()
    assert first.gain == pytest.approx(gain_of(members, gains, first.chosen))
    assert 0.99 * first.bound < first.gain <= pack(members, gains).gain * (1 + 1e-12)


def test_equal_gains_on_all_subsets_are_solved():
    members = np.array(list(itertools.combinations(range(20), 3)), np.int32)
    assert pack(members, np.ones(len(members)))[1:] == (6, 6, True)
