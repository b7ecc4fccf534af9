"""The line search, and what descents in a full metric share around it."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from peerlogit.fitting._pseudo_likelihood import Objective, Point
from peerlogit.fitting.design._design import Design, full_curvature
from peerlogit.fitting.solvers._penalty import Penalty
from peerlogit.utils import Array

#: A smaller change in a loss may be its rounding, in double and in single precision.
_ROUNDING_SLACK, _SINGLE_SLACK = 1e-11, 1e-6
#: A smaller change is lost even in the slopes.
_LAST_DIGIT = 1e-24
_LENGTHS = [0.5**n_halvings for n_halvings in range(60)]
#: The share of the fall that the slope promises, which a step must give.
_ARMIJO = 1e-4

T = TypeVar("T")


def backtrack(attempt: Callable[[float], T | None]) -> T | None:
    """Halve a step's length, from 1, until ``attempt`` accepts it with an answer."""
    return next(filter(None, map(attempt, _LENGTHS)), None)


def step_size(design: Design, step: Array, params: Array, length: float) -> float:
    """Measure a step by what it does to the drives and to the coefficients.

    The coefficients count because a rare column hardly moves the mean drive. Their
    part is capped, because nearly collinear ones never settle below rounding noise.
    """
    step, params = design.from_centred(step), design.from_centred(params)
    relative = (np.abs(step) / (1 + np.abs(params))).max()
    return max(length / len(step) ** 0.5, min(relative, 1e3 * length))


def move_towards(
    loss: Objective, penalty: Penalty, point: Point, target: Array, with_hessian: bool
) -> Point | None:
    """Go as far as the objective falls by enough. None means that it never does."""
    slack = _ROUNDING_SLACK if loss.design.dtype == np.float64 else _SINGLE_SLACK

    def attempt(length: float) -> Point | None:
        # From the target's end, so that a whole step lands exactly on a bound or on 0.
        params = target + (1 - length) * (point.params - target)
        trial = loss.at(params, full_curvature if with_hessian else None)
        step, of_penalty = params - point.params, penalty.rise(point.params, params)
        promised = point.gradient @ step + of_penalty
        change = trial.loss - point.loss + of_penalty
        if abs(change) < slack:  # too small for the losses to show, but not the slopes
            change = (point.gradient + trial.gradient) @ step / 2 + of_penalty
        return trial if change <= _ARMIJO * promised + _LAST_DIGIT else None

    return backtrack(attempt)


def refined(metric: Array, old: Point, new: Point) -> Array:
    """Apply the BFGS update, which makes the metric right along the last step."""
    step, change = new.params - old.params, new.gradient - old.gradient
    # A constant column's gradient is rounding noise, which must not pass for curvature.
    change *= metric.diagonal() > 0
    predicted = metric @ step
    seen, expected = step @ change, step @ predicted
    if not seen > 1e-8 * expected > 0:
        return metric
    return (
        metric
        + np.outer(change, change) / seen
        - np.outer(predicted, predicted) / expected
    )
