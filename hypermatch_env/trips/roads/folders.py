"""Read a network from a folder of tables, as OSMnx, FleetPy and GMNS write them."""

import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from hypermatch_env.base import limits
from hypermatch_env.base.arrays import Flags
from hypermatch_env.base.storage import PathLike, ascii_in, reading
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.tables.marks import with_plain_numbers
from hypermatch_env.tables.table import as_ids, as_numbers, listing, open_table
from hypermatch_env.trips.roads.building import RawNetwork
from hypermatch_env.trips.roads.links import both_ways, flags, for_cars, text_of, was_undirected
from hypermatch_env.trips.roads.network import check_size
from hypermatch_env.trips.roads.units import Stated, unit_named

# These list the names that each column may have, best first. The first three columns are required.
_NODES = {
    "id": ("osmid", "node_index", "node_id", "node", "id"),
    "y": ("y", "pos_y", "lat", "latitude", "y_coord"),
    "x": ("x", "pos_x", "lon", "lng", "longitude", "x_coord"),
    "stop_only": ("is_stop_only",),
    "type": ("node_type",),
    "zone": ("zone_id",),
}
_EDGES = {
    "tail": ("u", "from_node", "from_node_id", "source", "from"),
    "head": ("v", "to_node", "to_node_id", "target", "to"),
    "length": ("length", "distance", "length_m", "distance_m"),
    "link": ("link_id",),
    "directed": ("directed",),
    "oneway": ("oneway",),
    "from": ("from",),
    "to": ("to",),
    "osmnx_key": ("key", "osmid"),
    "uses": ("allowed_uses",),
    "facility": ("facility_type", "link_type_name"),
    "line": ("geometry", "wkt"),
    "line_id": ("geometry_id",),
}
_TABLES = (".csv", ".tsv", ".txt", ".gz", ".zip", ".parquet", ".jsonl")


def read_folder(folder: PathLike, decimal: str | None) -> RawNetwork:
    """Read the links that a car may drive, in each direction that it may."""
    label, config = str(folder), _beside(folder, "config", "long_length", "crs")
    nodes = _read(_table(folder, "node"), _NODES, 3, decimal)
    edges = _read(_table(folder, "edge", "link", "arc"), _EDGES, 3, decimal)
    is_gmns = bool({"link", "directed", "uses"} & set(edges.columns)) or len(config) > 0
    edges = edges.with_columns(
        as_ids(edges["tail"]), as_ids(edges["head"]), as_numbers(edges["length"])
    )
    edges = edges.with_columns(line=_lines(folder, edges))
    groups = dict(_beside(folder, "use_group", "use_group", "uses").drop_nulls().rows())
    ids = as_ids(nodes["id"]).fill_null("")
    is_undirected = was_undirected(edges) or _is_in_node_order(edges, ids)
    edges = both_ways(label, edges.filter(for_cars(label, edges, groups)), is_undirected)
    unit, crs = config.row(0) if len(config) else (None, None)
    if unit and not unit_named(unit):
        warnings.warn(f"{label} states the unknown unit of length {brief(unit)}", stacklevel=2)
    stop_only, zones = _centroids(label, nodes, ids)
    return RawNetwork(
        label,
        ids.to_list(),
        np.column_stack([as_numbers(nodes[axis]).to_numpy() for axis in "yx"]),
        edges["tail"].fill_null("").to_list(),
        edges["head"].fill_null("").to_list(),
        edges["length"].to_numpy(),
        Stated(crs or _crs_info(folder), unit_named(unit or ""), is_gmns),
        edges["line"] if edges["line"].count() else None,
        stop_only,
        zones,
    )


def _is_in_node_order(edges: pl.DataFrame, ids: pl.Series) -> bool:
    """Whether each of OSMnx's edges starts at its earlier node, as an undirected graph lists them.

    No directed network can be listed so, as it would have no way back.
    """
    if "osmnx_key" not in edges.columns:
        return False
    places = {name: place for place, name in enumerate(ids)}
    tails, heads = (edges[x].replace_strict(places, default=None) for x in ("tail", "head"))
    return (tails <= heads).fill_null(False).all()


def _crs_info(folder: PathLike) -> str | None:
    """The text of FleetPy's `crs.info`, such as EPSG:32632, if there is one."""
    for path in (Path(folder, "crs.info"), Path(folder, "base", "crs.info")):
        if path.is_file():
            with reading(path) as file:
                return ascii_in(file.read(limits.MAX_LINE_CHARS)).strip()
    return None


