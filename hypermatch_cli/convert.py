"""`hypermatch convert`."""

from typing import Annotated

from typer import Argument, Option

from hypermatch_cli.output import JsonFlag, print_json, say


def convert(
    source: Annotated[str, Argument(metavar="IN", help="An instance file or a HIF file.")],
    target: Annotated[str, Argument(metavar="OUT", help="The file to write.")],
    to: Annotated[
        str | None,
        Option(metavar="hif|instance", help="The format to write. By default, the other one."),
    ] = None,
    d: Annotated[
        int | None, Option("-d", metavar="D", help="The most steps that a vertex waits.")
    ] = None,
    k: Annotated[
        int | None, Option("-k", metavar="K", help="The most vertices in an edge.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Convert between instance files and HIF.

    HIF is the Hypergraph Interchange Format.
    """
    from hypermatch_env import hif

    instance, written = hif.convert(source, target, to=to, d=d, k=k)
    sizes = {"n": instance.n, "d": instance.d, "k": instance.k, "edges": len(instance.weights)}
    if as_json:
        print_json({"format": written} | sizes)
    else:
        say(f"wrote {target} ({written}): " + ", ".join(f"{k}={v:,}" for k, v in sizes.items()))
