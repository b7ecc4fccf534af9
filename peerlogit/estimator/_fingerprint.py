"""Recognise the training matrix from a few sums, without keeping it."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from peerlogit._parallel import single_threaded_blas, split_range
from peerlogit._typing import Array, Matrix
from peerlogit.fitting._design import read_block

# Saved models hold fingerprints, so the block size and the probes can never change.
# RandomState's streams are frozen across numpy versions; Generator's are not.
_ROWS_PER_BLOCK = 4096
_PROBES = np.random.RandomState(0).uniform(-1, 1, (4, _ROWS_PER_BLOCK))
_ROW_PROBES = np.vstack([np.ones(_ROWS_PER_BLOCK), _PROBES[:2]])


class Likeness(Enum):
    """How a matrix relates to the training matrix."""

    SAME = auto()
    #: Some columns are permuted and others are not, as by permutation_importance.
    COLUMNS_PERMUTED = auto()
    ROWS_SHUFFLED = auto()
    OTHER = auto()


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
    def of(cls, X: Matrix) -> "Fingerprint":
        """Take the sums in one pass. They are finite only if all of X is."""
        n_rows, n_columns = X.shape
        blocks = split_range(n_rows, _ROWS_PER_BLOCK)
        gains = np.ones((len(blocks), 3))
        gains[:, 1:] += np.resize(_PROBES[2, : 2 * len(blocks)], (len(blocks), 2)) / 2
        column_probe = np.resize(_PROBES[3, :n_columns], n_columns)
        sums = np.tile(_ROW_PROBES.sum(axis=1), (len(blocks), 1))
        sums[-1] = _ROW_PROBES[:, : n_rows - blocks[-1].start].sum(axis=1)
        probe_sums = (gains * sums).sum(axis=0)
        columns, row_norm = np.zeros((3, n_columns)), 0.0
        with single_threaded_blas(), np.errstate(invalid="ignore", over="ignore"):
            for rows, gain in zip(blocks, gains[:, :, None], strict=True):
                block = read_block(X, rows)
                row_norm += np.abs(block @ column_probe).sum()
                columns += gain * (_ROW_PROBES[:, : block.shape[0]] @ block)
            # Centred, so that a constant column gives 0 and a large mean hides nothing.
            columns[1:] -= np.outer(probe_sums[1:], columns[0] / n_rows)
        return cls(
            n_rows, columns, float(row_norm), 1e-5 if X.dtype == np.float32 else 1e-9
        )

    def compare(self, other: "Fingerprint") -> Likeness:
        if (self.n_rows, self.columns.shape) != (other.n_rows, other.columns.shape):
            return Likeness.OTHER
        # A pipeline's transform may differ from its fit_transform in the last digits.
        tolerance = max(self.tolerance, other.tolerance)
        spread, total = np.abs(self.columns[1:]).sum(axis=0), np.abs(self.columns[0])
        allowed = tolerance * (
            spread + total * np.array([[1.0], *[[self.n_rows**-0.5]] * 2])
        )
        close = np.abs(self.columns - other.columns) <= allowed
        if close.all():
            return Likeness.SAME
        if not close[0].all():
            return Likeness.OTHER
        varies = spread > allowed[1]
        if (close.all(axis=0) & varies).any() or np.count_nonzero(varies) == 1:
            return Likeness.COLUMNS_PERMUTED
        if abs(self.row_norm - other.row_norm) <= tolerance * self.row_norm:
            return Likeness.ROWS_SHUFFLED
        return Likeness.OTHER
