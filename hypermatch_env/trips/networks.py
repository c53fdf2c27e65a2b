"""Open whatever `--roads` names."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from hypermatch_env.base import limits
from hypermatch_env.base.memory import within_memory
from hypermatch_env.base.storage import PathLike, detect_encoding, reading
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.roads.graphs import from_graph, read_graphml
from hypermatch_env.roads.network import Network, check_size, make_network
from hypermatch_env.roads.osm import read_osm
from hypermatch_env.tables.table import as_ids, as_numbers, listing, open_table
from hypermatch_env.trips.headers import is_telling, words

# For each column that is needed, its names in order of preference: OSMnx's, FleetPy's and others.
_NODES = (
    ("osmid", "node_index", "node_id", "node", "id"),
    ("y", "pos_y", "lat", "latitude", "y_coord"),
    ("x", "pos_x", "lon", "lng", "longitude", "x_coord"),
)
_EDGES = (
    ("u", "from_node", "from_node_id", "source", "from"),
    ("v", "to_node", "to_node_id", "target", "to"),
    ("length", "distance", "length_m", "distance_m"),
)
_TABLES = (".csv", ".tsv", ".txt", ".gz", ".zip", ".parquet", ".jsonl")


def open_network(source: Any, metres: bool) -> Network:
    """Read a NetworkX graph, a folder of two tables, GraphML or an OpenStreetMap extract."""
    if hasattr(source, "is_directed"):
        return from_graph(source, "the graph", metres)
    if not isinstance(source, str | os.PathLike):
        raise HyperMatchError(f"roads must be a path or a NetworkX graph, not {brief(source)}")
    try:
        with within_memory(f"reading {source}"):
            return (_from_folder if os.path.isdir(source) else _from_file)(source, metres)
    except ModuleNotFoundError as error:
        raise HyperMatchError(
            f"{source} needs the [roads] extra, and {error.name} is missing: "
            'in the HyperMatch folder, run pip install ".[roads]"'
        ) from None


def _from_file(path: PathLike, metres: bool) -> Network:
    with reading(path) as file:
        head = file.read(4096)
        packed = hasattr(file, "mtime")
    if os.path.getsize(path) > limits.MAX_ROAD_BYTES:
        raise HyperMatchError(f"{path} is larger than the limit of {limits.MAX_ROAD_BYTES:,} bytes")
    text = head.decode(detect_encoding(head), "replace")
    if "<graphml" in text:
        return read_graphml(path, metres)
    if b"OSMHeader" not in head[:32] and "<osm" not in text:
        raise HyperMatchError(
            f"{path} is not GraphML or an OpenStreetMap extract: tables of nodes and of edges are "
            "given as their folder"
        )
    if metres:
        raise HyperMatchError(f"{path} is in degrees: leave out --metres")
    return read_osm(path, ("pbf" if b"OSMHeader" in head[:32] else "osm") + ".gz" * packed)


def _from_folder(folder: PathLike, metres: bool) -> Network:
    ids, y, x = _columns(_table(folder, "node"), _NODES)
    tails, heads, lengths = _columns(_table(folder, "edge", "link", "arc"), _EDGES)
    places = np.column_stack([as_numbers(y).to_numpy(), as_numbers(x).to_numpy()])
    names, starts, ends = (as_ids(x).fill_null("").to_list() for x in (ids, tails, heads))
    arcs = (starts, ends), as_numbers(lengths).to_numpy()
    return make_network(str(folder), names, places, *arcs, metres)


def _table(folder: PathLike, *kinds: str) -> Path:
    """The one file that is named so, in the folder or, as FleetPy has it, in `base`."""
    names = {*kinds, *(f"{kind}s" for kind in kinds)}
    files = [
        x for place in (Path(folder), Path(folder, "base")) for x in sorted(place.glob("[!.]*"))
    ]
    files = [x for x in files if x.suffix.lower() in _TABLES and names & set(_words(x))]
    files = [x for x in files if len(_words(x)) == 1] or files
    if len(files) != 1:
        found = listing([x.name for x in files]) if files else "none"
        raise HyperMatchError(f"{folder} must hold one table such as {kinds[0]}s.csv, not {found}")
    return files[0]


def _words(file: Path) -> list[str]:
    return re.findall("[a-z]+", file.name.partition(".")[0].lower())


def _columns(path: Path, wanted: Sequence[Sequence[str]]) -> list[pl.Series]:
    """A row with just one of the three fields, such as a count, is no row."""
    table = open_table(path, lambda cell: is_telling(cell) or any(cell in x for x in wanted))
    columns, chosen = {"_".join(words(name)): name for name in table.sample.columns[::-1]}, []
    for names in wanted:
        spellings = ("_".join(words(name)) for name in names)
        if (name := next(filter(None, map(columns.get, spellings)), None)) is None:
            raise HyperMatchError(
                f"{path} has no column {names[0]!r} or {names[1]!r}; it has "
                f"{listing(table.sample.columns)}"
            )
        chosen.append(name)
    batches = [table.sample.clear()[chosen]]
    for batch in table.batches(chosen):
        batches.append(batch.filter(pl.sum_horizontal(pl.all().is_not_null()) > 1))
        check_size(str(path), 0, sum(map(len, batches)))
    return pl.concat(batches).get_columns()
