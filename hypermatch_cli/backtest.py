"""`hypermatch backtest`."""

from typing import Annotated, Any

from typer import Option

from hypermatch_cli import options
from hypermatch_cli.files import check_outputs
from hypermatch_cli.output import JsonFlag, diverted, print_result, progress


def backtest(
    sources: options.Sources,
    policy: Annotated[
        list[str] | None,
        Option(metavar="P", help=options.POLICY_HELP + " Repeatable.  [default: adaptive]"),
    ] = None,
    episodes: Annotated[int, Option(metavar="N", help="Instances per scenario.")] = 1,
    seed: options.Seed = 0,
    time_limit: options.TimeLimit = 60.0,
    groups: Annotated[
        str | None, Option(metavar="FILE", help="Write how each request ended, as CSV.")
    ] = None,
    plot: Annotated[
        str | None, Option(metavar="FILE", help="Draw the saving against the wait.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Replay instances through the dispatcher, on their clock."""
    import hypermatch_env

    if plot:
        from hypermatch_env.environment.canvas import check_suffix

        check_suffix(plot)
    check_outputs([groups, plot], [*sources, *(policy or ())])
    given: Any = {"episodes": episodes, "seed": seed, "time_limit": time_limit}
    with diverted(), progress("backtesting") as advance:
        found = hypermatch_env.backtest(sources, policy or "adaptive", progress=advance, **given)
    try:
        if groups:
            found.save_groups(groups)
        if plot:
            found.plot(plot)
    finally:
        print_result(found, json)
