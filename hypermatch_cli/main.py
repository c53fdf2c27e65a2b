"""The entry point. Subcommands import the library when they run, so that `--help` is quick."""

import gc
import os
import sys
import warnings
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from hypermatch_cli import analysis, backtests, instances, live, scoring, tables, training
from hypermatch_cli.flags import flags_of, with_flags
from hypermatch_cli.listing import listing
from hypermatch_cli.output import note, say


class _Command(TyperCommand):
    """A subcommand that refuses a second value for an option, where Typer would keep the last."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given: list[Any] = self.make_parser(ctx).parse_args(list(args))[2]
        for option in given:
            if given.count(option) > 1 and not (option.multiple or option.is_flag):
                ctx.fail(f"{max(option.opts, key=len)} takes one value: give it only once")
        return super().parse_args(ctx, args)


app = typer.Typer(
    help="Online hypergraph matching with deadlines: score policies against the offline optimum.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # Plain help starts faster, and reads no brackets as markup.
)
for topic in (scoring, tables, instances, backtests, live, training, analysis):
    for command in topic.COMMANDS:
        app.command(cls=_Command)(command)
app.command("list", cls=_Command)(listing)


def _print_version(asked: bool) -> None:
    if asked:
        from hypermatch_env import __version__

        say(f"hypermatch {__version__}")
        raise typer.Exit


_VERSION = typer.Option("--version", callback=_print_version, help="Show the version and exit.")


@app.callback()
def _allow_local_modules(version: Annotated[bool, _VERSION] = False) -> None:
    """Let `module:attribute` find a file in the working folder, without it hiding a package."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())


def _tell(message: str) -> None:
    """Print a message of the library's, with its options as the running subcommand spells them."""
    group: Any = typer.main.get_command(app)
    running = next((group.commands[word] for word in sys.argv[1:] if word in group.commands), group)
    # Advice on a misplaced file names these two options of evaluate, whichever subcommand runs.
    note(with_flags(message, {"policy": "--policy", "save": "--save"} | flags_of(running)))


def main() -> None:
    """Run the command. Bad input gets one line and exit status 2."""
    gc.set_threshold(50_000)  # Imports and the compiler make millions of objects, and free few.
    warnings.showwarning = lambda message, *_, **__: _tell(f"warning: {message}")
    try:
        app(prog_name="hypermatch")
    except MemoryError:
        from hypermatch_env.base.limits import the_limit

        note(f"error: this would need more than {the_limit()}")
        sys.exit(2)
    except OSError as error:
        note(f"error: {error.filename or 'cannot write the output'}: {error.strerror or error}")
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Python would flush again as it exits.
        sys.exit(2)
    except ValueError as error:
        from hypermatch_env.errors import HyperMatchError

        if not isinstance(error, HyperMatchError):
            raise
        _tell("error: " + " ".join(str(error).splitlines()))
        sys.exit(2)
