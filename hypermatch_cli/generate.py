"""`hypermatch generate`."""

from typing import Annotated

from typer import Argument, Option

from hypermatch_cli import options
from hypermatch_cli.output import JsonFlag, diverted, print_json, progress, say


def generate(
    scenario: Annotated[
        str, Argument(metavar="SCENARIO", help="Such as ride:d=16,k=4, or module:function.")
    ],
    output: Annotated[str, Option("-o", "--output", metavar="FOLDER", help="Where to write.")],
    episodes: Annotated[int, Option(metavar="N", help="How many instances.")] = 100,
    seed: options.Seed = 0,
    json: JsonFlag = False,
) -> None:
    """Write the instances that evaluate plays for a scenario."""
    import hypermatch_env
    from hypermatch_env.scenarios.folders import save_instances

    with diverted(), progress("generating") as advance:
        paths = save_instances(hypermatch_env.generate(scenario, episodes, seed), output, advance)
    if json:
        print_json({"files": [str(path) for path in paths]})
    else:
        say(f"wrote {len(paths):,} instance{'s' * (len(paths) > 1)} to {output}")
