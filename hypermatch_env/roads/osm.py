"""The drivable streets of an OpenStreetMap extract. Turn restrictions are not read."""

import itertools
import os
from typing import Any

import numpy as np

from hypermatch_env.base.progress import delayed_progress
from hypermatch_env.base.storage import PathLike, check_utf8
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.rides.geometry import great_circle_km
from hypermatch_env.roads.network import Network, check_size, make_network

_MAIN = ("motorway", "trunk", "primary", "secondary", "tertiary")
_DRIVABLE = {*_MAIN, *(f"{kind}_link" for kind in _MAIN)}
_DRIVABLE |= {"unclassified", "residential", "living_street", "road"}
_ACCESS = ("motorcar", "motor_vehicle", "vehicle", "access")  # the first that is set decides
_DIRECTIONS = {"yes": (1,), "true": (1,), "1": (1,), "-1": (-1,), "reverse": (-1,)}


def read_osm(path: PathLike, form: str) -> Network:
    """Every node of a way is kept. A way that leaves the extract is cut there."""
    import osmium

    check_utf8(path)
    places: dict[int, tuple[float, float]] = {}
    arcs: list[tuple[int, int]] = []
    file = osmium.io.File(os.path.abspath(path), form)
    ways = osmium.FileProcessor(file).with_locations()
    ways.with_filter(osmium.filter.EntityFilter(osmium.osm.WAY))
    try:
        with delayed_progress("reading streets") as advance:
            for way in ways.with_filter(osmium.filter.KeyFilter("highway")):
                _add(way, places, arcs)
                check_size(str(path), len(places), len(arcs))
                advance(0, None)
    except RuntimeError as error:
        raise HyperMatchError(f"cannot read {path}: {error}") from None
    tails, heads = ([arc[end] for arc in arcs] for end in (0, 1))
    ends = (np.reshape([places[node] for node in nodes], (-1, 2)) for nodes in (tails, heads))
    lengths, names = 1000 * great_circle_km(*ends), (list(map(str, tails)), list(map(str, heads)))
    nodes = list(map(str, places)), np.reshape(list(places.values()), (-1, 2))
    return make_network(str(path), *nodes, names, lengths, metres=False)


def _add(way: Any, places: dict[int, tuple[float, float]], arcs: list[tuple[int, int]]) -> None:
    if directions := _directions(way.tags):
        for one, other in itertools.pairwise(way.nodes):
            if one.location.valid() and other.location.valid():
                places[one.ref], places[other.ref] = (one.lat, one.lon), (other.lat, other.lon)
                arcs += [(one.ref, other.ref)[::step] for step in directions]


def _directions(tags: Any) -> tuple[int, ...]:
    """1 if a car may drive along a way, and -1 if against it."""
    access = next((tags[key] for key in _ACCESS if key in tags), "yes")
    if tags["highway"] not in _DRIVABLE or access in ("no", "private") or tags.get("area") == "yes":
        return ()
    circular = tags.get("junction") in ("roundabout", "circular")
    implied = "yes" if circular or tags["highway"] == "motorway" else "no"
    return _DIRECTIONS.get(tags.get("oneway", implied), (1, -1))
