"""The part of a network that is left to simulate once some outcomes are fixed."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from peerlogit._typing import Array, Matrix
from peerlogit.hypergraph._field import UNKNOWN
from peerlogit.hypergraph._interactions import InteractionTable
from peerlogit.hypergraph._network import Network


@dataclass(frozen=True)
class FreeNodes:
    """The free nodes, and the edges that hold any of them.

    ``incidence`` is edges × free nodes. ``base`` is each edge's entry in the table
    when all its free members are negative, so it carries the fixed outcomes.
    """

    nodes: Array
    edges: Array
    incidence: Matrix
    base: Array
    weights: Array
    layers: Array
    n_layers: int
    table: InteractionTable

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
        incidence, base = network.incidence(), table.start[network.sizes]
        edges = np.arange(network.n_edges)
        if len(nodes) < network.n_nodes:
            base = base + network.count(outcomes > 0)
            edges = np.flatnonzero(network.count(free))
            incidence = incidence[edges][:, nodes]
        return cls(
            nodes,
            edges,
            incidence,
            base[edges],
            network.weights[edges],
            network.edge_layers[edges],
            network.n_layers,
            table,
        )

    @property
    def sizes(self) -> Array:
        """The number of free members of each edge."""
        return np.diff(self.incidence.indptr)


def hidden_peers_of(network: Network, hidden: Array, targets: Array) -> Array:
    """Mark the hidden nodes that a path of hidden nodes joins to a target's edges.

    Known outcomes block dependence, so no other hidden node can affect a target.
    """
    edges = network.incidence()
    nodes = np.flatnonzero(hidden)
    links = edges[:, nodes].tocoo()
    n_vertices = len(nodes) + network.n_edges
    graph = sp.coo_array(
        (links.data, (links.row + len(nodes), links.col)), shape=(n_vertices,) * 2
    )
    n_components, component = connected_components(graph, directed=False)
    reached = np.zeros(n_components, dtype=bool)
    reached[component[len(nodes) :][network.count(targets) > 0]] = True
    relevant = np.zeros(network.n_nodes, dtype=bool)
    relevant[nodes] = reached[component[: len(nodes)]]
    return relevant


def has_hidden_peer(network: Network, hidden: Array) -> Array:
    """Mark the nodes that share an edge with a hidden node other than themselves."""
    others = np.repeat(network.count(hidden), network.sizes) - hidden[network.members]
    marked = np.zeros(network.n_nodes, dtype=bool)
    marked[network.members[others > 0]] = True
    return marked
