"""The covariance between the scores of people who share an edge.

It is Σ w_i v_i z_i (w_j D_i u_j)ᵀ over senders i and receivers j, where u is the score,
v the conditional variance, and D_i half the change as y_i goes from -1 to +1.

Flipping a sender shifts a receiver's field by an amount that depends only on their two
outcomes and their shared edges' counts. So in large edges, senders with the same
outcome and the same large edges form one class, and pairs are never listed. Pairs that
share a small edge too are then corrected one by one.

For example, a school of 1,000 whose pupils share nothing else has two classes of
senders, the positive and the negative. So it costs 2,000 terms, and not a million.
"""

from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from peerlogit.fitting import Design, Problem
from peerlogit.inference.covariance._pair_products import pair_products
from peerlogit.model import conditional_mean, conditional_variance, edge_entries
from peerlogit.utils import Array, Matrix, adder, owners_of

#: A small edge's pairs are listed. A large one has too many, as they grow as its
#: square.
_LARGEST_SMALL_EDGE = 16
_PAIRS_PER_BLOCK = 2**17
#: The work may be this many pairs for each membership, beyond a fixed allowance.
_PAIRS_PER_MEMBERSHIP, _FREE_PAIRS = 100, 10**8


def score_dependence(
    problem: Problem,
    design: Design,
    drive: Array,
    weights: Array,
    beta: Array,
    clusters: Array | None = None,
) -> Array:
    """Return the sum made symmetric; with clusters, over pairs that cross them."""
    is_large = problem.rows.network.sizes > _LARGEST_SMALL_EDGE
    small = _Shifts(problem, ~is_large, clusters, pooled=False)
    large = (
        _Shifts(problem, is_large, clusters, pooled=True) if is_large.any() else None
    )
    work = small.work + large.work if large else small.work
    check_work(int(work.sum()), len(problem.rows.network.members))

    pooling = adder(large.classes, large.classes.max() + 1) if large else None
    flips = _Flips(problem.signs, design, drive, weights, beta, pooling)
    for rows in work_blocks(work, _PAIRS_PER_BLOCK):
        direct = small.on(rows)
        if large and large.work[rows].any():
            pooled = large.on(rows)
            listed = _on_pairs_of(direct, rows, pooled, large.classes)
            flips.add(rows, pooled, pooled=True)
            flips.add(rows, listed, sign=-1)
            direct = [
                first + _without_self(second, rows)
                for first, second in zip(direct, listed, strict=True)
            ]
        flips.add(rows, direct)
    total = flips.total()
    return (total + total.T) / 2


def check_work(n_pairs: int, n_memberships: int) -> None:
    limit = _FREE_PAIRS + _PAIRS_PER_MEMBERSHIP * n_memberships
    if n_pairs > limit:
        raise ValueError(
            f"Large groups overlap so much that the sandwich would visit {n_pairs:,} "
            f"pairs, over its limit of {limit:,} for this network. Use "
            "method='bootstrap' without cluster=, whose cost is linear in the "
            "memberships."
        )


def work_blocks(work: Array, size: int) -> list[slice]:
    block = np.cumsum(work + 1) // size
    starts = np.flatnonzero(np.diff(block, prepend=-1)).tolist()
    return [slice(*ends) for ends in pairwise([*starts, len(work)])]


class _Shifts:
    """How flipping a sender shifts a receiver's fields, through some of the edges."""

    def __init__(
        self, problem: Problem, chosen: Array, clusters: Array | None, pooled: bool
    ) -> None:
        network, self._fields = problem.rows.network, problem.table.fields
        self._is_pooled = pooled
        self._positive = positive = problem.signs > 0
        # These are read at random, so the narrower the faster.
        outcomes = problem.node_outcomes[:, None]
        self._entries = edge_entries(network, problem.table, outcomes)[chosen, 0]
        self._weights = (
            None if (network.weights == 1).all() else network.weights[chosen]
        )
        self._layers, self._n_layers = network.edge_layers[chosen], network.n_layers
        senders = network.incidence() if chosen.all() else network.incidence()[chosen]
        if problem.rows.selected is not None:
            senders = senders[:, problem.rows.selected]
        self._edges_of = senders.T.tocsr()
        self._clusters = self._sender_clusters = clusters
        if pooled:
            kinds = positive if clusters is None else 2 * clusters + positive
            examples, self.classes = alike(self._edges_of, kinds)
            self._sender_clusters = None if clusters is None else clusters[examples]
            senders, positive = self._edges_of[examples].T.tocsr(), positive[examples]
        #: Edges × senders, holding each sender's outcome as 0 or 1.
        self._senders = _with_data(senders, positive.view(np.int8)[senders.indices])
        #: The most senders that each receiver meets.
        counts = np.diff(senders.indptr).astype(np.int64)
        if pooled:
            self.work = (senders.T @ counts)[self.classes]
        else:
            self.work = np.diff(self._edges_of.indptr) * counts.max(initial=0)

    def on(self, rows: slice) -> list[Matrix]:
        """Return a receivers × senders matrix for each layer."""
        links = self._edges_of[rows]
        edges = links.indices.astype(np.intp)
        own = np.repeat(self._positive[rows], np.diff(links.indptr))
        # δ = w (fields[m ± 1] - fields[m]) for a receiver with m positive peers, as
        # links × 2: for a sender who turns positive, and for one who turns negative.
        entries = (self._entries.take(edges).astype(np.intp) - own)[:, None]
        # An entry out of range is that of an outcome which only the receiver has.
        flipped = self._fields.take(entries + np.array([1, -1]), mode="clip")
        shifts = flipped - self._fields[entries]
        if self._weights is not None:
            shifts *= self._weights.take(edges)[:, None]
        # A sparse product would do, but clears a workspace of all the rows each time.
        met = self._senders[edges]
        link = _receivers(met)
        senders, own_class, ends = met.indices, met.data, met.indptr
        if not self._is_pooled:  # each link has met its own receiver, exactly once
            others = np.flatnonzero(senders != (rows.start + _receivers(links))[link])
            link, senders, own_class = (
                each.take(others) for each in (link, senders, own_class)
            )
            ends = ends - np.arange(len(ends), dtype=ends.dtype)
        values = shifts.take(2 * link + own_class)
        if self._clusters is not None and self._sender_clusters is not None:
            homes = np.repeat(self._clusters[rows], np.diff(links.indptr))[link]
            values *= homes != self._sender_clusters[senders]
        by_layer = [values]
        if self._n_layers > 1:
            layers = self._layers.take(edges)[link]
            by_layer = [values * (layers == layer) for layer in range(self._n_layers)]
        parts, shape = (senders, ends[links.indptr]), (links.shape[0], met.shape[1])
        matrices = [sp.csr_array((each, *parts), shape, copy=True) for each in by_layer]
        for matrix in matrices:
            matrix.sum_duplicates()
        return matrices


