"""`hypermatch tune`."""

from typing import Annotated

from typer import Option

from hypermatch_cli import options
from hypermatch_cli.output import JsonFlag, print_json, progress, say


def tune(
    sources: options.Sources,
    policy: Annotated[
        str,
        Option(metavar="P", help="priced-reopt, priced-greedy, soft-reopt, dual-reopt or eager."),
    ] = "priced-reopt",
    episodes: options.Episodes = None,
    seed: options.Seed = 0,
    trials: Annotated[int, Option(metavar="N", help="The most sets of parameters to try.")] = 30,
    json: JsonFlag = False,
) -> None:
    """Tune a priced policy's parameters.

    The last fifth of any files is held out, and the gains are measured there.
    """
    import baselines

    with progress("tuning") as advance:
        best = baselines.tune(
            sources, policy, episodes=episodes, seed=seed, trials=trials, progress=advance
        )
    if json:
        print_json(best._asdict())
    else:
        say(f"{best.policy} gains {best.gain:.6g} and the defaults {best.default_gain:.6g}")
