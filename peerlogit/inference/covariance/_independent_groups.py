"""How much independent evidence there is about each β."""

import numpy as np
import scipy.sparse as sp

from peerlogit.fitting import Problem
from peerlogit.network import Network
from peerlogit.utils import Array, components_of, spread_rows

#: With fewer independent groups, 95% intervals may cover less than they claim.
_ENOUGH_GROUPS = 80
#: Friendships overlap, so each person brings evidence of their own, and fewer will do.
#: Ties are rather cliques if they count as larger groups than this, or fall apart.
_ENOUGH_AMONG_FRIENDS, _LARGEST_CIRCLE = 10, 6
#: Edges up to this size may be the pieces of one group, as pairs are of a class.
_LARGEST_PIECE, _NODES_EXAMINED, _PLENTY = 8, 512, 20


def count_independent_groups(problem: Problem) -> Array:
    """Count each layer's groups, without counting a person twice where they overlap.

    A member is 1 / k of a group, where k is the size of their group: their largest
    edge, or the clique that their small edges make. Only those who entered the
    pseudo-likelihood count.
    """
    network, weights = problem.rows.network, problem.known_weights
    entered = np.ones(problem.n_rows, bool) if weights is None else weights > 0
    entered = problem.rows.spread(entered)
    sizes = network.sizes
    counted = (sizes if entered.all() else network.count(entered)) * (
        network.weights != 0
    )
    if problem.is_hidden.any():  # a lone known member says next to nothing of β
        counted = counted * (network.count(~problem.is_hidden) > 1)
    counted = counted.astype(np.min_scalar_type(counted.max(initial=0)))
    counts = np.zeros(problem.layout.n_betas)
    for layer, edges in enumerate(network.layers[: problem.layout.n_betas]):
        largest = np.zeros(network.n_nodes, dtype=counted.dtype)
        members = slice(*network.indptr[[edges.start, edges.stop]])
        np.maximum.at(
            largest, network.members[members], np.repeat(counted[edges], sizes[edges])
        )
        nodes = np.flatnonzero(entered & (largest > 0))
        counts[layer] = (1 / largest[nodes]).sum()
        is_small = (
            (network.edge_layers == layer) & (counted > 1) & (sizes <= _LARGEST_PIECE)
        )
        if len(nodes) and is_small.any():
            counts[layer] *= _share_left_by_cliques(
                network, is_small, entered, largest, nodes
            )
    return counts.round(6)


def groups_needed(problem: Problem, layer: int, count: float) -> tuple[int, str]:
    """Return how many a layer of ``count`` independent groups needs, and how to add."""
    network = problem.rows.network
    if count >= _ENOUGH_GROUPS or network.distinct_sizes[layer].tolist() != [2]:
        return _ENOUGH_GROUPS, "add groups, or use smaller ones"
    parts = np.bincount(components_of(network.incidence()[network.layers[layer]]))
    parts = parts[parts > 1]
    are_friends = 2 * len(parts) < count and parts.sum() <= _LARGEST_CIRCLE * count
    needed = _ENOUGH_AMONG_FRIENDS if are_friends else _ENOUGH_GROUPS
    return needed, "add people with ties"


def _share_left_by_cliques(
    network: Network, is_small: Array, entered: Array, largest: Array, nodes: Array
) -> float:
    """In a clique of k, a person shares k - 2 peers with each of their peers."""
    n_peers = np.bincount(
        network.members,
        np.repeat((network.sizes - 1) * is_small, network.sizes),
        network.n_nodes,
    )
    if (1 / np.maximum(1 + n_peers, largest)[nodes]).sum() > _PLENTY * _ENOUGH_GROUPS:
        return 1.0  # there are plenty even if everyone's peers are a clique
    incidence = network.incidence(np.float32)[is_small] @ sp.diags_array(
        entered, dtype=np.float32
    )
    peers = sp.csr_array(incidence.T @ incidence)
    peers = (peers - sp.diags_array(peers.diagonal())).sign()
    nodes = nodes[spread_rows(len(nodes), _NODES_EXAMINED)]
    own = peers[nodes]
    shared = (own @ peers).multiply(own).sum(axis=1) / np.maximum(own.sum(axis=1), 1)
    sizes = np.maximum(largest[nodes], (2 + shared) * (own.sum(axis=1) > 0))
    return float((1 / sizes).sum() / (1 / largest[nodes]).sum())
