"""The covariance between the scores of people who share an edge.

It is Σ w_i v_i z_i (w_j D_i u_j)ᵀ over senders i and receivers j, where u is the score,
v the conditional variance, and D_i half the change as y_i goes from -1 to +1.

Flipping a sender shifts a receiver's field by an amount that depends only on their two
outcomes and their shared edges' counts. So in large edges, senders with the same
outcome and the same large edges form one class, and pairs are never listed. Pairs that
share a small edge too are then corrected one by one.
"""

from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from peerlogit._typing import Array, Matrix
from peerlogit.fitting._design import dense
from peerlogit.fitting._loss import conditional_variance
from peerlogit.fitting._problem import Problem
from peerlogit.hypergraph._field import conditional_mean

_LARGEST_SMALL_EDGE = 16
_PAIRS_PER_BLOCK = 2**18
#: The work may be this many pairs for each membership, beyond a fixed allowance.
_PAIRS_PER_MEMBERSHIP, _FREE_PAIRS = 100, 10**8


def score_dependence(
    problem: Problem, Z: Matrix, drive: Array, weights: Array, beta: Array
) -> Array:
    """Return the sum, before it is made symmetric. Z's last columns are the fields."""
    is_large = problem.rows.network.sizes > _LARGEST_SMALL_EDGE
    small = _Shifts(problem, ~is_large, pooled=False)
    large = _Shifts(problem, is_large, pooled=True)
    work = small.work + large.work
    _check_work(int(work.sum()), len(problem.rows.network.members))

    flips = _Flips(problem.signs, Z, drive, weights, beta)
    strength = weights * conditional_variance(flips.mean) * problem.signs / 2
    pooling = sp.csr_array((strength, (large.classes, np.arange(len(strength)))))
    people, classes = _Senders(Z, strength), _Senders(pooling @ Z, None)
    total = np.zeros((Z.shape[1],) * 2)
    for rows in _blocks(work):
        direct = [_without_self(shift, rows) for shift in small.on(rows)]
        if large.work[rows].any():
            pooled = large.on(rows)
            listed = _on_pairs_of(direct, rows, pooled, large.classes)
            total += flips.sum(rows, pooled, classes) - flips.sum(rows, listed, people)
            direct = [
                first + _without_self(second, rows)
                for first, second in zip(direct, listed, strict=True)
            ]
        total += flips.sum(rows, direct, people)
    return total


def _check_work(n_pairs: int, n_memberships: int) -> None:
    limit = _FREE_PAIRS + _PAIRS_PER_MEMBERSHIP * n_memberships
    if n_pairs > limit:
        raise ValueError(
            f"Large groups overlap so much that the sandwich would visit {n_pairs:,} "
            f"pairs, over its limit of {limit:,} for this network. Use "
            "method='bootstrap', whose cost is linear in the memberships."
        )


def _blocks(work: Array) -> list[slice]:
    # scipy's sparse products clear a workspace as long as all the rows at each call.
    block = np.cumsum(work + 1) // max(_PAIRS_PER_BLOCK, len(work) // 2)
    starts = np.flatnonzero(np.diff(block, prepend=-1)).tolist()
    return [slice(*ends) for ends in pairwise([*starts, len(work)])]


