"""Statistics of a value over each node's peers, in time linear in memberships."""

from typing import NamedTuple, Self, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.special import fdtrc

from peerlogit.network._network import Network
from peerlogit.network._rows import Rows
from peerlogit.utils import Array, Matrix, owners_of

_ROUNDING, _BEYOND_CHANCE = 1e-12, 1e-4


class PeerMatrix(NamedTuple):
    """The nodes × nodes matrix of Σ share_e over the edges that two nodes share.

    It is never formed. With the incidence E, it is Eᵀ diag(shares) E less its diagonal.
    """

    incidence: Matrix
    #: Eᵀ diag(shares), and the diagonal that is taken off.
    spreader: Matrix
    own: Array

    @classmethod
    def of(cls, network: Network, edges: slice, shares: Array | None = None) -> Self:
        """Take a run of edges. By default a share is w / (size - 1)."""
        shares = network.weights / (network.sizes - 1) if shares is None else shares
        incidence = network.incidence(float)[edges]
        spreader = (sp.diags_array(shares[edges]) @ incidence).T
        return cls(incidence, spreader, spreader.sum(axis=1))

    def __matmul__(self, values: Matrix) -> Matrix:
        totals = self.spreader @ (self.incidence @ values)
        if sp.issparse(values):
            return totals - sp.diags_array(self.own) @ values
        totals -= (values.T * self.own).T
        return totals


def peer_sums(network: Network, layer: int, values: Matrix) -> Matrix:
    """Return Σ_e w_e × the other members' mean, given nodes × columns of values."""
    return PeerMatrix.of(network, network.layers[layer]) @ values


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


def peer_deviations(network: Network, layer: int, values: Array) -> Array:
    """Return the standard deviations about ``peer_means``, with the same weights."""
    if (network.weights[network.layers[layer]] < 0).any():
        raise ValueError(
            f"The layer {network.layer_names[layer]!r} has negative weights, so its "
            "peers have no standard deviation. Leave 'std' out of stats."
        )
    ties = network.only_edges(network.edge_layers == layer)
    weights, n_nodes = np.repeat(ties.weights, ties.sizes), network.n_nodes
    deviations = np.empty(values.shape)
    for column, found in zip(values.T, deviations.T, strict=True):
        counts, means, variances = _moments_of_others(ties, column)
        loads = np.bincount(ties.members, weights * (counts > 0), n_nodes)
        shares = weights * (counts > 0) / np.where(loads, loads, 1)[ties.members]
        centres = np.bincount(ties.members, shares * means, n_nodes)
        # The spread within each of a person's groups, and then between them.
        squares = variances + (means - centres[ties.members]) ** 2
        found[:] = np.sqrt(np.bincount(ties.members, shares * squares, n_nodes))
        found[found < 1e-14 * np.abs(centres)] = 0
        found[(loads == 0) & (network.degrees()[:, layer] != 0)] = np.nan
    return deviations


def _moments_of_others(ties: Network, values: Array) -> tuple[Array, Array, Array]:
    """Return the count, mean and variance of the others' values, for each membership.

    Taking one's own square off an edge's sum would leave only rounding for an outlier.
    So each edge's farthest member is kept out of its sums, and added for the others.
    """
    starts, owners = ties.indptr[:-1], owners_of(ties.indptr)
    own = values[ties.members]
    is_known, own = ~np.isnan(own), np.nan_to_num(own)

    def total(by_member: Array) -> Array:
        return np.bincount(owners, by_member, ties.n_edges)[owners]

    counts = total(is_known)
    distances = np.where(is_known, np.abs(own - total(own) / counts.clip(1)), -1)
    is_farthest = distances == np.maximum.reduceat(distances, starts)[owners]
    places = np.where(is_farthest, np.arange(len(own)), -1)
    is_rest = is_known & (places != np.maximum.reduceat(places, starts)[owners])
    # The centre is a member's own value, so that equal values have no spread at all.
    centres = np.maximum.reduceat(np.where(is_rest, own, -np.inf), starts)[owners]
    gaps = (own - np.nan_to_num(centres, neginf=0)) * is_known
    is_out, others = is_known & ~is_rest, counts - is_known

    def of_others(powers: Array) -> Array:
        rest = total(powers * is_rest) - powers * is_rest
        return (rest + ~is_out * total(powers * is_out)) / others.clip(1)

    first, second = of_others(gaps), of_others(gaps**2)
    variances = second - first**2
    is_rounding = variances < 1e-13 * (second + is_rest * gaps**2)
    means = first + np.nan_to_num(centres, neginf=0)
    return others, means, np.where(is_rounding, 0.0, variances)


