"""The negative mean log pseudo-likelihood, with its derivatives."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from peerlogit._typing import Array
from peerlogit.fitting._design import Block, Design
from peerlogit.hypergraph._field import conditional_mean

Curvature = Callable[[Block, Array], Array]


class Point(NamedTuple):
    """The loss at some parameters. ``curvature`` is 0 unless it was asked for."""

    params: Array
    loss: float
    gradient: Array
    curvature: Any


def conditional_variance(mean: Array) -> Array:
    """Return Var(y_i | the rest) from its mean. It is also the loss's curvature."""
    return 1.0 - mean * mean


@dataclass(frozen=True)
class Loss:
    """The weighted mean of log(2 cosh t_i) - y_i t_i, where t = design @ params."""

    design: Design
    signs: Array
    weights: Array | None = None

    @cached_property
    def total_weight(self) -> float:
        return float(len(self.signs) if self.weights is None else self.weights.sum())

    @property
    def row_weights(self) -> Array:
        return np.ones(len(self.signs)) if self.weights is None else self.weights

    def subsample(self, count: int) -> "Loss":
        rows = self.design.sample_rows(count, self.weights)
        weights = None if self.weights is None else self.weights[rows]
        return Loss(self.design.take(rows), self.signs[rows], weights)

    def select(self, columns: Array) -> "Loss":
        return replace(self, design=self.design.select(columns))

    def at(self, params: Array, curvature: Curvature | None = None) -> Point:
        """Evaluate in one pass. Pass ``Block.gram`` or its diagonal for the Hessian."""
        loss, gradient, hessian = self.design.sum_blocks(
            lambda block: self._block_sums(block, params, curvature)
        )
        total = self.total_weight
        return Point(
            params, np.log(2) + loss / total, gradient / total, hessian / total
        )

    def _block_sums(
        self, block: Block, params: Array, curvature: Curvature | None
    ) -> tuple[float, Array, Any]:
        signs = self.signs[block.rows].astype(float)
        drive = block.matvec(params)
        mean = conditional_mean(drive)
        # log cosh t = |t| - log(1 + |tanh t|), which cannot overflow.
        losses = np.abs(drive) - signs * drive - np.log(1.0 + np.abs(mean))
        slopes = mean - signs
        weights: Any = 1.0
        if self.weights is not None:
            weights = self.weights[block.rows]
            losses *= weights
            slopes *= weights
        hessian = (
            curvature(block, weights * conditional_variance(mean)) if curvature else 0.0
        )
        return losses.sum(), block.rmatvec(slopes), hessian
