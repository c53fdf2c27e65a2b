"""`kidney`, `lobby` and `warehouse`, against plain readings of their models."""

import itertools

import numpy as np
import pytest

from baselines import ceiling
from hypermatch_env import HyperMatchError, Market, evaluate, generate, replay
from hypermatch_env.offline.assumptions import assumptions_of
from hypermatch_env.scenarios import make_scenario

SMALL = ["kidney:n=30,d=8", "lobby:n=30,d=8,spread=15", "warehouse:n=30,d=6,objective=min"]


def weighed(instance):
    return dict(zip(instance.edges, instance.weights, strict=True))


def by_market(instance, **market):
    rows = [{"time": i, "x": x} for i, x in enumerate(instance.features.tolist())]
    return Market(k=instance.k, **market).instance(rows, wait=instance.d - 1)


@pytest.mark.slow
def test_kidney_pairs_have_the_shares_of_those_who_cannot_take_their_own_donors():
    bloods = {(0, 0): 0.4814, (1, 0): 0.3373, (0, 1): 0.1428, (1, 1): 0.0385}
    husband, shares = 0.409 * 0.4897, {}
    for patient, donor in itertools.product(bloods, repeat=2):
        for rejects, share in ((0.05, 0.7019), (0.45, 0.2), (0.9, 0.0981)):
            for factor, chance in ((1, 1 - husband), (0.75, husband)):
                accepts, fits = (1 - rejects) * factor, min(np.subtract(patient, donor)) >= 0
                weight = bloods[patient] * bloods[donor] * share * chance * (1 - fits * accepts)
                shares[*patient, *donor, accepts] = weight
    [instance] = generate("kidney:n=100000,d=1")
    kinds, counts = np.unique(instance.features, axis=0, return_counts=True)
    expected = np.array([shares[tuple(kind)] for kind in kinds]) / sum(shares.values()) * instance.n
    assert (np.abs(counts - expected) < 4.5 * np.sqrt(expected) + 1).all()


def test_kidney_edges_are_cycles_as_often_as_the_chances_say():
    [x] = generate("kidney:n=3000,d=12")

    def arc(donor, patient):
        return (x.features[donor, 2:4] <= x.features[patient, :2]).all(1) * x.features[patient, 4]

    for size in (2, 3):
        offsets = np.array([(0, *y) for y in itertools.combinations(range(1, 12), size - 1)])
        groups = (np.arange(x.n - 11)[:, None, None] + offsets).reshape(-1, size).T
        one, other = (
            np.prod([arc(y[i - 1], y[i]) for i in range(size)], 0) for y in (groups, groups[::-1])
        )
        chances = one if size == 2 else one + other - one * other
        edges = {edge for edge in x.edges if len(edge) == size and edge[0] < x.n - 11}
        assert len(edges) == pytest.approx(chances.sum(), rel=0.1)
        assert edges <= set(map(tuple, groups.T[chances > 0].tolist()))
    assert x.weights.tolist() == list(map(len, x.edges))
    pairs = {edge for edge in x.edges if len(edge) == 2}
    assert any(not pairs & set(itertools.combinations(y, 2)) for y in x.edges if len(y) == 3)


def test_a_lobby_is_four_players_whose_gain_falls_with_their_spread():
    def gain(rows):
        skills = np.array([row["x"][0] for row in rows])
        fits = len(rows) == 4 and np.ptp(skills) <= 10
        return fits * 4 * np.exp(-4 * skills.var() / (2 * (25 / 6) ** 2))

    [instance] = generate("lobby:n=30,d=9")
    assert weighed(instance) == pytest.approx(weighed(by_market(instance, gain=gain)))
    assert (instance.deadline_kind, len(instance.edges) > 20) == ("hidden", True)


@pytest.mark.parametrize("objective", ["max", "min"])
def test_a_warehouse_walks_an_s_shape(objective):
    def seconds(rows):
        orders = np.array([row["x"] for row in rows])
        depths, lines = orders[:, :10].max(axis=0), orders[:, 10].sum()
        *through, last = aisles = np.flatnonzero(depths)
        within = 46 * len(through) + (2 * depths[last] if len(aisles) % 2 else 46)
        return (within + 10 * last) / 0.8 + 10 * lines if lines <= 9 else None

    [instance] = generate(f"warehouse:n=40,d=7,k=4,objective={objective}")
    rebuilt = by_market(instance, cost=seconds, objective=objective)
    assert weighed(instance) == pytest.approx(weighed(rebuilt))
    assert instance.solo_costs == pytest.approx(rebuilt.solo_costs)
    assert assumptions_of(instance).solo_stakes


def test_a_quarter_of_the_orders_are_express():
    patience = generate("warehouse:n=2000,k=2")[0].patience
    assert (set(patience), (patience == 3).mean()) == ({3, 12}, pytest.approx(0.25, abs=0.03))


@pytest.mark.slow
@pytest.mark.parametrize("spec", SMALL)
def test_the_ceiling_pictures_and_futures_work(spec, tmp_path):
    policy = "adaptive" if "lobby" in spec else f"lookahead:draws=2,model={spec}"
    ours = evaluate(spec, policy, episodes=6).summary[0].mean_ratio
    found = ceiling(spec, episodes=6, draws=20)
    assert found.ci95[0] < ours if "min" in spec else found.ci95[1] > ours
    replay(generate(spec)[0], "adaptive", tmp_path / "x.png")
    assert (tmp_path / "x.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    "spec", ["kidney:k=4", "lobby:n=999,d=900", "warehouse:capacity=2", "lobby:k=1"]
)
def test_bad_sizes_are_refused(spec):
    with pytest.raises(HyperMatchError, match=r"must be|limit"):
        make_scenario(spec)
