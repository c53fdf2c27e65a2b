"""On simulated ties, each printed 95% interval covers the truth at least 90 times in 100."""

from dataclasses import replace

import numpy as np
import pytest

from agents.training import comparison
from baselines import ceiling
from hypermatch_env import SUITES, generate
from hypermatch_env.live.backtest_result import BacktestRow
from hypermatch_env.live.savings import Run, comparisons
from hypermatch_env.scoring import suite_scores, suite_statistics
from hypermatch_env.scoring.report import Origin, Report, Result

TASKS = SUITES["v1"]
FAMILIES = [name for name, task in TASKS.items() if task.members]
NOISE = 0.02  # This is about the spread of `random`'s ratio on a member of a family.


def coverage(draw_interval, truth, trials=400):
    rng = np.random.default_rng(0)
    lows, highs = np.transpose([draw_interval(rng) for _ in range(trials)])
    return np.mean((lows <= truth) & (truth <= highs))


def tied_report(rng, sizes):
    """Two policies of mean ratio 0.8, on samples that have these numbers of dependent instances."""
    samples = np.repeat(range(len(sizes)), sizes)
    rows = [
        Result(str(i), policy, ratio, 1, 1, ratio, True, "max", None, ())
        for policy in "ab"
        for i, ratio in enumerate(rng.normal(0.8, NOISE, len(sizes))[samples])
    ]
    return Report(rows, origins=[Origin(str(i), str(i), str(x)) for i, x in enumerate(samples)])


@pytest.mark.parametrize("sizes", [[1] * 2, [1] * 5, [8] * 5, [8, 1, 1, 1, 1]], ids=str)
def test_a_reports_mean_and_its_paired_difference(sizes):
    assert coverage(lambda rng: tied_report(rng, sizes).summary[0].ci95, 0.8) >= 0.9
    assert coverage(lambda rng: tied_report(rng, sizes).difference("a", "b")[1], 0) >= 0.9


