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


def _probe(seed: int, length: int) -> Array:
    return np.random.RandomState(seed).uniform(-1, 1, length)


_ROW_PROBES = np.stack(
    [np.ones(_ROWS_PER_BLOCK), *(_probe(s, _ROWS_PER_BLOCK) for s in (1, 2))]
)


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
        gains = 1 + _probe(3, 2 * len(blocks)).reshape(-1, 2) / 2
        column_probe = _probe(4, n_columns)
        columns, probe_sums, row_norm = np.zeros((3, n_columns)), np.zeros(3), 0.0
        with single_threaded_blas(), np.errstate(invalid="ignore", over="ignore"):
            for rows, gain in zip(blocks, gains, strict=True):
                block, probes = (
                    read_block(X, rows),
                    _ROW_PROBES[:, : rows.stop - rows.start],
                )
                factors = np.array([1.0, *gain])
                columns += factors[:, None] * (probes @ block)
                probe_sums += factors * probes.sum(axis=1)
                row_norm += np.abs(block @ column_probe).sum()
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
