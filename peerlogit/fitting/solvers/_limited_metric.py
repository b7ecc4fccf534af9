"""A ``ColumnMetric``, corrected along the last steps as in L-BFGS (Nocedal, 1980)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from peerlogit.fitting._pseudo_likelihood import Loss, Point
from peerlogit.fitting.solvers._column_metrics import ColumnMetric
from peerlogit.fitting.solvers._costs import cost_of_a_pass, cost_of_a_secant
from peerlogit.fitting.solvers._penalty import Penalty
from peerlogit.utils import Array

#: The fewest and the most steps that the metric remembers. More would gain little.
_MEMORY = 6, 24
#: For how many steps a Gram matrix keeps its factor.
_STEPS_OF_A_FACTOR = 3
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
        #: The most by which the base has understated a curvature.
        self.greatest_stiffness = 1.0
        self._steps, self._changes = np.empty((2, memory, len(base.diagonal)))
        self._curvatures = np.empty(memory)
        self._inverse_of_r = np.zeros((memory, memory))

    def learn(self, step: Array, change: Array) -> None:
        """Become right along a step, in place of the oldest if memory is full."""
        curvature, diagonal = float(step @ change), self.base.diagonal
        if not curvature > 1e-10 * (diagonal * step) @ step:  # it is lost in rounding
            return
        # The base is right only up to a factor, which a Gram matrix keeps for longer.
        if self.base.inverse is None or self._n_learned % _STEPS_OF_A_FACTOR == 0:
            self._stiffness = float(change @ self.base.solve(change)) / curvature
            self.greatest_stiffness = max(self.greatest_stiffness, self._stiffness)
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
        params, slope = point.params, slope_at(penalty, point)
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


def slope_at(penalty: Penalty, point: Point) -> Array:
    """Return the gradient of the loss with its ridge."""
    return point.gradient + penalty.ridge * penalty.is_theta * point.params
