"""The design matrix [1, X, extras], walked in blocks and never assembled."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse as sp

from peerlogit.utils import (
    Array,
    Matrix,
    adder,
    dense,
    read_block,
    row_blocks,
    split_range,
    spread_rows,
    take_rows,
    thread_map,
    weighted_sums,
)

_BLOCKS_PER_TASK, _SINGLES_PER_BLOCK = 2, 2**19
#: An X with more rows than this for each column is tall, and is never copied whole.
_TALLEST_COPIED = 64
#: From so many classes on, a pass saves more than it spends on rounding each block.
_CLASSES_WORTH_ROUNDING = 4
#: A rough mean conditions a column as well as the exact one.
_CENTRING_ROWS = 512
#: The square of three standard errors of such a mean, as a share of the variance.
_CHANCE_OF_A_MEAN = 3**2 / _CENTRING_ROWS


@dataclass(frozen=True)
class Block:
    """Some rows of the design: ``[constant, X, extras] - centre``."""

    constant: float
    X: Matrix
    extras: Array
    centre: Array

    @cached_property
    def _transposed(self) -> Matrix:
        return self.X.T  # cached because scipy is slow to build it

    def _like_x(self, values: Array) -> Array:
        """Round to X's precision, or numpy would raise all of X to theirs."""
        return values.astype(self.X.dtype, copy=False)

    @property
    def columns(self) -> "Block":
        """The columns that every class has a coefficient for. Here that is all."""
        return self

    def curvature_of_fields(self, curvature: Array) -> Array:
        """Return the Hessian's diagonal for the parameters after those columns'."""
        return np.zeros(0)

    def matvec(self, params: Array) -> Array:
        """Return (Z - 1 centreᵀ) params, a value for each row."""
        split = 1 + self.X.shape[1]
        product = self.X @ self._like_x(params[1:split])
        product += self.constant * params[0] - self.centre @ params
        for column, coefficient in zip(self.extras.T, params[split:], strict=True):
            product += coefficient * column
        return product

    def rmatvec(self, values: Array) -> Array:
        """Return (Z - 1 centreᵀ)ᵀ values, a value for each parameter."""
        total = values.sum()
        if sp.issparse(self.X):
            by_column = self._transposed @ values
        else:
            by_column = weighted_sums(self.X, self._like_x(values))
        parts = ([self.constant * total], by_column, values @ self.extras)
        return np.concatenate(parts) - total * self.centre

    def cross(self, values: Array) -> Array:
        """Return (Z - 1 centreᵀ)ᵀ values, for rows × columns of values."""
        totals = values.sum(axis=0)
        products, split = self.centre[:, None] * -totals, 1 + self.X.shape[1]
        products[0] += self.constant * totals
        products[1:split] += self._transposed @ self._like_x(values)
        if self.extras.shape[1]:
            products[split:] += self.extras.T @ values
        return products

    def centred_exactly(self) -> Self:
        """Subtract the centre now. A product takes it off later, which loses digits."""
        X, centre = _less_centre(self.X, self.centre, np.float64)
        extras = self.extras - centre[1 + X.shape[1] :]
        return replace(self, X=X, extras=extras, centre=0 * centre)

    def absolute(self) -> Self:
        """Return the entries' sizes. The block must have no centre left to subtract."""
        return replace(self, X=abs(self.X), extras=abs(self.extras))

    def matrix(self) -> Matrix:
        """Assemble the rows as a new matrix, sparse if X is."""
        n_rows, split = self.X.shape[0], 1 + self.X.shape[1]
        if sp.issparse(self.X):  # which holds its centring already
            first = np.full((n_rows, 1), self.constant)
            last = self.extras - self.centre[split:]
            return sp.hstack([sp.csr_array(first), self.X, sp.csr_array(last)], "csr")
        # Short rows make numpy's inner loops short; long ones are slow to transpose.
        shape, order = (n_rows, len(self.centre)), "F" if split < 32 else "C"
        matrix = np.empty(shape, self.X.dtype, order)  # type: ignore[call-overload]
        matrix[:, 0], matrix[:, 1:split], matrix[:, split:] = (
            self.constant,
            self.X,
            self.extras,
        )
        matrix -= self._like_x(self.centre)
        return matrix

    def gram(self, weights: Array) -> Array:
        """Return ZᵀWZ for weights that are not negative."""
        scaled, roots = self.matrix(), np.sqrt(weights)
        if sp.issparse(scaled):
            scaled.data *= np.repeat(roots, np.diff(scaled.indptr))
        else:
            scaled *= self._like_x(roots)[:, None]
        return dense(scaled.T @ scaled)

    def gram_diagonal(self, weights: Array) -> Array:
        """Return the diagonal of ZᵀWZ, for rows or rows × columns of weights."""
        split = 1 + self.X.shape[1]
        if sp.issparse(self.X):  # which holds its centring already
            by_column = self._sparse_squares @ weights
        else:
            gaps = self.X - self.centre[1:split]
            by_column = np.square(gaps, out=gaps).T @ weights
        others = (self.extras - self.centre[split:]).T ** 2 @ weights
        return np.concatenate(
            [[self.constant * weights.sum(axis=0)], by_column, others]
        )

    @cached_property
    def _sparse_squares(self) -> Matrix:
        columns = self._transposed  # whose indices are shared, not copied
        parts = np.square(columns.data), columns.indices, columns.indptr
        return type(columns)(parts, columns.shape)


