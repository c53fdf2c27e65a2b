"""The subcommands that run the dispatcher: on past requests, and on a live stream."""

import json
import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

from typer import Argument, Context, Exit, Option

from hypermatch_cli import options, variants
from hypermatch_cli.files import check_outputs
from hypermatch_cli.flags import flags_of, with_flags
from hypermatch_cli.output import JsonFlag, diverted, note, print_result, progress

_PAGE = 10_000  # --after reads this many outcomes from the journal at a time.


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


def dispatch(
    context: Context,
    market: options.MarketName,
    policy: options.OnePolicy = "adaptive",
    wait: Annotated[
        float | None, Option(metavar="S", help="The seconds that a request without `due` waits.")
    ] = None,
    journal: Annotated[
        str | None, Option(metavar="FILE", help="Keep the state in this file, and go on from it.")
    ] = None,
    after: Annotated[
        int | None, Option(metavar="N", help="First repeat the journal's outcomes after number N.")
    ] = None,
    d: Annotated[
        int | None, Option("-d", metavar="D", help="The wait in arrivals, if the policy needs it.")
    ] = None,
    hidden: Annotated[
        bool, Option("--hidden", help="Keep the due times from the policy until they come.")
    ] = False,
    max_waiting: Annotated[
        int, Option(metavar="N", help="The most requests that may wait.")
    ] = 5000,
    seed: options.Seed = 0,
) -> None:
    """Run a policy live, on requests that come as JSON Lines."""
    from hypermatch_env import Dispatcher
    from hypermatch_env.live.lines import as_replies, serve

    given: Any = {
        "wait": wait,
        "journal": journal,
        "d": d,
        "max_waiting": max_waiting,
        "seed": seed,
    }
    given["deadline_kind"] = "hidden" if hidden else "estimated"
    with (
        _json_lines(flags_of(context.command)) as write,
        diverted(),
        Dispatcher(options.load_market(market), policy, **given) as dispatcher,
        _held_signals() as received,
    ):
        while after is not None and (missed := dispatcher.outcomes(after, _PAGE)):
            write(as_replies(missed))
            after = missed[-1].number
        serve(dispatcher, 0, write, lambda: bool(received))
        while not journal and (due := dispatcher.next_due) is not None:
            write(as_replies(dispatcher.tick(due)))
        if waiting := dispatcher.stats()["waiting"]:
            note(f"{waiting:,} still wait in {journal}")
    if received:
        raise Exit(128 + received[0])


@contextmanager
def _json_lines(flags: dict[str, str]) -> Iterator[Callable[[list[dict[str, Any]]], None]]:
    """Yield a writer to the real standard output, which works while that is diverted."""
    with open(os.dup(1), "wb") as file:

        def write(replies: list[dict[str, Any]]) -> None:
            for reply in replies:
                if "error" in reply:
                    reply["error"] = with_flags(reply["error"], flags)
            file.write("".join(json.dumps(reply) + "\n" for reply in replies).encode())
            file.flush()

        yield write


@contextmanager
def _held_signals() -> Iterator[list[int]]:
    """Let the work in hand finish on Ctrl-C or SIGTERM. A second signal stops it at once."""
    received: list[int] = []

    def hold(number: int, _: object) -> None:
        received.append(number)
        signal.signal(number, signal.SIG_DFL)

    before = {number: signal.signal(number, hold) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


COMMANDS = (backtest, dispatch)
