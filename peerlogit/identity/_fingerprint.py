"""Recognise the training matrix from a few sums, without keeping it."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from peerlogit.identity._evidence import MatrixMatch
from peerlogit.utils import (
    Array,
    Matrix,
    RemoteMatrix,
    read_block,
    single_threaded_blas,
    split_range,
    thread_map,
    weighted_sums,
)

# Saved models hold fingerprints, so the block size and the probes can never change.
# RandomState's streams are frozen across numpy versions; Generator's are not.
_ROWS_PER_BLOCK = 4096
_PROBES = np.random.RandomState(0).uniform(-1, 1, (4, _ROWS_PER_BLOCK))
_WIDE, _VALUES_IN_CACHE = 128, 2**16
_ROWS_PER_TASK = 16 * _ROWS_PER_BLOCK
_ROW_PROBES = np.vstack([np.ones(_ROWS_PER_BLOCK), _PROBES[:2]])


class Fingerprint(NamedTuple):
    """Sums over the rows of X.

    ``columns`` holds each column's sum, and two sums with pseudo-random weights that
    depend on the rows' order. ``row_norm`` depends on the rows but not their order.
    """

    n_rows: int
    columns: Array
    row_norm: float
    tolerance: float

    @classmethod
    def of(
        cls, X: Matrix, rows: Array | None = None, n_jobs: int | None = None
    ) -> "Fingerprint":
        """Take the sums, of some rows or all. They are finite only if those are."""
        n_rows = X.shape[0] if rows is None else len(rows)
        blocks = split_range(n_rows, _ROWS_PER_BLOCK)
        gains = np.ones((len(blocks), 3))
        gains[:, 1:] += np.resize(_PROBES[2, : 2 * len(blocks)], (len(blocks), 2)) / 2
        sums = np.tile(_ROW_PROBES.sum(axis=1), (len(blocks), 1))
        sums[-1] = _ROW_PROBES[:, : n_rows - blocks[-1].start].sum(axis=1)
        if isinstance(X, RemoteMatrix):
            parts = X.map(list(_chunk_tasks(X, rows, gains)))
        else:
            X = X if rows is None else X[rows]
            with single_threaded_blas():
                tasks = split_range(n_rows, _ROWS_PER_TASK)
                parts = list(thread_map(partial(_run_sums, X, gains), tasks, n_jobs))
        with np.errstate(invalid="ignore", over="ignore"):
            columns = np.sum([part[0] for part in parts], axis=0)
            row_norm = sum(part[1] for part in parts)
            # Centred, so that a constant column gives 0 and a large mean hides nothing.
            columns[1:] -= np.outer((gains * sums).sum(axis=0)[1:], columns[0] / n_rows)
        return cls(n_rows, columns, float(row_norm), 1e-5 if parts[0][2] else 1e-9)

    def compare(self, other: "Fingerprint") -> MatrixMatch:
        if (self.n_rows, self.columns.shape) != (other.n_rows, other.columns.shape):
            return MatrixMatch.OTHER
        same_sum, same_order, varies = self._compare_columns(other)
        if same_sum.all() and same_order.all():
            return MatrixMatch.SAME
        vouches = (same_order & varies).any()
        if not same_sum.all():
            return MatrixMatch.SAME_ORDER if vouches else MatrixMatch.OTHER
        if np.count_nonzero(varies) == 1:
            return MatrixMatch.ONLY_COLUMN_PERMUTED
        slack = max(self.tolerance, other.tolerance) * self.row_norm
        same_rows = abs(self.row_norm - other.row_norm) <= slack
        if not vouches:
            return MatrixMatch.ROWS_SHUFFLED if same_rows else MatrixMatch.OTHER
        # Rows sorted within groups leave the groups' columns in place. row_norm shows
        # that whole rows moved, unless its terms have one sign and it is a plain sum.
        plain_sum = abs(self.columns[0] @ _column_probe(len(varies)))
        moved_together = same_rows and plain_sum < 0.99 * self.row_norm
        if moved_together and np.count_nonzero(~same_order) > 1:
            return MatrixMatch.ROWS_SHUFFLED
        return MatrixMatch.COLUMNS_PERMUTED

    def suggests_shuffling(self, other: "Fingerprint") -> bool:
        """Tell whether a column kept its sum in another order, and none its order."""
        same_sum, same_order, varies = self._compare_columns(other)
        return bool((same_sum & varies).any() and not (same_order & varies).any())

    def unchanged_columns(self, other: "Fingerprint") -> Array:
        """Mark the columns that vary, and have the same values in the same order."""
        if (self.n_rows, self.columns.shape) != (other.n_rows, other.columns.shape):
            return np.zeros(self.columns.shape[1], dtype=bool)
        same_sum, same_order, varies = self._compare_columns(other)
        return same_sum & same_order & varies

    def _compare_columns(self, other: "Fingerprint") -> tuple[Array, Array, Array]:
        """Mark the columns with the same sum, with the same order, and that vary."""
        # A pipeline's transform may differ from its fit_transform in the last digits.
        tolerance = max(self.tolerance, other.tolerance)
        spread, total = np.abs(self.columns[1:]).sum(axis=0), np.abs(self.columns[0])
        allowed = tolerance * (
            spread + total * np.array([[1.0], *[[self.n_rows**-0.5]] * 2])
        )
        close = np.abs(self.columns - other.columns) <= allowed
        return close[0], close[1:].all(axis=0), spread > allowed[1]


def _sums(
    values: Matrix, row_probes: Array, column_probe: Array
) -> tuple[Array, float]:
    """Return some rows' part of ``columns`` and of ``row_norm``."""
    if sp.issparse(values) or values.shape[1] < _WIDE:
        return weighted_sums(values, row_probes), np.abs(values @ column_probe).sum()
    # A few rows at a time stay in the cache for all four products.
    columns, row_norm = np.zeros((3, values.shape[1])), 0.0
    for rows in split_range(len(values), _VALUES_IN_CACHE // values.shape[1] + 1):
        row_norm += np.abs(values[rows] @ column_probe).sum()
        columns += np.matmul(row_probes[:, None, rows], values[rows])[:, 0]
    return columns, row_norm


@np.errstate(invalid="ignore", over="ignore")
def _run_sums(X: Matrix, gains: Array, run: slice) -> tuple[Array, float, bool]:
    """Return the sums of a run of whole blocks, and whether X is float32."""
    columns, row_norm = np.zeros((3, X.shape[1])), 0.0
    column_probe = _column_probe(X.shape[1])
    for rows in split_range(run.stop, _ROWS_PER_BLOCK, run.start):
        row_probes = _ROW_PROBES[:, : rows.stop - rows.start]
        part, norm = _sums(read_block(X, rows), row_probes, column_probe)
        columns += gains[rows.start // _ROWS_PER_BLOCK, :, None] * part
        row_norm += norm
    return columns, row_norm, X.dtype == np.float32


def _chunk_tasks(X: RemoteMatrix, rows: Array | None, gains: Array) -> Iterator[Any]:
    for run in X.runs:
        if rows is None:
            yield partial(_chunk_sums, range(run.start, run.stop), slice(None), gains)
        else:
            places = np.flatnonzero((rows >= run.start) & (rows < run.stop))
            yield partial(_chunk_sums, places, rows[places] - run.start, gains)


@np.errstate(invalid="ignore", over="ignore")
def _chunk_sums(
    places: Array | range, rows: Array | slice, gains: Array, chunk: Array
) -> tuple[Array, float, bool]:
    """Return the sums of a Dask chunk's rows, which are at these places among all."""
    blocks, within = np.divmod(places, _ROWS_PER_BLOCK)
    probes = gains[blocks].T * _ROW_PROBES[:, within]
    values = chunk[rows].astype(float, copy=False)
    sums = _sums(values, probes, _column_probe(values.shape[1]))
    return *sums, chunk.dtype == np.float32


def _column_probe(n_columns: int) -> Array:
    return np.resize(_PROBES[3, :n_columns], n_columns)