def peer_maxima(network: Network, layer: int, values: Array) -> Array:
    """Return each node's peers' largest value: 0 with no peers, NaN with none known.

    That is an edge's largest value, but for its sole holder, who gets the second.
    """
    ties = network.only_edges((network.edge_layers == layer) & (network.weights != 0))
    starts, owners = ties.indptr[:-1], owners_of(ties.indptr)
    maxima = np.full(values.shape[::-1], -np.inf)
    for column, found in zip(values.T, maxima, strict=True):
        own = np.nan_to_num(column, nan=-np.inf)[ties.members]
        largest = np.maximum.reduceat(own, starts)[owners]
        holds = own == largest
        holds &= np.add.reduceat(holds, starts, dtype=np.intp)[owners] == 1
        second = np.maximum.reduceat(np.where(holds, -np.inf, own), starts)[owners]
        np.maximum.at(found, ties.members, np.where(holds, second, largest))
    maxima[np.isinf(maxima)] = np.nan
    maxima[:, np.bincount(ties.members, minlength=network.n_nodes) == 0] = 0
    return maxima.T


def peer_minima(network: Network, layer: int, values: Array) -> Array:
    """Return the smallest of each node's peers' values, in one layer."""
    return 0 - peer_maxima(network, layer, -values)


class GroupAverager(NamedTuple):
    """The mean over a node's peers in one layer, as a linear map on nodes × columns."""

    network: Network
    layer: int

    def over_peers(self, values: Array) -> Array:
        """Leave out missing values. Give 0 with no peers, and NaN with none known."""
        return peer_means(self.network, self.layer, values)

    def transposed(self, values: Array) -> Array:
        """The map is D⁻¹ S with S symmetric, so this is a sum over peers too."""
        degrees = self.network.degrees()[:, [self.layer]]
        return peer_sums(
            self.network, self.layer, values / np.where(degrees, degrees, np.inf)
        )

    def totals(self, values: Array, *, transposed: bool = False) -> Array:
        network = self.network
        return (
            PeerMatrix.of(network, network.layers[self.layer], network.weights) @ values
        )

    @property
    def n_peers(self) -> Array:
        return self.network.node_sums(self.network.sizes - 1)[:, self.layer]


class DirectedAverager(NamedTuple):
    """The mean over those whom a node names. ``weights`` is namers × named."""

    weights: Matrix

    def over_peers(self, values: Array) -> Array:
        totals = self.weights @ np.nan_to_num(values)
        loads = self.weights @ (1.0 - np.isnan(values))
        nobody = np.where(self.n_peers == 0, 0.0, np.nan)[:, None] + np.zeros_like(
            totals
        )
        return np.divide(totals, loads, out=nobody, where=loads != 0)

    def transposed(self, values: Array) -> Array:
        loads = self.weights.sum(axis=1)[:, None]
        return self.weights.T @ (values / np.where(loads, loads, np.inf))

    def totals(self, values: Array, *, transposed: bool = False) -> Array:
        return (self.weights.T if transposed else self.weights) @ values

    @property
    def n_peers(self) -> Array:
        return np.diff(self.weights.indptr)


Averager: TypeAlias = GroupAverager | DirectedAverager


class PeerAdder(NamedTuple):
    """The sum over the same peers, each by the weight of their tie."""

    averager: Averager

    def over_peers(self, values: Array) -> Array:
        """A peer whose value is missing counts as the mean of those that are known."""
        sums, is_missing = self.averager.totals(np.nan_to_num(values)), np.isnan(values)
        if is_missing.any():
            lacking = self.averager.totals(1.0 * is_missing)
            is_whole = np.abs(lacking) < _ROUNDING
            sums += np.where(is_whole, 0, lacking * self.averager.over_peers(values))
        return sums

    def transposed(self, values: Array) -> Array:
        return self.averager.totals(values, transposed=True)

    @property
    def n_peers(self) -> Array:
        return self.averager.n_peers


def mean_or_sum(averager: Averager, *, is_sum: bool) -> Averager | PeerAdder:
    return PeerAdder(averager) if is_sum else averager


def likeness_in_edges(
    network: Network, values: Array, chosen: Array | bool = True
) -> float:
    """Return how alike the chosen edges' members are in a value, which may be NaN.

    That is the intraclass correlation, which is 1 only if no two members differ. It is
    0 where the likeness is within chance, or the value is the same for everyone.
    """
    owners, own = owners_of(network.indptr), values[network.members]
    is_kept = np.broadcast_to(chosen, network.n_edges)[owners] & ~np.isnan(own)
    owners, own = np.unique(owners[is_kept], return_inverse=True)[1], own[is_kept]
    sizes = np.bincount(owners)
    if len(sizes) < 2 or len(own) == len(sizes) or not np.ptp(own):
        return 0.0
    means, df = (
        np.bincount(owners, own) / sizes,
        (len(sizes) - 1, len(own) - len(sizes)),
    )
    between = sizes @ (means - own.mean()) ** 2 / df[0]
    within = np.sum((own - means[owners]) ** 2) / df[1]
    if within <= _ROUNDING * between:
        return 1.0
    if fdtrc(*df, between / within) > _BEYOND_CHANCE:
        return 0.0
    return float((between - within) / (between + (sizes.mean() - 1) * within))


def likeness_in_sampled_groups(rows: Rows, values: Array) -> float:
    """Return that of a value by node, in the edges that have members without a row."""
    is_sampled = rows.network.count(~rows.has_row) > 0
    return likeness_in_edges(rows.network, values, is_sampled)
