"""Runs of varying length, held as one flat array and the places where runs start."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from peerlogit.utils._typing import Array, Matrix


def starts_of(lengths: Array | list[int]) -> Array:
    """Return where consecutive runs of these lengths start, and where the last ends."""
    starts = np.zeros(len(lengths) + 1, dtype=np.intp)
    np.cumsum(lengths, out=starts[1:])
    return starts


def owners_of(starts: Array) -> Array:
    """Return the run that each item is in, given where the runs start."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def ragged_range(starts: Array, lengths: Array) -> Array:
    """Concatenate ``range(start, start + length)`` for each start and length."""
    offsets = starts_of(lengths)
    return np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1])


def adder(owners: Array, n_owners: int, weights: Array | None = None) -> Matrix:
    """Return the owners × items matrix that adds up each owner's items."""
    weights = np.ones(len(owners)) if weights is None else weights
    columns = np.arange(len(owners) + 1)
    return sp.csc_array((weights, owners, columns), shape=(n_owners, len(owners)))


def components_of(incidence: Matrix) -> Array:
    """Label an edges × nodes matrix's columns, joining each edge's to its first."""
    sizes, n_nodes = np.diff(incidence.indptr), incidence.shape[1]
    firsts = incidence.indices[np.repeat(incidence.indptr[:-1], sizes)]
    is_link = firsts != incidence.indices
    ends = firsts[is_link], incidence.indices[is_link]
    graph = sp.coo_array((np.ones(len(ends[0])), ends), shape=(n_nodes, n_nodes))
    return connected_components(graph, directed=False)[1]


def runs_of(starts: Array, items: Array, runs: Array) -> tuple[Array, Array]:
    """Return the items of some runs, each beside its own run."""
    lengths = starts[runs + 1] - starts[runs]
    return np.repeat(runs, lengths), items[ragged_range(starts[runs], lengths)]


def ranks_within(labels: Array) -> Array:
    """Return how many earlier items have each item's label."""
    order = np.argsort(labels, kind="stable")
    ranks = np.empty(len(labels), dtype=np.intp)
    ranks[order] = np.arange(len(labels)) - np.searchsorted(
        labels[order], labels[order]
    )
    return ranks


def renumbered(items: Array, limit: int) -> tuple[Array, Array]:
    """Return the distinct items, all below a limit, and each one's place in those."""
    if limit > 8 * len(items):
        return np.unique(items, return_inverse=True)
    is_there = np.zeros(limit, dtype=bool)  # several times faster than a sort
    is_there[items] = True
    return np.flatnonzero(is_there), (np.cumsum(is_there) - 1)[items]
