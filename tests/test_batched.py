"""`Batched` plays many instances at once, and gets what one observation at a time does."""

import gymnasium as gym
import numpy as np
import pytest

from baselines import Shielded
from hypermatch_env import Batched, HyperMatchError, benchmark, evaluate, load_report
from hypermatch_env.scoring import batched
from hypermatch_env.scoring.report import MASKED, OVERFLOWED, SAMPLED, UNREPEATABLE


def best_edges(observations):
    gains = observations["gain"] * observations["action_mask"][:, 1:]
    return (gains.argmax(axis=1) + 1) * (gains.max(axis=1) > 0)


def singly(act, decisions="any"):
    def policy(observation):
        return act({key: x[None] for key, x in observation.items()})[0]

    policy.decisions = decisions
    return policy


def values(source, policy, **options):
    return [row.value for row in evaluate(source, policy, **{"episodes": 7} | options).results]


@pytest.mark.parametrize(
    ("source", "gets"),
    [
        ("random:n=40", "deadline"),
        (["pair-cost:n=30", "ride:n=50,d=6", "fork"], "deadline"),
        ("lobby:n=40", "any"),
        ("shuttle:n=40", "any"),
        ("delivery:n=40", "any"),
    ],
)
def test_it_has_the_values_of_one_observation_at_a_time(source, gets, monkeypatch):
    monkeypatch.setattr(batched, "_MOST_ROWS", 4)
    assert values(source, Batched(best_edges)) == values(source, singly(best_edges))
    expected = values(source, singly(best_edges, gets))
    assert values(source, Batched(best_edges, decisions="deadline")) == expected
    assert values(source, Batched(best_edges), env_options={"decisions": "deadline"}) == expected
    assert values(source, Batched(best_edges, "deadline"), wrap=gym.Wrapper) == expected


def test_it_is_asked_about_many_running_episodes_at_once():
    sizes = []

    def act(observations):
        sizes.append(len(observations["gain"]))
        assert (observations["present"].any(axis=1) | (observations["to_come"][:, 0] > 0)).all()
        return best_edges(observations)

    report = evaluate("random:n=30", Batched(act), episodes=20)
    assert (report.summary[0].policy, max(sizes), len(sizes) < 150) == ("act", 20, True)


def test_the_report_says_when_it_was_asked_on_each_source():
    policy, sources = Batched(best_edges, "deadline"), ["random:n=30", "lobby:n=30"]
    first, second = evaluate(sources, policy, episodes=1).results
    assert ("only at deadlines" in first.notes[0], "every step" in second.notes[0]) == (True, True)
    notes = benchmark(policy, tasks="fork,haulage").notes
    assert (notes["fork"], notes["haulage"]) == (list(first.notes), list(second.notes))
    with pytest.raises(HyperMatchError, match="declares decisions"):
        evaluate(sources, policy, env_options={"decisions": "any"})


def test_masked_actions_and_hidden_edges_are_noted():
    def last(observations):
        return np.full(len(observations["gain"]), 2)

    with pytest.warns(UserWarning, match="max_edges"):
        reports = [
            evaluate("ride:n=30", x, episodes=3, env_options={"max_edges": 2})
            for x in (Batched(last), singly(last))
        ]
    notes = [[row.notes for row in report.results] for report in reports]
    assert notes[0] == notes[1]
    assert OVERFLOWED in reports[0].summary[0].notes
    assert notes[0][0][-1].startswith(MASKED)


def coin(observations):
    return best_edges(observations) * np.random.randint(2, size=len(observations["gain"]))


@pytest.mark.slow
def test_a_random_one_is_sampled_from_the_seed_whatever_the_jobs_or_a_resumed_sweep(tmp_path):
    policy, path = Batched(coin), tmp_path / "sweep.jsonl"
    first = values("random:n=100", policy, save=path)
    assert load_report(path).summary[0].notes == (SAMPLED,)
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:3]))
    assert (
        first == values("random:n=100", policy, save=path) == values("random:n=100", policy, jobs=2)
    )
    assert first != values("random:n=100", policy, seed=1)


def test_one_that_cannot_be_repeated_is_noted():
    def act(observations):
        return best_edges(observations) * np.random.default_rng().integers(2)

    assert UNREPEATABLE in evaluate("random:n=60", Batched(act), episodes=3).summary[0].notes


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda x: 0, "for each of the 3 observations, not int64 of shape ()"),
        (lambda x: x["gain"][:, 0], "not float32"),
        (lambda x: [-1] * 3, "the action -1 is not from 0 to 175"),
        (lambda x: (best_edges(x), None), "only the actions, not a tuple of 2"),
        (lambda x: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_failure_is_named_and_the_other_policies_stand(act, message):
    with pytest.warns(UserWarning, match="failed on"):
        report = evaluate("random:n=20", [Batched(act), "greedy"], episodes=3)
    assert message in report.failures[0].message
    assert ([row.policy for row in report.summary], len(report.failures)) == (["greedy"], 3)


def test_it_plays_inside_the_shield():
    inner = Batched(best_edges, "deadline"), singly(best_edges, "deadline")
    ours, theirs = (values("pair-cost:n=20", Shielded(policy=x), episodes=2) for x in inner)
    assert ours == theirs


def test_provenance_has_a_hash_of_its_weights():
    def weighted(weights):
        policy = Batched(lambda x: best_edges(x) * (weights.sum() > 0))
        return evaluate("fork", {"net": policy}).provenance["weights"]["net"]

    assert weighted(np.ones(3)) == weighted(np.ones(3)) != weighted(np.full(3, 2.0))
    assert evaluate("fork", [Batched(best_edges), "greedy"]).provenance["weights"] == {}


def test_bad_arguments_are_named():
    with pytest.raises(HyperMatchError, match="takes a function"):
        Batched("greedy")
    with pytest.raises(HyperMatchError, match="`decisions` must be one of"):
        Batched(best_edges, decisions="late")
