"""Sums and means of a value over each node's peers, in time linear in memberships."""

import numpy as np
import scipy.sparse as sp

from peerlogit.network._network import Network
from peerlogit.utils import Array, Matrix, owners_of


def peer_sums(network: Network, layer: int, values: Matrix) -> Matrix:
    """Return Σ_e w_e × the other members' mean, given nodes × columns of values."""
    edges = network.layers[layer]
    incidence = network.incidence(float)[edges]
    shares = network.weights[edges] / (network.sizes[edges] - 1)
    # Eᵀ diag(shares) E has each node's own share on its diagonal, which is taken off.
    totals = incidence.T @ (sp.diags_array(shares) @ (incidence @ values))
    return totals - sp.diags_array(incidence.T @ shares) @ values


def peer_means(network: Network, layer: int, values: Matrix) -> Matrix:
    degrees = network.degrees()[:, layer]
    scale = sp.diags_array(1 / np.where(degrees == 0, np.inf, degrees))
    if sp.issparse(values):
        means = sp.csr_array(scale @ peer_sums(network, layer, values))
        # Where only the node itself has a value, the subtraction leaves rounding.
        sizes = abs(values).max(axis=0).toarray().ravel()
        means.data[np.abs(means.data) < 1e-13 * sizes[means.indices]] = 0
        means.eliminate_zeros()
        return means
    has_gaps = np.isnan(values).any(axis=0)
    means = scale @ peer_sums(network, layer, np.nan_to_num(values))
    for column in np.flatnonzero(has_gaps):
        means[:, column] = _mean_of_known(network, layer, values[:, column])
    return means


def _mean_of_known(network: Network, layer: int, values: Array) -> Array:
    """Leave out the missing peers, and any edge in which none is left."""
    edges = network.layers[layer]
    ends = network.indptr[edges.start : edges.stop + 1]
    members, owners = network.members[ends[0] : ends[-1]], owners_of(ends)
    totals, counts = (
        np.bincount(owners, each)[owners] - each
        for each in (np.nan_to_num(values)[members], 1.0 - np.isnan(values)[members])
    )
    weights = network.weights[edges][owners] * (counts > 0)
    sums, loads = (
        np.bincount(members, each, len(values))
        for each in (weights * totals / np.maximum(counts, 1), weights)
    )
    nobody = np.where(network.degrees()[:, layer] == 0, 0.0, np.nan)
    return np.divide(sums, loads, out=nobody, where=loads != 0)
