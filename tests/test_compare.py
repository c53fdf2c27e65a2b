"""`compare`: which results make one method, their statistics, and the tables."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from conftest import DATA
from scipy.stats import mannwhitneyu, trim_mean

from hypermatch_env import SUITES, HyperMatchError, SuiteResult, compare
from hypermatch_env.scoring.leaderboard import stored_result
from hypermatch_env.scoring.suite_result import Run
from hypermatch_env.scoring.tracks import Training

TASKS = SUITES["v2"]


def result(name, scores, seed=0, track="plain", steps=100_000):
    """A result that removes these shares of `greedy`'s regret, on every instance of each task."""
    runs = {}
    for task, score in scores.items():
        greedy = np.array(TASKS[task].read_stored().shipped_ratios()["greedy"])
        runs[TASKS[task]] = [Run(seed, None, (greedy + score * (1 - greedy)).tolist())]
    return SuiteResult.of("v2", name, runs, seed=seed, training=Training(track, steps, True))


def method(name, table, tasks=("city", "pair-cost", "haulage")):
    return [result(name, dict(zip(tasks, x, strict=True)), i) for i, x in enumerate(table)]


def test_the_statistics_are_rliables():
    ours, theirs = np.random.default_rng(0).uniform(-0.2, 0.9, (2, 5, 3))  # [seeds, tasks] each
    comparison = compare([*method("a", ours), *method("b", theirs)], against="b")
    a = next(x for x in comparison.methods if x.name == "a")
    wins = np.mean([mannwhitneyu(ours[:, i], theirs[:, i]).statistic / 25 for i in range(3)])
    expected = ours.mean(), trim_mean(ours, 0.25, None), np.median(ours.mean(axis=0))
    figures = a.mean, a.iqm, a.median, a.lead, a.chance
    assert [x.value for x in figures] == pytest.approx([*expected, (ours - theirs).mean(), wins])
    assert all(x.low < x.value < x.high for x in figures)
    assert (a.seeds, a.by_task["haulage"].value) == (5, pytest.approx(ours[:, 2].mean()))
    half = 2.776 * ours[:, 0].std(ddof=1) / 5**0.5  # Student's t at 4 degrees
    assert a.by_task["city"].high - a.by_task["city"].value == pytest.approx(half, rel=0.1)


def test_a_lead_is_paired_by_instance():
    adaptive = stored_result("adaptive")
    twin, other = compare({"twin": adaptive}, tasks="ride,lobby").methods
    assert (twin.lead, twin.chance, other.name) == ((0, 0, 0), (0.5, 0.5, 0.5), "adaptive")
    assert twin.mean.high - twin.mean.low > 0.005
    assert compare(["adaptive"]).methods[0].mean == pytest.approx((adaptive.score, *adaptive.ci95))


def test_results_are_one_method_if_they_share_name_track_and_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {
        "a/0.json": result("act", {"city": 0.1}),
        "a/1.json": result("act", {"city": 0.2}, 1),
        "a/copy.json": result("act", {"city": 0.2}, 1),
        "b/0.json": result("act", {"city": 0.3}),
        "c/seed-0/r.json": result("runs/city/seed-0", {"city": 0.4}),
        "c/seed-1/r.json": result("runs/city/seed-1", {"city": 0.5}),
        "c/seed-1/s.json": result("runs/ride/seed-1", {"ride": 0.5}),
        "d/0.json": result("net", {"city": 0.6}),
        "d/1.json": result("net", {"city": 0.7}, track="hindsight"),
    }
    for path, own in files.items():
        own.save(path)
    comparison = compare(list(files), against="greedy")
    assert {x.name: (x.seeds, round(x.mean.value, 2)) for x in comparison.methods} == {
        "act (a)": (2, 0.15),
        "act (b)": (1, 0.3),
        "runs/{task}": (2, 0.45),
        "net (plain)": (1, 0.6),
        "net (hindsight)": (1, 0.7),
        "greedy": (1, 0),
    }
    assert compare(["a"], against="b/0.json").against == "act (b)"
    assert compare(["a", "b"], against="act (b)").methods[1].lead.value == pytest.approx(-0.15)


def test_two_methods_of_one_name_in_one_folder_are_not_taken_for_seeds(tmp_path):
    for name, score in {"a-0": 0.1, "a-1": 0.2, "b-0": 0.3}.items():
        result("runs/city/seed-0", {"city": score}).save(tmp_path / f"{name}.json")
    with pytest.raises(HyperMatchError, match=r"a-0.json and .*b-0.json seem to be the same seed"):
        compare([tmp_path])
    with pytest.raises(HyperMatchError, match="same seed"):
        compare([result("act", {"city": score}, seed=1) for score in (0.1, 0.2)])
    notes = compare(sorted(tmp_path.glob("a-*"))).notes()
    assert any(note.startswith("runs/city is joined from 2 files") for note in notes)