def alike(edges_of: Matrix, kinds: Array) -> tuple[Array, Array]:
    """Return an example of each class, and each row's class, by a 64-bit hash."""
    keys = np.random.default_rng(0).integers(
        2**64, size=edges_of.shape[1], dtype=np.uint64
    )
    hashes = edges_of.astype(np.uint64) @ keys + kinds.astype(np.uint64)
    return np.unique(hashes, return_index=True, return_inverse=True)[1:]


def _receivers(matrix: Matrix) -> Array:
    return owners_of(matrix.indptr)


def _with_data(matrix: Matrix, data: Array) -> Matrix:
    return sp.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def _without_self(shifts: Matrix, rows: slice) -> Matrix:
    is_other = shifts.indices != rows.start + _receivers(shifts)
    result = _with_data(shifts, shifts.data * is_other).copy()
    result.eliminate_zeros()
    return result


def _on_pairs_of(
    direct: list[Matrix], rows: slice, pooled: list[Matrix], classes: Array
) -> list[Matrix]:
    """Look up the classes' shifts for the listed pairs, and each person with itself."""
    itself = sp.eye_array(*direct[0].shape, k=rows.start, format="csr")
    pairs = sum(map(abs, direct), start=itself)
    where = _receivers(pairs), classes[pairs.indices]
    return [_with_data(pairs, shifts[where]) for shifts in pooled]


class _Flips:
    """What a shift δ in its fields does to a receiver's score u = z r.

    With r' the residual after the shift, u - u' = z (r - r') - δ r'.
    """

    def __init__(
        self,
        signs: Array,
        design: Design,
        drive: Array,
        weights: Array,
        beta: Array,
        pooling: Matrix,
    ) -> None:
        self._design, self._beta, self._pooling = design, beta, pooling
        self._drive, self._mean, self._weights = drive, conditional_mean(drive), weights
        self._residuals = weights * (signs - self._mean)
        #: A sender's row counts w v y / 2 times.
        self._factors = weights * conditional_variance(self._mean) * signs / 2
        self._products = pair_products(design, self._factors, pooling)
        #: Σ_j δ w_j r'_j for each layer: by sender, and by class of senders.
        self._by_sender = [
            np.zeros((len(beta), count))
            for count in (len(drive), 0 if pooling is None else pooling.shape[0])
        ]

    def add(
        self, rows: slice, shifts: list[Matrix], sign: int = 1, pooled: bool = False
    ) -> None:
        """Take δ, receivers × senders, for each layer. The drive moves by β·δ."""
        pushes = [
            _with_data(each, beta * each.data)
            for beta, each in zip(self._beta, shifts, strict=True)
        ]
        push = sum(pushes[1:], start=pushes[0])
        drive, mean, weights, residuals = (
            np.repeat(each[rows], np.diff(push.indptr))
            for each in (self._drive, self._mean, self._weights, self._residuals)
        )
        change = (conditional_mean(drive + push.data) - mean) * weights  # w (r - r')
        self._products.add(rows, _with_data(push, sign * change), pooled=pooled)
        for total, shift in zip(self._by_sender[pooled], shifts, strict=True):
            if len(shifts) == 1:  # so it has the push's entries
                after = _with_data(shift, shift.data * (residuals - change))
            else:
                before = shift.data * self._residuals[rows][_receivers(shift)]
                after = _with_data(shift, before) - _with_data(push, change) * shift
            np.add.at(total, after.indices, sign * after.data)

    def total(self) -> Array:
        """Return Σ_ij w_j (u_j - u'_j) senders_iᵀ, as parameters × parameters."""
        by_sender, by_class = self._by_sender
        if self._pooling is not None:
            by_sender = by_sender + by_class @ self._pooling
        total = self._products.total()
        total[-len(self._beta) :] -= self._design.cross((by_sender * self._factors).T).T
        return total
