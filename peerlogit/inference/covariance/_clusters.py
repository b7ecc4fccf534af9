"""Clusters of people, within which scores may depend on each other in any way."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp

from peerlogit.network import Network
from peerlogit.utils import Array, adder, owners_of

#: With fewer, clustered intervals are too narrow even on t.
ENOUGH_CLUSTERS, _ENOUGH_FOR_THE_JACKKNIFE = 20, 6
#: An edge of more members than this, and than a cluster should have, says too little
#: of its own covariance.
_LARGEST_MEASURED_EDGE = 64


@dataclass(frozen=True)
class Clusters:
    """Each training row's cluster, and for a stratified sample each cluster's stratum.

    Strata were fixed by the design, so only the differences within them are chance.
    """

    codes: Array
    strata: Array | None = None
    #: What each row counts for, where not all count alike.
    weights: Array | None = None

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.codes, self.weights)

    @property
    def count(self) -> int:
        """The number of clusters in which anyone counts."""
        return int(np.count_nonzero(self.sizes))

    @property
    def effective_count(self) -> int:
        """The number of equal clusters that these are worth."""
        return round(self.sizes.sum() ** 2 / (self.sizes @ self.sizes))

    @property
    def n_strata(self) -> int:
        return 1 if self.strata is None else len(np.unique(self.strata[self.sizes > 0]))

    @property
    def df(self) -> int:
        """The degrees of freedom of t."""
        return self.count - self.n_strata

    def counting(self, weights: Array | None) -> Self:
        """Say what each row counts for, and refuse clusters that leave no freedom."""
        weighted = replace(self, weights=weights)
        if weighted.df < 1:
            where = "" if self.strata is None else " in each stratum"
            raise ValueError(
                f"There is only one cluster{where}, and clustered errors need many. "
                "Leave cluster out, or name smaller ones."
            )
        return weighted

    def outer_products(self, scores: Array) -> Array:
        """Return Σ s sᵀ n / (n - 1), over clusters × parameters of scores.

        n is the number of clusters, and in strata that of the stratum, about whose mean
        the scores are then taken.
        """
        if self.strata is None:
            return scores.T @ scores * (self.count / (self.count - 1))
        return self.jackknife_products(self.lost_without_each(scores))

    def lost_without_each(self, parts: Array) -> Array:
        """Return what a total of the clusters' parts loses as each is left out.

        In strata, the rest of a cluster's stratum is weighted up to stand in for it.
        That includes the clusters in which nobody counts, as they too were drawn.
        """
        if self.strata is None:
            return parts
        counts, flat = np.bincount(self.strata)[:, None], parts.reshape(len(parts), -1)
        # Under fixed effects, the parts end with the last cluster that has a swap.
        flat = np.pad(flat, [(0, len(self.strata) - len(flat)), (0, 0)])
        means = adder(self.strata, len(counts)) @ flat / counts
        lost = (flat - means[self.strata]) * (counts / (counts - 1))[self.strata]
        return lost.reshape(-1, *parts.shape[1:])

    def jackknife_products(self, moves: Array) -> Array:
        """Return Σ m mᵀ (n - 1) / n, over clusters × parameters of moves."""
        n = self.count if self.strata is None else np.bincount(self.strata)[self.strata]
        return (moves.T * (1 - 1 / n)) @ moves


def doubts_of_clusters(clusters: Clusters, method: str) -> tuple[str, ...]:
    """Say where the clusters are too few, or too unequal for their number."""
    count, effective = clusters.count, clusters.effective_count
    if method == "jackknife" and count < _ENOUGH_FOR_THE_JACKKNIFE:
        return (
            f"There are only {count} clusters, too few even for the jackknife, so the "
            "intervals are rough. Use finer clusters, or random_effects.",
        )
    if method == "jackknife" or effective >= ENOUGH_CLUSTERS:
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
