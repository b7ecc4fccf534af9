"""What descents in a full metric share: a step's size, its length, and the update."""

import numpy as np

from peerlogit.fitting._pseudo_likelihood import Objective, Point
from peerlogit.fitting.design._design import Design, full_curvature
from peerlogit.fitting.solvers._penalty import Penalty
from peerlogit.utils import Array

_ROUNDING_SLACK = 1e-11
_MAX_HALVINGS = 60


def step_size(design: Design, step: Array, params: Array, length: float) -> float:
    """Measure a step by what it does to the drives and to the coefficients.

    The coefficients count because a rare column hardly moves the mean drive. Their
    part is capped, because nearly collinear ones never settle below rounding noise.
    """
    step, params = design.from_centred(step), design.from_centred(params)
    relative = (np.abs(step) / (1 + np.abs(params))).max()
    return max(length / len(step) ** 0.5, min(relative, 1e3 * length))


def line_search(
    loss: Objective, penalty: Penalty, point: Point, target: Array, with_hessian: bool
) -> Point | None:
    """Halve the step until the objective falls enough."""
    current = point.loss + penalty.value(point.params)
    for _ in range(_MAX_HALVINGS):
        trial = loss.at(target, full_curvature if with_hessian else None)
        linear_model = point.loss + point.gradient @ (target - point.params)
        promised = linear_model + penalty.value(target) - current
        if (
            trial.loss + penalty.value(target)
            <= current + 1e-4 * promised + _ROUNDING_SLACK
        ):
            return trial
        target = (point.params + target) / 2
    return None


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
