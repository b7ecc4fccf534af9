"""The lasso on wide, sparse X, by proximal Newton steps.

Each step minimises the loss's quadratic model plus the penalty. That is a weighted
least-squares lasso, for which scikit-learn has compiled coordinate descent. It sees
only the columns that are in the model or would enter it, and runs for a few epochs.
This is the scheme of glmnet (Friedman, Hastie and Tibshirani, 2010).
"""

import threading
import warnings
from itertools import count

import numpy as np
import scipy.sparse as sp
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import enet_path

from peerlogit.fitting._pseudo_likelihood import Loss
from peerlogit.fitting.solvers._conjugate_gradient import SparseDescent, sparse_steps
from peerlogit.fitting.solvers._penalty import Penalty
from peerlogit.fitting.solvers._solution import Steps
from peerlogit.utils import Array, Matrix

#: Coordinate descent crawls along correlated columns. Conjugate gradients do not, and
#: take over when a step shrinks the distance to the optimum by less than this factor.
_SLOW_RATIO = 0.7
_DIAGONAL_SETTLES_BELOW = 0.2
_LEAST_EPOCHS, _MOST_EPOCHS = 2, 12
#: Columns with zeros are not centred, so together they stand in for the intercept, and
#: an epoch that moves it only once gains little. It also moves at these points of each.
_INTERCEPT_AGAIN = np.array([1 / 3, 2 / 3])
#: scikit-learn penalises every column. One that is this much longer has a coefficient
#: too small for the penalty to matter.
_STRETCH = 1e9
_LEAST_CURVATURE = 1e-8  # of a row, beside the largest; its response is divided by it
_filters_lock = threading.Lock()  # the filters of warnings are global


def suits_coordinate_descent(loss: Loss, penalty: Penalty) -> bool:
    """Whether this is a lasso on two classes with no bounds, in 32-bit indices."""
    n_values = loss.design.X.nnz + loss.design.extras.size + loss.design.n_rows
    return bool(
        penalty.lasso
        and not loss.family.shape
        and np.isinf(penalty.box).all()
        and n_values < 2**31
    )


def lasso_steps(loss: Loss, penalty: Penalty, start: Array, tol: float) -> Steps:
    """Minimise, and hand over to conjugate gradients if progress stalls."""
    descent, previous = SparseDescent(loss, penalty, start), np.inf
    for n_iter in count(1):
        target, distance = descent.diagonal_step()
        if distance <= tol:
            return descent.solution(converged=True)
        if distance > _SLOW_RATIO * previous:
            break
        moving = np.flatnonzero((descent.params != 0) | (target != 0))
        if moving[0] == 0:
            places = np.ceil(_INTERCEPT_AGAIN * len(moving)).astype(int)
            moving = np.insert(moving, places, 0)
        previous = distance
        # Early models are rough, so solving them well would be wasted.
        n_epochs = min(_LEAST_EPOCHS * n_iter, _MOST_EPOCHS)
        step, shift = _newton_step(descent, penalty, moving, n_epochs)
        if not descent.move_straight(step, shift):
            break
        if distance > _DIAGONAL_SETTLES_BELOW:  # it only measures the distance
            descent.measure_diagonal()
        yield descent.solution(converged=False)
    yield descent.solution(converged=False)  # the step that stalled counts too
    return (yield from sparse_steps(loss, penalty, descent.params, tol))


def _newton_step(
    descent: SparseDescent, penalty: Penalty, moving: Array, n_epochs: int
) -> tuple[Array, Array]:
    """Regress the working response. Return the step, and its shift in the drives."""
    curvatures = descent.curvatures
    roots = np.sqrt(np.maximum(curvatures, _LEAST_CURVATURE * curvatures.max()))
    response = roots * descent.drives - descent.slopes / roots
    start, strength = descent.params[moving], penalty.lasso + penalty.ridge
    start[1:][moving[1:] == 0] = 0  # the intercept's repeats only add to it
    stretch = np.where(penalty.is_theta[moving], 1.0, _STRETCH)
    columns = _scaled(descent.columns(moving), roots, stretch)
    with (
        _filters_lock,
        warnings.catch_warnings(action="ignore", category=ConvergenceWarning),
        config_context(skip_parameter_validation=True),
    ):
        _, found, _ = enet_path(
            columns,
            response,
            alphas=[strength / len(response)],
            l1_ratio=penalty.lasso / strength,
            coef_init=start / stretch,
            precompute=False,
            check_input=False,
            max_iter=n_epochs,
            tol=0.0,
            do_screening=False,
        )
    step = found[:, 0] * stretch - start
    shift = columns @ (step / stretch) / roots
    return np.bincount(moving, step, len(descent.params)), shift


def _scaled(columns: Matrix, by_row: Array, by_column: Array) -> Matrix:
    """Turn a new CSR matrix of columns × rows into the scaled CSC of rows × columns."""
    values, starts = columns.data, columns.indptr
    values *= by_row.take(columns.indices)
    for column in np.flatnonzero(by_column != 1):
        values[starts[column] : starts[column + 1]] *= by_column[column]
    indices = (each.astype(np.int32, copy=False) for each in (columns.indices, starts))
    return sp.csc_array((values, *indices), columns.shape[::-1])
