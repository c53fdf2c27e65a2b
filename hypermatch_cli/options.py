"""The options that several subcommands share."""

from typing import Annotated, Any

from typer import Argument, Option


def output(help: str, metavar: str = "FILE") -> Any:
    """The option `-o`, with a subcommand's own help."""
    return Option("-o", "--output", metavar=metavar, help=help)


SOURCE = Argument(
    metavar="SOURCE",
    help="A scenario such as ride:d=16,k=4, an environment's id, an instance file, a folder, or "
    "module:function.",
)

Source = Annotated[str, SOURCE]
Sources = Annotated[list[str], SOURCE]
POLICY_HELP = (
    "A name such as risk-threshold:theta=0.7, a training run's folder, a file from minimax, "
    "module:attribute, or sb3:FILE to unpickle a model."
)
OnePolicy = Annotated[str, Option("--policy", metavar="P", help=POLICY_HELP)]
MarketName = Annotated[
    str, Option("--market", metavar="MODULE:ATTRIBUTE", help="A Market in your own code.")
]
Episodes = Annotated[
    int | None,
    Option(metavar="N", help="Instances per scenario.  [default: 100, fewer if they are large]"),
]
EpisodeCount = Annotated[int, Option(metavar="N", help="Instances per scenario.")]
D = Option("-d", metavar="D", help="The most steps that a vertex waits.")
K = Option("-k", metavar="K", help="The most vertices in an edge.")
Seed = Annotated[int, Option(metavar="S", help="The same seed gives the same result.")]
TimeLimit = Annotated[
    float | None, Option(metavar="S", help="Seconds for an optimum, before settling for a bound.")
]
Jobs = Annotated[int, Option(metavar="N", help="Processes to use.")]
Ray = Annotated[str | None, Option(metavar="ADDRESS", help="A Ray cluster to run on.")]
EnvOptions = Annotated[
    list[str] | None,
    Option(
        "--env",
        metavar="KEY=VALUE",
        help="An argument of the environment, for policies that act on observations.",
    ),
]
Picture = Annotated[str, output("A .png, .pdf or .svg file.")]


def load_market(name: str) -> Any:
    """Import the market that --market names."""
    from hypermatch_env.base.specs import ATTRIBUTE, attribute
    from hypermatch_env.errors import HyperMatchError, brief

    if ".py:" in name or not ATTRIBUTE.fullmatch(name):
        raise HyperMatchError(
            "--market takes module:attribute, such as shop:market for a variable called market "
            f"in shop.py in the working folder, not {brief(name)}"
        )
    return attribute(name)


def env_options(items: list[str] | None) -> dict[str, Any]:
    """Parse the texts of every --env into the environment's arguments."""
    from hypermatch_env.base.specs import parameters

    known = ("decisions", "hide_patience", "strict", "max_edges", "max_d", "max_k")
    return parameters("--env", ",".join(items or []), known)
