"""`hypermatch solve`."""

from dataclasses import asdict
from typing import Annotated

from typer import Argument, Option

from hypermatch_cli.output import JsonFlag, print_json, progress, say

_SHOWN = 20


def solve(
    file: Annotated[str, Argument(metavar="FILE", help="An instance file.")],
    time_limit: Annotated[
        float | None, Option(metavar="S", help="Settle for the best matching and bound by then.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Find an instance's offline optimum."""
    import hypermatch_env

    with progress("solving"):
        best = hypermatch_env.solve(hypermatch_env.Instance.load(file), time_limit)
    if json:
        print_json(asdict(best))
        return
    say(f"value: {best.value:.10g}" + (" (optimal)" if best.optimal else ""))
    if not best.optimal:
        gap = abs(best.bound - best.value) / (max(best.bound, best.value) or 1)
        say(f"bound: {best.bound:.10g} (gap {gap:.3%})")
    edges = " ".join(str(list(edge)) for edge in best.matching[:_SHOWN])
    more = " ... (--json gives all)" if len(best.matching) > _SHOWN else ""
    say(f"matching of {len(best.matching):,} edges: {edges}{more}")
