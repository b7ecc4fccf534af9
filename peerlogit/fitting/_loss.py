"""The negative mean log pseudo-likelihood, with its derivatives."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from peerlogit._typing import Array
from peerlogit.fitting._design import Block, Design
from peerlogit.hypergraph._family import ISING, Family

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
        total = self.total_weight
        if curvature is None:
            loss, gradient = self.design.sweep(
                params, lambda rows, drive: self.terms(rows, drive)[:2]
            )
            return Point(params, loss / total, gradient / total, 0.0)

        def sums(block: Block) -> tuple[float, Array, Array]:
            loss, slopes, mean = self.terms(block.rows, block.matvec(params))
            variance = self.curvature(mean, block.rows)
            return loss, block.rmatvec(slopes), curvature(block, variance)

        return Point(params, *(each / total for each in self.design.sum_blocks(sums)))

    def curvature(self, mean: Array, rows: slice = slice(None)) -> Array:
        """Return the weighted curvature in these rows' drives, given their means."""
        curvature = self.family.curvature(mean)
        if self.weights is None:
            return curvature
        return curvature * self.family.lift(self.weights[rows])

    def of_drives(self, drives: Array) -> float:
        return self.terms(slice(None), drives)[0] / self.total_weight

    def terms(self, rows: slice, drive: Array) -> tuple[float, Array, Array]:
        """Return some rows' summed loss, its slopes in their drives, and the means."""
        weights = None if self.weights is None else self.weights[rows]
        return self.family.row_terms(drive, self.outcomes[rows], weights)