def _lines(folder: PathLike, edges: pl.DataFrame) -> pl.Series:
    """Each link's own geometry, or else the one that it names in GMNS's table of them."""
    own, table = text_of(edges, "line"), _beside(folder, "geometry", "geometry_id", "geometry")
    if table.is_empty():
        return own
    shared = dict(zip(as_ids(table["geometry_id"]), table["geometry"], strict=True))
    return own.fill_null(as_ids(text_of(edges, "line_id")).replace_strict(shared, default=None))


def _centroids(
    label: str, nodes: pl.DataFrame, ids: pl.Series
) -> tuple[Flags, dict[str, list[str]]]:
    """Which nodes are stop-only, and each zone's centroids or, if it has none, all its nodes."""
    kinds, zones, stated = (text_of(nodes, name) for name in ("type", "zone", "stop_only"))
    is_centroid = kinds.str.contains("(?i)centroid").fill_null(False)
    members = pl.DataFrame({"zone": as_ids(zones), "id": ids, "centroid": is_centroid}).drop_nulls()
    members = members.filter(pl.col("centroid") == pl.col("centroid").any().over("zone"))
    by_zone = dict(members.group_by("zone", maintain_order=True).agg("id").rows())
    stop_only = flags(label, "is_stop_only", stated).fill_null(False) | is_centroid
    return stop_only.to_numpy(), by_zone


def _table(folder: PathLike, *kinds: str) -> Path:
    """The one file named for any of these kinds, in the folder or in FleetPy's subfolder `base`."""
    names = {*kinds, *(f"{kind}s" for kind in kinds)}
    files = [x for x in _files(folder) if names & set(_words(x))]
    files = [x for x in files if len(_words(x)) == 1] or files
    if len(files) != 1:
        found = listing([x.name for x in files]) if files else "none"
        raise HyperMatchError(f"{folder} must hold one table such as {kinds[0]}s.csv, not {found}")
    return files[0]


def _beside(folder: PathLike, name: str, *columns: str) -> pl.DataFrame:
    """Some columns of one of GMNS's optional tables, as text. Whatever is absent is null."""
    file = next((x for x in _files(folder) if _words(x) == name.split("_")), None)
    rows = _read(file, {x: [x] for x in columns}, 0) if file else pl.DataFrame()
    return pl.DataFrame({column: text_of(rows, column) for column in columns})


def _files(folder: PathLike) -> list[Path]:
    files = [*sorted(Path(folder).glob("[!.]*")), *sorted(Path(folder).glob("base/[!.]*"))]
    return [x for x in files if x.suffix.lower() in _TABLES]


def _words(file: Path) -> list[str]:
    return re.findall("[a-z]+", file.name.partition(".")[0].lower())


def _read(
    path: Path, wanted: Mapping[str, Sequence[str]], required: int, decimal: str | None = None
) -> pl.DataFrame:
    """Read those of the wanted columns that a table has. The first `required` must be there.

    A column serves only the first key that may have its name.
    A row with fewer than two of the required fields, such as a closing count of rows, is dropped.
    """
    spellings = {  # a shapefile cuts names to ten letters
        key: [_plain(x) for name in names for x in (name, name[:10])]
        for key, names in wanted.items()
    }
    table = open_table(path, lambda cell: any(_plain(cell) in x for x in spellings.values()))
    columns, chosen = {_plain(name): name for name in table.sample.columns[::-1]}, {}
    for place, (key, names) in enumerate(wanted.items()):
        if name := next((columns.pop(x) for x in spellings[key] if x in columns), None):
            chosen[key] = name
        elif place < required:
            raise HyperMatchError(
                f"{path} has no column {names[0]!r} or {names[1]!r}; it has "
                f"{listing(table.sample.columns)}"
            )
    numbers = [name for key, name in chosen.items() if key in ("length", "x", "y")]
    table, names = with_plain_numbers(table, numbers, decimal), list(chosen.values())
    batches = [table.sample.clear()[names]]
    for batch in table.batches(names) if names else ():
        filled = pl.sum_horizontal(pl.nth(range(required)).is_not_null()) > 1
        batches.append(batch.filter(filled) if required else batch)
        check_size(str(path), 0, sum(map(len, batches)))
    return pl.concat(batches).rename(dict(zip(names, chosen, strict=True)))


def _plain(name: str) -> str:
    """A name without its case and punctuation."""
    return re.sub("[^a-z0-9]", "", name.lower())
