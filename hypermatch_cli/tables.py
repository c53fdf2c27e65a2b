"""The subcommands that turn a table of requests into instances: for any market, and for rides."""

from dataclasses import replace
from pathlib import Path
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
            help="Choose columns: time, with its date and unit; id; due and left, or as durations "
            "due_after and left_after. Repeatable.",
        ),
    ] = None,
    date_order: variants.DateOrder = None,
    decimal: variants.Decimal = None,
    lines_of: variants.LinesOf = None,
    timezone: variants.Timezone = None,
    encoding: variants.Encoding = None,
    as_json: JsonFlag = False,
) -> None:
    """Turn a table and your own cost function into an instance."""
    from hypermatch_env.errors import HyperMatchError
    from hypermatch_env.market import model_of
    from hypermatch_env.tables.reader import ReadOptions

    asked = variants.variants_of(wait=wait, k=k, detour=detour)
    variants.check_options(asked, split, out, file, file.rpartition("#")[0])
    roles = variants.roles_of(columns)
    options = ReadOptions(roles, start, limit, date_order, decimal, lines_of, timezone, encoding)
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


def trips(
    file: Annotated[
        str, Argument(metavar="FILE", help="Trips as text, JSON Lines, Parquet or xlsx.")
    ],
    out: variants.Out,
    d: Annotated[
        int | None, Option("-d", metavar="D", help="Every trip's patience, in arrivals.")
    ] = None,
    wait: variants.Wait = None,
    k: Annotated[
        Any, Option("-k", parser=str, metavar="K,...", help="The most trips in a vehicle.")
    ] = 3,
    detour: Annotated[
        Any,
        Option(
            parser=str,
            metavar="SHARE,...",
            help="The extra distance that a rider accepts, over the direct one.",
        ),
    ] = 0.5,
    pickup_km: Annotated[
        float, Option(metavar="KM", help="The longest route from a first pickup to the last.")
    ] = 1.0,
    objective: Annotated[
        str, Option(metavar="max|min", help="Maximise km saved, or minimise km driven.")
    ] = "max",
    wait_cost: Annotated[
        str | None, Option(metavar="KM|COLUMN", help="What a second of a trip's waiting costs.")
    ] = None,
    grace: Annotated[
        str | None, Option(metavar="S|COLUMN", help="The seconds that a trip waits at no cost.")
    ] = None,
    start: variants.Start = None,
    limit: variants.Limit = None,
    split: variants.Split = None,
    zones: Annotated[
        str | None, Option(metavar="FILE", help="The coordinates of each zone or station id.")
    ] = None,
    roads: Annotated[
        str | None,
        Option(
            metavar="NETWORK",
            help="Streets: GraphML, an OpenStreetMap extract, or a folder of nodes and edges.",
        ),
    ] = None,
    snap_m: Annotated[
        float, Option(metavar="M", help="How far a place may be from a node or street.")
    ] = 200.0,
    metres: Annotated[
        bool, Option("--metres", help="Coordinates are planar x and y in metres.")
    ] = False,
    columns: Annotated[
        list[str] | None,
        Option(
            metavar="ROLE=NAME,...",
            help="Choose columns, such as time, date, id, due, pickup_lat, pickup_lon, "
            "pickup_zone, pickup_node, their dropoff_ twins, and zone_id, zone_lat and zone_lon. "
            "Repeatable.",
        ),
    ] = None,
    date_order: variants.DateOrder = None,
    decimal: variants.Decimal = None,
    lines_of: variants.LinesOf = None,
    timezone: variants.Timezone = None,
    encoding: variants.Encoding = None,
    length_unit: Annotated[
        str | None, Option(metavar="m|km|ft|mi", help="The unit of the network's lengths.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Turn a file of real trips into an instance. Give -d or --wait, or due times."""
    from hypermatch_env.markets.wait_costs import WaitCosts
    from hypermatch_env.trips import read_trips, trip_instances
    from hypermatch_env.trips.instances import check_patience

    asked = variants.variants_of(wait=wait, k=k, detour=detour)
    check_patience(d, next(iter(asked.values())).get("wait"))
    costs = WaitCosts(_number_or_column(wait_cost), _number_or_column(grace))
    network_files = Path(roads).glob("*.*") if roads else ()
    variants.check_options(asked, split, out, file, zones, roads, *network_files)
    with progress("reading"):
        found = read_trips(
            file,
            start=start,
            limit=limit,
            zones=zones,
            columns=variants.roles_of(columns),
            date_order=date_order,
            roads=roads,
            snap_m=snap_m,
            metres=metres,
            length_unit=length_unit,
            decimal=decimal,
            lines_of=lines_of,
            timezone=timezone,
            encoding=encoding,
        )

    def build(name: str, advance: Any) -> list[Any]:
        fixed: Any = {"d": d, "pickup_km": pickup_km, "objective": objective, "split": split}
        return trip_instances(found, **fixed, **costs.given, **asked[name], progress=advance)

    variants.build_and_write(found, asked, build, out, split is not None, as_json)


def _number_or_column(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


COMMANDS = (table, trips)
