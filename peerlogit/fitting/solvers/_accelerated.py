"""Accelerated projected gradient descent in a diagonal metric, for wide X.

It is FISTA (Beck and Teboulle, 2009), with the restarts of O'Donoghue and Candès
(2015). It holds only vectors of the parameters' length.
"""

import numpy as np

from peerlogit.fitting._pseudo_likelihood import Objective
from peerlogit.fitting.design._design import diagonal_curvature
from peerlogit.fitting.solvers._penalty import Penalty
from peerlogit.fitting.solvers._solution import Solution, Stopping
from peerlogit.utils import Array

_ROUNDING_SLACK = 1e-14
_CURVATURE_FLOOR = 1e-3  # of a column's curvature at zero; saturated columns have none


def solve_accelerated(
    loss: Objective, penalty: Penalty, start: Array, stopping: Stopping
) -> Solution:
    """Run FISTA with backtracking and gradient restarts, in the Hessian's diagonal."""
    widest = loss.at(np.zeros_like(start), diagonal_curvature).curvature
    diagonal = widest = np.where(widest > 0, widest, 1.0)
    ahead = current = loss.at(start)
    stiffness, age, next_refresh = 1.0, 0, 4
    for n_iter in stopping.iterations():
        stiffness *= 0.9
        while True:
            metric = stiffness * diagonal
            target = penalty.step_diagonal(ahead.params, ahead.gradient, metric)
            step, following = target - ahead.params, loss.at(target)
            model = ahead.loss + ahead.gradient @ step + (metric * step) @ step / 2
            if following.loss <= model + _ROUNDING_SLACK:
                break
            stiffness *= 2
        if stiffness * np.sqrt((diagonal * step) @ step) <= stopping.tol:
            return Solution(target, following.loss, n_iter, True)
        advance = target - current.params
        age = 0 if (metric * step) @ advance < 0 else age + 1
        current, refresh = following, n_iter == next_refresh
        ahead = loss.at(
            target + age / (age + 3) * advance, diagonal_curvature if refresh else None
        )
        if refresh:
            diagonal = np.maximum(ahead.curvature, _CURVATURE_FLOOR * widest)
            next_refresh *= 2
    return Solution(current.params, current.loss, stopping.max_iter, False)
