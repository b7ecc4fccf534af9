"""Projected BFGS steps, for an objective whose Hessian is too costly to form.

The metric is parameters × parameters. It starts from the caller's guess, which for the
full likelihood is the pseudo-likelihood's Hessian.
"""

import numpy as np

from peerlogit.fitting._pseudo_likelihood import Objective
from peerlogit.fitting.solvers._line_search import move_towards, refined, step_size
from peerlogit.fitting.solvers._penalty import Penalty
from peerlogit.fitting.solvers._solution import Solution, Steps
from peerlogit.utils import Array

#: Steps along which the curvature has fallen by this factor, so many times in a row,
#: climb a plateau that never ends.
_FLAT, _FLAT_STEPS = 1e-7, 3
#: A plateau can also lead to where the likelihood has lost its digits. A step is then
#: cut to this share of its length, along a curvature that has fallen by the second.
_STUCK, _NEARLY_FLAT = 1e-6, 1e-4
#: How far a step may go, as a typical change in the drives: at first, and as a multiple
#: of the last one that was taken whole.
_FIRST_REACH, _WIDENING = 0.05, 3.0


def quasi_newton_steps(
    objective: Objective,
    penalty: Penalty,
    start: Array,
    first_metric: Array,
    tol: float,
) -> Steps:
    """Refine a guess of the Hessian from the gradients, and watch for a runaway."""
    point, metric, n_flat = objective.at(start), first_metric, 0
    nobody, reach = np.zeros(len(start), dtype=bool), _FIRST_REACH
    while True:
        target = penalty.step_full(point.params, point.gradient, metric)
        step = target - point.params
        square = max(step @ penalty.with_ridge(metric) @ step, 0.0)
        if step_size(objective.design, step, target, square**0.5) <= tol:
            return Solution(target, point.loss, True, nobody)
        n_flat = n_flat + 1 if square < _FLAT * (step @ first_metric @ step) else 0
        runaways = leading(step * penalty.unlimited, first_metric)
        if n_flat >= _FLAT_STEPS and runaways.any():
            return Solution(point.params, point.loss, False, runaways)
        # Near a tipping point the likelihood is a cliff, which no metric foresees.
        if (length := (step @ first_metric @ step) ** 0.5) > reach:
            target = point.params + step * (reach / length)
        following = move_towards(objective, penalty, point, target, False)
        if following is None:
            return Solution(point.params, point.loss, False, nobody)
        step = following.params - point.params
        taken = (step @ first_metric @ step) ** 0.5
        if taken < _STUCK * length and square < _NEARLY_FLAT * length**2:
            return Solution(point.params, point.loss, False, runaways)
        was_cut = taken < 0.9 * min(length, reach)
        reach = taken if was_cut else max(reach, _WIDENING * taken)
        metric, point = refined(metric, point, following), following
        yield Solution(point.params, point.loss, False, nobody)


def leading(direction: Array, metric: Array) -> Array:
    """Mark the parameters that make up most of a direction."""
    sizes = np.abs(direction) * np.sqrt(metric.diagonal())
    return sizes > 0.1 * sizes.max()
