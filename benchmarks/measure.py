"""What every benchmark shares: the row it reports, and interleaved medians."""

import statistics
import time
from collections.abc import Callable, Iterable
from typing import NamedTuple


class Row(NamedTuple):
    """One measurement beside its peer. The figures are texts with their units."""

    what: str
    ours: str
    peer_name: str
    peer: str
    ratio: float
    target: str  # such as ">= 100" or "<= 1.5"; empty for none


def seconds(work: Callable[[], object]) -> float:
    """Time one call."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def medians(*measures: Callable[[], float], repeats: int = 5) -> list[float]:
    """The median of each measure. They take turns, after a warm-up, so that drift hits all."""
    rounds = [[measure() for measure in measures] for _ in range(repeats + 1)][1:]
    return [statistics.median(column) for column in zip(*rounds, strict=True)]


def print_rows(rows: Iterable[Row]) -> None:
    """Print a Markdown table, each row as it comes."""
    print("| what | HyperMatch | against | its figure | ratio | target |\n" + "|---" * 6 + "|")
    for row in rows:
        cells = (*row[:4], f"{row.ratio:.3g}", row.target + ("" if _met(row) else " (missed)"))
        print("| " + " | ".join(cells) + " |", flush=True)


def _met(row: Row) -> bool:
    if not row.target:
        return True
    sign, limit = row.target.split()[:2]
    return row.ratio >= float(limit) if sign.startswith(">") else row.ratio <= float(limit)
