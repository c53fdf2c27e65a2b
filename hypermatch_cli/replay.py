"""`hypermatch replay`."""

from typing import Annotated

from typer import Option

from hypermatch_cli import options
from hypermatch_cli.files import check_outputs
from hypermatch_cli.output import JsonFlag, diverted, print_json, progress, say


def replay(
    source: options.Source,
    policy: options.OnePolicy,
    output: Annotated[
        str, Option("-o", "--output", metavar="FILE", help="A .gif, .png, .pdf or .svg file.")
    ],
    seed: options.Seed = 0,
    time_limit: options.TimeLimit = 60.0,
    env: options.EnvOptions = None,
    json: JsonFlag = False,
) -> None:
    """Draw a policy's episode beside the optimum."""
    import hypermatch_env

    check_outputs([output], [source, policy])
    with diverted(), progress("drawing") as advance:
        ratio = hypermatch_env.replay(
            source,
            policy,
            output,
            seed=seed,
            time_limit=time_limit,
            env_options=options.env_options(env),
            progress=advance,
        )
    if json:
        print_json({"ratio": ratio if ratio < float("inf") else None})
    else:
        say(f"ratio {ratio:.3f} in one episode, drawn in {output}")
