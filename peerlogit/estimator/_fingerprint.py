"""Recognise the training matrix from a few sums, without keeping it."""

from typing import NamedTuple

import numpy as np

from peerlogit._parallel import single_threaded_blas, split_range
from peerlogit._typing import Array, Matrix
from peerlogit.fitting._design import read_block
from peerlogit.hypergraph._identity import Likeness

# Saved models hold fingerprints, so the block size and the probes can never change.
# RandomState's streams are frozen across numpy versions; Generator's are not.
_ROWS_PER_BLOCK = 4096
_PROBES = np.random.RandomState(0).uniform(-1, 1, (4, _ROWS_PER_BLOCK))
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
    def of(cls, X: Matrix) -> "Fingerprint":
        """Take the sums in one pass. They are finite only if all of X is."""
        n_rows, n_columns = X.shape
        blocks = split_range(n_rows, _ROWS_PER_BLOCK)
        gains = np.ones((len(blocks), 3))
        gains[:, 1:] += np.resize(_PROBES[2, : 2 * len(blocks)], (len(blocks), 2)) / 2
        column_probe = _column_probe(n_columns)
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
        same_sum, same_order, varies = self._compare_columns(other)
        if same_sum.all() and same_order.all():
            return Likeness.SAME
        vouches = (same_order & varies).any()
        if not same_sum.all():
            return Likeness.SAME_ORDER if vouches else Likeness.OTHER
        if np.count_nonzero(varies) == 1:
            return Likeness.ONLY_COLUMN_PERMUTED
        slack = max(self.tolerance, other.tolerance) * self.row_norm
        same_rows = abs(self.row_norm - other.row_norm) <= slack
        if not vouches:
            return Likeness.ROWS_SHUFFLED if same_rows else Likeness.OTHER
        # Rows sorted within groups leave the groups' columns in place. row_norm shows
        # that whole rows moved, unless its terms have one sign and it is a plain sum.
        plain_sum = abs(self.columns[0] @ _column_probe(len(varies)))
        moved_together = same_rows and plain_sum < 0.99 * self.row_norm
        if moved_together and np.count_nonzero(~same_order) > 1:
            return Likeness.ROWS_SHUFFLED
        return Likeness.COLUMNS_PERMUTED

    def suggests_shuffling(self, other: "Fingerprint") -> bool:
        """Tell whether a column kept its sum in another order, and none its order."""
        same_sum, same_order, varies = self._compare_columns(other)
        return bool((same_sum & varies).any() and not (same_order & varies).any())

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


def _column_probe(n_columns: int) -> Array:
    return np.resize(_PROBES[3, :n_columns], n_columns)
