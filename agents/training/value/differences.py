"""Labels for narrow windows, by temporal differences: from the agent's own next decision."""

import numpy as np

from agents.features.pool import Graph
from agents.network import Output
from agents.planning import narrow_plan, soft_terms
from agents.training.value.samples import Groups, Labeller, Sample
from baselines.soft import soft_worth
from hypermatch_env import Instance, Pool
from hypermatch_env.base.arrays import Floats, Ints, Members
from hypermatch_env.engine.player import Plan
from hypermatch_env.offline.partition import bits_of, pruned_diagram

_EXPLORATION = 0.3  # the chance of waiting whatever the plan, as only those who wait get labels
_MOST_EDGES = 10  # of one state, whose members are labelled as groups


class TemporalDifferences(Labeller):
    """A group that waits is worth what the value of the next decision would lose without it.

    Its label stays 0 if no decision follows.
    """

    def __init__(self, instance: Instance, rng: np.random.Generator) -> None:
        super().__init__(instance)
        leaving = np.bincount(instance.patience - 1)
        self._hazards = leaving / leaving[::-1].cumsum()[::-1]  # by age
        self._rng = rng
        self._waiting: Members = np.empty((0, 1), np.int32)  # the last sample's groups

    def play(self, pool: Pool, graph: Graph, output: Output) -> Plan:
        scale = self._scale(pool, graph)
        places: Ints = pool.vertices.searchsorted(self._waiting)
        places[pool.vertices.take(places, mode="clip") != self._waiting] = -1
        plan, lost = narrow_plan(pool, output, bits_of(places))
        if len(lost):
            self.samples[-1].labels[:] += scale * (lost + _prices(output, places))
        if self._rng.random() < _EXPLORATION:
            plan = Plan(plan.edges[:0], plan.until)
        self._waiting = self._waiting[:0]
        staying = np.append(pool.time_left > 0, False)
        staying[pool.places[plan.edges]] = False
        if staying.any():
            self._begin_sample(pool, graph, output, scale, np.flatnonzero(staying))
        return plan

    def _begin_sample(
        self, pool: Pool, graph: Graph, output: Output, scale: float, staying: Ints
    ) -> None:
        groups = _groups(pool, output, staying)
        labels = np.zeros(len(groups.places), np.float32)
        if pool.setting.deadline_kind == "hidden":
            labels -= scale * self._control_variate(pool, output, staying, groups.places)
        self.samples.append(Sample(graph, scale, groups, labels))
        self._waiting = np.append(pool.vertices, -1)[groups.places]

    def _control_variate(
        self, pool: Pool, output: Output, staying: Ints, places: Members
    ) -> Floats:
        """The part of each group's label that is due to who happens to leave. Its mean is 0."""
        leavers, groups = np.append(0, 1 << staying), np.append(0, bits_of(places))
        sets = leavers.sum() & ~(leavers[:, None] | groups)
        worth = soft_worth(pool, *soft_terms(output), sets.ravel()).reshape(sets.shape)
        worth += (sets[..., None] >> staying & 1) @ output.prices[staying]
        expected = worth[:, :1] - worth[:, 1:]  # the labels if nobody leaves, then if each does
        vertices = pool.vertices[staying]
        leaves = self._instance.deadlines[vertices] == pool.time
        return (leaves - self._hazards[pool.time - vertices]) @ (expected[1:] - expected[0])


def _groups(pool: Pool, output: Output, staying: Ints) -> Groups:
    """Each vertex that stays, and the best edges among them."""
    edges, everyone = bits_of(pool.places), (1 << staying).sum()
    among = np.flatnonzero(edges & everyone == edges)
    among = among[np.argsort(-output.gains[among])[:_MOST_EDGES]]
    places = np.full((len(staying) + len(among), pool.places.shape[1]), -1, np.int32)
    places[: len(staying), 0], places[len(staying) :] = staying, pool.places[among]
    counted, diagram = pruned_diagram(edges, everyone ^ np.append(0, bits_of(places)), output.gains)
    return Groups(places, counted, diagram._replace(arcs=diagram.arcs.copy()))


def _prices(output: Output, places: Ints) -> Floats:
    return np.append(output.prices, 0.0)[places].sum(axis=1)
