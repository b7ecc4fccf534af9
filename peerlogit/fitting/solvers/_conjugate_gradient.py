"""Projected steps for wide, sparse X, in a metric that is applied but never formed.

A gradient step in the Hessian's diagonal decides which parameters are free to move,
and on which side of 0. Conjugate gradients then solve for those alone, and the result
is projected back. Under a lasso few are free, so most of X is not even read.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from peerlogit.fitting._pseudo_likelihood import Loss
from peerlogit.fitting.design._design import Block
from peerlogit.fitting.solvers._penalty import Penalty
from peerlogit.fitting.solvers._solution import Solution, Stopping
from peerlogit.model import Family
from peerlogit.utils import Array, Matrix

_FORCING = 0.1  # each linear solve need only shrink its residual by this much
_MAX_CONJUGATE_STEPS = 200
_STEP_LENGTHS = 0.5 ** np.arange(30)
_ROUNDING_SLACK = 1e-14


class _Columns:
    """A design with one drive for each row, assembled, to leave columns out."""

    def __init__(self, columns: Matrix) -> None:
        self._columns, self._rows = columns, columns.T

    @cached_property
    def _squares(self) -> Matrix:
        return self._columns**2

    def matvec(self, params: Array) -> Array:
        return self._rows @ params

    def rmatvec(self, values: Array) -> Array:
        return self._columns @ values

    def gram_diagonal(self, weights: Array) -> Array:
        return self._squares @ weights


def _hessian(
    matrix: _Columns | Block,
    free: Array,
    family: Family,
    curvatures: Array,
    extra: Array,
) -> Callable[[Array], Array]:
    """Return the product with the Hessian's part for the free parameters."""
    ridge, whole = extra[free], np.zeros(len(extra))
    if isinstance(matrix, _Columns):
        part = matrix if len(free) == len(extra) else _Columns(matrix._columns[free])
        return lambda v: part.rmatvec(curvatures * part.matvec(v)) + ridge * v

    def apply(vector: Array) -> Array:
        whole[free] = vector
        image = matrix.rmatvec(family.bend(curvatures, matrix.matvec(whole)))
        return image[free] + ridge * vector

    return apply


def solve_sparse(
    loss: Loss, penalty: Penalty, start: Array, stopping: Stopping
) -> Solution:
    """Minimise under a penalty and a box, but not within a ball."""
    if loss.weights is not None and not loss.weights.all():
        loss = loss.subsample(len(loss.weights))  # which leaves out those rows
    family, whole = loss.family, loss.design.whole
    matrix = whole if family.shape else _Columns(whole.matrix().T.tocsr())
    # A saturated or empty column has no curvature.
    floor = 1e-9 * matrix.gram_diagonal(loss.row_weights / loss.total_weight)
    floor[floor == 0] = 1.0

    def evaluate(params: Array) -> tuple[float, Array, Array]:
        value, slopes, mean = loss.terms(matrix.matvec(params))
        return value / loss.total_weight, slopes, mean

    params = start
    value, slopes, mean = evaluate(params)
    for n_iter in stopping.iterations():
        gradient = matrix.rmatvec(slopes) / loss.total_weight
        curvatures = loss.curvature(mean) / loss.total_weight
        diagonal = matrix.gram_diagonal(curvatures) + floor
        target = penalty.step_diagonal(params, gradient, diagonal)
        residual = np.sqrt(diagonal @ (target - params) ** 2)
        if residual <= stopping.tol:
            return Solution(params, value, n_iter, True)

        side = np.sign(np.where(params == 0, target, params))
        is_held = (target == params) & ((params == 0) | (abs(params) == penalty.box))
        free = np.flatnonzero(~is_held)
        # Damping by the residual keeps early steps short where columns outnumber rows.
        extra = penalty.ridge * penalty.is_theta + residual * diagonal
        step = np.zeros_like(params)
        step[free] = _conjugate_gradients(
            _hessian(matrix, free, family, curvatures, extra),
            -(gradient + penalty.slope(params, side))[free],
            (diagonal + extra)[free],
        )
        ceiling = value + penalty.value(params) + _ROUNDING_SLACK
        for length in _STEP_LENGTHS:
            trial = penalty.clip_to_side(params + length * step, side)
            terms = evaluate(trial)
            if terms[0] + penalty.value(trial) <= ceiling:
                break
        else:
            break
        params, (value, slopes, mean) = trial, terms
    return Solution(params, value, n_iter, False)


def _conjugate_gradients(
    apply: Callable[[Array], Array], residual: Array, diagonal: Array
) -> Array:
    """Solve roughly. scipy's cg stops on a norm that depends on the columns' units."""
    solution, direction = np.zeros_like(residual), residual / diagonal
    size = first_size = residual @ direction
    for _ in range(_MAX_CONJUGATE_STEPS):
        if size <= _FORCING**2 * first_size:
            break
        image = apply(direction)
        length = size / (direction @ image)
        solution += length * direction
        residual = residual - length * image
        scaled = residual / diagonal
        previous, size = size, residual @ scaled
        direction = scaled + size / previous * direction
    return solution
