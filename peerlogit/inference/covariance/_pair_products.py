"""Sums of z_i z_jᵀ over pairs of rows, for a design that is local or remote."""

import numpy as np
import scipy.sparse as sp

from peerlogit.fitting import Design
from peerlogit.utils import (
    Array,
    Matrix,
    dense,
    is_remote,
    matvec,
    owners_of,
    row_blocks,
)

#: Above this many values, the copy that is read at random is float32: it is twice as
#: fast to read, and a sum over so many rows loses nothing that an error would show.
_MOST_EXACT_VALUES = 2**22


class PairProducts:
    """Adds up Σ_j z_j (Σ_i c_ji a_i z_i)ᵀ, given blocks of the sparse matrix c.

    A column of c is a sender i, or under ``pooling`` a whole class of them.
    """

    def __init__(self, design: Design, factors: Array, pooling: Matrix) -> None:
        self._design, self._factors, self._pooling = design, factors, pooling
        self._total = np.zeros((design.n_params,) * 2)
        self._people = self._senders()
        self._classes = None if pooling is None else pooling @ self._people

    def _senders(self) -> Matrix:
        design, factors = self._design, self._factors
        if sp.issparse(design.X):
            return sp.diags_array(factors) @ design.whole.matrix()
        is_large = design.n_rows * design.n_params > _MOST_EXACT_VALUES
        vectors = np.empty((design.n_rows, design.n_params), "f4" if is_large else "f8")
        for rows in row_blocks(design.X):
            vectors[rows] = design.block(rows).matrix() * factors[rows, None]
        return vectors

    def add(self, rows: slice, c: Matrix, *, pooled: bool) -> None:
        senders: Matrix = self._classes if pooled else self._people
        sums = c.astype(senders.dtype, copy=False) @ senders
        block = self._design.block(rows)
        if sp.issparse(sums):
            self._total += dense(block.matrix().T @ sums)
        else:
            self._total += block.cross(sums.astype(float, copy=False))

    def total(self) -> Array:
        return self._total


class RemotePairProducts(PairProducts):
    """Keeps c. Pairs inside a chunk are summed where it is, in one pass.

    Pairs that span chunks meet on the client, which never takes more than a few
    vectors of length n: their few rows whole, or else a few columns at a time.
    """

    _COLUMNS_AT_ONCE = 4

    def __init__(self, design: Design, factors: Array, pooling: Matrix) -> None:
        self._design, self._factors, self._pooling = design, factors, pooling
        self._blocks: list[tuple[slice, Matrix, bool]] = []

    def add(self, rows: slice, c: Matrix, *, pooled: bool) -> None:
        self._blocks.append((rows, c, pooled))

    def total(self) -> Array:
        design, starts = self._design, np.array(self._design.X.starts)
        if any(pooled for *_, pooled in self._blocks):
            return self._by_columns()
        inside, across = [], []
        for rows, c, _ in self._blocks:
            receivers, senders = rows.start + owners_of(c.indptr), c.indices
            chunks = np.searchsorted(starts, [receivers, senders], side="right") - 1
            values, same = c.data * self._factors[senders], chunks[0] == chunks[1]
            places = senders - starts[chunks[1]]
            inside.append((values[same], receivers[same], places[same]))
            across.append((values[~same], receivers[~same], senders[~same]))
        values, receivers, senders = map(np.concatenate, zip(*across, strict=True))
        people, ends = np.unique([receivers, senders], return_inverse=True)
        if len(people) * design.n_params > self._COLUMNS_AT_ONCE * design.n_rows:
            return self._by_columns()
        Z = design.take(people).whole.matrix()
        c = sp.csr_array((values, tuple(ends.reshape(2, -1))), (len(people),) * 2)
        values, *where = map(np.concatenate, zip(*inside, strict=True))
        shape = design.n_rows, np.diff(starts).max()
        return Z.T @ (c @ Z) + design.within_chunks(
            sp.csr_array((values, where), shape)
        )

    def _by_columns(self) -> Array:
        design, parts = self._design, []
        split = 1 + design.X.shape[1]
        for start in range(0, design.n_params, self._COLUMNS_AT_ONCE):
            picks = np.eye(design.n_params)[:, start : start + self._COLUMNS_AT_ONCE]
            people = matvec(design.X, picks[1:split]) + design.extras @ picks[split:]
            people += float(design.fit_intercept) * picks[0] - design.centre @ picks
            people *= self._factors[:, None]
            classes = None if self._pooling is None else self._pooling @ people
            sums = np.zeros_like(people)
            for rows, c, pooled in self._blocks:
                sums[rows] += c @ (classes if pooled else people)
            parts.append(design.cross(sums))
        return np.hstack(parts)


def pair_products(design: Design, factors: Array, pooling: Matrix) -> PairProducts:
    kind = RemotePairProducts if is_remote(design.X) else PairProducts
    return kind(design, factors, pooling)
