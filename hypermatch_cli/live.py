"""The subcommands that run the dispatcher on a live stream."""

import json
import logging
import os
import select
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Annotated, Any

from typer import Argument, Context, Exit, Option

from hypermatch_cli import options
from hypermatch_cli.flags import flags_of, with_flags
from hypermatch_cli.output import diverted, note

_CANNOT_WRITE = 74  # This exit status is EX_IOERR of sysexits.h.

_Wait = Annotated[
    float | None, Option(metavar="S", help="The seconds that a request without `due` waits.")
]
_Journal = Annotated[
    str | None, Option(metavar="FILE", help="Keep the state in this file, and go on from it.")
]
_D = Annotated[
    int | None, Option("-d", metavar="D", help="The wait in arrivals, if the policy needs it.")
]
_Hidden = Annotated[
    bool, Option("--hidden", help="Keep the due times from the policy until they come.")
]
_MaxWaiting = Annotated[int, Option(metavar="N", help="The most requests that may wait.")]
_Budget = Annotated[
    int, Option(metavar="N", help="The most groups to try for one request at one time.")
]


def serve(
    context: Context,
    market: options.MarketName,
    policy: options.OnePolicy = "adaptive",
    wait: _Wait = None,
    journal: _Journal = None,
    host: Annotated[
        str, Option(metavar="ADDRESS", help="Any but a loopback address needs HYPERMATCH_TOKEN.")
    ] = "127.0.0.1",
    port: Annotated[int, Option(metavar="N", min=0, max=65535, help="0 takes a free one.")] = 8000,
    d: _D = None,
    hidden: _Hidden = False,
    max_waiting: _MaxWaiting = 5000,
    budget: _Budget = 2000,
    seed: options.Seed = 0,
) -> None:
    """Run a policy live, on requests that come over HTTP."""
    from hypermatch_env import Dispatcher, HyperMatchError
    from hypermatch_env.errors import needs_extra
    from hypermatch_env.live.warm_up import warm_up

    try:
        from hypermatch_env.live import server
    except ModuleNotFoundError as error:
        raise HyperMatchError(needs_extra("serve", "serve", error)) from None

    token, given = os.environ.get("HYPERMATCH_TOKEN", "").strip() or None, _given(context)
    with server.bound(host, port, token) as listener, _logging():
        warm_up(own := options.load_market(market), policy, **given)
        with _held_signals() as received, Dispatcher(own, policy, **given) as dispatcher:
            if dispatcher.on_own_clock:
                raise HyperMatchError(
                    f"{journal} has the times that its callers gave, and serve runs on the wall "
                    "clock: go on with dispatch, or choose another `journal`"
                )
            if not journal:
                note("there is no --journal, so those who wait are lost when this stops")
            respell = _respeller(context)
            server.serve(dispatcher, listener, token, respell, note, lambda: bool(received))


def dispatch(
    context: Context,
    market: options.MarketName,
    policy: options.OnePolicy = "adaptive",
    wait: _Wait = None,
    journal: _Journal = None,
    after: Annotated[
        int | None, Option(metavar="N", help="First repeat the journal's outcomes after number N.")
    ] = None,
    d: _D = None,
    hidden: _Hidden = False,
    max_waiting: _MaxWaiting = 5000,
    budget: _Budget = 2000,
    seed: options.Seed = 0,
) -> None:
    """Run a policy live, on requests that come as JSON Lines."""
    from hypermatch_env import Dispatcher, HyperMatchError, JournalError
    from hypermatch_env.live import lines

    if after is not None and not journal:
        raise HyperMatchError("`after` repeats the outcomes of an earlier run: give `journal`")
    with (
        _json_lines(_respeller(context)) as write,
        diverted(),
        _logging(),
        Dispatcher(options.load_market(market), policy, **_given(context)) as dispatcher,
        _held_signals() as received,
    ):
        try:
            lines.dispatch(dispatcher, 0, write, after, lambda: bool(received))
        except (JournalError, OSError) as error:
            cause = f"cannot pass the lines on: {error}" if isinstance(error, OSError) else error
            with suppress(OSError):
                write([{"kind": "error", "error": str(cause)}])
            with suppress(OSError):
                note(f"error: {cause}")
            raise Exit(_CANNOT_WRITE) from None
        if waiting := dispatcher.stats()["waiting"]:
            with suppress(OSError):  # After SIGHUP, the terminal may be gone.
                note(f"{waiting:,} still wait in {journal}")
    if received:
        raise Exit(128 + received[0])


def backup(
    journal: Annotated[str, Argument(metavar="JOURNAL", help="A dispatcher's journal.")],
    copy: Annotated[str, Argument(metavar="COPY", help="The file to write.")],
) -> None:
    """Copy a dispatcher's journal, even while it is in use."""
    from hypermatch_env.live.journal_file import back_up

    back_up(journal, copy)


def _given(context: Context) -> dict[str, Any]:
    """A `Dispatcher`'s keyword arguments."""
    names, given = ("wait", "journal", "d", "max_waiting", "budget", "seed"), context.params
    kind = "hidden" if given["hidden"] else "estimated"
    return {name: given[name] for name in names} | {"deadline_kind": kind}


def _respeller(context: Context) -> Callable[[str], str]:
    """A function that names the options in a message as flags, and `again` as in JSON."""
    return partial(with_flags, flags=flags_of(context.command) | {"again": '"again": true'})


@contextmanager
def _json_lines(respell: Callable[[str], str]) -> Iterator[Callable[[list[dict[str, Any]]], None]]:
    """Yield a writer to the real standard output, which works while that is diverted."""
    with open(os.dup(1), "wb", buffering=0) as file:

        def write(replies: list[dict[str, Any]]) -> None:
            for reply in replies:
                if "error" in reply:
                    reply["error"] = respell(reply["error"])
            rest = memoryview("".join(json.dumps(reply) + "\n" for reply in replies).encode())
            while rest:  # A slow reader's pipe may take a part, or refuse if it does not block.
                select.select([], [file], [])
                rest = rest[file.write(rest) or 0 :]

        yield write


@contextmanager
def _logging() -> Iterator[None]:
    """Print what the dispatcher logs as warnings are printed."""
    from hypermatch_env.errors import log

    class Noting(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            with suppress(OSError):
                note(f"warning: {record.getMessage()}")

    log.addHandler(handler := Noting())
    try:
        yield
    finally:
        log.removeHandler(handler)


@contextmanager
def _held_signals() -> Iterator[list[int]]:
    """Let the work in hand finish on Ctrl-C, SIGTERM or SIGHUP. A second of the first two stops it.

    A closing terminal may send SIGHUP twice, and under nohup it stays ignored.
    """
    received: list[int] = []

    def hold(number: int, _: object) -> None:
        received.append(number)
        signal.signal(number, hold if number == signal.SIGHUP else signal.SIG_DFL)

    numbers = [signal.SIGINT, signal.SIGTERM]
    numbers += [signal.SIGHUP] * (signal.getsignal(signal.SIGHUP) != signal.SIG_IGN)
    before = {number: signal.signal(number, hold) for number in numbers}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


COMMANDS = (serve, dispatch, backup)
