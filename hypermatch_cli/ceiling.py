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
    """Estimate a bound on every online policy's mean ratio."""
    import baselines

    with progress("bounding") as advance:
        found = baselines.ceiling(
            scenario, episodes=episodes, seed=seed, draws=draws, jobs=jobs, progress=advance
        )
    reason = "one instance gives none" if episodes == 1 else "every optimum was 0"
    if json:
        print_json(found._asdict() | ({} if found.ci95 else {"no_interval": reason}))
        return
    say(f"on {scenario}, the best online ratio has an estimated bound of {found.bound:.4f}")
    if found.ci95:
        say("95% interval: {:.4f}-{:.4f}, from {:,} instances".format(*found.ci95, episodes))
    else:
        say(f"this estimate has no interval, as {reason}: raise --episodes")
