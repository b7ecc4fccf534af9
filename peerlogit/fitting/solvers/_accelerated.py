"""Accelerated projected gradient descent in a diagonal metric, for wide X.

It is FISTA (Beck and Teboulle, 2009), with the restarts of O'Donoghue and Candès
(2015). It holds only vectors of the parameters' length.
"""

from functools import partial

import numpy as np

from peerlogit.fitting._pseudo_likelihood import Objective, Point
from peerlogit.fitting.design._design import diagonal_curvature
from peerlogit.fitting.solvers._line_search import backtrack
from peerlogit.fitting.solvers._penalty import Penalty
from peerlogit.fitting.solvers._solution import Solution, Steps
from peerlogit.utils import Array

_ROUNDING_SLACK = 1e-14
_CURVATURE_FLOOR = 1e-3  # of a column's curvature at zero; saturated columns have none


def accelerated_steps(
    loss: Objective, penalty: Penalty, start: Array, tol: float
) -> Steps:
    """Run FISTA with backtracking and gradient restarts, in the Hessian's diagonal.

    Each step starts from ``ahead``, which momentum has carried past ``current``. Its
    metric is the diagonal times a ``stiffness``, which rises until the step is safe.
    """
    widest = loss.at(np.zeros_like(start), diagonal_curvature).curvature
    diagonal = widest = np.where(widest > 0, widest, 1.0)
    ahead = current = loss.at(start)
    stiffness, since_restart, n_steps, next_refresh = 1.0, 0, 0, 4
    while found := backtrack(
        partial(_safe_step, loss, penalty, ahead, diagonal, 0.9 * stiffness)
    ):
        following, stiffness = found
        step = following.params - ahead.params
        if stiffness * np.sqrt((diagonal * step) @ step) <= tol:
            return Solution(following.params, following.loss, converged=True)
        advance = following.params - current.params
        has_overshot = (diagonal * step) @ advance < 0
        since_restart = 0 if has_overshot else since_restart + 1
        current, n_steps = following, n_steps + 1
        refresh = n_steps == next_refresh
        ahead = loss.at(
            current.params + since_restart / (since_restart + 3) * advance,
            diagonal_curvature if refresh else None,
        )
        if refresh:
            diagonal = np.maximum(ahead.curvature, _CURVATURE_FLOOR * widest)
            next_refresh *= 2
        yield Solution(current.params, current.loss, converged=False)
    return Solution(current.params, current.loss, converged=False)


def _safe_step(
    loss: Objective,
    penalty: Penalty,
    start: Point,
    diagonal: Array,
    stiffness: float,
    length: float,
) -> tuple[Point, float] | None:
    """Return a step's end and its stiffness, if its quadratic model bounds the loss."""
    stiffness /= length
    metric = stiffness * diagonal
    end = loss.at(penalty.step_diagonal(start.params, start.gradient, metric))
    step = end.params - start.params
    model = start.loss + start.gradient @ step + (metric * step) @ step / 2
    return (end, stiffness) if end.loss <= model + _ROUNDING_SLACK else None
