"""An instance as HIF content."""

from typing import Any

from hypermatch_env.instance import Instance

SECTION = "hypermatch"  # the key in the metadata that marks a file as an instance
SETTINGS = ("objective", "d", "k", "deadline_kind", "feature_kind", "meta")
VERTEX_ATTRS = {"solo_costs": "solo_cost", "patience": "patience", "features": "features"}
VERTEX_ATTRS |= {"ids": "id", "times": "time", "due": "due", "left": "left"}


def to_hif(instance: Instance) -> dict[str, Any]:
    """Nodes and edges are numbered as in the instance, and every node is listed."""
    fields = instance.to_dict()
    settings = {key: fields[key] for key in SETTINGS if key in fields}
    attrs = {attr: fields[key] for key, attr in VERTEX_ATTRS.items() if key in fields}
    return {
        "network-type": "undirected",
        "metadata": {SECTION: {"version": fields["version"], "n": instance.n} | settings},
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
