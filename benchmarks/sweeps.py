"""Time a long sweep on two processes and on one."""

from collections.abc import Iterator

from benchmarks.measure import Row, medians, python


def rows() -> Iterator[Row]:
    """Time the whole command, which plays the default table."""
    python("-m", "hypermatch_cli", "evaluate", "ride", "--episodes", "1")()
    command = "-m", "hypermatch_cli", "evaluate", "ride", "--episodes", "300", "--jobs"
    two, one = medians(python(*command, "2"), python(*command, "1"), repeats=3, warm_ups=0)
    what = "`evaluate ride --episodes 300 --jobs 2`"
    yield Row(what, f"{two:.1f} s", "`--jobs 1`", f"{one:.1f} s", one / two)