def simulated_day(rng, day, policies, days_luck):
    """Runs on 400 requests in 2 hours with a rush. Each policy saves 0.1 a request on the first.

    A request's luck is shared by the 8 or so that come in the same 2 minutes, which is the wait.
    """
    times = np.sort(rng.triangular(0, 2400, 7200, 400))
    for policy in range(policies):
        luck = (rng.exponential(size=60) - 1)[(times // 120).astype(int)]
        values = (0.1 + luck + rng.normal(rng.normal(0, days_luck), 1, 400)) * (policy > 0)
        row = day, str(policy), values.sum(), None, None, 1, 60, 120, values.sum(), "max", False
        yield Run(BacktestRow(*row, "s", 0, 120), day, times, values)


@pytest.mark.parametrize(("days", "days_luck"), [(1, 0), (2, 0.3), (10, 0.3)])
@pytest.mark.parametrize("policies", [2, 5])
def test_the_best_saving_of_a_backtest(days, days_luck, policies):
    def interval(rng):
        runs = [x for day in range(days) for x in simulated_day(rng, str(day), policies, days_luck)]
        return comparisons(runs, "0", is_pooled=True)[0].best.ci95

    assert coverage(interval, 40, trials=200) >= 0.9


def shortened(name, rounds):
    task = TASKS[name]
    return replace(task, count=rounds * (task.members or 1)) if rounds else task


def worst_of(task):
    return 0.5 if task.objective == "max" else 1.25


def simulated(rng, task, gap):
    """Ratios whose first member is the worst, and whose others are `gap` standard errors better."""
    members = task.members or 1
    better = gap * NOISE * (members / task.count) ** 0.5 * (1 if task.objective == "max" else -1)
    return rng.normal(worst_of(task) + better * (np.arange(task.count) % members > 0), NOISE)


@pytest.mark.parametrize("rounds", [5, None])
@pytest.mark.parametrize("rival", ["exact", "tied", "apart"])
@pytest.mark.parametrize(
    ("name", "gap"), [("city", 0), ("fork", 0), ("secretary", 0), ("chain", 0), ("chain", 2)]
)
def test_a_tasks_difference(name, gap, rival, rounds):
    task = shortened(name, rounds)

    def interval(rng):
        theirs = simulated(rng, task, 0 if rival == "tied" else 50)
        exact = [worst_of(task)] * task.count
        ours = simulated(rng, task, gap)
        return suite_scores.difference(task, ours, exact if rival == "exact" else theirs)[1]

    assert coverage(interval, 0, trials=200) >= 0.9


@pytest.mark.parametrize("rounds", [5, None])
@pytest.mark.parametrize(
    ("names", "gap"),
    [(["ride-cost"], 0), (["chain"], 0), (FAMILIES, 0), (FAMILIES, 2), (list(TASKS), 0)],
    ids=["ride-cost", "chain", "families", "families nearly tied", "all"],
)
def test_the_suites_score(names, gap, rounds, monkeypatch):
    tasks = {name: shortened(name, rounds) for name in names}
    monkeypatch.setattr(suite_scores, "SUITES", {"v1": tasks})

    def interval(rng):
        ratios = {name: simulated(rng, task, gap) for name, task in tasks.items()}
        return suite_scores.suite_score("v1", ratios)[1]

    truth = np.mean([min(worst_of(x), 1 / worst_of(x)) for x in tasks.values()])
    assert coverage(interval, truth, trials=200) >= 0.9


def test_the_worst_of_tied_members_is_hardly_overstated():
    rng, task = np.random.default_rng(0), TASKS["chain"]
    worsts = [suite_scores.worst_ratio(task, simulated(rng, task, 0)) for _ in range(200)]
    assert np.mean(worsts) == pytest.approx(1.25, abs=0.0015)  # The largest mean is 0.004 above.


@pytest.mark.parametrize("task", TASKS.values(), ids=list(TASKS))
def test_a_policy_less_itself_is_exactly_zero(task):
    tied = simulated(np.random.default_rng(0), task, 0)
    for ratios in (tied, *task.read_stored().shipped_ratios().values()):
        assert suite_scores.difference(task, ratios, ratios) == (0, (0, 0))


@pytest.mark.parametrize(
    ("days", "days_luck", "checkpoints"), [(1, 0, 1), (1, 0, 12), (2, 2, 1), (5, 2, 1), (5, 2, 12)]
)
def test_the_lead_of_a_fine_tuned_agent(days, days_luck, checkpoints, tmp_path, monkeypatch):
    """The start and all checkpoints are equally good. The run keeps the luckiest checkpoint."""
    held, gains = [generate("ride:n=10")[0] for _ in range(days)], {}
    monkeypatch.setattr(comparison, "load_agent", str)
    monkeypatch.setattr(comparison, "Adaptive", lambda: "adaptive")

    def played(policy, instance, count):
        day = [x is instance for x in held].index(True)
        return 1.0, gains[policy][day].reshape(count, -1).sum(axis=1)

    def interval(rng):
        shape = checkpoints + 1, days
        start, *tried = rng.normal(size=(*shape, 10)) + rng.normal(0, days_luck, (*shape, 1))
        gains.update({str(tmp_path): max(tried, key=np.sum), "start": start, "adaptive": start - 1})
        comparison.write_comparison(tmp_path, "start", held, checkpoints)
        return comparison.read_comparison(tmp_path)["ci95"]

    monkeypatch.setattr(comparison, "_played", played)
    assert coverage(interval, 0, trials=200) >= 0.9


def test_the_ceiling(monkeypatch):
    """Each instance's bound and optimum are drawn at random, in a ratio of means of 0.9."""

    def interval(rng):
        draw = lambda *_: tuple(rng.normal([9, 10], [1, 0.5]))  # noqa: E731
        monkeypatch.setattr("baselines.analysis.ceiling._relaxed", draw)
        return ceiling("random:n=3,d=2,k=2", episodes=5).ci95

    monkeypatch.setattr("baselines.analysis.ceiling.state_value_for", lambda _: None)
    assert coverage(interval, 0.9) >= 0.9


@pytest.mark.parametrize(("seeds", "tasks", "is_one_agent"), [(3, 1, 0), (3, 2, 0), (3, 4, 1)])
def test_a_lead_over_seeds_and_instances(seeds, tasks, is_one_agent):
    markets = [TASKS[name] for name in ("city", "warehouse", "pair-cost", "ride-cost")[:tasks]]

    def method(rng):
        lucks = rng.normal(0, 0.01, (1 if is_one_agent else tasks, seeds, 1))
        ratios = {
            task: 0.9 + luck + rng.normal(0, NOISE, task.count)
            for task, luck in zip(markets, np.broadcast_to(lucks, (tasks, seeds, 1)), strict=True)
        }
        return suite_statistics.scores_of(ratios, is_one_agent)

    def interval(rng):
        return suite_statistics.estimate(suite_statistics.lead, method(rng), method(rng))[1:]

    assert 0.9 <= coverage(interval, 0, trials=200) < 0.995
