"""Look up a network's people and groups, at a cost that does not grow with its size."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from peerlogit.network._ids import find_rows
from peerlogit.network._layers import end_to_end
from peerlogit.network._network import Network
from peerlogit.utils import (
    Array,
    LabelIndex,
    Labels,
    Matrix,
    RowIndex,
    as_labels,
    owners_of,
    positions_of,
    runs_of,
    usual_size,
)


class Directory:
    """Indexes of a network, each built when it is first needed.

    Its edges are those of ``all_edges``, which has the groups of one member too.
    """

    def __init__(self, network: Network) -> None:
        self._network = replace(network)  # a copy, as the original keeps this
        self._names: dict[int, LabelIndex] = {}
        self._usual_sizes: dict[int, float] = {}

    @cached_property
    def all_edges(self) -> Network:
        """The network with its groups of one, which come last in each layer."""
        network, singles = self._network, self._network.singles
        if singles is None or not singles.n_edges:
            return replace(network, singles=None)
        both = end_to_end([network, singles])
        return both.regrouped(both.edge_layers % network.n_layers, network.layer_names)

    @cached_property
    def edges_by_node(self) -> Matrix:
        """The nodes × edges matrix of memberships."""
        return self.all_edges.incidence().T.tocsr()

    @cached_property
    def _ids(self) -> LabelIndex:
        return LabelIndex(self._network.ids_of(np.arange(self._network.n_nodes)))

    @cached_property
    def _labels(self) -> RowIndex:
        network = self._network
        return RowIndex(as_labels(network.ids_of(np.arange(network.n_nodes))))

    def find_ids(self, ids: Array) -> Array:
        """Return the node that has each id, or -1."""
        if self._network.ids is None:
            return find_rows(ids, self._network.n_nodes, None)
        return self._ids.find(ids)

    def find_people(self, ids: Array) -> Array:
        """Return each id's node or -1, where no two, as "7" and "07", may share one."""
        nodes = self.find_ids(ids).copy()
        found = np.flatnonzero(nodes >= 0)
        if len(np.unique(nodes[found])) < len(found):
            known = self._network.ids_of(nodes[found])
            nodes[found[positions_of(known, ids) != found]] = -1
        return nodes

    def find_labels(self, labels: Labels) -> Array:
        """Return the node of each row of an index, or -1. Any level may hold ids."""
        return self._labels.find(labels)

    def find_groups(self, layer: int, names: Array) -> Array:
        """Return the edge of each name in a layer, or -1."""
        network = self.all_edges
        if not network.is_named(layer):
            return np.full(len(names), -1)
        edges = network.layers[layer]
        if layer not in self._names:
            self._names[layer] = LabelIndex(network.edge_names[edges])
        found = self._names[layer].find(names)
        return np.where(found < 0, -1, edges.start + found)

    def sizes_of(self, edges: Array) -> Array:
        """Return each edge's number of members, and 0 for -1."""
        starts = self.all_edges.indptr
        return np.where(edges < 0, 0, starts[edges + 1] - starts[edges])

    def usual_size(self, layer: int) -> float:
        """Return the size beyond which a group may be the people who have none."""
        if layer not in self._usual_sizes:
            groups = self.all_edges
            edges = groups.layers[layer]
            names, sizes = groups.edge_names[edges], groups.sizes[edges]
            self._usual_sizes[layer] = usual_size(names, sizes)
        return self._usual_sizes[layer]

    def layers_of(self, edges: Array) -> Array:
        return np.searchsorted(self.all_edges.layer_starts, edges, side="right") - 1

    def memberships_of_nodes(self, nodes: Array) -> tuple[Array, Array]:
        """Return the edge and the node of each membership that these nodes have."""
        members, edges = runs_of(
            self.edges_by_node.indptr, self.edges_by_node.indices, nodes
        )
        return edges, members

    def memberships_of_edges(self, edges: Array) -> tuple[Array, Array]:
        """Return the edge and the node of each membership in these edges."""
        return runs_of(self.all_edges.indptr, self.all_edges.members, edges)

    @cached_property
    def groups_by_node(self) -> Array:
        """Nodes × layers: each node's edge or -1, where no layer's edges overlap."""
        network = self.all_edges
        groups = np.full((network.n_layers, network.n_nodes), -1, dtype=np.int32)
        edges = owners_of(network.indptr)
        for column, layer in zip(groups, network.layers, strict=True):
            run = slice(network.indptr[layer.start], network.indptr[layer.stop])
            column[network.members[run]] = edges[run]
        return groups.T

    def groups_of(self, nodes: Array, layer: int) -> Array:
        """Return each node's first edge in a layer, or -1."""
        distinct, places = np.unique(nodes, return_inverse=True)
        edges, members = self.memberships_of_nodes(distinct)
        inside = np.flatnonzero(self.layers_of(edges) == layer)[::-1]
        groups = np.full(len(distinct), -1)
        groups[np.searchsorted(distinct, members[inside])] = edges[inside]
        return groups[places]


def directory_of(network: Network) -> Directory:
    """Return a network's directory, which it keeps but never pickles."""
    return network.remember((Directory,), lambda: Directory(network))
