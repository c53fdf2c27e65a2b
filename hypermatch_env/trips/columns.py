"""Choose all the columns that a table's trips are read from."""

import warnings

from hypermatch_env.errors import HyperMatchError
from hypermatch_env.tables.headers import is_polyline
from hypermatch_env.tables.request_columns import (
    REQUEST_ROLES,
    RequestColumns,
    find_request_columns,
)
from hypermatch_env.tables.table import Table, listing
from hypermatch_env.trips.nodes import link_nodes
from hypermatch_env.trips.places import (
    Coordinates,
    PlaceOptions,
    find_coordinates,
    find_unsided,
    refuse_bare_pairs,
)
from hypermatch_env.trips.zones import ZoneIds, id_columns, link_zones

Place = Coordinates | ZoneIds

_ENDS = ("pickup", "dropoff")
_COORDINATES = ("lat", "lon", "point", "latlon", "lonlat", "first", "last")
ROLES = (
    *REQUEST_ROLES,
    *(f"{end}_{form}" for end in _ENDS for form in (*_COORDINATES, "zone", "node")),
    *(f"zone_{form}" for form in ("id", *_COORDINATES)),
)


def choose_columns(
    table: Table, options: PlaceOptions, lines_of: str | None
) -> tuple[RequestColumns, tuple[Place, Place]]:
    """The columns of the requests, and of their pickups and drop-offs: as given, or else found."""
    own = {role: name for role, name in options.given.items() if not role.startswith("zone_")}
    request = find_request_columns(table, own, lines_of)
    pickup, dropoff = (_find_place(table, end, options, request) for end in _ENDS)
    names = [*pickup.columns.values(), *dropoff.columns.values()]
    is_polyline_shared = pickup.columns.get("first", "") == dropoff.columns.get("last")
    for name in names:
        if name in request.names or (names.count(name) > 1 and not is_polyline_shared):
            raise HyperMatchError(f"the column {name!r} cannot have two roles: check `columns`")
    if options.zones and not any(
        isinstance(x, ZoneIds) and x.zone_roles for x in (pickup, dropoff)
    ):
        warnings.warn(
            "`zones` is not used, because the trips have coordinates: "
            'to use it, give `columns="pickup_zone=NAME,dropoff_zone=NAME"`',
            stacklevel=2,
        )
    return request, (pickup, dropoff)


def place_roles(ends: tuple[Place, Place]) -> dict[str, str]:
    """The columns of the pickups, drop-offs and zones, in the form that `columns=` takes."""
    roles: dict[str, str] = {}
    zone_roles: dict[str, str] = {}
    for end, place in zip(_ENDS, ends, strict=True):
        roles |= {f"{end}_{form}": name for form, name in place.columns.items()}
        zone_roles |= place.zone_roles if isinstance(place, ZoneIds) else {}
    return roles | zone_roles


def _find_place(table: Table, end: str, options: PlaceOptions, request: RequestColumns) -> Place:
    """Find one end of the trips. Coordinates are preferred to zones, and zones to nodes."""
    given, zones, network = options.given, options.zones, options.network
    time = request.moments["time"].time
    by_end = {x: [name for name in id_columns(table, x, given) if name != time] for x in _ENDS}
    ids = by_end.pop(end)
    if f"{end}_node" in given:
        if not network:
            raise HyperMatchError(f"{end}_node needs a street network: give `roads`")
        return link_nodes(table, end, [table.find(given[f"{end}_node"])], network, given)
    if f"{end}_zone" not in given:
        coordinates = find_coordinates(table, end, options)
        chosen, linkable = any(role.startswith(end) for role in given), (zones or network) and ids
        if coordinates and (chosen or not linkable or coordinates.occur_in(table.sample)):
            return coordinates
        if not linkable and (
            found := find_unsided(table, end, not ids and any(by_end.values()), options)
        ):
            return found
    if zones and ids:
        return link_zones(table, end, ids, options)
    refuse_bare_pairs(table, end)
    if network and ids:
        return link_nodes(table, end, ids, network, given)
    if ids:
        raise HyperMatchError(
            f"{table.label} gives the {end} as a zone, station or node ({listing(ids)}): "
            "give `zones`, a table of each id's coordinates, or `roads`, a street network"
        )
    if lines := [name for name in table.sample.columns if is_polyline(name)]:
        raise HyperMatchError(
            f"{table.label}: {lines[0]!r} holds no [[lon, lat], ...] or LINESTRING, and encoded "
            "polylines are not read"
        )
    raise HyperMatchError(
        f"{table.label} has no {end} place among the columns {listing(table.sample.columns)}: "
        f'name it with `columns="{end}_lat=NAME,{end}_lon=NAME"` or `columns="{end}_zone=NAME"`'
    )
