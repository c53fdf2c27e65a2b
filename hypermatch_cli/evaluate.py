"""The command `hypermatch evaluate`."""

from typing import Annotated

from typer import Exit, Option

from hypermatch_cli import options
from hypermatch_cli.files import check_outputs
from hypermatch_cli.output import JsonFlag, diverted, print_result, progress


def evaluate(
    sources: options.Sources,
    policies: Annotated[
        list[str] | None, Option("--policy", metavar="P", help=options.POLICY_HELP + " Repeatable.")
    ] = None,
    all_policies: Annotated[
        bool, Option("--all", help="Play every shipped policy that fits, not just the main ones.")
    ] = False,
    episodes: options.Episodes = None,
    seed: options.Seed = 0,
    time_limit: options.TimeLimit = 60.0,
    jobs: options.Jobs = 1,
    ray: options.Ray = None,
    env_options: options.EnvOptions = None,
    save: Annotated[
        str | None, Option(metavar="FILE", help="Keep rows here as they finish; repeat to resume.")
    ] = None,
    csv: Annotated[str | None, Option(metavar="FILE", help="Write every row as CSV.")] = None,
    plot: Annotated[str | None, Option(metavar="FILE", help="Draw the ratios.")] = None,
    json: JsonFlag = False,
) -> None:
    """Score policies by their ratio to the offline optimum."""
    import hypermatch_env

    check_outputs([save, csv], [*sources, *(policies or ())], picture=plot)
    with diverted(), progress("evaluating") as advance:
        report = hypermatch_env.evaluate(
            sources,
            policies or None,
            all_policies=all_policies,
            episodes=episodes,
            seed=seed,
            time_limit=time_limit,
            env_options=options.env_options(env_options),
            jobs=jobs,
            ray=ray,
            save=save,
            progress=advance,
        )
    try:
        if csv:
            report.save_csv(csv)
        if plot and report.summary:
            hypermatch_env.plot_ratios(report, plot)
    finally:
        print_result(report, json)
    if report.failures:
        raise Exit(1)
