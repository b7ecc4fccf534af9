"""Projected gradient descent in a limited-memory metric, for wide X.

The metric is a ``ColumnMetric``, corrected along the last steps as in L-BFGS (Nocedal,
1980). It starts as a diagonal, which costs next to nothing and suits columns that are
hardly correlated. The steps' own pace says when a dearer metric would pay for itself.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from peerlogit.fitting._pseudo_likelihood import Loss, Objective, Point
from peerlogit.fitting.solvers._column_metrics import (
    ColumnMetric,
    diagonal_metric,
    gram_metric,
    rows_for_a_gram,
)
from peerlogit.fitting.solvers._costs import (
    cost_of_a_gram,
    cost_of_a_pass,
    cost_of_a_secant,
)
from peerlogit.fitting.solvers._line_search import move_towards, step_size
from peerlogit.fitting.solvers._penalty import Penalty
from peerlogit.fitting.solvers._solution import Solution, Steps
from peerlogit.utils import Array

#: The fewest and the most steps that the metric remembers. More would gain little.
_MEMORY = 6, 24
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
#: A projection goes on until its own steps have shrunk by this factor, or this long.
_PROJECTION_SHRINKS_BY, _MOST_PROJECTION_STEPS = 0.03, 200


class LimitedMetric:
    """An estimate of the Hessian of the loss with its ridge. It is never formed.

    It keeps the latest *secants*: steps S, and the changes Y in the gradient along
    them, as rows. R is the upper triangle of S Yᵀ, in the order of their arrival. This
    is the compact form of Byrd, Nocedal and Schnabel (1994).
    """

    def __init__(self, base: ColumnMetric, loss: Loss) -> None:
        affordable = cost_of_a_pass(loss) / 3 / cost_of_a_secant(loss.design)
        self._memory = memory = int(np.clip(affordable, *_MEMORY))
        self.base, self._stiffness, self._n_learned = base, 1.0, 0
        self._steps, self._changes = np.empty((2, memory, len(base.diagonal)))
        self._curvatures = np.empty(memory)
        self._inverse_of_r = np.zeros((memory, memory))

    def learn(self, step: Array, change: Array) -> None:
        """Become right along a step, in place of the oldest if memory is full."""
        curvature, diagonal = float(step @ change), self.base.diagonal
        if not curvature > 1e-10 * (diagonal * step) @ step:  # it is lost in rounding
            return
        # The base is right only up to a factor, which a Gram matrix keeps for longer.
        if self.base.inverse is None or self._n_learned % _WINDOW == 0:
            self._stiffness = float(change @ self.base.solve(change)) / curvature
        at, self._n_learned = self._n_learned % self._memory, self._n_learned + 1
        self._steps[at], self._changes[at], self._curvatures[at] = (
            step,
            change,
            curvature,
        )
        steps = self._steps[: self._n_learned]
        inverse = self._inverse_of_r[: len(steps), : len(steps)]
        inverse[at] = inverse[:, at] = 0
        inverse[:, at] = inverse @ (steps @ change) / -curvature
        inverse[at, at] = 1 / curvature

    def solve(self, gradient: Array) -> Array:
        """Multiply by the metric's inverse."""
        kept = slice(self._n_learned)
        steps, changes = self._steps[kept], self._changes[kept]
        inverse = self._inverse_of_r[kept, kept]
        shares = inverse @ (steps @ gradient)
        rest = self.base.solve(gradient - shares @ changes) / self._stiffness
        return (
            rest + (self._curvatures[kept] * shares - changes @ rest) @ inverse @ steps
        )

    def target(self, penalty: Penalty, point: Point) -> tuple[Array, float]:
        """Return where the projected step ends, and its length in this metric."""
        params, slope = point.params, _slope(penalty, point)
        if not penalty.lasso:
            step = -self.solve(slope)
            if penalty.is_smooth or not penalty.is_at_bound(params + step):
                return params + step, max(-float(step @ slope), 0.0) ** 0.5
        return self._projected(replace(penalty, ridge=0.0), params, slope)

    def _product(self) -> Callable[[Array], Array]:
        """Return the product with the metric, whose base must be a diagonal."""
        diagonal = self._stiffness * self.base.diagonal
        oldest_first = np.arange(self._n_learned)[-self._memory :] % self._memory
        rows = np.empty((2 * len(oldest_first), len(diagonal)))
        signs = np.resize([1.0, -1.0], len(rows))

        def product(vector: Array, count: int = len(rows)) -> Array:
            known = rows[:count]
            return diagonal * vector + (signs[:count] * (known @ vector)) @ known

        # Each BFGS update adds one outer product, and takes one away.
        for at, slot in enumerate(oldest_first):
            step = self._steps[slot]
            predicted = product(step, 2 * at)
            rows[2 * at] = self._changes[slot] / self._curvatures[slot] ** 0.5
            rows[2 * at + 1] = predicted / max(float(step @ predicted), 1e-300) ** 0.5
        return product

    def _projected(
        self, penalty: Penalty, params: Array, slope: Array
    ) -> tuple[Array, float]:
        """Minimise the quadratic model under a lasso or bounds, without reading X.

        This is FISTA (Beck and Teboulle, 2009), restarted whenever it overshoots. A
        *pull* is the metric times the way from ``params``.
        """
        product, diagonal = self._product(), self._stiffness * self.base.diagonal
        current = ahead = params
        pull = pull_ahead = np.zeros_like(params)
        since_restart, first = 0, None
        for _ in range(_MOST_PROJECTION_STEPS):
            following = penalty.step_diagonal(ahead, slope + pull_ahead, diagonal)
            step, new_pull = following - ahead, product(following - params)
            square = (diagonal * step) @ step
            if step @ (new_pull - pull_ahead) > 1.01 * square > 0:  # it went too far
                diagonal = 2 * diagonal
                continue
            advance, first = following - current, first or square
            has_overshot = (diagonal * step) @ advance < 0
            since_restart = 0 if has_overshot else since_restart + 1
            momentum = since_restart / (since_restart + 3)
            ahead = following + momentum * advance
            pull_ahead = new_pull + momentum * (new_pull - pull)
            current, pull = following, new_pull
            if square <= _PROJECTION_SHRINKS_BY**2 * first:
                break
        return current, max((current - params) @ pull, 0.0) ** 0.5


