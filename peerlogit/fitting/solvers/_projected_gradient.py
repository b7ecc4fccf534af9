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
from peerlogit.fitting.solvers._line_search import move_towards, refined, step_size
from peerlogit.fitting.solvers._penalty import Penalty
from peerlogit.fitting.solvers._quadratic import is_well_conditioned
from peerlogit.fitting.solvers._solution import Solution, Steps, Stopping
from peerlogit.utils import Array

#: Steps that shrink by less than this factor call for the true Hessian.
_SLOW_RATIO = 0.3
#: The error left is about the next step's size, which is guessed from the last ratio of
#: sizes. A lower ratio than this may be luck.
_FASTEST_CREDIBLE_RATIO = 0.03
#: Slow steps that are this short in the Hessian's metric no longer change the loss.
_SEPARATION_SUSPECTED_BELOW = 1e-3
#: After a step this short, the Hessian has hardly changed.
_HESSIAN_SETTLES_BELOW = 1e-3
#: With so few parameters, the Hessian adds little to a pass.
_MOST_COLUMNS_FOR_A_CHEAP_HESSIAN = 32
#: A subsample's Hessian is then within about a fifth of the whole one.
_ROWS_PER_PARAMETER, _LEAST_ROWS = 128, 2048
#: A subsample's fit is only a start, and differs from the whole fit by more than this.
_SUBSAMPLE_STOPPING = Stopping(tol=3e-3, max_iter=9)


def hessian_steps(loss: Loss, penalty: Penalty, start: Array, tol: float) -> Steps:
    """Start from the fit of a subsample, with its Hessian as the metric."""
    subsample, guess = _subsample(loss), None
    if subsample is not None and start.any():
        guess = _trusted_hessian(subsample, penalty, start)
    elif subsample is not None:
        rough = _SUBSAMPLE_STOPPING.run(
            hessian_steps(subsample, penalty, start, _SUBSAMPLE_STOPPING.tol)
        )
        if rough.converged:  # a rare column can separate the subsample alone
            start = rough.params
            guess = _trusted_hessian(subsample, penalty, start)
    is_cheap = loss.design.n_params <= _MOST_COLUMNS_FOR_A_CHEAP_HESSIAN
    found = yield from _steps(
        loss, penalty, start, guess, tol, is_cheap and not subsample
    )
    if found.runaways is not None:
        return found
    runaways = separating_columns(loss, found.params, penalty.unlimited)
    converged = found.converged and not runaways.any()
    return found._replace(converged=converged, runaways=runaways)


def rows_for_a_hessian(loss: Loss) -> int:
    """Return on how many rows the first Hessian is formed."""
    design = loss.design
    count = max(
        design.subsample_size,
        _ROWS_PER_PARAMETER * design.n_params // loss.family.width,
        _LEAST_ROWS,
    )
    return design.n_rows if design.n_rows < 4 * count else count


def cheap_hessian(loss: Loss, penalty: Penalty, params: Array) -> Array:
    """Return a subsample's Hessian if that will do, and else the whole one."""
    subsample = _subsample(loss)
    guess = _trusted_hessian(subsample, penalty, params) if subsample else None
    return loss.at(params, full_curvature).curvature if guess is None else guess


def _subsample(loss: Loss) -> Loss | None:
    count = rows_for_a_hessian(loss)
    return loss.subsample(count) if count < loss.design.n_rows else None


def _trusted_hessian(subsample: Loss, penalty: Penalty, params: Array) -> Array | None:
    metric = subsample.at(params, full_curvature).curvature
    n_intercepts = subsample.family.width
    used = slice(0 if subsample.design.fit_intercept else n_intercepts, None)
    return (
        metric if is_well_conditioned(penalty.with_ridge(metric)[used, used]) else None
    )


def _steps(
    loss: Loss,
    penalty: Penalty,
    start: Array,
    guess: Array | None,
    tol: float,
    always_exact: bool,
) -> Steps:
    """Step in the guessed metric, refining it, and replace it when steps stall."""
    point = loss.at(start, full_curvature if guess is None else None)
    metric = point.curvature if guess is None else guess
    # Fast steps in a subsample's metric rule separation out. None leaves it open.
    runaways = None if guess is None else np.zeros(len(start), dtype=bool)
    previous_size = None
    while True:
        target = penalty.step_full(point.params, point.gradient, metric)
        step = target - point.params
        length = np.sqrt(max(step @ penalty.with_ridge(metric) @ step, 0.0))
        size = step_size(loss.design, step, target, length)
        ratio = 1.0 if previous_size is None else size / previous_size
        slow = previous_size is not None and ratio > _SLOW_RATIO
        if size * min(max(ratio, _FASTEST_CREDIBLE_RATIO), 1.0) <= tol:
            # The last step is so short that the quadratic model saves a pass over X.
            value = point.loss + point.gradient @ step + step @ metric @ step / 2
            return Solution(target, value, True, runaways)
        if slow and length < _SEPARATION_SUSPECTED_BELOW:
            separating = separating_columns(loss, point.params, penalty.unlimited)
            if separating.any():
                return Solution(point.params, point.loss, False, separating)
        exact = slow or (always_exact and length > _HESSIAN_SETTLES_BELOW)
        following = move_towards(loss, penalty, point, target, exact)
        if following is None:
            return Solution(point.params, point.loss, False, runaways)
        metric = following.curvature if exact else refined(metric, point, following)
        point, previous_size, runaways = following, size, None if slow else runaways
        yield Solution(point.params, point.loss, False, runaways)
