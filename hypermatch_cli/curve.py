"""`hypermatch curve`."""

from typing import Annotated

from typer import Argument, Option

from hypermatch_cli import options
from hypermatch_cli.output import JsonFlag, print_json, progress, say


def curve(
    run: Annotated[str, Argument(metavar="FOLDER", help="A training run.")],
    output: options.Picture,
    source: Annotated[
        list[str] | None,
        Option(
            "--source", metavar="SOURCE", help="The run's sources, if they moved or are functions."
        ),
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Draw a run's learning curve against the baselines."""
    import agents

    with progress("playing the baselines"):
        levels = agents.learning_curve(run, output, source or None)
    if json:
        print_json(levels)
    else:
        say(f"drawn in {output}")
