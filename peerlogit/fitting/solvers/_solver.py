"""Choosing a solver for the case in which every outcome is known."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from peerlogit.fitting._pseudo_likelihood import Loss
from peerlogit.fitting.design._design import Design
from peerlogit.fitting.solvers._accelerated import accelerated_steps
from peerlogit.fitting.solvers._conjugate_gradient import sparse_steps
from peerlogit.fitting.solvers._coordinate_descent import (
    lasso_steps,
    suits_coordinate_descent,
)
from peerlogit.fitting.solvers._degeneracy import separating_wide_columns
from peerlogit.fitting.solvers._fixed_step import fixed_steps
from peerlogit.fitting.solvers._penalty import Penalty
from peerlogit.fitting.solvers._projected_gradient import (
    cheap_hessian,
    solve_preconditioned,
)
from peerlogit.fitting.solvers._solution import Solution, Steps, Stopping
from peerlogit.utils import Array

SOLVERS = ("pgd", "pgd-fixed")
#: The most parameters for a full metric. A lasso step costs many linear solves.
MAX_FULL_METRIC = 1000
_MAX_FULL_METRIC_WITH_LASSO = 200
_LONGEST_FOLLOWING_STEP = 0.1  # as a typical change in the drives
_SEPARATION_STOPPING = Stopping(tol=1e-5, max_iter=100)


@dataclass
class Follower:
    """What lets a solver follow a loss that keeps changing a little, step by step."""

    metric: Array | None = None
    is_near: bool = False


@dataclass(frozen=True)
class Solver:
    """A method, with the penalty that it respects and its stopping rule."""

    name: str
    penalty: Penalty
    stopping: Stopping
    #: Marks the parameters to fit, the first among them. The others are 0.
    used: Array | None = None
    follower: Follower | None = None

    @property
    def widest_full_metric(self) -> int:
        return _MAX_FULL_METRIC_WITH_LASSO if self.penalty.lasso else MAX_FULL_METRIC

    def solve(self, loss: Loss, start: Array) -> Solution:
        used, penalty = self.used, self.penalty
        if used is None or used.all():
            return self._solve_all(loss, start)
        penalty = replace(
            penalty, is_theta=penalty.is_theta[used], box=penalty.box[used]
        )
        part = replace(self, penalty=penalty)._solve_all(loss.select(used), start[used])
        params, separating = np.zeros(len(used)), np.zeros_like(used)
        params[used], separating[used] = part.params, part.separating
        return part._replace(params=params, runaways=separating)

    def _solve_all(self, loss: Loss, start: Array) -> Solution:
        if self.name == "pgd":
            loss = replace(loss, design=loss.design.centred(loss.weights))
        design, penalty = loss.design, self.penalty
        start = design.to_centred(penalty.clip(start))
        solution = self._follow(loss, start) or self._minimise(loss, start)
        params = design.from_centred(solution.params)
        params = design.without_gauge(params, penalty.is_even)
        return solution._replace(params=params, at_bound=penalty.is_at_bound(params))

    def _minimise(self, loss: Loss, start: Array) -> Solution:
        if start.any() and not loss.at(start).loss <= np.log(loss.family.n_classes):
            start = np.zeros_like(start)  # a warm start from other data can saturate
        penalty, stopping = self.penalty, self.stopping
        descent = self._light_descent(loss.design)
        if descent is sparse_steps and suits_coordinate_descent(loss, penalty):
            descent = lasso_steps
        if descent is None:
            solution = solve_preconditioned(loss, penalty, start, stopping)
        else:
            solution = stopping.run(descent(loss, penalty, start, stopping.tol))
        if solution.runaways is None:
            separating = self._separating(loss, solution.params)
            solution = solution._replace(runaways=separating)
        if self.follower:
            self.follower.metric, self.follower.is_near = None, solution.converged
        return solution

    def _follow(self, loss: Loss, start: Array) -> Solution | None:
        """Take one Newton step from the last loss's minimum, if that is enough."""
        follower, descent = self.follower, self._light_descent(loss.design)
        if follower is None or not follower.is_near:
            return None
        nobody = np.zeros(len(start), dtype=bool)
        if descent is sparse_steps:
            steps = sparse_steps(loss, self.penalty, start, self.stopping.tol)
            found = self.stopping._replace(max_iter=1).run(steps)
            return found._replace(converged=True, runaways=nobody)
        if descent is not None:
            return None
        if follower.metric is None:
            follower.metric = cheap_hessian(loss, self.penalty, start)
        point, metric = loss.at(start), follower.metric
        target = self.penalty.step_full(start, point.gradient, metric)
        step = target - start
        if (square := step @ metric @ step) > _LONGEST_FOLLOWING_STEP**2:
            return None
        value = point.loss + point.gradient @ step + square / 2
        return Solution(target, value, True, nobody)

    def _light_descent(self, design: Design) -> Callable[..., Steps] | None:
        """Choose steps that need no full metric, or None where one is to be used."""
        if self.name == "pgd-fixed":
            return fixed_steps
        if design.n_params <= self.widest_full_metric:
            return None
        if sp.issparse(design.X) and self.penalty.radius == np.inf:
            return sparse_steps
        return accelerated_steps

    def _separating(self, loss: Loss, params: Array) -> Array:
        """Look for separation, which first-order steps approach too slowly to show."""
        unlimited = self.penalty.unlimited
        count = int(unlimited.sum())
        if count > MAX_FULL_METRIC:
            return separating_wide_columns(loss, params, unlimited)
        marked = np.zeros(len(params), dtype=bool)
        marked[unlimited] = solve_preconditioned(
            loss.select(unlimited),
            Penalty.none(count),
            np.zeros(count),
            _SEPARATION_STOPPING,
        ).separating
        return marked
