"""What the `hindsight` trainer learns from."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from agents.features.pool import Graph, Rows
from agents.network import Output
from hypermatch_env import Instance, Pool
from hypermatch_env.base.arrays import Ints, Members
from hypermatch_env.engine.player import Plan
from hypermatch_env.offline.partition import Diagram


class Groups(NamedTuple):
    """Groups of the vertices that wait. The diagram's roots are all those, then all but each."""

    places: Members
    counted: Ints  # the diagram's edges
    diagram: Diagram


class Sample(NamedTuple):
    """A state, and what each group of its vertices was worth; with no groups, each vertex.

    The labels' unit is a vertex's best gain per member, averaged over the whole instance: a graph's
    own is erratic at first, and would let the noisiest source drown out the others.
    """

    graph: Graph
    scale: float  # the graph's unit, in that of the labels
    groups: Groups | None
    labels: Rows


class Labeller(ABC):
    """Plays one episode by the network's output, and makes samples of its states."""

    def __init__(self, instance: Instance) -> None:
        members, _, gains = instance.playable
        best = np.zeros(instance.n + 1)  # the last is the padding's
        np.maximum.at(best, members, (gains / (members >= 0).sum(axis=1))[:, None])
        served = (best[:-1] > 0).sum()
        self._instance, self._unit = instance, best[:-1].sum() / served if served else 1.0
        self.samples: list[Sample] = []

    @abstractmethod
    def play(self, pool: Pool, graph: Graph, output: Output) -> Plan:
        """Note a state that has a live edge, and give the moves up to the next."""

    def _scale(self, pool: Pool, graph: Graph) -> float:
        return float(abs(pool.gains).max() / self._unit) / max(float(abs(graph.gains).max()), 1e-30)
