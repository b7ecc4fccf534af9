"""The penalty and the bounds, and steps that respect them in a given metric."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from peerlogit.fitting.solvers._quadratic import (
    minimise_quadratic,
    regularised,
    unit_diagonal,
)
from peerlogit.utils import Array

_BOUND_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Penalty:
    """ridge ‖θ‖² / 2 + lasso ‖θ‖₁, subject to ‖θ‖₂ ≤ radius and |params| ≤ box.

    ``is_theta`` marks θ among the parameters.
    """

    is_theta: Array
    box: Array
    ridge: float = 0.0
    lasso: float = 0.0
    radius: float = np.inf

    @classmethod
    def none(cls, n_params: int) -> "Penalty":
        return cls(np.zeros(n_params, dtype=bool), np.full(n_params, np.inf))

    @cached_property
    def is_smooth(self) -> bool:
        """Whether there is no kink and no bound."""
        return bool(
            self.lasso == 0 and self.radius == np.inf and np.isinf(self.box).all()
        )

    @property
    def unlimited(self) -> Array:
        """Mark the parameters that nothing keeps finite."""
        holds_theta = self.ridge > 0 or self.lasso > 0 or self.radius < np.inf
        return np.isinf(self.box) & ~(self.is_theta & holds_theta)

    @cached_property
    def _lassos(self) -> Array:
        return self.lasso * self.is_theta

    @property
    def is_even(self) -> Array:
        """Mark the parameters that no lasso has pushed towards a median of classes."""
        return self._lassos == 0

    def value(self, params: Array) -> float:
        return self.rise(np.zeros_like(params), params)

    def rise(self, old: Array, new: Array) -> float:
        """Return the change in the value, with all its digits however small it is."""
        rise = self.ridge / 2 * ((new - old) * self.is_theta) @ (new + old)
        return float(
            rise + self._lassos @ (abs(new) - abs(old)) if self.lasso else rise
        )

    def slope(self, params: Array, side: Array) -> Array:
        """Return the gradient, with each kink taken on the given side."""
        return self.ridge * self.is_theta * params + self._lassos * side

    def is_at_bound(self, params: Array) -> bool:
        slack = 1 - _BOUND_TOLERANCE
        return self._norm(params) >= slack * self.radius or bool(
            (np.abs(params) >= slack * self.box).any()
        )

    def clip(self, params: Array) -> Array:
        """Project in the Euclidean metric: clip β, rescale θ."""
        params = np.clip(params, -self.box, self.box)
        if self._norm(params) > self.radius:
            params[self.is_theta] *= self.radius / self._norm(params)
        return params

    def clip_to_side(self, params: Array, side: Array) -> Array:
        """Project onto the bounds, and stop at 0 whatever has crossed a kink."""
        return self.clip(np.where(self._lassos * side * params < 0, 0.0, params))

    def with_ridge(self, hessian: Array) -> Array:
        return hessian + np.diag(self.ridge * self.is_theta) if self.ridge else hessian

    def step_diagonal(self, params: Array, gradient: Array, metric: Array) -> Array:
        """Minimise the loss's quadratic model plus the penalty; a diagonal metric."""
        pull = metric * params - gradient
        pull -= np.minimum(np.maximum(pull, -self._lassos), self._lassos)

        def solve(extra_ridge: float) -> Array:
            free = pull / (metric + (self.ridge + extra_ridge) * self.is_theta)
            return np.minimum(np.maximum(free, -self.box), self.box)

        return self._within_ball(solve)

    def step_full(self, params: Array, gradient: Array, metric: Array) -> Array:
        """Minimise the loss's quadratic model plus the penalty, in a full metric.

        Clipping after the step would project in another metric than the step was
        taken in, and converge to the wrong point.
        """
        metric = regularised(self.with_ridge(metric), freeze=self.is_smooth)
        if self.is_smooth:
            unit, scale = unit_diagonal(metric)
            slope = gradient + self.slope(params, np.zeros_like(params))
            return params - np.linalg.solve(unit, slope / scale) / scale

        def solve(extra_ridge: float) -> Array:
            return minimise_quadratic(
                metric + np.diag(extra_ridge * self.is_theta),
                gradient + (self.ridge + extra_ridge) * self.is_theta * params,
                params,
                self._lassos,
                self.box,
            )

        return self._within_ball(solve)

    def _norm(self, params: Array) -> float:
        return float(np.linalg.norm(params[self.is_theta]))

    def _within_ball(self, solve: Callable[[float], Array]) -> Array:
        """Find the ball's Lagrange multiplier, which acts as more ridge."""
        params = solve(0.0)
        if self.radius == np.inf or self._norm(params) <= self.radius:
            return params

        def excess(log_ridge: float) -> float:
            return self._norm(solve(np.exp(log_ridge))) - self.radius

        low = high = 0.0
        while excess(high) > 0:
            low, high = high, high + 5
        while excess(low) <= 0:  # ends at the latest when exp(low) underflows to 0
            low, high = low - 5, low
        return self.clip(solve(np.exp(brentq(excess, low, high, xtol=1e-14))))
