"""`hypermatch dispatch`."""

import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

from typer import Exit, Option

from hypermatch_cli import options
from hypermatch_cli.output import diverted, note

_PAGE = 10_000  # outcomes


def dispatch(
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
        bool, Option("--hidden", help="Tell the policy that most requests leave without notice.")
    ] = False,
    max_waiting: Annotated[
        int | None, Option(metavar="N", help="The most that may wait.  [default: 5000]")
    ] = None,
    seed: options.Seed = 0,
) -> None:
    """Run a policy live, on requests that come as JSON Lines."""
    from hypermatch_env import Dispatcher
    from hypermatch_env.live.lines import as_lines, serve

    given: Any = {"wait": wait, "journal": journal, "d": d, "seed": seed}
    given |= {"deadline_kind": "hidden" if hidden else "estimated"}
    given |= {} if max_waiting is None else {"max_waiting": max_waiting}
    with (
        _output() as write,
        diverted(),
        Dispatcher(options.load_market(market), policy, **given) as dispatcher,
        _held_signals() as received,
    ):
        while after is not None and (missed := dispatcher.outcomes(after, _PAGE)):
            write(as_lines(missed))
            after = missed[-1].number
        serve(dispatcher, 0, write, lambda: bool(received))
        while not journal and (due := dispatcher.next_due) is not None:
            write(as_lines(dispatcher.tick(due)))
        if waiting := dispatcher.stats()["waiting"]:
            note(f"{waiting:,} still wait in {journal}")
    if received:
        raise Exit(128 + received[0])


@contextmanager
def _output() -> Iterator[Callable[[str], None]]:
    """Write to the real standard output, while what the user's code prints is diverted."""
    with open(os.dup(1), "wb") as file:

        def write(text: str) -> None:
            file.write(text.encode())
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
