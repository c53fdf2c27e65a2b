"""Print the tables of docs/results.md: python -m benchmarks.results [PART...]

Finished work is kept under runs/results, so a second call goes on from where the first stopped.
Delete that folder after changing a policy.
"""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from hypermatch_env import ENVIRONMENTS, Instance, Report, evaluate, worst_case
from hypermatch_env.scoring.report import Summary

FOLDER = Path("runs/results")
EPISODES = 1000
SEARCHES = {  # the sizes, and the policies searched there if not all that fit
    ("max", 5, 3): None,
    ("max", 5, 2): ["postponed-greedy"],
    ("min", 4, 2): None,
}
OTHER_SIZES = [
    f"{name}:{size}" for name in ("random", "ride") for size in ("d=6", "d=20", "k=4", "n=2000")
]


def scenarios() -> None:
    """Every policy on every scenario."""
    for scenario in (*ENVIRONMENTS.values(), "random:k=2"):
        pairs = ["pretrained", "priced-reopt", "postponed-greedy"]  # the last fits no id
        report = _report(scenario, None if scenario in ENVIRONMENTS.values() else pairs)
        [rows] = report.ranked().values()
        print(f"\n### `{scenario}` ({rows[0].objective})\n")
        header = ["policy", "mean", "95% interval", "`pretrained` less this", "worst", "guarantee"]
        _table(header, (_cells(report, row) for row in rows))


def sizes() -> None:
    """The shipped agent at sizes that it was not trained on."""
    names, lines = ["pretrained", "reopt"], []
    for scenario in OTHER_SIZES:
        report = _report(scenario, names)
        means = [f"{row.mean_ratio:.4f}" for row in report.summary]
        lines.append([f"`{scenario}`", *means, _lead(report, "reopt")])
    _table(["scenario", *(f"`{name}`" for name in names), "`pretrained` less `reopt`"], lines)


def worst() -> None:
    """The worst ratio found in 30 s, beside the mean and the guarantee at the same sizes."""
    for (objective, d, k), policies in SEARCHES.items():
        scenario = f"{'random' if objective == 'max' else 'ride-cost'}:d={d},k={k}"
        print(f"\n### {objective}, d={d}, k={k}\n")
        [rows] = evaluate(scenario, policies, episodes=100).ranked().values()
        rows += evaluate(scenario, "hedged", episodes=100).summary if policies is None else []
        _table(
            ["policy", f"mean on `{scenario}`", "worst found", "guarantee"],
            (
                [f"`{row.policy}`", f"{row.mean_ratio:.3f}", _worst(row, d, k), _guarantee(row)]
                for row in rows
            ),
        )


def _report(scenario: str, policies: Sequence[str] | None) -> Report:
    path = FOLDER / f"{scenario.replace(':', '-')}.jsonl"
    return evaluate(scenario, policies, episodes=EPISODES, save=path)


def _worst(row: Summary, d: int, k: int) -> str:
    path = FOLDER / f"worst-{row.objective}-d{d}-k{k}-{row.policy}.json"
    if not path.exists():
        found = worst_case(row.policy, row.objective, d, k)
        found.instance.replace(meta={"ratio": found.ratio}).save(path)
    return f"{Instance.load(path).meta['ratio']:.4g}"


def _cells(report: Report, row: Summary) -> list[str]:
    interval = "{:.4f} to {:.4f}".format(*row.ci95 or ())
    lead = "" if row.policy == "pretrained" else _lead(report, row.policy)
    return [
        f"`{row.policy}`",
        f"{row.mean_ratio:.4f}",
        interval,
        lead,
        f"{row.worst_ratio:.3f}",
        _guarantee(row),
    ]


def _lead(report: Report, other: str) -> str:
    mean, interval = report.difference("pretrained", other)
    return f"{mean:+.4f} ± {interval[1] - mean if interval else 0:.4f}"


def _guarantee(row: Summary) -> str:
    return "" if row.guarantee is None else f"{row.guarantee:.4g}"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    for cells in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("scenarios", "sizes", "worst"):
        {"scenarios": scenarios, "sizes": sizes, "worst": worst}[part]()
