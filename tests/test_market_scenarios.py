"""The scenarios of requests, against plain readings of their models."""

import itertools

import numpy as np
import pytest

from baselines import ceiling
from hypermatch_env import HyperMatchEnv, HyperMatchError, Market, evaluate, generate, replay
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


def outwards(rows):
    """The length of the route that visits the nearest first, and those of the direct trips."""
    stops = sorted((row["x"][:2] for row in rows), key=np.linalg.norm)
    legs = np.diff([[0, 0], *stops], axis=0)
    return np.linalg.norm(legs, axis=1).sum(), np.linalg.norm(stops, axis=1)


def delivery_gain(rows):
    route, direct = outwards(rows)
    return (len({tuple(row["x"][5:]) for row in rows}) == 1) * ((1 + direct).sum() - 1 - route)


def shuttle_gain(rows):
    route, direct = outwards(rows)
    fits = sum(row["x"][3] for row in rows) <= 5 and route <= 1.3 * direct.max()
    return fits * (direct.sum() - route)


def teams_gain(rows):
    orders = itertools.permutations(row["x"] for row in rows) if len(rows) == 4 else ()
    fits = any(a[0] and b[1] and c[2] and d[2] for a, b, c, d in orders)
    return fits * 4 * (1 - np.ptp([row["x"][3] for row in rows]) / 2.5)


def haulage_gain(rows):
    one, other = (np.array(row["x"]) for row in rows)
    return (one[2] != other[2]) * (one[3] + other[3] - 2 * np.linalg.norm(one[:2] - other[:2]))


@pytest.mark.parametrize("gain", [delivery_gain, shuttle_gain, teams_gain, haulage_gain])
def test_a_hasty_scenarios_edges_are_those_of_its_rule(gain):
    [instance] = generate(f"{gain.__name__.removesuffix('_gain')}:n=40,d=8")
    assert weighed(instance) == pytest.approx(weighed(by_market(instance, gain=gain)))
    assert len(instance.edges) > 20


@pytest.mark.parametrize(
    ("name", "column", "chances"),
    [("shuttle", 2, (0.02, 0.3)), ("teams", 2, (0.1, 0.02)), ("haulage", 2, (0.12, 0.02))],
)
def test_a_feature_says_who_withdraws(name, column, chances):
    [x] = generate(f"{name}:n=20000,d=4")
    for value, chance in enumerate(chances):
        stays = x.stays[x.features[:, column] == value]
        assert (stays == 1).mean() == pytest.approx(chance, abs=0.012)
    assert (x.deadline_kind, set(x.patience)) == ("known", {4})


def test_meals_cost_once_cooked_and_lunches_come_from_two_kitchens():
    [x] = generate("delivery:n=5000,d=2")
    kitchens, is_lunch = x.features[:, 5:].argmax(axis=1), x.features[:, 3] > 0.3
    assert x.wait_costs == pytest.approx(np.where(kitchens % 2, 0.25 / 3, 0.25))
    assert (x.grace.tolist(), x.stays) == (x.features[:, 2].tolist(), None)
    assert x.features[100:, 3:5] == pytest.approx(x.features[:-100, 3:5], abs=1e-9)
    shares = [(kitchens[when] < 2).mean() for when in (is_lunch, ~is_lunch)]
    assert shares == pytest.approx([0.75 + 0.25 / 3, 1 / 3], abs=0.03)


def test_in_a_busy_spell_lorries_are_scarce_and_loads_pay_five_times():
    [x] = generate("haulage:n=40000,d=2")
    is_lorry, pay, is_busy = x.features[:, 2] > 0, x.features[:, 3], x.features[:, 4] > 0
    assert is_busy.mean() == pytest.approx(0.25, abs=0.03)
    assert is_busy[1:][is_busy[:-1]].mean() == pytest.approx(0.9, abs=0.01)
    shares = [is_lorry[when].mean() for when in (is_busy, ~is_busy)]
    assert shares == pytest.approx([0.15, 0.55], abs=0.02)
    busy, calm = (pay[when & ~is_lorry].mean() for when in (is_busy, ~is_busy))
    assert busy / calm == pytest.approx(5, 0.03)
    assert x.wait_costs.tolist() == (0.02 * is_lorry).tolist()


def futures_of(spec, count):
    env, rng = HyperMatchEnv(spec), np.random.default_rng(0)
    env.reset(seed=0)
    for _ in range(20):
        env.step(0)
    return env.pool, [make_scenario(spec).future(env.pool, rng, 1) for _ in range(count)]


def test_a_future_goes_on_from_the_hour_and_from_the_spell():
    pool, [future] = futures_of("delivery", 1)
    hours = np.unwrap(np.arctan2(future.features[:, 4], future.features[:, 3]))
    assert np.diff(hours) == pytest.approx(2 * np.pi / 100)
    assert (future.grace[-1], len(future.grace)) == (future.features[-1, 2], pool.arrived + 1)
    pool, futures = futures_of("haulage", 200)
    assert np.mean([x.features[-1, 4] == pool.past.features[-1, 4] for x in futures]) > 0.85
    assert all(x.wait_costs[-1] == 0.02 * x.features[-1, 2] for x in futures)


@pytest.mark.parametrize("spec", ["delivery:wait_cost=0", "haulage:wait_cost=0,quit=0"])
def test_the_ceiling_refuses_arrivals_that_are_not_independent(spec):
    with pytest.raises(HyperMatchError, match="independent arrivals"):
        ceiling(f"{spec},n=20,d=4", episodes=2, draws=2)


@pytest.mark.parametrize(
    "spec",
    [
        *("kidney:k=4", "lobby:n=999,d=900", "warehouse:capacity=2", "lobby:k=1"),
        *("delivery:day=0", "shuttle:business=2", "teams:spread=0", "haulage:surge=-1"),
    ],
)
def test_bad_sizes_are_refused(spec):
    with pytest.raises(HyperMatchError, match=r"must be|limit"):
        make_scenario(spec)
