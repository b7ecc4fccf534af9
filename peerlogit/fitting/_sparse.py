"""Projected steps for wide, sparse X, in a metric that is applied but never formed.

A gradient step in the Hessian's diagonal decides which parameters are free to move,
and on which side of 0. Conjugate gradients then solve for those alone, and the result
is projected back. Under a lasso few are free, so most of X is not even read.
"""

from collections.abc import Callable

import numpy as np

from peerlogit._typing import Array, Matrix
from peerlogit.fitting._loss import Loss
from peerlogit.fitting._penalty import Penalty
from peerlogit.fitting._solution import Solution, Stopping
from peerlogit.hypergraph._family import Family

_FORCING = 0.1  # each linear solve need only shrink its residual by this much
_MAX_CONJUGATE_STEPS = 200
_STEP_LENGTHS = 0.5 ** np.arange(30)
_ROUNDING_SLACK = 1e-14


def solve_sparse(
    loss: Loss, penalty: Penalty, start: Array, stopping: Stopping
) -> Solution:
    """Minimise under a penalty and a box, but not within a ball."""
    columns = loss.design.whole.matrix().T.tocsr()
    rows, squares = columns.T, columns**2
    family, shape = loss.family, (loss.design.n_rows, *loss.family.shape)
    shares = np.repeat(loss.row_weights / loss.total_weight, rows.shape[0] // shape[0])
    floor = 1e-9 * (squares @ shares)  # a saturated or empty column has no curvature
    floor[floor == 0] = 1.0

    def evaluate(params: Array) -> tuple[float, Array, Array]:
        value, slopes, mean = loss.terms(slice(None), (rows @ params).reshape(shape))
        return value / loss.total_weight, slopes, mean

    params = start
    value, slopes, mean = evaluate(params)
    for n_iter in stopping.iterations():
        gradient = columns @ slopes.ravel() / loss.total_weight
        curvatures = loss.curvature(mean) / loss.total_weight
        diagonal = squares @ family.variances(curvatures).ravel() + floor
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
            _hessian(
                columns if len(free) == len(params) else columns[free],
                family,
                curvatures,
                extra[free],
            ),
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


def _hessian(
    columns: Matrix, family: Family, curvatures: Array, extra: Array
) -> Callable[[Array], Array]:
    rows = columns.T

    def apply(vector: Array) -> Array:
        shift = (rows @ vector).reshape(curvatures.shape)
        return columns @ family.bend(curvatures, shift).ravel() + extra * vector

    return apply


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
