"""The subcommands that score policies: on any source, and on the suite."""

from typing import Annotated

from typer import Exit, Option

from hypermatch_cli import options
from hypermatch_cli.files import check_outputs
from hypermatch_cli.output import JsonFlag, diverted, print_result, progress

_TASK_HELP = options.POLICY_HELP + " {task} in it stands for each task's name."


def evaluate(
    sources: options.Sources,
    policy: Annotated[
        list[str] | None, Option(metavar="P", help=options.POLICY_HELP + " Repeatable.")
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

    check_outputs([save, csv], [*sources, *(policy or ())], picture=plot)
    with diverted(), progress("evaluating") as advance:
        report = hypermatch_env.evaluate(
            sources,
            policy or None,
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


def benchmark(
    policy: Annotated[str, Option(metavar="P", help=_TASK_HELP)],
    suite: Annotated[str, Option(metavar="NAME", help="The suite.")] = "v1",
    tasks: Annotated[
        str | None, Option(metavar="A,B", help="Play only these; the others count as 0.")
    ] = None,
    output: Annotated[str | None, options.output("Write the result as JSON.")] = None,
    seed: Annotated[int, Option(metavar="S", help="The seed of the policy's random draws.")] = 0,
    jobs: options.Jobs = 1,
    env_options: options.EnvOptions = None,
    json: JsonFlag = False,
) -> None:
    """Score a policy on the frozen suite of tasks."""
    import hypermatch_env
    from hypermatch_env.scoring.suite_tasks import tasks_of

    check_outputs([output], [task.fill_in(policy) for task in tasks_of(suite, tasks)])
    with diverted(), progress("playing") as advance:
        result = hypermatch_env.benchmark(
            policy,
            suite=suite,
            tasks=tasks,
            seed=seed,
            env_options=options.env_options(env_options),
            jobs=jobs,
            progress=advance,
        )
    try:
        if output:
            result.save(output)
    finally:
        print_result(result, json)
    if result.failures:
        raise Exit(1)


COMMANDS = (evaluate, benchmark)
