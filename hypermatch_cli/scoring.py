"""The subcommands that score policies: on any source, and on the suite."""

from typing import Annotated

from typer import Argument, Exit, Option

from hypermatch_cli import options
from hypermatch_cli.files import check_outputs
from hypermatch_cli.output import JsonFlag, diverted, print_result, progress

_TASK_HELP = options.POLICY_HELP + (
    " A folder may hold several seeds or tasks, and {task} stands for each task's name."
)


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
    suite: Annotated[str, Option(metavar="NAME", help="The suite: v1 or v2.")] = "v2",
    tasks: Annotated[
        str | None,
        Option(metavar="A,B", help="Play only these. A headline score needs every market."),
    ] = None,
    name: Annotated[
        str | None, Option("--name", metavar="NAME", help="The method's name.  [default: P]")
    ] = None,
    track: Annotated[
        str | None,
        Option(metavar="plain|hindsight|untrained", help="Whether its training knew the future."),
    ] = None,
    steps: Annotated[
        int | None, Option(metavar="N", help="The steps that each agent was trained for.")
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
            name=name,
            track=track,
            steps=steps,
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


def compare(
    results: Annotated[
        list[str],
        Argument(
            metavar="RESULT",
            help="A file from benchmark, a folder of those, or the name of a shipped policy or of "
            "a row of the leaderboard.",
        ),
    ],
    against: Annotated[
        str, Option(metavar="METHOD", help="The method from which the others' leads are measured.")
    ] = "adaptive",
    tasks: Annotated[
        str | None, Option(metavar="A,B", help="The markets.  [default: those that all played]")
    ] = None,
    markdown: Annotated[str | None, Option(metavar="FILE", help="Write Markdown tables.")] = None,
    latex: Annotated[str | None, Option(metavar="FILE", help="Write LaTeX tables.")] = None,
    csv: Annotated[str | None, Option(metavar="FILE", help="Write every figure as CSV.")] = None,
    plot: Annotated[
        str | None, Option(metavar="FILE", help="Draw the methods beside the leaderboard.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Compare methods on the suite, over seeds and instances."""
    import hypermatch_env

    check_outputs([markdown, latex, csv], [*results, against], picture=plot)
    comparison = hypermatch_env.compare(results, against=against, tasks=tasks)
    writers = comparison.save_markdown, comparison.save_latex, comparison.save_csv, comparison.plot
    try:
        for path, write in zip((markdown, latex, csv, plot), writers, strict=True):
            if path:
                write(path)
    finally:
        print_result(comparison, json)


COMMANDS = (evaluate, benchmark, compare)
