"""The `hindsight` trainer beside another revision's, on `ride`: its speed, and what it learns."""

import tempfile
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.measure import Row
from benchmarks.revisions import ROOT, checked_out, process_in

_STEPS, _EPISODES = 60_000, 1_000


def rows(revision: str) -> Iterator[Row]:
    """One run on each side, in turn. The agents are then scored on the same instances."""
    from hypermatch_env.scoring.intervals import mean_and_interval

    with (
        checked_out(revision) as other,
        process_in(ROOT) as here,
        process_in(other) as there,
        tempfile.TemporaryDirectory() as folder,
    ):
        runs = {here: f"{folder}/here", there: f"{folder}/there"}
        speeds = [side.submit(_train, run).result() for side, run in runs.items()]
        scoring = [side.submit(_ratios, run) for side, run in runs.items()]
        ours, peer = (np.array(future.result()) for future in scoring)
    for what, own, others in zip(("in rounds", "with validation"), *speeds, strict=True):
        figures = f"{own:,.0f}", revision, f"{others:,.0f}"
        yield Row(f"`hindsight`: decisions per CPU second, {what}", *figures, own / others)
    lead, interval = mean_and_interval((ours - peer).tolist(), list(map(str, range(_EPISODES))))
    assert interval is not None
    figure = f"{ours.mean():.4f} ({lead:+.4f} ± {interval[1] - lead:.4f})"
    what = f"its mean ratio after {_STEPS:,} decisions"
    yield Row(what, figure, revision, f"{peer.mean():.4f}", ours.mean() / peer.mean())


def _train(folder: str) -> tuple[float, float]:
    """Each stretch between two reports has one validation, so a line's slope leaves those out."""
    from agents import train

    train("ride:n=30", f"{folder}-warm", algo="hindsight", steps=1)  # compiles
    marks, started = [], time.process_time()

    def mark(row: tuple[int, ...]) -> None:
        marks.append((row[0], time.process_time()))

    train("ride", folder, algo="hindsight", steps=_STEPS, progress=mark)
    slope, _ = np.polyfit(*np.diff(marks, axis=0).T, 1)
    return 1 / slope, marks[-1][0] / (marks[-1][1] - started)


def _ratios(folder: str) -> list[float]:
    from hypermatch_env import evaluate

    return evaluate("ride", folder, episodes=_EPISODES).ratios(folder)
