"""The command `hypermatch benchmark`."""

from typing import Annotated

from typer import Exit, Option

from hypermatch_cli import options
from hypermatch_cli.files import check_outputs
from hypermatch_cli.output import JsonFlag, diverted, print_result, progress

_POLICY_HELP = options.POLICY_HELP + " {task} in it stands for each task's name."


def benchmark(
    policy: Annotated[str, Option(metavar="P", help=_POLICY_HELP)],
    suite: Annotated[str, Option(metavar="NAME", help="The suite.")] = "v1",
    tasks: Annotated[
        str | None, Option(metavar="A,B", help="Play only these; the others count as 0.")
    ] = None,
    output: Annotated[
        str | None, Option("-o", "--output", metavar="FILE", help="Write the result as JSON.")
    ] = None,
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
