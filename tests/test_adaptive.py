"""`adaptive`, which no unit or size may move, and `matchmaker`."""

import numpy as np
import pytest
from oracles import small_instance

from baselines.adaptive.regression import shrunk_slopes
from hypermatch_env import evaluate, generate
from hypermatch_env.engine.player import Player
from hypermatch_env.scenarios.splits import cut
from hypermatch_env.scoring.lookup import make_policy
from hypermatch_env.scoring.playing import play

SPECS = ["ride:d=14,spots=5", "ride-cost:patience=mixed", "lobby"]


def commits(instance, policy="adaptive"):
    played = play(make_policy(policy), Player(instance), np.random.default_rng(0))
    return [commit[:2] for commit in played.episode.commits]


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.slow
def test_no_unit_matters(spec):
    [x] = generate(spec)
    costs = None if x.solo_costs is None else 1000 * x.solo_costs
    features = x.features * [1000, 1, 1, 1][: x.feature_width]
    assert commits(x.replace(weights=1000 * x.weights, solo_costs=costs)) == commits(x)
    assert commits(x.replace(features=features)) == commits(x)


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.slow
def test_it_reads_neither_n_nor_d(spec):
    [x] = generate(spec)
    if x.deadline_kind != "hidden":  # There, `d` is the only deadline that it is told.
        assert commits(x.replace(d=500, patience=x.patience)) == commits(x)
    early = [[made for made in commits(y) if made[1] < 120] for y in (x, cut(x, 0, 120))]
    assert early[0] == early[1] != []


@pytest.mark.parametrize(
    ("spec", "rival", "lead"),
    [
        ("random:d=2,k=2", "reopt", 0.05),
        ("kidney", "reopt", 0.005),
        ("warehouse", "reopt", 0.02),
        ("ride", "soft-reopt", -0.012),
        ("lobby", "eager", 0.01),
        ("warehouse:patience=hidden", "eager", 0.05),
    ],
)
@pytest.mark.slow
def test_it_is_good_untuned(spec, rival, lead):
    assert evaluate(spec, ["adaptive", rival], episodes=8).difference("adaptive", rival)[0] > lead


@pytest.mark.slow
def test_noise_and_a_wrong_scale_cost_it_little():
    plain, rng = list(generate("ride:d=14,spots=5", 6)), np.random.default_rng(0)
    noisy = [
        x.replace(
            features=np.c_[x.features, rng.normal(0, 99, (x.n, 30))], solo_costs=10 * x.solo_costs
        )
        for x in plain
    ]
    before, after = (evaluate(x, "adaptive").summary[0].mean_ratio for x in (plain, noisy))
    assert after > before - 0.01 > evaluate(noisy, "reopt").summary[0].mean_ratio


def test_one_useful_column_is_found_among_many():
    columns = np.random.default_rng(0).normal(size=(100, 60))
    slopes = shrunk_slopes(columns[:, 1:], columns[:, 0] + columns[:, 1], evidence=3)
    assert slopes[0] == pytest.approx(1, abs=0.3)
    assert np.abs(slopes[1:]).max() < 0.2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["known", "estimated", "hidden"])
@pytest.mark.slow
def test_it_plays_awkward_instances(kind):
    for seed in range(12):
        x = small_instance(
            seed, ("max", "min")[seed % 2], n=25, d=1 + seed % 5, mixed=True, spread=3 * seed
        )
        features = np.random.default_rng(seed).normal(size=(25, 3)) * [0, 1e300, 1e-300]
        zeros = {
            "weights": x.weights * (seed % 3 > 0),
            "solo_costs": np.arange(25) % (1 + seed % 4),
        }
        for variant in (x, x.replace(features=features), x.replace(**zeros)):
            [row] = evaluate(variant.replace(deadline_kind=kind), "adaptive").results
            assert row.ratio <= 1 + 1e-9 if x.objective == "max" else row.ratio >= 1 - 1e-9


def nakama(x, every, tries):
    waiting, made = {}, []  # the rounds that each has seen
    for time in range(x.n + x.d):
        waiting = {v: seen for v, seen in waiting.items() if x.deadlines[v] >= time}
        waiting |= {time: 0} if time < x.n else {}
        for vertex in list(waiting) if (time + 1) % every == 0 else ():
            if vertex in waiting:
                waiting[vertex] += 1
            if waiting.get(vertex, tries + 1) <= tries:
                edges = zip(x.edges, x.gains, strict=True)
                own = [
                    (len(e), g, e)
                    for e, g in edges
                    if vertex in e and g > 0 and waiting.keys() >= set(e)
                ]
                if own and (max(own)[0] == x.k or waiting[vertex] == tries):
                    made.append((max(own)[2], time))
                    waiting = {v: seen for v, seen in waiting.items() if v not in max(own)[2]}
    return made


@pytest.mark.parametrize(
    ("spec", "every", "tries"), [("", 2, 2), (":every=1,tries=3", 1, 3), (":tries=1", 2, 1)]
)
def test_matchmaker_follows_its_rule(spec, every, tries):
    for seed in range(6):
        x = small_instance(seed, ("max", "min")[seed % 2], n=30, d=7, mixed=seed > 2, density=0.15)
        made = commits(x.replace(deadline_kind="hidden"), "matchmaker" + spec)
        assert made == nakama(x, every, tries) != []
        if x.has_full_patience or "every" in spec:
            assert made == commits(x, "matchmaker" + spec)
