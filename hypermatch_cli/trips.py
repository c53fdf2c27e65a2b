"""`hypermatch trips`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from hypermatch_cli import variants
from hypermatch_cli.output import JsonFlag, note, progress, say


def trips(
    file: Annotated[
        str, Argument(metavar="FILE", help="Trips as text, JSON Lines, Parquet or xlsx.")
    ],
    out: Annotated[
        str,
        Option(
            "-o",
            "--output",
            metavar="OUT",
            help="The instance file; a folder for lists or --split.",
        ),
    ],
    d: Annotated[
        int | None, Option("-d", metavar="D", help="Every trip's patience, in arrivals.")
    ] = None,
    wait: Annotated[
        str | None, Option(metavar="S,...", help="Every trip's patience, in seconds.")
    ] = None,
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
        float, Option(metavar="KM", help="The most route from a group's first pickup to its last.")
    ] = 1.0,
    objective: Annotated[
        str, Option(metavar="max|min", help="Maximise km saved, or minimise km driven.")
    ] = "max",
    start: Annotated[
        str | None,
        Option("--from", metavar="TIME", help='Start at this time, as in "2016-03-10 08:00:00".'),
    ] = None,
    limit: Annotated[int | None, Option(metavar="N", help="Take at most this many trips.")] = None,
    split: Annotated[
        int | None, Option(metavar="N", help="Cut into instances of this many trips.")
    ] = None,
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
        float, Option(metavar="M", help="The most from a place to a node or street.")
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
    length_unit: Annotated[
        str | None, Option(metavar="m|km|ft|mi", help="The unit of the network's lengths.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Turn a file of real trips into an instance. Give -d or --wait."""
    from hypermatch_env.base.storage import check_writable
    from hypermatch_env.scenarios.folders import save_instances
    from hypermatch_env.tables.roles import parse_roles
    from hypermatch_env.trips import read_trips, trip_instances
    from hypermatch_env.trips.columns import ROLES
    from hypermatch_env.trips.instances import check_options

    asked, built = variants.variants_of(wait=wait, k=k, detour=detour), {}
    roles = dict(role for text in columns or () for role in parse_roles(text, ROLES).items())
    for variant in asked.values():
        check_options(d, variant.get("wait"), split, roles)
    if len(asked) > 1:
        variants.check_folder(out)
    elif split is None:
        check_writable(out, file, zones, roads, *(Path(roads).glob("*.*") if roads else ()))
    with progress("reading"):
        found = read_trips(
            file,
            start=start,
            limit=limit,
            zones=zones,
            columns=roles,
            date_order=date_order,
            roads=roads,
            snap_m=snap_m,
            metres=metres,
            length_unit=length_unit,
            decimal=decimal,
        )
    tell = note if as_json else say
    tell("columns: " + ", ".join(f"{role}={name}" for role, name in found.columns.items()))
    fixed: Any = {"d": d, "pickup_km": pickup_km, "objective": objective, "split": split}
    for name, variant in asked.items():
        with progress(f"routing {name}") as advance:
            built[name] = trip_instances(found, **fixed, **variant, progress=advance)
    if split is None:
        files = variants.save_variants({name: parts[0] for name, parts in built.items()}, out)
    else:
        files = {name: str(Path(out, name)) if name else out for name in built}
        for name, parts in built.items():
            save_instances(parts, files[name])
            files[name] = files[name] if as_json else f"{len(parts):,} instances to {files[name]}"
    written = [(files[name], asked[name], _sizes(parts)) for name, parts in built.items()]
    variants.report(found, written, as_json)


def _sizes(instances: list[Any]) -> dict[str, Any]:
    solo_km = sum(float(x.solo_costs.sum()) for x in instances)
    return variants.sizes_of(instances) | {"solo_km": solo_km}
