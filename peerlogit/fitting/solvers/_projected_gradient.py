"""Projected gradient descent, preconditioned by an approximation to the Hessian.

The metric starts as a subsample's Hessian, takes a BFGS update after each step, and is
replaced by the true Hessian if steps stall. Penalties and bounds are projected in that
same metric, as in Lee, Sun and Saunders (2014). It is parameters × parameters, so this
solver is for narrow X.
"""

import numpy as np

from peerlogit.fitting._pseudo_likelihood import Loss
from peerlogit.fitting.design._design import full_curvature
from peerlogit.fitting.solvers._degeneracy import separating_columns
from peerlogit.fitting.solvers._line_search import line_search, refined, step_size
from peerlogit.fitting.solvers._penalty import Penalty
from peerlogit.fitting.solvers._quadratic import is_well_conditioned
from peerlogit.fitting.solvers._solution import Solution, Stopping
from peerlogit.utils import Array, is_remote

#: Steps that shrink by less than this factor call for the true Hessian.
_SLOW_RATIO = 0.3
_FASTEST_CREDIBLE_RATIO = 0.03
_SEPARATION_SUSPECTED_BELOW = 1e-3
_HESSIAN_SETTLES_BELOW = 1e-3
_MOST_COLUMNS_FOR_A_CHEAP_HESSIAN = 32
_SUBSAMPLE_STOPPING = Stopping(tol=3e-3, max_iter=9)


def solve_preconditioned(
    loss: Loss, penalty: Penalty, start: Array, stopping: Stopping
) -> Solution:
    """Start from the fit of a subsample, with its Hessian as the metric."""
    subsample = _subsample(loss)
    if subsample is None:
        is_cheap = loss.design.n_params <= _MOST_COLUMNS_FOR_A_CHEAP_HESSIAN
        return _descend(loss, penalty, start, None, stopping, always_exact=is_cheap)
    if not start.any():
        rough = solve_preconditioned(subsample, penalty, start, _SUBSAMPLE_STOPPING)
        if not rough.converged:  # such as a rare column that separates the subsample
            return _descend(loss, penalty, start, None, stopping)
        start = rough.params
    return _descend(
        loss, penalty, start, _trusted_hessian(subsample, penalty, start), stopping
    )


def cheap_hessian(loss: Loss, penalty: Penalty, params: Array) -> Array:
    """Return a subsample's Hessian if that will do, and else the whole one."""
    subsample = _subsample(loss)
    guess = _trusted_hessian(subsample, penalty, params) if subsample else None
    return loss.at(params, full_curvature).curvature if guess is None else guess


def _subsample(loss: Loss) -> Loss | None:
    n_rows, n_params = loss.design.n_rows, loss.design.n_params
    # A remote X lends the client a bounded number of rows.
    share = 0 if is_remote(loss.design.X) else n_rows // 16
    count = max(share, 128 * n_params // loss.family.width, 2048)
    return None if n_rows < 4 * count else loss.subsample(count)


def _trusted_hessian(subsample: Loss, penalty: Penalty, params: Array) -> Array | None:
    metric = subsample.at(params, full_curvature).curvature
    n_intercepts = subsample.family.width
    used = slice(0 if subsample.design.fit_intercept else n_intercepts, None)
    return (
        metric if is_well_conditioned(penalty.with_ridge(metric)[used, used]) else None
    )


def _descend(
    loss: Loss,
    penalty: Penalty,
    start: Array,
    guess: Array | None,
    stopping: Stopping,
    always_exact: bool = False,
) -> Solution:
    """Step in the guessed metric, refining it, and replace it when steps stall."""
    point = loss.at(start, full_curvature if guess is None else None)
    metric = point.curvature if guess is None else guess
    suspect, previous_size, converged = guess is None, None, False
    for n_iter in stopping.iterations():
        target = penalty.step_full(point.params, point.gradient, metric)
        step = target - point.params
        length = np.sqrt(max(step @ penalty.with_ridge(metric) @ step, 0.0))
        size = step_size(loss.design, step, target, length)
        ratio = 1.0 if previous_size is None else size / previous_size
        slow = previous_size is not None and ratio > _SLOW_RATIO
        if size * min(max(ratio, _FASTEST_CREDIBLE_RATIO), 1.0) <= stopping.tol:
            # The last step is so short that the quadratic model saves a pass over X.
            value = point.loss + point.gradient @ step + step @ metric @ step / 2
            point, converged = point._replace(params=target, loss=value), True
            break
        if slow and length < _SEPARATION_SUSPECTED_BELOW:
            separating = separating_columns(loss, point.params, penalty.unlimited)
            if separating.any():
                return Solution(point.params, point.loss, n_iter, False, separating)
        exact = slow or (always_exact and length > _HESSIAN_SETTLES_BELOW)
        following = line_search(loss, penalty, point, target, exact)
        if following is None:
            break
        metric = following.curvature if exact else refined(metric, point, following)
        point, previous_size, suspect = following, size, suspect or slow
    separating = np.zeros(len(start), dtype=bool)
    if suspect:  # fast convergence in a subsample's metric rules separation out
        separating = separating_columns(loss, point.params, penalty.unlimited)
    converged = converged and not separating.any()
    return Solution(point.params, point.loss, n_iter, converged, separating)
