"""Exact inference on trees of nests, by passing messages through their circuits.

A nest is summed twice, with its stem negative and positive. The two sums add to the
stem's drive, and the way back weighs them by the stem's marginal. That is belief
propagation (Pearl, 1988), with a nest for each factor. Arrays are laws × nodes, where
the laws differ only in h.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from peerlogit.engine._free_nodes import FreeNodes
from peerlogit.engine.exact._counting_polynomials import Circuit, Observable, Sums
from peerlogit.engine.exact._nests import ROOT, NestLayout, split_by
from peerlogit.engine.exact._semirings import ring_for
from peerlogit.model import log_normaliser
from peerlogit.utils import Array

_NODES_PER_SOLVE = 2**17


class _Level(NamedTuple):
    """Nests that wait on none of each other. Slots and edges count within the level."""

    circuit: Circuit
    nodes: Array  # of each slot
    tops: Array
    anchors: Array  # for each top, its stem; for a root, any of its slots
    slot_tops: Array  # each slot's place among the tops
    is_root: bool


class Forest:
    """Free nodes whose nests all lie in trees."""

    def __init__(self, free: FreeNodes, layout: NestLayout) -> None:
        self.free, self.levels = free, _levels(free, layout)
        self.n_at_once = max(_NODES_PER_SOLVE // len(free.nodes), 1)
        is_root = np.ones(len(free.nodes), dtype=bool)
        for level in self.levels:
            hangs = np.ones(len(level.nodes), dtype=bool)
            hangs[level.anchors] = level.is_root
            is_root[level.nodes[hangs]] = False
        #: Whether each component is one nest, or one node.
        self.is_flat = all(level.is_root for level in self.levels)
        #: The nodes that hang from no nest.
        self.roots = np.flatnonzero(is_root)
        # An edge with one free member is a field on it: g = centre ± slope.
        self.lone = lone = np.flatnonzero(free.sizes == 1)
        self.lone_nodes = free.incidence.indices[free.incidence.indptr[lone]]
        self.lone_entries = free.base[lone] + np.arange(2)[:, None]
        self.lone_terms = free.weights[lone] * free.table.terms[self.lone_entries]
        low, high = self.lone_terms
        where = self.lone_nodes, free.layers[lone]
        self.centres, self.slopes = (
            sp.coo_array((values, where), (len(free.nodes), free.n_layers)).toarray()
            for values in ((high + low) / 2, (high - low) / 2)
        )

    def solve(self, h: Array, beta: Array) -> "ForestSolution":
        return ForestSolution(self, h, beta)


def _levels(free: FreeNodes, layout: NestLayout) -> list[_Level]:
    nests, levels = layout.nests, []
    by_edge = layout.levels[nests.tops].astype(np.int16)
    places, slot_places = np.empty_like(nests.tops), np.empty_like(nests.slot_edges)
    for edges, slots in zip(
        split_by(by_edge), split_by(by_edge[nests.slot_edges]), strict=True
    ):
        places[edges], slot_places[slots] = np.arange(len(edges)), np.arange(len(slots))
        is_top = nests.parents[edges] < 0
        parents = np.where(is_top, -1, places[nests.parents[edges]])
        tops, owners = places[nests.tops[edges]], places[nests.slot_edges[slots]]
        circuit = Circuit(
            free=free,
            edges=nests.edges[edges],
            parents=parents,
            tops=tops,
            heights=nests.heights[edges],
            slot_edges=owners,
        )
        slot_tops, is_root = (np.cumsum(is_top) - 1)[tops[owners]], by_edge[edges[0]]
        if is_root == ROOT:
            anchors = np.empty(np.count_nonzero(is_top), dtype=np.intp)
            anchors[slot_tops] = np.arange(len(slots))
        else:
            anchors = slot_places[layout.stems[edges[is_top]]]
        nodes, tops = nests.slot_nodes[slots], np.flatnonzero(is_top)
        levels.append(_Level(circuit, nodes, tops, anchors, slot_tops, is_root == ROOT))
    return levels


class ForestSolution:
    """The pass inwards, for laws × nodes of h. The other passes start from it.

    ``log_z`` is laws × nodes, and only its sum over a component has a meaning.
    ``keeps_tails`` asks that no count's chance underflow, however small it is.
    """

    def __init__(
        self, forest: Forest, h: Array, beta: Array, *, keeps_tails: bool = False
    ) -> None:
        self._forest, n_laws = forest, len(h)
        #: Each node's drive from its own h and all that hangs from it.
        self._inward = inward = h + forest.slopes @ beta
        self.log_z = np.tile(forest.centres @ beta, (n_laws, 1))
        self._sums = [
            Sums(level.circuit, beta, inward[0, level.nodes] if keeps_tails else None)
            for level in forest.levels
        ]
        for level, sums in zip(forest.levels, self._sums, strict=True):
            ring, anchors = sums.ring, level.nodes[level.anchors]
            masses = ring.chances(inward.take(level.nodes, axis=1))
            if level.is_root:
                self.log_z[:, anchors] += sums.run(*masses)[:, level.tops]
                continue
            # The first copy of the laws has the stems negative, the second positive.
            negative, positive = (np.tile(mass, (2, 1)) for mass in masses)
            stems = np.repeat([ring.one, ring.zero], n_laws)[:, None]
            negative[:, level.anchors], positive[:, level.anchors] = stems, stems[::-1]
            low, high = np.split(sums.run(negative, positive)[:, level.tops], 2)
            np.add.at(inward.T, anchors, (high - low).T / 2)
            np.add.at(self.log_z.T, anchors, (high + low).T / 2)
        self.log_z += log_normaliser(inward)

    def marginals(self, observable: Observable | None = None) -> tuple[Array, Array]:
        """Return the drive that gives each node's marginal, and each edge's mean."""
        forest, drives, n_laws = self._forest, self._inward.copy(), len(self._inward)
        means = np.empty((n_laws, len(forest.free.edges)))
        for level, sums in zip(forest.levels[::-1], self._sums[::-1], strict=True):
            ring, n_copies = sums.ring, 1 if level.is_root else 2
            chances = np.full((n_copies * n_laws, len(level.circuit.edges)), ring.one)
            if not level.is_root:
                stems = drives[:, level.nodes[level.anchors]]
                chances[:, level.tops] = np.vstack(ring.chances(stems))
            negative, positive, terms = sums.differentiate(chances, observable)
            if not level.is_root:
                negative = ring.add(*np.split(negative, 2))
                positive = ring.add(*np.split(positive, 2))
                negative[:, level.anchors] = positive[:, level.anchors] = ring.one
                terms = np.add(*np.split(terms, 2))
            pulls = ring.to_log(ring.divide(positive, negative)) / 2
            for law, pull in zip(drives, pulls, strict=True):
                law[level.nodes] += pull  # only a stem repeats, and its pull is 0
            means[:, level.circuit.edges] = terms
        low, high = forest.lone_terms
        if observable:
            low, high = observable(forest.lone, forest.lone_entries)
        negative, positive = ring_for(0).chances(drives[:, forest.lone_nodes])
        means[:, forest.lone] = negative * low + positive * high
        return drives, means

    def count_laws(self) -> list[tuple[Array, Array]]:
        """List batches of a flat forest's components, under the first law.

        A batch has one node of each, and counts × components of log P(count).
        """
        forest, laws = self._forest, []
        for level, sums in zip(forest.levels, self._sums, strict=True):
            laws += [(level.nodes[slots], logs) for slots, logs in sums.count_laws()]
        if len(forest.roots):
            logs = ring_for(np.inf).chances(self._inward[0, forest.roots])
            laws.append((forest.roots, np.array(logs)))
        return laws

    def reweigh_counts(self, log_factors: list[Array]) -> None:
        """Multiply the chances of those batches, so that they still add up to 1."""
        if len(roots := self._forest.roots):
            *log_factors, (of_none, of_one) = log_factors
            self._inward[0, roots] += (of_one - of_none) / 2
        for sums in self._sums:
            sums.reweigh_counts(log_factors)

    def sample(self, laws: Array, rng: np.random.Generator) -> Array:
        """Return nodes × draws of classes, given the law of each draw."""
        roots = self._forest.roots
        chances = ring_for(0).chances(self._inward[:, roots])[1].T[:, laws]
        draws = np.empty((self._inward.shape[1], len(laws)), dtype=np.int8)
        draws[roots] = rng.random(chances.shape) < chances
        levels, n_laws = self._forest.levels, len(self._inward)
        for level, sums in zip(levels[::-1], self._sums[::-1], strict=True):
            by_slot = np.broadcast_to(laws, (len(level.nodes), len(laws)))
            if not level.is_root:
                stems = draws[level.nodes[level.anchors]].astype(np.intp)
                by_slot = by_slot + n_laws * stems[level.slot_tops]
            draws[level.nodes] = sums.sample(by_slot, rng)
        return draws
