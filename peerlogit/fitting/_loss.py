"""The negative mean log pseudo-likelihood, with its derivatives."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from peerlogit._typing import Array
from peerlogit.fitting._design import Block, Design
from peerlogit.hypergraph._field import conditional_mean, conditional_variance, signs_of

_FACTORS_PER_LOG = 16

Curvature = Callable[[Block, Array], Array]


class Point(NamedTuple):
    """The loss at some parameters. ``curvature`` is 0 unless it was asked for."""

    params: Array
    loss: float
    gradient: Array
    curvature: Any


class Objective(Protocol):
    """A smooth function of a design's parameters, for a solver to minimise."""

    @property
    def design(self) -> Design: ...

    def at(self, params: Array, curvature: Curvature | None = None) -> Point: ...


def row_terms(
    drive: Array, signs: Array, weights: Array | None
) -> tuple[float, Array, Array]:
    """Return the rows' summed loss, its slope in each drive, and each mean outcome."""
    mean = conditional_mean(drive)
    # log(2 cosh t) - y t = log 2 - log(1 + |tanh t|) - 2 min(y t, 0): no overflow.
    scratch = signs * drive
    misses = np.minimum(scratch, 0.0, out=scratch)
    missed = misses.sum() if weights is None else weights @ misses
    factors = np.abs(mean, out=scratch)
    factors += 1
    if weights is None:
        # Each factor is at most 2, so many can share one logarithm, which is slow.
        split = len(drive) % _FACTORS_PER_LOG
        products = factors[split:].reshape(_FACTORS_PER_LOG, -1).prod(axis=0)
        count, logs = len(drive), np.log(np.append(products, factors[:split])).sum()
    else:
        count, logs = weights.sum(), weights @ np.log(factors)
    slopes = np.subtract(mean, signs, out=scratch)
    if weights is not None:
        slopes *= weights
    return count * np.log(2) - logs - 2 * missed, slopes, mean


@dataclass(frozen=True)
class Loss:
    """The weighted mean of log(2 cosh t_i) - y_i t_i, where t = design @ params."""

    design: Design
    outcomes: Array
    weights: Array | None = None

    @cached_property
    def total_weight(self) -> float:
        return float(len(self.outcomes) if self.weights is None else self.weights.sum())

    @property
    def row_weights(self) -> Array:
        return np.ones(len(self.outcomes)) if self.weights is None else self.weights

    @property
    def signs(self) -> Array:
        return signs_of(self.outcomes)

    def subsample(self, count: int) -> "Loss":
        rows = self.design.sample_rows(count, self.weights)
        weights = None if self.weights is None else self.weights[rows]
        return Loss(self.design.take(rows), self.outcomes[rows], weights)

    def select(self, columns: Array) -> "Loss":
        return replace(self, design=self.design.select(columns))

    def at(self, params: Array, curvature: Curvature | None = None) -> Point:
        """Evaluate in one pass. Pass ``Block.gram`` or its diagonal for the Hessian."""
        total = self.total_weight
        if curvature is None:
            loss, gradient = self.design.sweep(
                params, lambda rows, drive: self._terms(rows, drive)[:2]
            )
            return Point(params, loss / total, gradient / total, 0.0)

        def sums(block: Block) -> tuple[float, Array, Array]:
            loss, slopes, mean = self._terms(block.rows, block.matvec(params))
            variance = conditional_variance(mean)
            if self.weights is not None:
                variance *= self.weights[block.rows]
            return loss, block.rmatvec(slopes), curvature(block, variance)

        return Point(params, *(each / total for each in self.design.sum_blocks(sums)))

    def of_drives(self, drives: Array) -> float:
        return self._terms(slice(None), drives)[0] / self.total_weight

    def _terms(self, rows: slice, drive: Array) -> tuple[float, Array, Array]:
        weights = None if self.weights is None else self.weights[rows]
        return row_terms(drive, signs_of(self.outcomes[rows]).astype(float), weights)
