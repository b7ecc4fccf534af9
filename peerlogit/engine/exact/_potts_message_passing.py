"""Exact inference for more than two classes, on trees of pairs.

Each pair hangs a child from a parent. Its log-weights are a classes × classes matrix,
with the parent's class first.
"""

import numpy as np
from scipy.special import logsumexp

from peerlogit.engine._free_nodes import FreeNodes
from peerlogit.engine.exact._counting_polynomials import draw_from
from peerlogit.engine.exact._nests import ROOT, NestLayout, split_by
from peerlogit.utils import Array, adder, times


class PairForest:
    """Free nodes whose edges each have one or two of them, and close no cycle."""

    def __init__(self, free: FreeNodes, layout: NestLayout) -> None:
        self.free, nests = free, layout.nests
        self.n_at_once = 1
        table, firsts = free.table, free.incidence.indptr[:-1]
        own = np.eye(table.family.n_classes, dtype=np.intp)
        self.lone, self.paired = np.flatnonzero(free.sizes == 1), nests.edges
        self.lone_nodes = free.incidence.indices[firsts[self.lone]]
        #: w Σ_c φ(n_c), as edges × classes, and as edges × classes × classes.
        self.lone_terms = np.einsum(
            "e,eac->ea",
            free.weights[self.lone],
            table.terms[free.base[self.lone, None] + own],
        )
        self.pair_terms = (
            np.stack(
                [
                    table.terms[free.base[self.paired, None] + own + other].sum(axis=2)
                    for other in own
                ],
                axis=1,
            )
            * free.weights[self.paired, None, None]
        )
        tops, self.pairs = np.unique(nests.tops, return_inverse=True)
        one, other = (
            free.incidence.indices[firsts[nests.edges[tops]] + k] for k in (0, 1)
        )
        levels = layout.levels[tops]
        stems = nests.slot_nodes[layout.stems[tops] * (levels != ROOT)]
        self.parents = np.where(levels == ROOT, one, stems)
        self.children = one + other - self.parents
        self.levels = split_by(levels)

    def solve(self, h: Array, beta: Array) -> "PairForestSolution":
        (law,) = h
        return PairForestSolution(self, law, beta)


class PairForestSolution:
    """The pass inwards, for one law. See ``ForestSolution``."""

    def __init__(self, forest: PairForest, h: Array, beta: Array) -> None:
        self._forest, by_edge = forest, beta[forest.free.layers]
        inward = (
            h
            + adder(forest.lone_nodes, len(h), by_edge[forest.lone]) @ forest.lone_terms
        )
        logs = times(
            adder(forest.pairs, len(forest.parents), by_edge[forest.paired]),
            forest.pair_terms,
        )
        for pairs in forest.levels:
            logs[pairs] += inward[forest.children[pairs], None]
            messages = logsumexp(logs[pairs], axis=2)
            logs[pairs] -= messages[:, :, None]
            np.add.at(inward, forest.parents[pairs], messages)
        #: log P(child | parent), and each node's log-chances if it were a root.
        self._steps, totals = logs, logsumexp(inward, axis=1)
        self._roots = inward - totals[:, None]
        totals[forest.children] = 0  # their messages have carried it up
        self.log_z = totals[None]

    def marginals(self) -> tuple[Array, Array]:
        forest, drives = self._forest, self._roots.copy()
        for pairs in forest.levels[::-1]:
            joint = drives[forest.parents[pairs], :, None] + self._steps[pairs]
            drives[forest.children[pairs]] = logsumexp(joint, axis=1)
        chances = np.exp(drives[forest.parents, :, None] + self._steps)
        means = np.empty(len(forest.free.edges))
        means[forest.paired] = np.einsum(
            "eab,eab->e", chances[forest.pairs], forest.pair_terms
        )
        means[forest.lone] = (
            np.exp(drives[forest.lone_nodes]) * forest.lone_terms
        ).sum(axis=1)
        return drives[None], means[None]

    def sample(self, laws: Array, rng: np.random.Generator) -> Array:
        forest = self._forest
        by_node = np.broadcast_to(laws, (len(self._roots), len(laws)))
        draws = draw_from(np.exp(self._roots)[None], by_node, rng)
        for pairs in forest.levels[::-1]:
            chances = np.exp(self._steps[pairs]).transpose(1, 0, 2)
            draws[forest.children[pairs]] = draw_from(
                chances, draws[forest.parents[pairs]], rng
            )
        return draws
