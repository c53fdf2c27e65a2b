"""Open a street network in any of the forms that `roads` takes."""

import os
from functools import partial
from typing import Any

from hypermatch_env.base import limits
from hypermatch_env.base.limits import within_memory
from hypermatch_env.base.storage import PathLike, ascii_in, reading
from hypermatch_env.base.validation import one_of
from hypermatch_env.errors import HyperMatchError, brief, needs_extra
from hypermatch_env.trips.roads.building import RawNetwork, make_network
from hypermatch_env.trips.roads.folders import read_folder
from hypermatch_env.trips.roads.graphs import from_graph, read_graphml
from hypermatch_env.trips.roads.network import Network
from hypermatch_env.trips.roads.osm import read_pbf, read_xml
from hypermatch_env.trips.roads.units import METRES_IN


def open_network(
    source: Any, metres: bool, length_unit: str | None = None, decimal: str | None = None
) -> Network:
    """Read a NetworkX graph, a folder of tables, GraphML or an OpenStreetMap extract."""
    if isinstance(source, Network):
        return source
    if length_unit is not None:
        one_of("`length_unit`", length_unit, list(METRES_IN))
    is_graph = hasattr(source, "is_directed")
    if not (is_graph or isinstance(source, str | os.PathLike)):
        raise HyperMatchError(f"roads must be a path or a NetworkX graph, not {brief(source)}")
    label = "the graph" if is_graph else str(source)
    try:
        with within_memory(f"reading {label}"):
            if is_graph:
                raw = from_graph(source, label)
            elif os.path.isdir(source):
                raw = read_folder(source, decimal)
            else:
                raw = _read_file(source, metres or length_unit not in (None, "m"))
            return make_network(raw, metres, length_unit)
    except ModuleNotFoundError as error:
        raise HyperMatchError(needs_extra(label, "roads", error)) from None


def _read_file(path: PathLike, has_units: bool) -> RawNetwork:
    with reading(path) as file:
        head = file.read(4096)
        if os.path.getsize(path) > limits.MAX_ROAD_BYTES:
            raise HyperMatchError(
                f"{path} is larger than the limit of {limits.MAX_ROAD_BYTES:,} bytes"
            )
        if "<graphml" in (text := ascii_in(head)):
            file.seek(0)
            return read_graphml(file, str(path))
    if not (is_pbf := b"OSMHeader" in head[:32]) and "<osm" not in text:
        raise HyperMatchError(
            f"{path} is not GraphML or an OpenStreetMap extract: tables of nodes and of edges are "
            "given as their folder"
        )
    if has_units:
        raise HyperMatchError(f"{path} is in degrees: leave out `metres` and `length_unit`")
    return read_pbf(path) if is_pbf else read_xml(partial(reading, path), str(path))
