"""Clusters of people, within which scores may depend on each other in any way."""

import numpy as np
import scipy.sparse as sp

from peerlogit.network import Network
from peerlogit.utils import Array, owners_of

#: With fewer, clustered intervals are too narrow even on t.
ENOUGH_CLUSTERS, _ENOUGH_FOR_THE_JACKKNIFE = 20, 6
#: An edge of more members than this, and than a cluster should have, says too little
#: of its own covariance.
_LARGEST_MEASURED_EDGE = 64


def count_clusters(clusters: Array, weights: Array | None) -> int:
    """Count the clusters in which anyone counts."""
    count = int(np.count_nonzero(np.bincount(clusters, weights)))
    if count < 2:
        raise ValueError(
            "There is only one cluster, and clustered errors need many. Leave cluster "
            "out, or name smaller ones."
        )
    return count


def doubts_of_clusters(sizes: Array, method: str) -> tuple[str, ...]:
    """Say where the clusters are too few, or too unequal for their number."""
    count, effective = np.count_nonzero(sizes), sizes.sum() ** 2 / (sizes @ sizes)
    if method == "jackknife" and count < _ENOUGH_FOR_THE_JACKKNIFE:
        return (
            f"There are only {count} clusters, too few even for the jackknife, so the "
            "intervals are rough. Use finer clusters, or random_effects.",
        )
    if method == "jackknife" or round(effective) >= ENOUGH_CLUSTERS:
        return ()
    found = f"There are only {count} clusters"
    if count >= ENOUGH_CLUSTERS:
        found = f"The {count} clusters are so unequal that their effective number is "
        found += f"{effective:.0f}"
    return (
        f"{found}, so the intervals may be too narrow. About {ENOUGH_CLUSTERS} equal "
        "ones are needed. Use summarize with method='jackknife', and give that "
        "summary= to any effects.",
    )


def outer_products(scores: Array, n_clusters: int) -> Array:
    """Return Σ s sᵀ over clusters × parameters, times G / (G - 1)."""
    return scores.T @ scores * (n_clusters / (n_clusters - 1))


def crossing_edges(network: Network, node_clusters: Array) -> Array:
    """Mark the edges that join two clusters."""
    return network.spans(node_clusters) & (network.weights != 0)


def crossing_products(
    network: Network, node_clusters: Array, node_scores: Array, *, skip_whole: bool
) -> Array:
    """Return Σ u_i u_jᵀ over the pairs in an edge who are in different clusters.

    That is (Σ_edge u)² less Σ (Σ_cell u)², where a cell is an edge's part of a cluster.
    """
    largest = max(_LARGEST_MEASURED_EDGE, network.n_nodes // ENOUGH_CLUSTERS)
    chosen = crossing_edges(network, node_clusters) & (network.sizes <= largest)
    incidence, sizes = network.incidence(float)[chosen], np.bincount(node_clusters)
    keys = owners_of(incidence.indptr) * len(sizes) + node_clusters[incidence.indices]
    keys, cells, counts = np.unique(keys, return_inverse=True, return_counts=True)
    clusters = keys % len(sizes)
    if skip_whole:
        incidence.data *= (counts < sizes[clusters])[cells]
    shape = len(keys), network.n_nodes
    by_cell = (
        sp.csr_array((incidence.data, (cells, incidence.indices)), shape) @ node_scores
    )
    by_edge = incidence @ node_scores
    return by_edge.T @ by_edge - by_cell.T @ by_cell
