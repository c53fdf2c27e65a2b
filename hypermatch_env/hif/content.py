"""Convert between an instance and the parsed JSON of a HIF file."""

import json
import warnings
from typing import Any, NamedTuple

from hypermatch_env.base.instance_format import FORMAT, REQUEST_FIELDS, VERSION, WAIT_FIELDS
from hypermatch_env.base.limits import check_sizes
from hypermatch_env.base.validation import real_number, whole_number
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.hif.schema import check_schema
from hypermatch_env.instance import Instance

_SECTION = "hypermatch"  # This key in the metadata marks a file as an instance.
_SETTINGS = ("objective", "d", "k", "deadline_kind", "feature_kind", "meta")
# For each of an instance's fields with an entry per vertex, this names the nodes' attribute.
_VERTEX_ATTRS = {"solo_costs": "solo_cost", "patience": "patience", "features": "features"}
_VERTEX_ATTRS |= {"ids": "id", "times": "time", "due": "due", "left": "left"}
_VERTEX_ATTRS |= {"wait_costs": "wait_cost", "grace": "grace", "stays": "stay"}
_FIRST_VERSIONS = dict.fromkeys(REQUEST_FIELDS, 3) | dict.fromkeys(WAIT_FIELDS, 4)

Id = str | int
_ById = dict[Id, dict[str, Any]]


class _Hypergraph(NamedTuple):
    """The file's record of each node and each edge, by its id and in order."""

    nodes: _ById
    edges: _ById
    members: list[tuple[int, ...]]  # each edge's vertices, which are positions in `nodes`


def to_hif(instance: Instance) -> dict[str, Any]:
    """The HIF content. It numbers nodes and edges as the instance does, and lists every node."""
    fields = instance.to_dict()
    settings = {key: fields[key] for key in _SETTINGS if key in fields}
    attrs = {attr: fields[key] for key, attr in _VERTEX_ATTRS.items() if key in fields}
    return {
        "network-type": "undirected",
        "metadata": {_SECTION: {"version": VERSION, "n": instance.n} | settings},
        "nodes": [
            {"node": i, "attrs": {attr: x[i] for attr, x in attrs.items()}}
            for i in range(instance.n)
        ],
        # HyperNetX reads the record's weight, and XGI the attribute.
        "edges": [
            {"edge": i, "weight": weight, "attrs": {"weight": weight}}
            for i, weight in enumerate(fields["weights"])
        ],
        "incidences": [
            {"edge": i, "node": vertex} for i, edge in enumerate(fields["edges"]) for vertex in edge
        ],
    }


def from_hif(content: Any, d: int | None = None, k: int | None = None) -> Instance:
    """Build the instance. `d` and `k` override what the file states or implies."""
    check_schema(content)
    settings = content.get("metadata", {}).get(_SECTION)
    graph = _graph(content, numbered=settings is not None)
    if not graph.nodes:
        raise HyperMatchError("the hypergraph has no nodes, and an instance needs one")
    fields = _foreign_fields(content, graph) if settings is None else _own_fields(settings, graph)
    fields |= {name: size for name, size in (("d", d), ("k", k)) if size is not None}
    fields.setdefault("d", max((e[-1] - e[0] + 1 for e in fields["edges"] if e), default=1))
    fields.setdefault("k", max(map(len, fields["edges"]), default=1))
    return Instance.from_dict({"format": FORMAT, "version": 1, "n": len(graph.nodes)} | fields)


def _graph(content: dict[str, Any], numbered: bool) -> _Hypergraph:
    nodes, edges = (_records(content, kind, numbered) for kind in ("node", "edge"))
    vertex = {node: i for i, node in enumerate(nodes)}
    members: dict[Id, set[int]] = {edge: set() for edge in edges}
    for incidence in content["incidences"]:
        members[incidence["edge"]].add(vertex[incidence["node"]])
    return _Hypergraph(nodes, edges, [tuple(sorted(own)) for own in members.values()])


