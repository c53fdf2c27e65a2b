"""The streets of an OpenStreetMap extract, as planet tools, JOSM and Overpass write them.

XML is read without osmium, which would keep what JOSM has deleted and drop the nodes that it added.
"""

import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Set
from contextlib import AbstractContextManager
from typing import IO, Any
from xml.etree import ElementTree

import numpy as np
import polars as pl

from hypermatch_env.base.progress import delayed_progress
from hypermatch_env.base.storage import PathLike, check_utf8
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.rides.geometry import great_circle_km
from hypermatch_env.trips.roads.access import NODE_KEYS, Tags, blocks, directions
from hypermatch_env.trips.roads.building import RawNetwork
from hypermatch_env.trips.roads.network import check_size


class _Extract:
    """Collects the drivable ways, and the nodes on them. Of repeated objects, the last counts."""

    def __init__(self, label: str) -> None:
        self.label, self._arcs = label, 0
        # Each way's id maps to its nodes and to the directions in which it may be driven.
        self.ways: dict[int, tuple[list[int], list[int]]] = {}
        self.places: dict[int, tuple[float, float]] = {}
        self.barriers: set[int] = set()

    def add_way(self, number: int, tags: Tags, nodes: Iterable[int]) -> None:
        """Keep a way if a car may drive it. Only then are its `nodes` read."""
        if ways := directions(tags):
            self.ways[number] = list(nodes), ways
            self._arcs += (len(self.ways[number][0]) - 1) * len(ways)
            check_size(self.label, len(self.places), self._arcs)

    def nodes(self) -> Set[int]:
        """The ids of the nodes on the ways."""
        return {node for nodes, _ in self.ways.values() for node in nodes}

    def network(self) -> RawNetwork:
        """Make the arcs. A way is cut where it leaves the extract, and at a barrier."""
        places, arcs = dict[str, tuple[float, float]](), []
        for nodes, ways in self.ways.values():
            for pair in itertools.pairwise(nodes):
                if all(node in self.places for node in pair):
                    sides = pair, pair[::-1]
                    ends = [f"{a} towards {b}" if a in self.barriers else str(a) for a, b in sides]
                    places.update(zip(ends, (self.places[node] for node in pair), strict=True))
                    arcs += [ends[::way] for way in ways]
        if self.ways and not places:
            raise HyperMatchError(
                f"{self.label} has ways without their nodes: ask Overpass for (._;>;); or out geom"
            )
        tails, heads = ([arc[end] for arc in arcs] for end in (0, 1))
        points = (np.reshape([places[x] for x in names], (-1, 2)) for names in (tails, heads))
        raw = list(places), np.reshape(list(places.values()), (-1, 2)), tails, heads
        straight = pl.repeat(None, len(arcs), dtype=pl.String, eager=True)
        return RawNetwork(self.label, *raw, 1000 * great_circle_km(*points), lines=straight)


def read_xml(opened: Callable[[], AbstractContextManager[IO[bytes]]], label: str) -> RawNetwork:
    """Read XML, from a function that opens the file."""
    extract = _Extract(label)

    def place(number: int, element: ElementTree.Element) -> int:
        if "lat" in element.attrib:
            lat, lon = float(element.attrib["lat"]), float(element.attrib["lon"])
            if not (abs(lat) <= 90 and abs(lon) <= 180):
                raise ValueError(f"the node {number} is at {lat}, {lon}")
            extract.places[number] = lat, lon
        return number

    try:
        for number, way in _elements(opened, label, "way"):
            refs = (place(int(x.attrib["ref"]), x) for x in way.iterfind("nd"))
            if _is_deleted(way):
                extract.ways.pop(number, None)
            else:
                extract.add_way(number, _tags(way), refs)
        wanted = extract.nodes()
        for number, node in _elements(opened, label, "node"):
            if number in wanted and _is_deleted(node):
                extract.places.pop(number, None)
            elif number in wanted and blocks(_tags(node)):
                extract.barriers.add(place(number, node))
            elif number in wanted:
                place(number, node)
    except HyperMatchError:
        raise
    except KeyError as error:
        raise HyperMatchError(f"cannot read {label}: an element has no {error}") from None
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise HyperMatchError(f"cannot read {label}: {error}") from None
    return extract.network()


def read_pbf(path: PathLike) -> RawNetwork:
    """Read the binary format, through osmium."""
    import osmium

    check_utf8(path)
    extract, file = _Extract(str(path)), osmium.io.File(os.path.abspath(path), "pbf")

    def place(number: int, point: Any) -> int:
        if point.location.valid():
            extract.places[number] = point.lat, point.lon
        return number

    try:
        tagged: Any = osmium.FileProcessor(file, osmium.osm.NODE | osmium.osm.WAY).with_locations()
        tagged.with_filter(osmium.filter.KeyFilter("highway", *NODE_KEYS))
        with delayed_progress("reading streets") as advance:
            for x in tagged:
                if x.is_way() and "highway" in x.tags:
                    extract.add_way(x.id, dict(x.tags), (place(node.ref, node) for node in x.nodes))
                elif x.is_node() and blocks(dict(x.tags)):
                    extract.barriers.add(x.id)
                advance(0, None)
        missing = extract.nodes() - extract.places.keys()
        if min(missing, default=0) < 0 or not extract.places:  # osmium did not locate these nodes
            for node in osmium.FileProcessor(file, osmium.osm.NODE):
                if node.id in missing:
                    place(node.id, node)
    except HyperMatchError:
        raise
    except (RuntimeError, ValueError, LookupError, osmium.InvalidLocationError) as error:
        raise HyperMatchError(f"cannot read {path}: {error}") from None
    return extract.network()


def _elements(
    opened: Callable[[], AbstractContextManager[IO[bytes]]], label: str, kind: str
) -> Iterator[tuple[int, ElementTree.Element]]:
    """The file's nodes or its ways, with their ids, one at a time."""
    with opened() as file, delayed_progress("reading streets") as advance:
        events = ElementTree.iterparse(file, ("start", "end"))
        if (root := next(events)[1]).tag != "osm":
            raise HyperMatchError(f"{label} holds <{root.tag}>, not a map: save it as .osm")
        for event, element in events:
            if event == "end" and element.tag in ("node", "way", "relation"):
                if element.tag == kind:
                    yield int(element.attrib["id"]), element
                root.clear()
                advance(0, None)
            elif event == "end" and element.tag == "remark" and "error" in (element.text or ""):
                raise HyperMatchError(
                    f"{label} is incomplete, as Overpass says: {brief(element.text)}"
                )


def _tags(element: ElementTree.Element) -> Tags:
    return {tag.attrib["k"]: tag.get("v", "") for tag in element.iterfind("tag")}


def _is_deleted(element: ElementTree.Element) -> bool:
    return element.get("action") == "delete" or element.get("visible") == "false"
