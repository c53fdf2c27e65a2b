"""`hypermatch table`."""

from dataclasses import replace
from typing import Annotated, Any

from typer import Argument, Option

from hypermatch_cli import variants
from hypermatch_cli.options import MarketName, load_market
from hypermatch_cli.output import JsonFlag, diverted, progress


def table(
    file: Annotated[
        str, Argument(metavar="FILE", help="Requests as text, JSON Lines, Parquet or xlsx.")
    ],
    market: MarketName,
    out: variants.Out,
    wait: variants.Wait = None,
    k: Annotated[
        str | None, Option("-k", metavar="K,...", help="The most in a group, if not the market's.")
    ] = None,
    detour: Annotated[
        str | None, Option(metavar="SHARE,...", help="For a market of rides, another detour.")
    ] = None,
    start: variants.Start = None,
    limit: variants.Limit = None,
    split: variants.Split = None,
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
    from hypermatch_env.errors import HyperMatchError
    from hypermatch_env.market import model_of
    from hypermatch_env.tables.reader import ReadOptions

    asked = variants.variants_of(wait=wait, k=k, detour=detour)
    variants.check_options(asked, split, out, file, file.rpartition("#")[0])
    options = ReadOptions(variants.roles_of(columns), start, limit, date_order, decimal)
    with diverted():
        model: Any = model_of(load_market(market))
    if detour is not None and not hasattr(model, "detour"):
        raise HyperMatchError("--detour is for a market from Market.rides")
    models = {
        name: replace(model, **{key: x for key, x in variant.items() if key != "wait"})
        for name, variant in asked.items()
    }
    with progress("reading"):
        read = model.read(file, options)

    def build(name: str, advance: Any) -> list[Any]:
        return models[name].build(read, asked[name].get("wait"), split, advance)

    variants.build_and_write(read, asked, build, out, split is not None, as_json)
