"""A design whose rows are differences between rows of X, which are never all formed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from peerlogit.fitting.design._design import Block, Design, rows_of_each
from peerlogit.utils import Array, Matrix, matvec, split_range

#: Up to this many values, forming the differences is faster than going through X.
_MOST_VALUES_FORMED, _PAIRS_PER_BLOCK = 2**20, 2**14


@dataclass(frozen=True)
class DifferenceDesign(Design):
    """Row r is X[first[r]] - X[second[r]], and then the extras. There is no intercept.

    A product with it is one pass over X and one over the pairs.
    """

    first: Array = None  # type: ignore[assignment]
    second: Array = None  # type: ignore[assignment]

    @classmethod
    def between(cls, X: Matrix, first: Array, second: Array, extras: Array) -> Design:
        if sp.issparse(X) or len(first) * X.shape[1] <= _MOST_VALUES_FORMED:
            return Design.of(_formed(X, first, second), extras, False)
        centre = np.zeros(1 + X.shape[1] + extras.shape[1])
        return cls(
            X=X,
            extras=extras,
            fit_intercept=False,
            centre=centre,
            n_jobs=None,
            first=first,
            second=second,
        )

    @property
    def n_rows(self) -> int:
        return len(self.first)

    def in_single_precision(self) -> None:
        """Differences between rows would lose too many digits."""

    def take(self, rows: Array | slice) -> Design:
        X = _formed(self.X, self.first[rows], self.second[rows])
        return Design.of(X, self.extras[rows], False)

    @cached_property
    def _row_blocks(self) -> list[slice]:
        return split_range(self.n_rows, _PAIRS_PER_BLOCK)

    def block(self, rows: slice) -> Block:
        return self.take(rows).whole

    def matvec(self, params: Array) -> Array:
        split = 1 + self.X.shape[1]
        scores = matvec(self.X, params[1:split])
        return scores[self.first] - scores[self.second] + self.extras @ params[split:]

    def sweep(
        self,
        params: Array,
        function: Callable[..., tuple[Any, ...]],
        *by_row: Array | None,
    ) -> tuple[Any, ...]:
        split, total = 1 + self.X.shape[1], 0.0
        scores = matvec(self.X, params[1:split])
        by_node, by_extra = np.zeros(len(scores)), np.zeros(self.extras.shape[1])
        for rows in self._row_blocks:
            first, second = (
                each[rows].astype(np.intp) for each in (self.first, self.second)
            )
            drive = scores.take(first) - scores.take(second)
            drive += self.extras[rows].dot(params[split:])
            value, slopes, *_ = function(drive, *rows_of_each(by_row, rows))
            np.add.at(by_node, first, slopes)
            np.subtract.at(by_node, second, slopes)
            total, by_extra = total + value, by_extra + slopes.dot(self.extras[rows])
        plain = Design.of(self.X, np.empty((len(scores), 0)), False)
        return total, np.concatenate([plain.cross(by_node[:, None])[:, 0], by_extra])


def _formed(X: Matrix, first: Array, second: Array) -> Matrix:
    return X[first].astype(float, copy=False) - X[second]
