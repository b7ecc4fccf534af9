"""Projected gradient descent in a limited-memory metric, for wide X.

The metric starts as a diagonal, which costs next to nothing and suits columns that are
hardly correlated. The steps' own pace says when a dearer metric would pay for itself.

A short step means a small error only in a metric that is about right. Extreme values,
and columns that are nearly all one, break that. So the metric is checked before a stop.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from peerlogit.fitting._pseudo_likelihood import Loss, Objective, Point
from peerlogit.fitting.solvers._column_metrics import (
    ColumnMetric,
    diagonal_metric,
    gram_metric,
    rows_for_a_gram,
)
from peerlogit.fitting.solvers._costs import cost_of_a_gram, cost_of_a_pass
from peerlogit.fitting.solvers._limited_metric import LimitedMetric, slope_at
from peerlogit.fitting.solvers._line_search import move_towards, step_size
from peerlogit.fitting.solvers._penalty import Penalty
from peerlogit.fitting.solvers._solution import Solution, Steps
from peerlogit.utils import Array

#: The steps over which a pace is measured, and that a better metric would still need.
_WINDOW, _STEPS_AFTER_A_CHANGE = 3, 10
#: Steps shrink unevenly, so no pace is trusted to lie outside these.
_PACES = 0.15, 0.97
#: How many steps ahead a diagonal's pace is believed, for each that it has taken.
_FORESIGHT = 6
#: In single precision, a step shorter than this may be mostly rounding.
_ROUGH_LENGTH = 1e-6
#: Rounding can also be far larger. It has taken over if so many steps set no record.
_NOISY_STEPS = 15
#: A Gram matrix of more columns would take over 130 MB.
_WIDEST_GRAM = 4096
#: Columns that are hardly correlated reach this stiffness, and their steps stay true.
_USUAL_STIFFNESS = 10
#: Sizes that have moved apart by this factor show that their metric is out of date.
_OUTDATED = 100
#: They are measured again after this many steps, and then ever more rarely.
_FIRST_CHECK = 40
#: Below this every outcome is predicted perfectly, and steps would follow rounding.
_NO_LOSS = 1e-12
#: Columns whose squares lie beyond this, or its inverse, overflow single precision.
_LARGEST_SINGLE = 1e20


class LimitedDescent:
    """Minimises an objective whose curvature is about that of ``loss``.

    It can go on to a slightly different loss, with all that its metric has learned.
    """

    def __init__(self, loss: Loss, penalty: Penalty, start: Array) -> None:
        self._loss, self._penalty = loss, penalty
        #: Whether the metric has met what a sample of the rows cannot measure.
        self.has_extremes = False
        self._sizes = self._measure_sizes(start)
        self._metric = LimitedMetric(self._sizes, loss)
        #: The lengths of the steps in that metric.
        self._lengths: list[float] = []
        #: Whether the steps ended because the whole Hessian would now be cheaper.
        self.has_stalled = False

    def rough_then_exact_steps(
        self, start: Array, tol: float, hessian_cost: float
    ) -> Steps:
        """Minimise the loss, mostly in single precision where that pays."""
        loss, sizes = self._loss, self._sizes.diagonal
        is_in_range = max(sizes.max(), 1 / sizes.min()) < _LARGEST_SINGLE
        if is_in_range and (design := loss.design.in_single_precision()) is not None:
            self._loss = rough = replace(loss, design=design)
            found = yield from self.steps(rough, start, tol, hessian_cost)
            self._loss = loss
            if self.has_stalled:
                return found
            start = found.params
        return (yield from self.steps(loss, start, tol, hessian_cost))

    def steps(
        self,
        objective: Objective,
        start: Array,
        tol: float,
        hessian_cost: float = np.inf,
        shrink: float = 0.0,
    ) -> Steps:
        """Step until within ``tol``, or until a step is ``shrink`` times the first."""
        penalty, point = self._penalty, objective.at(start)
        if shrink:  # the loss is new, so the pace of the last one says nothing
            self._lengths.clear()
        lengths = self._lengths
        patience, next_check, least_length = _WINDOW, _FIRST_CHECK, 0.0
        while True:
            if point.loss < _NO_LOSS and penalty.value(point.params) < _NO_LOSS:
                return Solution(point.params, point.loss, True)
            target, length = self._metric.target(penalty, point)
            lengths.append(length)
            step, pace = target - point.params, _pace(lengths)
            size = step_size(objective.design, step, target, length)
            # If the steps go on shrinking at this pace, they add up to this error.
            error = size * pace / (1 - pace)
            # The stiffest direction shortens the steps along all the others.
            error *= max(self._metric.greatest_stiffness / _USUAL_STIFFNESS, 1)
            is_rough = objective.design.dtype != np.float64
            if length <= least_length or (
                is_rough and (error <= tol or _is_noise(lengths))
            ):
                return _after_last_step(point, target)
            if error <= tol or len(lengths) > next_check:
                next_check *= 2
                if self._renew_outdated_metric(point.params, hessian_cost):
                    if self.has_stalled:
                        return Solution(point.params, point.loss, False)
                    continue
                if error <= tol:
                    return _after_last_step(point, target)
            least_length, shrink = max(least_length, shrink * length), 0.0
            following = move_towards(objective, penalty, point, target, False)
            if following is None:  # rounding, or an overflow, hides any further fall
                self.has_stalled = hessian_cost < np.inf
                return Solution(point.params, point.loss, False)
            change = slope_at(penalty, following) - slope_at(penalty, point)
            self._metric.learn(following.params - point.params, change)
            point = following
            if len(lengths) > patience:
                budget = self._steps_to_spend(np.log(max(tol, 1e-15) / error))
                if self._improve_metric(point.params, budget, hessian_cost):
                    lengths.clear()
                    patience *= 2
                if self.has_stalled:
                    return Solution(point.params, point.loss, False)
            yield Solution(point.params, point.loss, False)

    def _measure_sizes(self, params: Array) -> ColumnMetric:
        # A sample would miss the rare columns of a sparse X.
        every_row = self.has_extremes or sp.issparse(self._loss.design.X)
        return diagonal_metric(self._loss, self._penalty, params, every_row)

    def _renew_outdated_metric(self, params: Array, hessian_cost: float) -> bool:
        """Measure the columns again, and start afresh if the metric is far off.

        An extreme value makes its column large until its row is predicted perfectly.
        """
        # No correlation of columns gives a greater stiffness than their number.
        has_missed_rows = self._metric.greatest_stiffness > len(params)
        if self._sizes.are_alike and not has_missed_rows:
            return False
        self.has_extremes |= has_missed_rows
        sizes = self._measure_sizes(params)
        ratios = sizes.diagonal / self._sizes.diagonal
        if ratios.max() < _OUTDATED * ratios.min() and not has_missed_rows:
            return False
        self.has_extremes, self.has_stalled = True, hessian_cost < np.inf
        self._sizes = self._measure_sizes(params)
        self._metric = LimitedMetric(self._sizes, self._loss)
        self._lengths.clear()
        return True

    def _steps_to_spend(self, way_left: float) -> float:
        """Say how many steps' time a better metric is worth.

        ``way_left`` is the logarithm of the factor by which the error must still fall.
        """
        lengths, design = self._lengths, self._loss.design
        # A pace can mislead, so a metric may cost only a part of the steps so far.
        n_left = way_left / np.log(_pace(lengths)) - _STEPS_AFTER_A_CHANGE
        n_left = max(n_left, len(lengths) - _FIRST_CHECK)  # so long a run may go on
        budget = min(n_left, len(lengths) * self._loss.family.width**-0.5)
        if self._metric.base.inverse is None and len(design.centre) <= design.n_rows:
            # Steps that were slow from the start are the mark of correlated columns.
            pace = _pace(lengths, len(lengths) - 2)
            n_left = way_left / np.log(pace) - _STEPS_AFTER_A_CHANGE
            budget = max(budget, min(n_left, _FORESIGHT * len(lengths)))
        return budget

    def _improve_metric(
        self, params: Array, n_steps: float, hessian_cost: float
    ) -> bool:
        """Turn to the next better metric, if it costs less than this many steps."""
        loss, penalty = self._loss, self._penalty
        design, has_gram = loss.design, self._metric.base.inverse is not None
        budget = n_steps * cost_of_a_pass(loss)
        # A projection needs a diagonal.
        may_have_gram = penalty.is_smooth and len(design.centre) <= _WIDEST_GRAM
        self.has_stalled = (has_gram or not may_have_gram) and hessian_cost < budget
        if self.has_stalled or not may_have_gram:
            return False
        n_rows = design.n_rows if self.has_extremes else rows_for_a_gram(design)
        if cost_of_a_gram(design, n_rows) > budget:
            return False
        self._metric = LimitedMetric(gram_metric(loss, penalty, params, n_rows), loss)
        return True


def _after_last_step(point: Point, target: Array) -> Solution:
    """Take a step so short that a linear model saves a pass over X."""
    return Solution(target, point.loss + point.gradient @ (target - point.params), True)


def _is_noise(lengths: list[float]) -> bool:
    """Tell whether steps in single precision are short, or have ceased to shrink."""
    if lengths[-1] < _ROUGH_LENGTH:
        return True
    latest, earlier = lengths[-_NOISY_STEPS:], lengths[:-_NOISY_STEPS]
    return min(latest) >= min(earlier, default=np.inf)


def _pace(lengths: list[float], window: int = 0) -> float:
    """Return the factor by which each of the last steps, half or more, has shrunk."""
    window = min(max(window, _WINDOW, len(lengths) // 2), len(lengths) - 1)
    if not (window and lengths[-1 - window]):
        return 0.5
    pace = (lengths[-1] / lengths[-1 - window]) ** (1 / window)
    return min(max(pace, _PACES[0]), _PACES[1])
