"""`hypermatch table`."""

from dataclasses import replace
from typing import Annotated, Any

from typer import Argument, Option

from hypermatch_cli import variants
from hypermatch_cli.options import MarketName, load_market
from hypermatch_cli.output import JsonFlag, diverted, note, progress, say


def table(
    file: Annotated[
        str, Argument(metavar="FILE", help="Requests as text, JSON Lines, Parquet or xlsx.")
    ],
    market: MarketName,
    out: Annotated[
        str, Option("-o", "--output", metavar="OUT", help="The instance file; a folder for lists.")
    ],
    wait: Annotated[
        str | None,
        Option(metavar="S,...", help="The seconds that a request waits, if it has no due time."),
    ] = None,
    k: Annotated[
        str | None, Option("-k", metavar="K,...", help="The most in a group, if not the market's.")
    ] = None,
    detour: Annotated[
        str | None, Option(metavar="SHARE,...", help="For a market of rides, another detour.")
    ] = None,
    columns: Annotated[
        list[str] | None,
        Option(
            metavar="ROLE=NAME,...",
            help="Choose columns: time, id, due, left, and the time's date and unit. Repeatable.",
        ),
    ] = None,
    date_order: variants.DateOrder = None,
    decimal: variants.Decimal = None,
    as_json: JsonFlag = False,
) -> None:
    """Turn a table and your own cost function into an instance."""
    from hypermatch_env.base.storage import check_writable
    from hypermatch_env.errors import HyperMatchError
    from hypermatch_env.markets.market import model_of

    asked, built = variants.variants_of(wait=wait, k=k, detour=detour), {}
    if len(asked) > 1:
        variants.check_folder(out)
    else:
        check_writable(out, file, file.rpartition("#")[0])
    with diverted():
        model: Any = model_of(load_market(market))
    if detour is not None and not hasattr(model, "detour"):
        raise HyperMatchError("--detour is for a market from Market.rides")
    models = {
        name: replace(model, **{key: x for key, x in variant.items() if key != "wait"})
        for name, variant in asked.items()
    }
    with progress("reading"):
        read = model.read(file, variants.roles_of(columns), date_order, decimal)
    tell = note if as_json else say
    tell("columns: " + ", ".join(f"{role}={name}" for role, name in read.columns.items()))
    for name, variant in asked.items():
        with diverted(), progress(f"grouping {name}") as advance:
            built[name] = models[name].build(read, variant.get("wait"), advance)
    files = variants.save_variants(built, out)
    written = [(files[x], asked[x], variants.sizes_of([built[x]])) for x in asked]
    variants.report(read, written, as_json)
