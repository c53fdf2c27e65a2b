"""The subcommand that replays past requests through the dispatcher."""

from typing import Annotated, Any

from typer import Argument, Option

from hypermatch_cli import options, variants
from hypermatch_cli.files import check_outputs
from hypermatch_cli.output import JsonFlag, diverted, print_result, progress


def backtest(
    sources: Annotated[
        list[str],
        Argument(
            metavar="SOURCE",
            help="Tables of requests, with --market. Or instance files, folders and scenarios.",
        ),
    ],
    market: Annotated[
        str | None, Option(metavar="MODULE:ATTRIBUTE", help="The tables' Market, in your own code.")
    ] = None,
    wait: variants.Wait = None,
    policy: Annotated[
        list[str] | None,
        Option(metavar="P", help=options.POLICY_HELP + " Repeatable.  [default: adaptive]"),
    ] = None,
    baseline: Annotated[
        str | None,
        Option(metavar="P", help="Today's rule, such as periodic:every=120, to save against."),
    ] = None,
    start: variants.Start = None,
    limit: variants.Limit = None,
    columns: Annotated[
        list[str] | None,
        Option(metavar="ROLE=NAME,...", help="Choose columns, as in hypermatch table. Repeatable."),
    ] = None,
    date_order: variants.DateOrder = None,
    decimal: variants.Decimal = None,
    lines_of: variants.LinesOf = None,
    timezone: variants.Timezone = None,
    encoding: variants.Encoding = None,
    episodes: options.EpisodeCount = 1,
    seed: options.Seed = 0,
    time_limit: options.TimeLimit = 60.0,
    groups: Annotated[
        str | None, Option(metavar="FILE", help="Write how each request ended, as CSV.")
    ] = None,
    plot: Annotated[
        str | None, Option(metavar="FILE", help="Draw the gain against the mean wait.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Replay past requests, to see what each policy and wait saves."""
    import hypermatch_env
    from hypermatch_env.tables.reader import ReadOptions

    sheets = [source.rpartition("#")[0] for source in sources]
    inputs = filter(None, [*sources, *sheets, *(policy or ()), baseline, market])
    check_outputs([groups], list(inputs), picture=plot)
    roles = variants.roles_of(columns) or None
    reading = ReadOptions(roles, start, limit, date_order, decimal, lines_of, timezone, encoding)
    given: Any = vars(reading) | {"episodes": episodes, "seed": seed, "time_limit": time_limit}
    if wait is not None:
        given["wait"] = [x["wait"] for x in variants.variants_of(wait=wait).values()]
    with diverted(), progress("backtesting") as advance:
        given["market"] = None if market is None else options.load_market(market)
        found = hypermatch_env.backtest(
            sources, policy or "adaptive", baseline=baseline, progress=advance, **given
        )
    try:
        if groups:
            found.save_groups(groups)
        if plot:
            found.plot(plot)
    finally:
        print_result(found, as_json)


COMMANDS = (backtest,)
