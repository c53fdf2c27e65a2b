"""The worst-case search's encoding of a small instance, in which every mutation is valid."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats
from hypermatch_env.engine.setting import Setting
from hypermatch_env.instance import Instance, trusted_instance

Edge = tuple[int, ...]

_DECADES = 6  # Weights and solo costs span this many orders of magnitude.


class Genome(NamedTuple):
    """An instance as edges and genes, each of which is between 0 and 1.

    A solo cost's gene is its scaled logarithm. So is an edge's, if there are no solo costs.
    Otherwise an edge's gene places its cost between its costliest subset (0) and its best split
    (1), so that the paper's two assumptions hold. Under max, its weight is then what it saves.
    """

    setting: Setting
    edges: tuple[Edge, ...]  # The edges are sorted, smallest vertex tuple first.
    genes: Floats  # Its shape is (edges + n,): the edges' genes, then the solo costs'.
    patience: tuple[int, ...] = ()  # Each vertex waits this many steps, or d if this is empty.

    def instance(self) -> Instance:
        """The instance that the genome encodes."""
        setting, m = self.setting, len(self.edges)
        amounts = 10 ** (_DECADES * (self.genes - 0.5))
        solo_costs = amounts[m:] if setting.has_solo_costs else None
        members = np.full((m, setting.k), -1, np.int32)
        for row, edge in zip(members, self.edges, strict=True):
            row[: len(edge)] = edge
        weights = amounts[:m] if solo_costs is None else self._costs(solo_costs)
        if solo_costs is not None and setting.objective == "max":
            weights = np.maximum(np.append(solo_costs, 0.0)[members].sum(axis=1) - weights, 0.0)
        patience = np.array(self.patience, np.int32) if self.patience else None
        given = setting.objective, setting.n, setting.d, members, weights, solo_costs, patience
        return trusted_instance(*given, deadline_kind=setting.deadline_kind)

    def without(self, index: int) -> "Genome":
        """The genome without one of its edges."""
        edges = self.edges[:index] + self.edges[index + 1 :]
        return self._replace(edges=edges, genes=np.delete(self.genes, index))

    def adding(self, edge: Edge, gene: float) -> "Genome":
        """The genome with one more edge, unless it has that edge."""
        if edge in self.edges:
            return self
        edges = tuple(sorted((*self.edges, edge)))
        return self._replace(edges=edges, genes=np.insert(self.genes, edges.index(edge), gene))

    def waiting(self, vertex: int, steps: int) -> "Genome":
        """The genome with another patience for one vertex."""
        patience = *self.patience[:vertex], steps, *self.patience[vertex + 1 :]
        return self._replace(patience=patience)

    def simpler(self) -> Iterator["Genome"]:
        """Yield copies that lack an edge or an idle vertex, or have a full wait or a round gene."""
        yield from map(self.without, range(len(self.edges)))
        setting, used = self.setting, {v for edge in self.edges for v in edge}
        for vertex in range(setting.n if setting.n > 1 else 0):
            if vertex not in used:
                edges = tuple(tuple(v - (v > vertex) for v in edge) for edge in self.edges)
                genes = np.delete(self.genes, len(edges) + vertex)
                patience = self.patience[:vertex] + self.patience[vertex + 1 :]
                yield Genome(replace(setting, n=setting.n - 1), edges, genes, patience)
        for vertex, steps in enumerate(self.patience):
            if steps < setting.d:
                yield self.waiting(vertex, setting.d)
        for i, gene in enumerate(np.round(self.genes * _DECADES) / _DECADES):
            if gene != self.genes[i]:
                genes = np.where(np.arange(len(self.genes)) == i, gene, self.genes)
                yield self._replace(genes=genes)

    def _costs(self, solo_costs: Floats) -> Floats:
        """Each edge's cost, given each vertex's solo cost."""
        genes = dict(zip(self.edges, self.genes.tolist(), strict=False))

        @functools.cache
        def cost(group: Edge) -> float:
            if len(group) == 1:
                return float(solo_costs[group[0]])
            parts = [
                p for size in range(1, len(group)) for p in itertools.combinations(group, size)
            ]
            split = min(cost(p) + cost(tuple(v for v in group if v not in p)) for p in parts)
            costliest = min(max(map(cost, parts)), split)
            return costliest + genes.get(group, 1.0) * (split - costliest)

        return np.array([cost(edge) for edge in self.edges], float)


def random_genome(setting: Setting, rng: np.random.Generator) -> Genome:
    """Draw a genome of a few edges, with solo costs of a random spread."""
    spread = rng.choice([0.0, 0.05, 0.3])
    genome = Genome(setting, (), np.clip(rng.normal(0.5, spread, setting.n), 0, 1))
    if not setting.full_patience:
        genome = genome._replace(patience=(setting.d,) * setting.n)
    for _ in range(rng.integers(1, 6)):
        genome = genome.adding(_random_edge(genome, rng), rng.random())
    return genome


def mutate(genome: Genome, rng: np.random.Generator) -> Genome:
    """Make one random change: add, drop or move an edge, or alter a patience or some genes."""
    if genome.patience and genome.edges and (move := rng.random()) < 0.35:
        return _with_other_patience(genome, rng) if move < 0.2 else _with_group(genome, rng)
    move, m = rng.random(), len(genome.edges)
    if move < 0.25 or not m:
        return genome.adding(_random_edge(genome, rng), rng.random())
    index = int(rng.integers(m))
    if move < 0.35:
        return genome.without(index)
    if move < 0.5:
        rest = genome.without(index)
        return rest.adding(_random_edge(rest, rng), genome.genes[index])
    genes, step = genome.genes.copy(), rng.normal() * 10 ** rng.uniform(-3, 0)
    if move < 0.75 or not genome.setting.has_solo_costs:
        genes[index] += step
    elif move < 0.9:
        genes[m + rng.integers(genome.setting.n)] += step
    else:
        genes[m + np.array(genome.edges[index])] += step
    return genome._replace(genes=np.clip(genes, 0, 1))


def _with_other_patience(genome: Genome, rng: np.random.Generator) -> Genome:
    """Make a member of an edge wait just until the edge is revealed, or for a random time."""
    edge = genome.edges[rng.integers(len(genome.edges))]
    vertex, steps = edge[rng.integers(len(edge))], int(rng.integers(1, genome.setting.d + 1))
    return genome.waiting(vertex, edge[-1] - vertex + 1 if rng.random() < 0.5 else steps)


def _with_group(genome: Genome, rng: np.random.Generator) -> Genome:
    """Add an edge and its subsets, each at its least cost, as none would help the search alone.

    Half the time, its members also get one solo cost.
    """
    group, genes = _random_edge(genome, rng), genome.genes.copy()
    if rng.random() < 0.5:
        solo_genes = len(genome.edges) + np.array(group)
        genes[solo_genes] = genes[solo_genes].max()
        genome = genome._replace(genes=genes)
    for size in range(2, len(group) + 1):
        for edge in itertools.combinations(group, size):
            rest = genome.without(genome.edges.index(edge)) if edge in genome.edges else genome
            genome = rest.adding(edge, 0.0)
    return genome


def _random_edge(genome: Genome, rng: np.random.Generator) -> Edge:
    """Draw an edge, most often one that meets an edge already there."""
    n, d, k = genome.setting.n, genome.setting.d, genome.setting.k
    used = [v for edge in genome.edges for v in edge]
    anchor = used[rng.integers(len(used))] if used and rng.random() < 0.8 else int(rng.integers(n))
    span = min(d, n)
    first = int(rng.integers(max(anchor - span + 1, 0), min(anchor, n - span) + 1))
    others = [v for v in range(first, first + span) if v != anchor]
    size = rng.integers(2, min(k, span) + 1)
    return tuple(sorted([anchor, *rng.permutation(others)[: size - 1].tolist()]))
