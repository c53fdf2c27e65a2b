"""`hypermatch worst-case`."""

from typing import Annotated

from typer import Option

from hypermatch_cli import options
from hypermatch_cli.files import check_outputs
from hypermatch_cli.output import JsonFlag, diverted, print_json, progress, say


def worst_case(
    policy: options.OnePolicy,
    objective: Annotated[str, Option(metavar="O", help="max or min.")],
    d: Annotated[int, Option("-d", metavar="D", help="The steps that a vertex waits.")],
    k: Annotated[int, Option("-k", metavar="K", help="The most vertices in an edge.")],
    output: Annotated[str, Option("-o", "--output", metavar="FILE", help="The instance found.")],
    n: Annotated[
        int | None, Option("-n", metavar="N", help="The most vertices.  [default: 2d + 1]")
    ] = None,
    solo_costs: Annotated[
        bool, Option("--solo-costs", help="Under max too, try only instances that have them.")
    ] = False,
    patience: Annotated[
        str, Option(metavar="full|mixed|hidden", help="Whether each waits D steps, or up to D.")
    ] = "full",
    seconds: Annotated[float, Option(metavar="S", help="How long to search.")] = 30.0,
    seed: Annotated[int, Option(metavar="S", help="For the random starts.")] = 0,
    env: options.EnvOptions = None,
    json: JsonFlag = False,
) -> None:
    """Search small instances for a policy's worst ratio."""
    import hypermatch_env

    check_outputs([output], [policy])
    with diverted(), progress("searching") as advance:
        worst = hypermatch_env.worst_case(
            policy,
            objective,
            d,
            k,
            n=n,
            solo_costs=solo_costs,
            patience=patience,
            seconds=seconds,
            seed=seed,
            env_options=options.env_options(env),
            progress=advance,
        )
    result = {key: value for key, value in worst._asdict().items() if key != "instance"}
    worst.instance.replace(meta={"policy": policy, "seed": seed} | result).save(output)
    if json:
        print_json(result)
        return
    say(
        f"worst ratio found: {worst.ratio:.6g}"
        + (", estimated on fresh draws" if worst.sampled else "")
    )
    if worst.guarantee is not None:
        say(f"guarantee: {worst.guarantee:.6g}")
    sizes = f"{worst.instance.n} vertices, {len(worst.instance.weights)} edges"
    say(f"saved to {output} ({sizes}), the worst of {worst.trials:,} tried")
