"""The part of a network that is left to simulate once some outcomes are fixed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from peerlogit.model import UNKNOWN, InteractionTable, edge_entries
from peerlogit.network import Network
from peerlogit.utils import (
    Array,
    Matrix,
    components_of,
    owners_of,
    ragged_range,
    starts_of,
)


@dataclass(frozen=True)
class FreeNodes:
    """The free nodes, and the edges that hold any of them.

    ``incidence`` is edges × free nodes. ``base`` is each edge's entry in the table
    before its free members are counted, so it carries the fixed outcomes.
    ``n_sampled`` counts the people in the data, if the network also has others.
    """

    nodes: Array
    edges: Array
    incidence: Matrix
    base: Array
    weights: Array
    layers: Array
    n_layers: int
    table: InteractionTable
    n_sampled: int | None

    @classmethod
    def of(
        cls,
        network: Network,
        table: InteractionTable,
        outcomes: Array,
        among: Array | None = None,
    ) -> "FreeNodes":
        """Free the unknown nodes, or those of them that ``among`` marks."""
        free = outcomes == UNKNOWN if among is None else among
        nodes = np.flatnonzero(free)
        incidence = network.incidence()
        base = edge_entries(network, table, outcomes[:, None])[:, 0]
        edges, n_unsampled = np.arange(network.n_edges), network.n_unsampled
        if len(nodes) < network.n_nodes:
            edges = np.flatnonzero(network.count(free))
            incidence = incidence[edges][:, nodes]
        return cls(
            nodes=nodes,
            edges=edges,
            incidence=incidence,
            base=base[edges].astype(np.intp),
            weights=network.weights[edges],
            layers=network.edge_layers[edges],
            n_layers=network.n_layers,
            table=table,
            n_sampled=network.n_nodes - n_unsampled if n_unsampled else None,
        )

    def only_coupled(self, beta: Array | None = None) -> "FreeNodes":
        """Drop the edges that join nobody: of weight 0, or in a layer whose β is."""
        coupled = (self.weights if beta is None else self.couplings(beta)) != 0
        return self if coupled.all() else self.with_edges(np.flatnonzero(coupled))

    @cached_property
    def sizes(self) -> Array:
        """The number of free members of each edge."""
        return np.diff(self.incidence.indptr)

    def couplings(self, beta: Array) -> Array:
        """Return each edge's β w."""
        return self.weights * beta[self.layers]

    @cached_property
    def components(self) -> Array:
        """Number the free nodes' connected components."""
        return components_of(self.incidence)

    @cached_property
    def edge_components(self) -> Array:
        return self.components[self.incidence.indices[self.incidence.indptr[:-1]]]

    def with_edges(self, edges: Array) -> "FreeNodes":
        """Keep all the nodes, and these of the edges."""
        by_edge = ("edges", "incidence", "base", "weights", "layers")
        return replace(self, **{name: getattr(self, name)[edges] for name in by_edge})

    def part(self, nodes: Array) -> "FreeNodes":
        """Keep these of the nodes, in this order. They must be whole components."""
        if np.array_equal(nodes, np.arange(len(self.nodes))):
            return self
        places = np.full(len(self.nodes), -1, dtype=self.incidence.indices.dtype)
        places[nodes] = np.arange(len(nodes))
        firsts = self.incidence.indices[self.incidence.indptr[:-1]]
        kept = self.with_edges(np.flatnonzero(places[firsts] >= 0))
        return kept._renumbered(self.nodes[nodes], places[kept.incidence.indices])

    def copies(self, components: Array) -> "Copies":
        """Lay copies of these components side by side, as nodes 0, 1, 2, ..."""
        nodes, node_starts, node_ranks = _gather(self.components, components)
        edges, edge_starts, edge_ranks = _gather(self.edge_components, components)
        kept = self.with_edges(edges)
        offsets = np.repeat(node_starts[owners_of(edge_starts)], kept.sizes)
        columns = offsets + node_ranks[kept.incidence.indices]
        free = kept._renumbered(np.arange(len(nodes)), columns)
        owners = owners_of(node_starts)
        return Copies(free, self.nodes[nodes], owners, edge_starts, edge_ranks)

    def _renumbered(self, nodes: Array, columns: Array) -> "FreeNodes":
        parts = self.incidence.data, columns, self.incidence.indptr
        incidence = sp.csr_array(parts, (len(self.edges), len(nodes)))
        return replace(self, nodes=nodes, incidence=incidence)


class Copies(NamedTuple):
    """Copies of components. Each node has a source in the network, and a copy."""

    free: FreeNodes
    sources: Array
    owners: Array
    edge_starts: Array
    edge_ranks: Array

    def find(self, copies: Array, edges: Array) -> Array:
        """Return where these of the original edges are, in these copies."""
        return self.edge_starts[copies] + self.edge_ranks[edges]


def _gather(labels: Array, wanted: Array) -> tuple[Array, Array, Array]:
    """List the items of each wanted label, with the runs' starts and items' ranks."""
    counts = np.bincount(labels, minlength=wanted.max() + 1)
    order, starts = np.argsort(labels, kind="stable"), starts_of(counts)
    ranks = np.empty(len(labels), dtype=np.intp)
    ranks[order] = np.arange(len(labels)) - starts[labels[order]]
    items = order[ragged_range(starts[wanted], counts[wanted])]
    return items, starts_of(counts[wanted]), ranks


def hidden_peers_of(network: Network, hidden: Array, targets: Array) -> Array:
    """Mark the hidden nodes that a path of hidden nodes joins to a target's edges.

    Known outcomes block dependence, so no other hidden node can affect a target.
    """
    nodes = np.flatnonzero(hidden)
    incidence = network.incidence()[:, nodes]
    components = components_of(incidence)
    is_touched = np.repeat(network.count(targets) > 0, np.diff(incidence.indptr))
    reached = np.zeros(len(nodes), dtype=bool)
    reached[components[incidence.indices[is_touched]]] = True
    relevant = np.zeros(network.n_nodes, dtype=bool)
    relevant[nodes] = reached[components]
    return relevant


def has_hidden_peer(network: Network, hidden: Array) -> Array:
    """Mark the nodes that share an edge with a hidden node other than themselves."""
    others = np.repeat(network.count(hidden), network.sizes) - hidden[network.members]
    marked = np.zeros(network.n_nodes, dtype=bool)
    marked[network.members[others > 0]] = True
    return marked