class _Shifts:
    """How flipping a sender shifts a receiver's fields, through some of the edges."""

    def __init__(self, problem: Problem, chosen: Array, pooled: bool) -> None:
        network, self._fields = problem.rows.network, problem.table.fields
        self._positive = problem.signs > 0
        entries = problem.table.start[network.sizes]
        self._entries = (entries + network.count(problem.node_signs > 0))[chosen]
        self._weights = network.weights[chosen]
        self._layers, self._n_layers = network.edge_layers[chosen], network.n_layers
        self._edges_of: Matrix = problem.rows.take(
            network.incidence()[chosen].T.tocsr()
        )
        edges_of: Matrix = self._edges_of
        positive = self._positive
        if pooled:
            examples, self.classes = _classes(edges_of, positive)
            edges_of, positive = edges_of[examples], positive[examples]
        # Row 2e lists the negative senders of the edge e, and row 2e + 1 the positive.
        sides = 2 * edges_of.indices + np.repeat(positive, np.diff(edges_of.indptr))
        self._senders = sp.csc_array(
            (np.ones(len(sides)), sides, edges_of.indptr),
            shape=(2 * len(self._entries), len(positive)),
        ).tocsr()
        #: The number of senders that each receiver meets.
        self.work = self._edges_of @ np.diff(self._senders.indptr[::2]).astype(np.int64)

    def on(self, rows: slice) -> list[Matrix]:
        """Return a receivers × senders matrix for each layer."""
        links = self._edges_of[rows]
        edges = links.indices
        own = np.repeat(self._positive[rows], np.diff(links.indptr))
        entries = (self._entries[edges] - own)[:, None]
        # An entry out of range belongs to a side that holds only the receiver.
        flipped = self._fields.take(entries + np.array([1, -1]), mode="clip")
        shifts = (flipped - self._fields[entries]) * self._weights[edges, None]
        sides = (2 * edges[:, None] + np.arange(2, dtype=edges.dtype)).ravel()
        shape = (links.shape[0], self._senders.shape[0])
        by_layer = (
            (shifts * (self._layers[edges, None] == layer)).ravel()
            for layer in range(self._n_layers)
        )
        return [
            sp.csr_array((values, sides, 2 * links.indptr), shape) @ self._senders
            for values in by_layer
        ]


def _classes(edges_of: Matrix, positive: Array) -> tuple[Array, Array]:
    """Return an example of each class, and each row's class, by a 64-bit hash."""
    if edges_of.nnz == 0:
        return np.zeros(1, dtype=np.intp), np.zeros(len(positive), dtype=np.intp)
    keys = np.random.default_rng(0).integers(
        2**64, size=edges_of.shape[1], dtype=np.uint64
    )
    hashes = edges_of.astype(np.uint64) @ keys + positive
    return np.unique(hashes, return_index=True, return_inverse=True)[1:]


def _receivers(matrix: Matrix) -> Array:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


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
    return [_with_data(pairs, shifts.sorted_indices()[where]) for shifts in pooled]


class _Senders:
    """The vectors w v y z / 2, kept as rows and their factors to spare a copy."""

    def __init__(self, vectors: Matrix, factors: Array | None) -> None:
        self._vectors, self._factors = vectors, factors

    def summed_by(self, matrix: Matrix) -> Matrix:
        if self._factors is not None:
            matrix = _with_data(matrix, matrix.data * self._factors[matrix.indices])
        return matrix @ self._vectors


class _Flips:
    """What a shift δ in its fields does to a receiver's score u = z r.

    With r' the residual after the shift, u - u' = z (r - r') - δ r'.
    """

    def __init__(
        self, signs: Array, Z: Matrix, drive: Array, weights: Array, beta: Array
    ) -> None:
        self._Z, self._drive, self._weights, self._beta = Z, drive, weights, beta
        self.mean = conditional_mean(drive)
        self._residual = signs - self.mean

    def sum(self, rows: slice, shifts: list[Matrix], senders: _Senders) -> Array:
        pushes = [beta * shift for beta, shift in zip(self._beta, shifts, strict=True)]
        push = sum(pushes[1:], start=pushes[0])
        receivers = rows.start + _receivers(push)
        moved = conditional_mean(self._drive[receivers] + push.data)
        change = (moved - self.mean[receivers]) * self._weights[receivers]
        change = _with_data(push, change)
        total = dense(senders.summed_by(change).T @ self._Z[rows])
        residuals = self._weights[rows] * self._residual[rows]
        for column, shift in enumerate(shifts, len(total) - len(shifts)):
            before = _with_data(shift, shift.data * residuals[_receivers(shift)])
            total[:, column] -= senders.summed_by(before - change * shift).sum(axis=0)
        return total
