"""Where results go, and how they are written."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from hypermatch_env import Report, evaluate
from hypermatch_env.base.storage import replacing

FOLDER, PAGE, PICTURES = Path("runs/results"), Path("docs/results.md"), Path("docs/pictures")
JOBS = 2
FIRST_AGENT, SECOND_AGENT = "pretrained:version=1", "pretrained:version=2"

Rows = Iterator[Sequence[str]]


def report_on(scenario: str, policies: Sequence[str], episodes: int) -> Report:
    """From seed 0, kept in the folder."""
    path = FOLDER / f"{scenario.replace(':', '-')}-{episodes}.jsonl"
    return evaluate(scenario, policies, episodes=episodes, jobs=JOBS, save=path)


def full_report(scenario: str) -> Report:
    """The default table and the earlier shipped agents, on 1,000 instances."""
    return report_on(scenario, [*default_table(scenario), FIRST_AGENT, SECOND_AGENT], 1000)


def default_table(scenario: str) -> list[str]:
    """The policies that `evaluate` takes by itself, but for those in the tables of markets."""
    names = (row.policy for row in evaluate(scenario, episodes=1).summary)
    return [name for name in names if name not in ("adaptive", "matchmaker", "pretrained")]


def with_error(mean: float, interval: tuple[float, float] | None, sign: str = "") -> str:
    """A mean and its interval's half-width."""
    return f"{mean:{sign}.4f}" + (f" ± {interval[1] - mean:.4f}" if interval else "")


def put(part: str, rows: Iterable[Sequence[str]]) -> None:
    """Replace the table below the part's mark."""
    if lines := ["| " + " | ".join(cells) + " |\n" for cells in rows]:
        lines.insert(1, "|---" * (lines[0].count("|") - 1) + "|\n")
        mark, page = f"<!-- {part} -->\n\n", PAGE.read_text("utf-8")
        page = re.sub(rf"{mark}(\|.*\n)*", lambda _: mark + "".join(lines), page)
        with replacing(PAGE) as draft:
            draft.write_text(page, "utf-8")
