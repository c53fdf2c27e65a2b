"""`hypermatch ceiling`."""

from typing import Annotated

from typer import Argument, Option

from hypermatch_cli import options
from hypermatch_cli.output import JsonFlag, print_json, progress, say


def ceiling(
    scenario: Annotated[
        str, Argument(metavar="SCENARIO", help="random or a ride scenario, with d up to 16.")
    ],
    episodes: Annotated[int, Option(metavar="N", help="Instances to average.")] = 100,
    seed: options.Seed = 0,
    draws: Annotated[int, Option(metavar="N", help="Other arrivals drawn for each one.")] = 100,
    jobs: options.Jobs = 1,
    json: JsonFlag = False,
) -> None:
    """Bound the mean ratio of every online policy."""
    import baselines

    with progress("bounding") as advance:
        found = baselines.ceiling(
            scenario, episodes=episodes, seed=seed, draws=draws, jobs=jobs, progress=advance
        )
    if json:
        print_json(found._asdict())
        return
    interval = " (95% interval {:.4f}-{:.4f})".format(*found.ci95) if found.ci95 else ""
    say(f"on {scenario}, no online policy passes {found.bound:.4f} of the optimum{interval}")
