"""The entry point. Subcommands import the library when they run, so that `--help` is quick."""

import importlib
import sys
import warnings
from pathlib import Path

import typer

from hypermatch_cli.output import note

app = typer.Typer(
    help="Online hypergraph matching with deadlines: score policies against the offline optimum.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.callback()(lambda: None)
for name in ("trips", "convert"):
    if Path(__file__).with_name(f"{name}.py").exists():
        app.command(name)(getattr(importlib.import_module(f"hypermatch_cli.{name}"), name))


def main() -> None:
    """Run the command. Bad input gets one line and exit status 2."""
    warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
    try:
        app(prog_name="hypermatch")
    except ValueError as error:
        from hypermatch_env.errors import HyperMatchError

        if not isinstance(error, HyperMatchError):
            raise
        note("error: " + " ".join(str(error).splitlines()))
        sys.exit(2)
