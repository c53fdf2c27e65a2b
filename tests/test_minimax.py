import json

import numpy as np
import pytest
from conftest import DATA, case
from oracles import small_instance

from baselines import minimax
from hypermatch_env import HyperMatchError, Instance, evaluate, generate
from hypermatch_env.offline.assumptions import assumptions_of
from hypermatch_env.scenarios import make_scenario


@pytest.mark.parametrize(
    ("source", "randomised", "deterministic"),
    [
        ("fork", 5 / 4, 3 / 2),
        ("secretary", 0.2001601, 1e-12),
        ("chain", 41 / 32, 3 / 2),
        (DATA / "chain", 41 / 32, 3 / 2),
        ("chain:length=4", 1.2875, 7 / 5),
        ("chain:length=6", 1.3013393, None),
        ("chain:length=8", 1.3085938, None),
    ],
    ids=["fork", "secretary", "chain", "files", "4", "6", "8"],
)
@pytest.mark.slow
def test_the_known_values(source, randomised, deterministic):
    best = minimax(source)
    assert best.ratio == pytest.approx(randomised, abs=1e-7)
    assert deterministic is None or best.deterministic == pytest.approx(deterministic, rel=1e-3)
    assert sum(best.hardest.values()) == pytest.approx(1)


def test_the_chain_is_the_stored_family_and_its_ratio_follows_the_manuals_formula():
    stored = {Instance.load(path).replace(meta={}) for path in (DATA / "chain").iterdir()}
    assert set(generate("chain", 100)) == stored
    assert all(assumptions_of(instance).ride_like for instance in stored)
    spent = [0.0]
    for length in range(1, 6):
        spent.append((1 - spent[-1]) / 2)
        assert minimax(f"chain:length={length}").ratio == pytest.approx(1 + np.mean(spent))


def forking(seed, objective):
    """Four instances that begin alike."""
    one = small_instance(seed, objective, n=7, d=3, k=3, density=0.7)
    rng, last = np.random.default_rng(seed), np.array([edge[-1] for edge in one.edges])
    early = [one.weights * np.where(last > 3, rng.lognormal(0, 2, len(last)), 1) for _ in range(2)]
    weights = [x * np.where(last > 5, rng.lognormal(0, 2, len(last)), 1) for x in 2 * early]
    return [one.replace(weights=x) for x in weights]


@pytest.mark.parametrize("objective", ["max", "min"])
@pytest.mark.parametrize("seed", range(4))
def test_evaluate_confirms_the_policy_and_nobody_beats_it_on_the_hardest_distribution(
    objective, seed
):
    family, sign = forking(seed, objective), 1 if objective == "max" else -1
    best = minimax(family)
    report = evaluate(family, {"best": best.policy, "greedy": "greedy", "reopt": "reopt"})
    assert report.summary[0].worst_ratio == pytest.approx(best.ratio)
    assert sign * best.deterministic <= sign * best.ratio + 1e-9
    for row in report.summary[1:]:
        assert sign * row.worst_ratio <= sign * best.deterministic + 1e-9
        rows = [x for x in report.results if x.policy == row.policy]
        mean = sum(best.hardest.get(x.instance, 0) * x.ratio for x in rows)
        assert mean > 0 and sign * mean <= sign * best.ratio + 1e-9


def test_the_command_saves_a_policy_that_evaluate_scores(hypermatch):
    status, out, _ = hypermatch("minimax", DATA / "chain", "-o", "best.json", "--json")
    found = json.loads(out)
    assert (status, list(found)) == (0, ["ratio", "deterministic", "hardest"])
    assert set(found["hardest"][0]) == {"instance", "probability"}
    out = hypermatch("evaluate", DATA / "chain", "--policy", "best.json", "--json")[1]
    assert json.loads(out)["summary"][0]["worst_ratio"] == pytest.approx(41 / 32)


def test_a_version_1_policy_file_opens_and_knows_only_its_family():
    family = make_scenario("fork").instances()
    assert evaluate(family, DATA / "policy-v1.json").summary[0].worst_ratio == 5 / 4
    with pytest.raises(HyperMatchError, match="not an instance of the family"):
        evaluate(case("min-k2-patience"), DATA / "policy-v1.json")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("random", "no finite list"),
        ("chain:length=20", "limit"),
        (["fork", "secretary"], "one obj"),
    ],
)
def test_what_cannot_be_solved_is_refused(source, message):
    with pytest.raises(HyperMatchError, match=message):
        minimax(source)
