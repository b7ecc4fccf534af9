"""Choosing a solver for the case in which every outcome is known."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from peerlogit.fitting._pseudo_likelihood import Loss
from peerlogit.fitting.solvers._conjugate_gradient import sparse_steps
from peerlogit.fitting.solvers._coordinate_descent import (
    lasso_steps,
    suits_coordinate_descent,
)
from peerlogit.fitting.solvers._costs import cost_of_a_hessian, cost_of_a_pass
from peerlogit.fitting.solvers._degeneracy import (
    separating_columns,
    separating_wide_columns,
)
from peerlogit.fitting.solvers._fixed_step import fixed_steps
from peerlogit.fitting.solvers._limited_memory import LimitedDescent
from peerlogit.fitting.solvers._penalty import Penalty
from peerlogit.fitting.solvers._projected_gradient import (
    cheap_hessian,
    hessian_steps,
    rows_for_a_hessian,
)
from peerlogit.fitting.solvers._solution import Solution, Steps, Stopping
from peerlogit.utils import Array

SOLVERS = ("pgd", "pgd-fixed")
#: The most parameters for a full metric. A lasso step costs many linear solves.
MAX_FULL_METRIC, _MAX_FULL_METRIC_WITH_LASSO = 1000, 200
#: A descent in the Hessian's metric forms about this many of them.
_HESSIANS = 4
#: In nanoseconds. Without a penalty the coefficients are there to be read, and only the
#: Hessian pins down those of nearly collinear columns. So it is used while it is quick.
_UNNOTICED_COST = 3e7
#: A runaway coefficient shows only once the others have come this close.
_TOL_THAT_SHOWS_SEPARATION = 1e-5
_SEPARATION_STOPPING = Stopping(tol=_TOL_THAT_SHOWS_SEPARATION, max_iter=100)
_LONGEST_FOLLOWING_STEP = 0.1  # as a typical change in the drives
#: The next loss will undo a part of any move, so most of the way is enough.
_FOLLOWING_SHRINKS_BY, _MOST_FOLLOWING_STEPS = 0.1, 20


@dataclass
class Follower:
    """What lets a solver follow a loss that keeps changing a little, step by step."""

    is_near: bool = False
    #: The metric of the last whole solve, in the form that it took.
    hessian: Array | None = None
    descent: LimitedDescent | None = None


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
        # A warm start from other data, or from a weaker penalty, can saturate.
        if start.any():
            value = loss.at(start).loss + self.penalty.value(start)
            if not value <= np.log(loss.family.n_classes):
                start = np.zeros_like(start)
        follower = self.follower or Follower()
        follower.hessian = follower.descent = None
        solution = self.stopping.run(self._steps(loss, start, follower))
        if solution.runaways is None:
            runaways = self._separating(loss, solution.params, follower)
            solution = solution._replace(runaways=runaways)
        follower.is_near = solution.converged and not solution.separating.any()
        return solution

    def _steps(self, loss: Loss, start: Array, follower: Follower) -> Steps:
        """Step in the cheapest metric that will do, and turn to the Hessian at need."""
        penalty, tol = self.penalty, self.stopping.tol
        if self.name == "pgd-fixed":
            return (yield from fixed_steps(loss, penalty, start, tol))
        if self._is_sparse_lasso(loss):
            steps = (
                lasso_steps if suits_coordinate_descent(loss, penalty) else sparse_steps
            )
            return (yield from steps(loss, penalty, start, tol))
        is_unpenalised = penalty.unlimited[penalty.is_theta].any()
        at_best, at_worst = self._hessian_costs(loss)
        affordable = loss.design.passes_worth_a_hessian * cost_of_a_pass(loss)
        if at_best > max(affordable, is_unpenalised * _UNNOTICED_COST):
            tol = min(tol, _TOL_THAT_SHOWS_SEPARATION) if is_unpenalised else tol
            start = start if start.any() else _rates_alone(loss, penalty)
            descent = LimitedDescent(loss, penalty, start)
            found = yield from descent.rough_then_exact_steps(start, tol, at_worst)
            if not descent.has_stalled:
                follower.descent = descent
                return found
            # Extreme values can lead to a plateau, which would pass for the minimum.
            start = np.zeros_like(start) if descent.has_extremes else found.params
        return (yield from hessian_steps(loss, penalty, start, self.stopping.tol))

    def _hessian_costs(self, loss: Loss) -> tuple[float, float]:
        """Return what Hessians cost if a subsample's will do, and if it will not."""
        design = loss.design
        if design.n_params > self.widest_full_metric:
            return np.inf, np.inf
        at_best = _HESSIANS * cost_of_a_hessian(design, rows_for_a_hessian(loss))
        return at_best, at_best + cost_of_a_hessian(design, design.n_rows)

    def _is_sparse_lasso(self, loss: Loss) -> bool:
        """Whether most columns of a wide, sparse X can be left unread."""
        is_wide = loss.design.n_params > self.widest_full_metric
        has_kinks = self.penalty.lasso > 0 and self.penalty.radius == np.inf
        return is_wide and has_kinks and sp.issparse(loss.design.X)

    def _follow(self, loss: Loss, start: Array) -> Solution | None:
        """Take a few steps from the last loss's minimum, if that is enough."""
        follower, tol = self.follower, self.stopping.tol
        if follower is None or not follower.is_near or self.name != "pgd":
            return None
        nobody = np.zeros(len(start), dtype=bool)
        if self._is_sparse_lasso(loss):
            steps = sparse_steps(loss, self.penalty, start, tol)
            found = self.stopping._replace(max_iter=1).run(steps)
            return found._replace(converged=True, runaways=nobody)
        if follower.descent:
            steps = follower.descent.steps(
                loss, start, tol, shrink=_FOLLOWING_SHRINKS_BY
            )
            found = self.stopping._replace(max_iter=_MOST_FOLLOWING_STEPS).run(steps)
            return found._replace(runaways=nobody) if found.converged else None
        if follower.hessian is None:
            follower.hessian = cheap_hessian(loss, self.penalty, start)
        point, metric = loss.at(start), follower.hessian
        target = self.penalty.step_full(start, point.gradient, metric)
        step = target - start
        if (square := step @ metric @ step) > _LONGEST_FOLLOWING_STEP**2:
            return None
        value = point.loss + point.gradient @ step + square / 2
        return Solution(target, value, True, nobody)

    def _separating(self, loss: Loss, params: Array, follower: Follower) -> Array:
        """Look for separation, where the steps themselves have not ruled it out."""
        unlimited = self.penalty.unlimited
        count = int(unlimited.sum())
        if count > MAX_FULL_METRIC:
            return separating_wide_columns(loss, params, unlimited)
        is_close = (
            self.name == "pgd" and self.stopping.tol <= _TOL_THAT_SHOWS_SEPARATION
        )
        # Without a penalty, cheap steps went that close whatever the tolerance.
        if is_close or (follower.descent and unlimited[self.penalty.is_theta].any()):
            return separating_columns(loss, params, unlimited)
        # These steps may have stopped long before any row was predicted perfectly.
        marked, tol = np.zeros(len(params), dtype=bool), _SEPARATION_STOPPING.tol
        steps = hessian_steps(
            loss.select(unlimited), Penalty.none(count), np.zeros(count), tol
        )
        marked[unlimited] = _SEPARATION_STOPPING.run(steps).separating
        return marked


def _rates_alone(loss: Loss, penalty: Penalty) -> Array:
    """Return the fit of the intercept alone, whose curvature is a good first guess."""
    params, family = np.zeros(loss.design.n_params), loss.family
    if loss.design.fit_intercept:
        outcomes = loss.outcomes.clip(0)  # an unknown one has no weight
        counts = np.bincount(outcomes, loss.weights, family.n_classes)
        logs = np.log(np.maximum(counts / counts.sum(), 1e-9))
        params[: family.width] = family.drive_of(logs - logs.mean())
    return penalty.clip(params)
