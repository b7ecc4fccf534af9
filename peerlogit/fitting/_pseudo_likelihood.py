"""The pseudo-likelihood (Besag, 1975), as a loss with its derivatives.

It is the product over the rows of P(y_i | everyone else). With the local field as a
column, that is a logistic regression's likelihood, so it is concave. Parameters are one
vector in the order of the design's columns, and the loss is the negative weighted mean.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from peerlogit.fitting.design._design import Block, Design
from peerlogit.model import ISING, Family
from peerlogit.utils import Array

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


@dataclass(frozen=True)
class Loss:
    """The weighted mean of -log P(y_i | t_i), where the drives t = design @ params."""

    design: Design
    outcomes: Array
    weights: Array | None = None
    family: Family = ISING

    @cached_property
    def total_weight(self) -> float:
        return float(len(self.outcomes) if self.weights is None else self.weights.sum())

    @property
    def row_weights(self) -> Array:
        return np.ones(len(self.outcomes)) if self.weights is None else self.weights

    def subsample(self, count: int) -> "Loss":
        rows = self.design.sample_rows(count, self.weights)
        weights = None if self.weights is None else self.weights[rows]
        return Loss(self.design.take(rows), self.outcomes[rows], weights, self.family)

    def select(self, columns: Array) -> "Loss":
        return replace(self, design=self.design.select(columns))

    def at(self, params: Array, curvature: Curvature | None = None) -> Point:
        """Evaluate in one pass. Pass a kind of curvature for the Hessian."""
        total, family = self.total_weight, self.family
        by_row = self.outcomes, self.weights
        if curvature is None:
            loss, gradient = self.design.sweep(params, family.row_terms, *by_row)
            return Point(params, loss / total, gradient / total, 0.0)

        def sums(
            block: Block, outcomes: Array, weights: Array | None
        ) -> tuple[Any, ...]:
            loss, slopes, mean = family.row_terms(
                block.matvec(params), outcomes, weights
            )
            return (
                loss,
                block.rmatvec(slopes),
                curvature(block, _weighted(family, mean, weights)),
            )

        totals = self.design.sum_blocks(sums, *by_row)
        return Point(params, *(each / total for each in totals))

    def curvature(self, mean: Array) -> Array:
        """Return the weighted curvature in the rows' drives, given their means."""
        return _weighted(self.family, mean, self.weights)

    def terms(self, drives: Array) -> tuple[float, Array, Array]:
        """Return the summed loss, its slopes in the rows' drives, and their means."""
        return self.family.row_terms(drives, self.outcomes, self.weights)


def _weighted(family: Family, mean: Array, weights: Array | None) -> Array:
    curvature = family.curvature(mean)
    return curvature if weights is None else curvature * family.for_each_class(weights)
