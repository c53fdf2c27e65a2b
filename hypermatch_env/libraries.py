"""The observation in the forms that other libraries look for. None of them is imported."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from hypermatch_env.base.validation import real_number
from hypermatch_env.errors import HyperMatchError

__all__ = [
    "ForRLlib",
    "ForTianshou",
    "ForTorchRL",
    "GraphBatch",
    "graph_batch",
    "hypergraph_arrays",
]

_GRAPH_KEYS = ("present", "time_left", "solo_cost", "members", "gain", "to_come", "action_mask")


class GraphBatch(NamedTuple):
    """The pools of several observations as one hypergraph, without padding.

    Attributes:
        vertices: `[vertices, 6]` The steps that a vertex has left, the arrivals that it will still
            see and its age, each over d; its solo cost and its cost of waiting, both in units; and
            the share of its grace that is left.
        features: `[vertices, width]` Its features, unscaled. The width is 0 if there are none.
        gains: `[edges]` Each live edge's gain, in units.
        incidence: `[2, incidences]` The row of a vertex, over the row of an edge that holds it.
        vertex_pool: `[vertices]` The observation that each vertex is in, in ascending order.
        edge_pool: `[edges]` The same for each edge.
        actions: `[edges]` The action that commits each edge. Action 0 waits.
        legal: `[edges]` Whether the mask allows that action.
        units: `[observations]` The amount that counts as 1 in each observation.
    """

    vertices: NDArray[np.float32]
    features: NDArray[np.float32]
    gains: NDArray[np.float32]
    incidence: NDArray[np.int64]
    vertex_pool: NDArray[np.int64]
    edge_pool: NDArray[np.int64]
    actions: NDArray[np.int64]
    legal: NDArray[np.bool_]
    units: NDArray[np.float32]


def graph_batch(observations: Mapping[str, Any], unit: float | None = None) -> GraphBatch:
    """Join a vector environment's observations, or take a single one, as a graph of NumPy arrays.

    Gains and costs are divided by `unit`. By default each observation has its own, the mean size of
    its gains that are not 0, so that one network fits markets of any scale. What is said of one
    observation never depends on the others.

    >>> graph = graph_batch({"present": [1, 1], "time_left": [0, 1], "solo_cost": [0, 0],
    ...     "members": [0, 1, -1, -1], "gain": [3, 0], "to_come": [5], "action_mask": [1, 1, 0]})
    >>> graph.incidence.tolist(), graph.gains.tolist(), graph.units.tolist()
    ([[0, 1], [0, 0]], [1.0], [3.0])
    """
    if not (isinstance(observations, Mapping) and all(key in observations for key in _GRAPH_KEYS)):
        raise HyperMatchError(
            "graph_batch takes the dictionary of arrays that the environment returns, unwrapped"
        )
    given = {key: np.atleast_2d(value) for key, value in observations.items()}
    (count, d), room = given["present"].shape, given["gain"].shape[1]
    members = given["members"].reshape(count, room, -1)
    vertex_pool, slots = vertices = np.divmod(np.flatnonzero(given["present"] != 0), d)
    edge_pool, rows = edges = np.divmod(np.flatnonzero(members[:, :, 0] >= 0), room)
    row_of = np.zeros((count, d), np.int64)
    row_of[vertices] = np.arange(len(slots))
    members = members[edges].astype(np.int64)
    holders = np.flatnonzero(members >= 0) // members.shape[1]
    incidence = np.stack([row_of[edge_pool[holders], members[members >= 0]], holders])

    gains = given["gain"][edges]
    if unit is None:
        total, number = (np.bincount(edge_pool, x, count) for x in (np.abs(gains), gains != 0))
        units = np.where(total > 0, total / np.maximum(number, 1), given["solo_cost"].max(axis=1))
        units = np.where(units > 0, units, 1).astype(np.float32)
    else:
        units = np.full(count, real_number("`unit`", unit, least=1e-30), np.float32)

    columns, left = np.zeros((len(slots), 6), np.float32), given["time_left"][vertices]
    columns[:, 0] = left / d
    columns[:, 1] = np.minimum(left, given["to_come"][vertex_pool, 0]) / d
    columns[:, 2] = (d - 1 - slots) / d
    columns[:, 3] = given["solo_cost"][vertices] / units[vertex_pool]
    if "wait_cost" in given:
        grace, waited = given["grace"][vertices], given["waited"][vertices]
        columns[:, 4] = given["wait_cost"][vertices] / units[vertex_pool]
        np.divide(grace - waited, grace, out=columns[:, 5], where=grace > waited)
    features = given.get("features", np.zeros((count, 0))).reshape(count, d, -1)[vertices]
    return GraphBatch(
        columns,
        features.astype(np.float32),
        (gains / units[edge_pool]).astype(np.float32),
        incidence,
        vertex_pool,
        edge_pool,
        rows + 1,
        given["action_mask"][edge_pool, rows + 1] != 0,
        units,
    )


class _Masked(gym.ObservationWrapper[Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Observes a `Dict` of a boolean mask and one flat vector of all else, for stock networks."""

    keys: tuple[str, str]

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        boxes: Any = dict(env.observation_space.items())  # type: ignore[attr-defined]
        flag: Any = np.bool_
        mask = spaces.Box(0, 1, boxes.pop("action_mask").shape, flag)
        self._names, size = list(boxes), sum(box.shape[0] for box in boxes.values())
        rest = spaces.Box(-np.inf, np.inf, (size,), np.float32)
        self.observation_space = spaces.Dict(dict(zip(self.keys, (rest, mask), strict=True)))

    def observation(self, observation: Mapping[str, Any]) -> dict[str, Any]:
        """Flatten one observation."""
        rest = np.concatenate([observation[name] for name in self._names], dtype=np.float32)
        return dict(zip(self.keys, (rest, observation["action_mask"] != 0), strict=True))


