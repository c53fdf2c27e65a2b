"""Check what a network's files hold, and make the network."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from hypermatch_env.base.arrays import Flags, Floats, Ints
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.rides.geometry import straight_km
from hypermatch_env.trips.roads.network import Network, check_size, shortest_arcs
from hypermatch_env.trips.roads.shapes import read_wkt, shapes_of
from hypermatch_env.trips.roads.units import METRES_IN, Stated, metres_per_unit, projection


class RawNetwork(NamedTuple):
    """Nodes and arcs as a file has them. Numbers that could not be read are NaN.

    The fields that `Network` also has mean the same, but `stop_only` is a flag for each node.
    """

    label: str  # names the network in messages
    ids: Sequence[str]
    places: Floats  # (nodes, 2) has each node's y and x, in the file's own system
    tails: Sequence[str]  # has the id of the node that each arc leaves
    heads: Sequence[str]  # has the id of the node that each arc enters
    lengths: Floats  # (arcs,) is in the file's own unit
    stated: Stated = Stated()
    lines: pl.Series | None = None  # has each arc's shape as WKT, or null if the arc is straight
    stop_only: Flags | None = None
    zones: Mapping[str, Sequence[str]] | None = None


def make_network(raw: RawNetwork, metres: bool, length_unit: str | None = None) -> Network:
    """Convert a network's units, and keep its largest strongly connected part.

    With `metres`, places are planar. A `length_unit` overrules what the files state.
    """
    label, size = raw.label, len(raw.ids)
    tails, heads = _numbered_ends(raw)
    used = np.bincount(np.append(tails, heads), minlength=size) > 0
    placed = used & np.isfinite(raw.places).all(axis=1)
    project = projection(label, raw.places[placed], raw.stated.crs, metres)
    places = project(raw.places)
    if (unplaced := used & ~np.isfinite(places).all(axis=1)).any():
        raise HyperMatchError(
            f"{label}: the node {brief(raw.ids[int(unplaced.argmax())])} has no x and y"
        )
    straight = 1000 * straight_km(places[tails], places[heads], metres)
    is_tiny = raw.lengths.sum() > 1000 * straight.sum() > 0
    if metres and is_tiny and (np.abs(places[used]) <= (90, 180)).all():
        raise HyperMatchError(f"{label} seems to be in degrees: leave out `metres`")
    if length_unit:
        unit = METRES_IN[length_unit]
    else:
        unit = metres_per_unit(label, raw.lengths, straight, raw.stated)
    stop_only = np.zeros(size, bool) if raw.stop_only is None else raw.stop_only
    kept, served = _connected(tails, heads, stop_only)
    if served.sum() < 0.9 * used.sum():
        warnings.warn(
            f"only {served.sum():,} of the {used.sum():,} nodes of {label} can all reach each "
            f"other ({served.sum() / used.sum():.0%}): the rest are not used",
            stacklevel=2,
        )
    numbers, inside, km = kept.cumsum() - 1, kept[tails] & kept[heads], raw.lengths * unit / 1000
    arcs = shortest_arcs(kept.sum(), numbers[tails[inside]], numbers[heads[inside]], km[inside])
    streets, shapes = (served & ~stop_only)[tails] & (served & ~stop_only)[heads], None
    if raw.lines is not None and streets.any():
        bends = read_wkt(raw.lines.filter(streets), project)
        shapes = shapes_of(numbers[tails[streets]], numbers[heads[streets]], km[streets], bends)
    ids = [raw.ids[node] for node in np.flatnonzero(kept).tolist()]
    stops, cut_off = (numbers[kept & flags].tolist() for flags in (stop_only, ~served))
    return Network(ids, places[kept], arcs, metres, stops, cut_off, raw.zones, shapes)


def _numbered_ends(raw: RawNetwork) -> tuple[Ints, Ints]:
    label, ids, _, *ends, lengths = raw[:6]
    check_size(label, len(ids), len(lengths))
    if not len(lengths):
        raise HyperMatchError(f"{label} has no street that a car may drive")
    numbers = {name: number for number, name in enumerate(ids)}
    if len(numbers) < len(ids):
        twice = next(name for number, name in enumerate(ids) if numbers[name] != number)
        raise HyperMatchError(f"{label} lists the node {brief(twice)} twice")
    tails, heads = (np.array([numbers.get(name, -1) for name in end], np.int32) for end in ends)
    faults: dict[str, Flags] = {
        "names an unknown node": (tails < 0) | (heads < 0),
        "has no readable length": ~np.isfinite(lengths),
        "has a negative length": lengths < 0,
    }
    for fault, wrong in faults.items():
        if wrong.any():
            tail, head = (brief(end[int(wrong.argmax())]) for end in ends)
            raise HyperMatchError(f"{label}: the edge from {tail} to {head} {fault}")
    return tails, heads


def _connected(tails: Ints, heads: Ints, stop_only: Flags) -> tuple[Flags, Flags]:
    """Flag the largest strongly connected part, with and then without passing stop-only nodes."""
    size, through = len(stop_only), ~stop_only[tails] & ~stop_only[heads]

    def graph(starts: Ints, ends: Ints, chosen: Flags) -> Any:
        return coo_array((np.ones(chosen.sum()), (starts[chosen], ends[chosen])), (size, size))

    parts = connected_components(graph(tails, heads, through), connection="strong")[1]
    has_street = np.bincount(np.append(tails, heads), minlength=size) > 0
    root = (parts == np.bincount(parts, has_street & ~stop_only).argmax()).argmax()

    def there_and_back(is_passable: Flags) -> Flags:
        graphs = (graph(a, b, is_passable[a]) for a, b in ((tails, heads), (heads, tails)))
        reached = [breadth_first_order(x, root, return_predecessors=False) for x in graphs]
        return np.bincount(np.concatenate(reached), minlength=size) == 2

    return there_and_back(np.ones(size, bool)), there_and_back(~stop_only)
