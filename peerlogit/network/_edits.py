"""A network with some memberships changed: all of it, or only the part near some nodes.

Edges are numbered as in the network's directory, and new ones follow. New nodes follow
the old nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from peerlogit.network._directory import directory_of
from peerlogit.network._network import Network
from peerlogit.utils import (
    Array,
    concatenate_labels,
    owners_of,
    positions_of,
    starts_of,
)

#: Each step of a search has a fixed cost, so a longer one takes the whole network.
_MOST_STEPS = 64


class Reach(NamedTuple):
    """How far from some nodes a question looks.

    It sees their edges in the marked ``layers``, and goes on from each member that
    ``is_open`` marks, such as one whose outcome is unknown.
    """

    layers: Array
    is_open: Callable[[Array], Array]


class _Edges(NamedTuple):
    layers: Array
    names: Array
    weights: Array


@dataclass
class Edits:
    """Collects the changes to a network, and then builds the result."""

    network: Network
    n_new_nodes: int = 0
    _new_edges: list[_Edges] = field(default_factory=list)
    _joined: list[tuple[Array, Array]] = field(default_factory=list)
    _left: list[tuple[int, Array]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.directory = directory_of(self.network)

    @property
    def is_empty(self) -> bool:
        return not (self.n_new_nodes or self._joined or self._left)

    def add_nodes(self, count: int) -> Array:
        """Return the numbers of some new nodes."""
        first = self.network.n_nodes + self.n_new_nodes
        self.n_new_nodes += count
        return np.arange(first, first + count)

    def add_edges(self, layer: int, names: Array, weights: Array) -> Array:
        """Return the numbers of some new edges, which have no members yet."""
        first = self.directory.all_edges.n_edges
        first += sum(len(each.names) for each in self._new_edges)
        self._new_edges.append(_Edges(np.full(len(names), layer), names, weights))
        return np.arange(first, first + len(names))

    def join(self, edges: Array, nodes: Array) -> None:
        """Make each node a member of the edge beside it."""
        if len(edges):
            self._joined.append((edges, nodes))

    def leave(self, layer: int, nodes: Array) -> None:
        """Take some nodes out of the edges that they had in a layer."""
        if len(nodes):
            self._left.append((layer, nodes))

    def whole(self) -> Network:
        """Return the edited network, whose nodes have no ids."""
        old = self.directory.all_edges
        nodes = np.arange(old.n_nodes + self.n_new_nodes)
        return self._build(nodes, owners_of(old.indptr), old.members)

    def around(self, start: Array, reach: Reach) -> tuple[Network, Array] | None:
        """Return the part within reach of some nodes, and the nodes that it has.

        The start must hold every node that was edited. The search gives up, with None,
        where the whole network would be as quick.
        """
        directory, old = self.directory, self.directory.all_edges
        nodes = np.unique(start)
        frontier = nodes[nodes < old.n_nodes]
        joined = np.concatenate([frontier[:0], *(edges for edges, _ in self._joined)])
        joined = joined[joined < old.n_edges]
        seen, found = frontier[:0], []
        for _ in range(_MOST_STEPS):
            # Their own memberships, which name their groups in the other layers too.
            found.append(directory.memberships_of_nodes(frontier))
            edges = np.setdiff1d(np.append(found[-1][0], joined), seen)
            edges = edges[reach.layers[directory.layers_of(edges)]]
            found.append(directory.memberships_of_edges(edges))
            others = np.setdiff1d(found[-1][1], nodes)
            seen, nodes = np.union1d(seen, edges), np.union1d(nodes, others)
            frontier = others[reach.is_open(others)]
            if not len(frontier):
                edges, members = map(np.concatenate, zip(*found, strict=True))
                return self._build(nodes, edges, members), nodes
            if 2 * len(nodes) > old.n_nodes:
                break
        return None

    def _build(self, nodes: Array, edges: Array, members: Array) -> Network:
        """Edit these of the old memberships, among these sorted nodes."""
        old, directory = self.directory.all_edges, self.directory
        for layer, leavers in self._left:
            stays = (directory.layers_of(edges) != layer) | ~np.isin(members, leavers)
            edges, members = edges[stays], members[stays]
        pairs = zip((edges, members), *self._joined, strict=True)
        edges, members = map(np.concatenate, pairs)
        used, edges = np.unique(edges, return_inverse=True)
        is_old = used < old.n_edges
        layers, names, weights = (
            concatenate_labels([known, _of_new(new, used[~is_old] - old.n_edges)])
            for known, *new in zip(
                self._describe(used[is_old]), *self._new_edges, strict=True
            )
        )
        order = np.argsort(layers, kind="stable")
        places = np.argsort(order)[edges], positions_of(members, nodes)
        ones = np.ones(len(members), dtype=bool)  # so that a repeat counts once
        incidence = sp.csr_array((ones, places), shape=(len(used), len(nodes)))
        incidence.sum_duplicates()
        return Network(
            n_nodes=len(nodes),
            indptr=incidence.indptr,
            members=incidence.indices,
            weights=weights[order],
            layer_starts=starts_of(np.bincount(layers, minlength=old.n_layers)),
            layer_names=old.layer_names,
            ids=None,
            edge_ids=None if old.edge_ids is None else names[order],
            unnamed_layers=old.unnamed_layers,
            n_unsampled=old.n_unsampled,
        ).without_singles()

    def _describe(self, edges: Array) -> _Edges:
        old = self.directory.all_edges
        names = edges if old.edge_ids is None else old.edge_ids[edges]
        return _Edges(self.directory.layers_of(edges), names, old.weights[edges])


def _of_new(parts: list[Array], chosen: Array) -> Array:
    return concatenate_labels(parts)[chosen] if parts else chosen