def _records(content: dict[str, Any], kind: str, numbered: bool) -> _ById:
    """One record for each node or each edge, with the repeated ones merged.

    They keep the order of the file's list. If that is incomplete, or the file is `numbered`,
    they are sorted by their numbers, or else in order of first mention.
    """
    records: _ById = {}
    for record in content.get(f"{kind}s", []):
        earlier = records.setdefault(record[kind], record)
        if earlier is not record:
            if kind == "edge" and len({_weight(earlier), _weight(record)} - {None}) > 1:
                raise HyperMatchError(f"the edge {brief(record[kind])} is listed with two weights")
            attrs = earlier.get("attrs", {}) | record.get("attrs", {})
            records[record[kind]] = earlier | record | {"attrs": attrs}
    listed = len(records)
    for incidence in content["incidences"]:
        if incidence[kind] not in records:
            records[incidence[kind]] = {kind: incidence[kind]}
    if numbered or len(records) > listed:
        if not any(isinstance(name, str) for name in records):
            return {name: records[name] for name in sorted(records)}
        if kind == "node" and len(records) > listed:
            _warn('"nodes" does not list every node, so they arrive in order of first mention')
    return records


def _own_fields(settings: Any, graph: _Hypergraph) -> dict[str, Any]:
    """The instance's fields, from a file that `to_hif` wrote."""
    if not isinstance(settings, dict):
        raise HyperMatchError(f"metadata.{_SECTION} must be an object, not {brief(settings)}")
    if whole_number("version", settings.get("version", 1), least=1) > VERSION:
        raise HyperMatchError(f"metadata.{_SECTION} is of a newer version: upgrade HyperMatch")
    for key in settings.keys() - {"version", "n", *_SETTINGS}:
        raise HyperMatchError(f"metadata.{_SECTION} has the unknown key {brief(key)}")
    if settings.get("n", len(graph.nodes)) != len(graph.nodes):
        raise HyperMatchError(
            f"metadata.{_SECTION} gives n={brief(settings['n'])}, "
            f"but there are {len(graph.nodes)} nodes"
        )
    fields = {"objective": "max", "edges": graph.members, "weights": _weights(graph.edges)}
    fields |= {key: settings[key] for key in ("version", *_SETTINGS) if key in settings}
    for key, attr in _VERTEX_ATTRS.items():
        if settings.get("version", 1) < _FIRST_VERSIONS.get(key, 1):
            continue  # In an earlier format, such an attribute can only be another program's.
        attrs = [record.get("attrs", {}) for record in graph.nodes.values()]
        values = [own.get(attr) for own in attrs]
        if None not in values or (key == "left" and any(attr in own for own in attrs)):
            fields[key] = values
        elif values.count(None) < len(values):
            node = list(graph.nodes)[values.index(None)]
            raise HyperMatchError(f"the node {brief(node)} has no {attr}, though others do")
    return fields


def _foreign_fields(content: dict[str, Any], graph: _Hypergraph) -> dict[str, Any]:
    """The fields of a max instance, from any other file. `meta` keeps its ids and attributes."""
    check_sizes(len(graph.nodes), 1, 1, len(graph.edges))
    best: dict[tuple[int, ...], tuple[float, Id]] = {}
    rows = zip(graph.edges, graph.members, _weights(graph.edges), strict=True)
    for name, vertices, weight in rows:
        if vertices and (vertices not in best or weight > best[vertices][0]):
            best[vertices] = (weight, name)
    if lost := len(graph.edges) - len(best):
        _warn(f"left out {lost} edges that are empty, or repeat the members of one as heavy")
    if any(len(incidence) > 2 for incidence in content["incidences"]):
        _warn("the directions, weights and attributes of incidences are left out")
    if content.get("network-type") == "asc":
        _warn("only the listed faces of the simplicial complex become edges")
    kept = {
        "metadata": content.get("metadata", {}),
        "nodes": list(graph.nodes.values()),
        "edges": [graph.edges[name] for _, name in best.values()],
    }
    return {
        "objective": "max",
        "edges": list(best),
        "weights": [weight for weight, _ in best.values()],
        # Strict JSON has no NaN or infinity, so those become null.
        "meta": {"hif": json.loads(json.dumps(kept), parse_constant=lambda _: None)},
    }


def _weights(edges: _ById) -> list[float]:
    weights = [_weight(record) for record in edges.values()]
    if 0 < weights.count(None) < len(weights):
        _warn(f"{weights.count(None)} of the {len(weights)} edges have no weight, and get 1")
    return [1.0 if weight is None else weight for weight in weights]


def _weight(record: dict[str, Any]) -> float | None:
    weight = record.get("weight", record.get("attrs", {}).get("weight"))
    name = f"the weight of the edge {brief(record['edge'])}"
    try:
        return None if weight is None else real_number(name, weight)
    except OverflowError:
        raise HyperMatchError(f"{name} is too large") from None


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)
