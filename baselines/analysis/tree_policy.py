"""A policy that is a table over one family's tree, and its file."""

import hashlib
import json
import math
from dataclasses import dataclass, field
from typing import Any

from baselines.analysis.flows import Chances
from baselines.analysis.tree import Node, information_set
from hypermatch_env import HyperMatchError, MisfitError, Pool, Setting
from hypermatch_env.base.json_files import check_format, read_json, write_json
from hypermatch_env.base.storage import PathLike, naming
from hypermatch_env.base.validation import listed, real_number, whole_number
from hypermatch_env.engine.states import END
from hypermatch_env.policy import Lottery

_FORMAT, _VERSION = "hypermatch-policy", 1


@dataclass(eq=False)
class TreePolicy(Lottery):
    """Plays from `nodes`. Each has its actions' `chances`, and a `next` node by information set."""

    nodes: list[dict[str, Any]] = field(repr=False)
    digest: str = field(init=False)

    most_moves = math.inf

    def __post_init__(self) -> None:
        self.digest = hashlib.sha256(json.dumps(self.nodes).encode()).hexdigest()[:16]

    @classmethod
    def of(cls, tree: list[Node], chances: Chances) -> "TreePolicy":
        """The policy that has these chances on a tree. It keeps the nodes that it can reach."""
        order, numbers, nodes = [0], {0: 0}, []
        for node in order:
            onward = [x for action in chances[node] for x in tree[node][action] if x.node != END]
            for branch in onward:
                if numbers.setdefault(branch.node, len(order)) == len(order):
                    order.append(branch.node)
            after = {branch.information_set: numbers[branch.node] for branch in onward}
            nodes.append({"chances": list(chances[node].items()), "next": after})
        return cls(nodes)

    def check_live(self, setting: Setting, has_d: bool) -> None:
        raise MisfitError("it is a table for one family of instances")

    def chances(self, pool: Pool, memory: int | None) -> tuple[dict[int, float], int]:
        node = self.nodes[memory or 0]["next"].get(information_set(pool))
        if node is None or max(chances := dict(self.nodes[node]["chances"])) > len(pool.ids):
            raise MisfitError("this is not an instance of the family that it was solved for")
        return chances, node

    def save(self, path: PathLike) -> None:
        """Write a file that `evaluate` takes as a policy."""
        write_json(path, {"format": _FORMAT, "version": _VERSION, "nodes": self.nodes})


def load_policy(path: PathLike) -> TreePolicy:
    """Read what `TreePolicy.save` wrote."""
    content = read_json(path)
    with naming(path):
        check_format(content, _FORMAT, _VERSION)
        nodes = listed("nodes", content.get("nodes"))
        try:
            if not (nodes and all(_is_valid(node, len(nodes)) for node in nodes)):
                raise ValueError
        except (AttributeError, KeyError, TypeError, ValueError):
            raise HyperMatchError("its nodes are damaged") from None
    return TreePolicy(nodes)


def _is_valid(node: Any, count: int) -> bool:
    chances = {whole_number("", a, least=0): real_number("", p) for a, p in node["chances"]}
    leads_on = all(whole_number("", to, least=0) < count for to in node["next"].values())
    return leads_on and math.isclose(sum(chances.values()), 1)