class ForTorchRL(_Masked):
    """Gives observations with the keys `observation` and `action_mask`, for TorchRL."""

    keys = "observation", "action_mask"


class ForTianshou(_Masked):
    """Gives observations with the keys `obs` and `mask`, for Tianshou."""

    keys = "obs", "mask"


class ForRLlib(_Masked):
    """Gives observations with the keys `observations` and `action_mask`, for RLlib."""

    keys = "observations", "action_mask"


def hypergraph_arrays(observation: Mapping[str, Any]) -> dict[str, Any]:
    """One observation as the arguments of PyTorch Geometric's `HypergraphConv`, in NumPy.

    A plain `Data` of these is batched wrongly, as it shifts edges by the number of vertices. Use
    the class in `examples/with_pyg.py`.

    Returns:
        `x`: A row per slot: `present`, `time_left`, `solo_cost` and the features.
        `hyperedge_index`: `[2, incidences]` A slot over its edge. Edge `j` is action `j + 1`.
        `hyperedge_attr`: A row per live edge: its gain, its weight, and 1 if it is a legal action.

    >>> arrays = hypergraph_arrays({"present": [1, 1], "time_left": [0, 1], "solo_cost": [0, 0],
    ...     "members": [0, 1, -1, -1], "gain": [2, 0], "weight": [2, 0], "action_mask": [1, 1, 0]})
    >>> arrays["hyperedge_index"].tolist()
    [[0, 1], [0, 0]]
    """
    given = {key: np.asarray(value) for key, value in observation.items()}
    if given["present"].ndim != 1:
        raise HyperMatchError("hypergraph_arrays takes one observation, not a batch")
    members = given["members"].reshape(len(given["gain"]), -1)
    members = members[members[:, 0] >= 0]
    edges, places = (members >= 0).nonzero()
    slots = [given[key] for key in ("present", "time_left", "solo_cost")]
    slots += [given["features"].reshape(len(slots[0]), -1)] if "features" in given else []
    by_edge = np.column_stack([given["gain"], given["weight"], given["action_mask"][1:]])
    return {
        "x": np.column_stack(slots).astype(np.float32),
        "hyperedge_index": np.array([members[edges, places], edges], np.int64),
        "hyperedge_attr": by_edge[: len(members)].astype(np.float32),
    }