def full_curvature(block: Block, weights: Array) -> Array:
    return block.gram(weights)


def diagonal_curvature(block: Block, weights: Array) -> Array:
    return block.gram_diagonal(weights)


@dataclass(frozen=True)
class Design:
    """The columns in the order of the parameters: intercept, X, extras.

    Without an intercept the first column is zero, which keeps one layout. Centring
    only moves the intercept, and keeps columns with large means well conditioned.
    """

    X: Matrix
    extras: Array
    fit_intercept: bool
    centre: Array
    n_jobs: int | None = None
    _: KW_ONLY
    #: The precision of products with X.
    dtype: type = np.float64
    #: The passes over X that the Hessian saves, at the least, beside a cheaper metric.
    passes_worth_a_hessian: ClassVar[float] = 6

    @classmethod
    def of(
        cls, X: Matrix, extras: Array, fit_intercept: bool, n_jobs: int | None = None
    ) -> "Design":
        centre = np.zeros(1 + X.shape[1] + extras.shape[1])
        return cls(X, extras, fit_intercept, centre, n_jobs)

    @property
    def n_rows(self) -> int:
        return self.X.shape[0]

    @property
    def n_params(self) -> int:
        return len(self.centre)

    @property
    def subsample_size(self) -> int:
        """How many rows a fit may copy, to start from their estimate."""
        return self.n_rows // 16

    def centred(self, weights: Array | None = None) -> "Design":
        if not self.fit_intercept:
            return self
        rows = self.sample_rows(_CENTRING_ROWS, weights)
        weights = None if weights is None else weights[rows]
        means = [
            (_sparse_mean if sp.issparse(part) else _mean)(part[rows], weights)
            for part in (self.X, self.extras)
        ]
        return replace(self, centre=np.concatenate([[0.0], *means]))

    def in_single_precision(self) -> Self | None:
        """Return a design whose passes take half the time, if that is worth a copy."""
        X, split = self.X, 1 + self.X.shape[1]
        if not isinstance(X, np.ndarray):
            return None
        if X.dtype == np.float32 and not self.centre[1:split].any():
            return replace(self, dtype=np.float32)
        if len(X) > _TALLEST_COPIED * X.shape[1]:
            if self.n_params < _CLASSES_WORTH_ROUNDING * len(self.centre):
                return None
            largest = max(X.max(initial=0), -X.min(initial=0))
            fits = largest < np.finfo(np.float32).max / 2
            return replace(self, dtype=np.float32) if fits else None
        try:
            with np.errstate(over="raise"):
                copy, centre = _less_centre(X, self.centre, np.float32)
        except FloatingPointError:
            return None
        return replace(self, X=copy, centre=centre, dtype=np.float32)

    def to_centred(self, params: Array) -> Array:
        return self._shifted(params, 1)

    def from_centred(self, params: Array) -> Array:
        return self._shifted(params, -1)

    def _shifted(self, params: Array, side: int) -> Array:
        return np.concatenate([[params[0] + side * self.centre @ params], params[1:]])

    def fields(self, n_layers: int) -> Array:
        """Return the layers' fields as columns."""
        return self.extras[:, self.extras.shape[1] - n_layers :]

    def without_fields(self, n_columns: int) -> "Design":
        """Zero the last columns, which stand for what is no part of h."""
        extras = self.extras.copy()
        extras[:, extras.shape[1] - n_columns :] = 0
        return replace(self, extras=extras)

    def with_gauge(self, gram: Array, share: float = 0.0) -> Array:
        """Give curvature to any directions that change nothing by construction."""
        return gram

    def without_gauge(self, params: Array, free: Array) -> Array:
        """Take those directions out of the marked parameters."""
        return params

    def sample_rows(self, count: int, weights: Array | None) -> Array:
        """Pick up to ``count`` of the rows that have any weight."""
        if weights is None:
            return spread_rows(self.n_rows, count)
        weighted = np.flatnonzero(weights)
        return weighted[spread_rows(len(weighted), count)]

    def take(self, rows: Array) -> "Design":
        return replace(self, X=take_rows(self.X, rows), extras=self.extras[rows])

    def select(self, columns: Array) -> "Design":
        """Keep the marked columns, which must include the first."""
        if columns.all():
            return self
        split = 1 + self.X.shape[1]
        kept, X = np.flatnonzero(columns[1:split]), self.X
        if len(kept) < X.shape[1]:
            X = X[:, kept] if len(kept) else np.empty((X.shape[0], 0))
        return replace(
            self,
            X=X,
            extras=self.extras[:, columns[split:]],
            centre=self.centre[columns],
        )

    def block(self, rows: slice) -> Block:
        if sp.issparse(self.X):
            X, centre = _less_centre(read_block(self.X, rows), self.centre, self.dtype)
        elif self.dtype == np.float32:
            X, centre = _less_centre(self.X[rows], self.centre, self.dtype)
        else:
            X, centre = read_block(self.X, rows), self.centre
        return Block(float(self.fit_intercept), X, self.extras[rows], centre)

    @cached_property
    def _row_blocks(self) -> list[slice]:
        if self.dtype == np.float32:  # these take half the room, so they may be larger
            return split_range(self.n_rows, _SINGLES_PER_BLOCK // len(self.centre) + 1)
        return row_blocks(self.X)

    def _kept_block(self, rows: slice) -> Block:
        """Keep a sparse X's blocks, which scipy would copy again at each pass."""
        if not sp.issparse(self.X):
            return self.block(rows)
        if rows.start not in self._sparse_blocks:
            self._sparse_blocks[rows.start] = self.block(rows)
        return self._sparse_blocks[rows.start]

    @cached_property
    def _sparse_blocks(self) -> dict[int, Block]:
        return {}

    @cached_property
    def whole(self) -> Block:
        return self.block(slice(0, self.n_rows))

    def _of_rows(self, rows: slice) -> Self:
        """Return what these rows need beside their X."""
        return replace(self, X=None, extras=self.extras[rows], n_jobs=None)

    def sum_blocks(
        self, function: Callable[..., tuple[Any, ...]], *by_row: Array | None
    ) -> tuple[Any, ...]:
        """Add up ``function(block, *its rows of by_row)``, whatever ``n_jobs`` is.

        The function may be sent to a worker, so it must hold nothing as long as X.
        """
        blocks = self._row_blocks
        if len(blocks) == 1:
            return function(self.whole, *by_row)

        def run(task: slice) -> tuple[Any, ...]:
            return add_up(
                function(self._kept_block(rows), *rows_of_each(by_row, rows))
                for rows in blocks[task]
            )

        tasks = split_range(len(blocks), _BLOCKS_PER_TASK)
        return add_up(thread_map(run, tasks, self.n_jobs))

    def matvec(self, params: Array) -> Array:
        return np.concatenate(
            [self.block(rows).matvec(params) for rows in self._row_blocks]
        )

    def sweep(
        self,
        params: Array,
        function: Callable[..., tuple[Any, ...]],
        *by_row: Array | None,
    ) -> tuple[Any, ...]:
        """Add up the values, and Zᵀ slopes, from ``function(drives, *by_row)``."""

        def run(block: Block, *parts: Array | None) -> tuple[Any, Array]:
            value, slopes, *_ = function(block.matvec(params), *parts)
            return value, block.rmatvec(slopes)

        return self.sum_blocks(run, *by_row)

    def by_cluster(self, values: Array, clusters: Array, n_clusters: int) -> Array:
        """Return clusters × parameters: the sum of value × row over each."""
        totals = np.zeros((n_clusters, self.n_params))
        for present, sums in self._cluster_sums(values, clusters):
            totals[present] += sums
        return totals

    def _cluster_sums(
        self, values: Array, clusters: Array
    ) -> Iterable[tuple[Array, Array]]:
        """Yield, for each block, the clusters that it has and their sums."""
        for rows in self._row_blocks:
            present, places = np.unique(clusters[rows], return_inverse=True)
            owners = np.repeat(places, values[0].size)
            summation = adder(owners, len(present), values[rows].ravel())
            yield present, dense(summation @ self.block(rows).matrix())

    def within_chunks(self, c: Matrix) -> Array:
        """Add up Zᵀ c Z over the chunks. c's columns count from the chunk's start."""
        return self.whole.cross(c[:, : self.n_rows] @ self.whole.matrix())

    def cross(self, values: Array) -> Array:
        return self.sum_blocks(lambda block, part: (block.cross(part),), values)[0]

    def gram(self, weights: Array) -> Array:
        return self.sum_blocks(lambda block, part: (block.gram(part),), weights)[0]


def rows_of_each(by_row: tuple[Array | None, ...], rows: slice) -> list[Array | None]:
    return [None if each is None else each[rows] for each in by_row]


def _less_centre(X: Matrix, centre: Array, dtype: type) -> tuple[Matrix, Array]:
    """Return X less its part of the centre, in this precision, and what is left of it.

    X is centred before it is rounded, as a large mean would take up all the digits.
    """
    of_x = centre[1 : 1 + X.shape[1]]
    if not of_x.any():
        return X.astype(dtype, copy=False), centre
    left = centre.copy()
    left[1 : 1 + X.shape[1]] = 0
    if sp.issparse(X):
        ones = sp.csr_array(np.ones((X.shape[0], 1)))
        return X - ones @ sp.csr_array(of_x[None]), left
    return np.subtract(X, of_x, out=np.empty_like(X, dtype), casting="same_kind"), left


def _mean(columns: Array, weights: Array | None) -> Array:
    """Average a sample of rows, so that a constant column gives exactly its value.

    A mean that chance could have given is taken for 0. Over many columns that are
    centred already, the sample's errors would add up to a direction of their own.
    """
    first = columns[0].astype(float)
    gaps = columns - first
    shares = np.ones(len(gaps)) if weights is None else weights
    shares = shares / shares.sum()
    offsets = shares @ gaps
    variances = shares @ np.square(gaps, out=gaps) - offsets**2
    means = first + offsets
    return means * (means**2 >= _CHANCE_OF_A_MEAN * variances)


def _sparse_mean(columns: Matrix, weights: Array | None) -> Array:
    """Average only the columns without a zero, such as a year's. The rest get 0.

    Centring those keeps X as sparse as it was, and no other can have a large mean.
    """
    means, columns = np.zeros(columns.shape[1]), columns.tocsr()
    counts = np.bincount(columns.indices, minlength=len(means))
    if len(full := np.flatnonzero(counts == columns.shape[0])):
        means[full] = _mean(columns[:, full].toarray(), weights)
    return means


def add_up(tuples: Iterator[tuple[Any, ...]]) -> tuple[Any, ...]:
    """Add up tuples, place by place and in their order."""
    totals = next(tuples)
    for values in tuples:
        totals = tuple(a + b for a, b in zip(totals, values, strict=True))
    return totals
