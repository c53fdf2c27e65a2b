"""`hypermatch trips`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hypermatch_cli.output import JsonFlag, note, print_json, progress, say


def trips(
    file: Annotated[str, Argument(metavar="FILE", help="Trips as text, JSON Lines or Parquet.")],
    out: Annotated[
        str,
        Option("-o", "--output", metavar="OUT", help="The instance file; a folder with --split."),
    ],
    d: Annotated[
        int | None, Option("-d", metavar="D", help="Every trip's patience, in arrivals.")
    ] = None,
    wait: Annotated[
        float | None, Option(metavar="S", help="Every trip's patience, in seconds.")
    ] = None,
    k: Annotated[int, Option("-k", metavar="K", help="The most trips in a vehicle.")] = 3,
    detour: Annotated[
        float,
        Option(
            metavar="SHARE", help="The extra distance that a rider accepts, over the direct one."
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
            help="Choose columns, such as time, date, pickup_lat, pickup_lon, pickup_zone, "
            "pickup_node, their dropoff_ twins, and zone_id, zone_lat and zone_lon. Repeatable.",
        ),
    ] = None,
    date_order: Annotated[
        str | None, Option(metavar="mdy|dmy|ymd", help="How to read dates such as 3/10/16.")
    ] = None,
    decimal: Annotated[
        str | None,
        Option(metavar="point|comma", help="The decimal mark, for numbers such as 1,234."),
    ] = None,
    length_unit: Annotated[
        str | None, Option(metavar="m|km|ft|mi", help="The unit of the network's lengths.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Turn a file of real trips into an instance. Give -d or --wait."""
    from hypermatch_env.base.storage import check_writable
    from hypermatch_env.sources.folders import save_instances
    from hypermatch_env.trips import read_trips, trip_instances
    from hypermatch_env.trips.instances import check_options
    from hypermatch_env.trips.roles import parse_roles

    check_options(d, wait, split)
    if split is None:
        check_writable(out, file, zones, roads, *(Path(roads).glob("*.*") if roads else ()))
    with progress("reading"):
        found = read_trips(
            file,
            start=start,
            limit=limit,
            zones=zones,
            columns=dict(role for text in columns or () for role in parse_roles(text).items()),
            date_order=date_order,
            roads=roads,
            snap_m=snap_m,
            metres=metres,
            length_unit=length_unit,
            decimal=decimal,
        )
    tell = note if as_json else say
    tell("columns: " + ", ".join(f"{role}={name}" for role, name in found.columns.items()))
    with progress("routing") as advance:
        instances = trip_instances(
            found,
            d=d,
            wait=wait,
            k=k,
            detour=detour,
            pickup_km=pickup_km,
            objective=objective,
            split=split,
            progress=advance,
        )
    if split is None:
        instances[0].save(out)
    else:
        save_instances(instances, out)

    widest = max(instance.d for instance in instances)
    edges = sum(len(instance.weights) for instance in instances)
    solo_km = sum(float(x.solo_costs.sum()) for x in instances if x.solo_costs is not None)
    if as_json:
        whole = {"rows": found.rows, "kept": found.kept, "dropped": found.dropped}
        print_json(whole | {"n": len(found), "d": widest, "edges": edges, "solo_km": solo_km})
        return
    reasons = "".join(f", {count:,} {reason}" for reason, count in found.dropped.items())
    say(f"read {found.rows:,} rows: {found.kept:,} kept{reasons}")
    where = out if split is None else f"{len(instances):,} instances to {out}"
    sizes = f"n={len(found):,}, d={widest:,}, {edges:,} edges, {solo_km:,.1f} km solo"
    say(f"wrote {where}: {sizes}")
