"""`hypermatch minimax`."""

import math
from typing import Annotated

from typer import Option

from hypermatch_cli import options
from hypermatch_cli.files import check_outputs
from hypermatch_cli.output import JsonFlag, print_json, print_table, progress, say

_SHOWN = 16


def minimax(
    sources: options.Sources,
    output: Annotated[
        str | None,
        Option("-o", "--output", metavar="FILE", help="Save the policy, for evaluate --policy."),
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Find the best ratio of any online policy on a family."""
    import baselines

    check_outputs([output], sources)
    with progress("solving"):
        best = baselines.minimax(sources)
    if output:
        best.policy.save(output)
    if json:
        ratios = {"ratio": best.ratio, "deterministic": best.deterministic}
        hardest = [{"instance": name, "probability": p} for name, p in best.hardest.items()]
        print_json(
            {k: x if x < math.inf else None for k, x in ratios.items()} | {"hardest": hardest}
        )
        return
    say(f"best ratio: {best.ratio:.8g} randomised, {best.deterministic:.8g} deterministic")
    likeliest = sorted(best.hardest.items(), key=lambda item: -round(item[1], 9))
    rows = [(name, f"{p:.4f}") for name, p in likeliest[:_SHOWN]]
    print_table("The hardest distribution", ["instance", "probability"], rows)
    if len(likeliest) > _SHOWN:
        say(f"  and {len(likeliest) - _SHOWN:,} more, which --json lists")