class LimitedDescent:
    """Minimises an objective whose curvature is about that of ``loss``.

    It can go on to a slightly different loss, with all that its metric has learned.
    """

    def __init__(self, loss: Loss, penalty: Penalty, start: Array) -> None:
        self._loss, self._penalty = loss, penalty
        self._metric = LimitedMetric(diagonal_metric(loss, penalty, start), loss)
        #: The lengths of the steps in that metric.
        self._lengths: list[float] = []
        #: Whether the steps ended because the whole Hessian would now be cheaper.
        self.has_stalled = False

    def rough_then_exact_steps(
        self, start: Array, tol: float, hessian_cost: float
    ) -> Steps:
        """Minimise the loss, mostly in single precision where that pays."""
        loss = self._loss
        if (design := loss.design.in_single_precision()) is not None:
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
        patience, least_length = _WINDOW, 0.0
        while True:
            target, length = self._metric.target(penalty, point)
            lengths.append(length)
            step, pace = target - point.params, _pace(lengths)
            size = step_size(objective.design, step, target, length)
            # If the steps go on shrinking at this pace, they add up to this error.
            error = size * pace / (1 - pace)
            is_rough = objective.design.dtype != np.float64
            if (
                error <= tol
                or length <= least_length
                or (is_rough and _is_noise(lengths))
            ):
                # The last step is so short that a linear model saves a pass over X.
                return Solution(target, point.loss + point.gradient @ step, True)
            least_length, shrink = max(least_length, shrink * length), 0.0
            following = move_towards(objective, penalty, point, target, False)
            if following is None:  # rounding, or an overflow, hides any further fall
                self.has_stalled = hessian_cost < np.inf
                return Solution(point.params, point.loss, False)
            change = _slope(penalty, following) - _slope(penalty, point)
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

    def _steps_to_spend(self, way_left: float) -> float:
        """Say how many steps' time a better metric is worth.

        ``way_left`` is the logarithm of the factor by which the error must still fall.
        """
        lengths, design = self._lengths, self._loss.design
        # A pace can mislead, so a metric may cost only a part of the steps so far.
        n_left = way_left / np.log(_pace(lengths)) - _STEPS_AFTER_A_CHANGE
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
        if cost_of_a_gram(design, rows_for_a_gram(design)) > budget:
            return False
        self._metric = LimitedMetric(gram_metric(loss, penalty, params), loss)
        return True


def _slope(penalty: Penalty, point: Point) -> Array:
    """Return the gradient of the loss with its ridge."""
    return point.gradient + penalty.ridge * penalty.is_theta * point.params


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
