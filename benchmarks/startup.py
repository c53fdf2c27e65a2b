"""The time to start, with a warm cache, beside importing Gymnasium."""

from collections.abc import Iterator

from benchmarks.measure import Row, medians, python

FIRST_STEP = """
import gymnasium
env = gymnasium.make("hypermatch_env:HyperMatch-v0")
env.reset()
env.step(0)
"""


def rows() -> Iterator[Row]:
    """Whole processes, the interpreter's own start included."""
    usage, step, peer = medians(
        python("-m", "hypermatch_cli", "--help"),
        python("-c", FIRST_STEP),
        python("-c", "import gymnasium"),
        repeats=7,
    )
    for what, ours in (("`hypermatch --help`", usage), ("import, make, step", step)):
        yield Row(what, f"{ours:.2f} s", "importing Gymnasium", f"{peer:.2f} s", ours / peer)