def test_an_interval_depends_on_neither_the_name_nor_the_order():
    runs = method("a", [[0.1, 0.5, 0.2], [0.3, 0.4, 0.2], [0.2, 0.7, 0.1]])
    one, other = (compare(x, against="greedy").methods[0] for x in (runs, {"b": runs[::-1]}))
    assert [*one.mean, *one.iqm, *one.lead] == pytest.approx([*other.mean, *other.iqm, *other.lead])


def test_the_notes_say_where_a_method_leaves_the_protocol():
    long = result("long", {"city": 0.5}, steps=10**6)
    notes = " ".join(compare([long, *method("few", [[0.1], [0.2]], ["city"])]).notes())
    for text in ("1 of 14 markets", "long: one seed", "long: 1,000,000 steps", "few: 2 seeds"):
        assert text in notes


def test_joined_results_keep_each_seed_and_lose_a_task_that_one_failed(tmp_path):
    parts = method("a", [[0.1, 0.3], [0.2, 0.4]], ["city", "ride"])
    (joined := SuiteResult.join(parts)).save(tmp_path / "a.json")
    assert SuiteResult.load(tmp_path / "a.json") == joined
    assert [run.ratios for run in joined.runs["ride"]] == [x.ratios["ride"] for x in parts]
    assert [row.score for row in joined.tasks] == pytest.approx([0.35, 0.15])
    about = {"failures": {"ride": "oops"}, "training": joined.training}
    failed = SuiteResult.of("v2", "a", {TASKS["ride"]: []}, **about)
    assert list(SuiteResult.join([joined, failed]).ratios) == ["city"]
    with pytest.raises(HyperMatchError, match="different suites or tracks"):
        SuiteResult.join([joined, stored_result("greedy")])


def test_a_result_of_the_first_suite_counts_on_the_markets_that_both_have():
    comparison = compare([DATA / "release-0.3" / "suite-result.json"])
    assert [task.name for task in comparison.tasks] == ["random"]
    assert comparison.methods[1].mean.value == pytest.approx(0)


def test_the_command_writes_every_form_and_a_name_stays_text(hypermatch):
    name = "=50%_of $x$ | [a] & \\b"
    SuiteResult.join(method(name, [[0.1, 0.2, 0.3], [0.2, 0.3, 0.4]])).save("a.json")
    outputs = "--markdown", "t.md", "--latex", "t.tex", "--csv", "t.csv", "--plot", "f.svg"
    status, out, _ = hypermatch("compare", "a.json", "ppo-plain", "--against", "greedy", *outputs)
    assert (status, name in out, "+0.250 ±" in out) == (0, True, True)
    assert (
        r"| =50%\_of \$x\$ \| \[a\] \& \\b | plain | per task | 2 | 0.250 ±"
        in Path("t.md").read_text()
    )
    row = r"=50\%\_of \$x\$ $|$ {[}a{]} \& \textbackslash{}b & plain & per task & 2 & 0.250 $\pm$"
    assert row in Path("t.tex").read_text()
    rows = list(csv.DictReader(Path("t.csv").read_text().splitlines()))
    own = next(x for x in rows if x["method"] == "'" + name)
    assert (own["task"], own["statistic"], float(own["value"])) == (
        "all",
        "mean",
        pytest.approx(0.25),
    )
    assert "pretrained" in Path("f.svg").read_text()
    assert "(leaderboard)" not in Path("f.svg").read_text()  # No method is drawn twice.
    printed = json.loads(hypermatch("compare", "a.json", "--json")[1])
    assert {x["name"] for x in printed["methods"]} == {name, "adaptive"}
    assert hypermatch("compare", "a.json", "--csv", "a.json")[0] == 2


@pytest.mark.parametrize(
    ("results", "options", "message"),
    [
        ([], {}, "no results"),
        ([3], {}, "neither a suite's result"),
        (["mine.json"], {}, "no file mine.json"),
        (["adaptiv"], {}, "did you mean adaptive"),
        (["greedy"], {"against": "pretraned"}, "`against` names no method.*pretrained"),
        (["reopt"], {"tasks": "lobby"}, "reopt has no result on lobby"),
        (["greedy"], {"tasks": "fork"}, "fork is a family"),
        (["postponed-greedy", "half-price"], {}, "half-price has no result on any"),
        ([DATA / "policy-v1.json"], {}, "is not a suite's result"),
        ([DATA / "release-0.1" / "runs" / "ppo"], {}, "first run hypermatch benchmark"),
    ],
)
def test_bad_input_is_named(results, options, message):
    with pytest.raises(HyperMatchError, match=message):
        compare(results, **options)
