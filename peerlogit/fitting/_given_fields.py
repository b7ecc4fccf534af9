"""The pseudo-likelihood of fields that are given as columns, under a weak ridge."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from peerlogit.fitting._layout import Coefficients, Layout
from peerlogit.fitting._pseudo_likelihood import Loss
from peerlogit.fitting.design._class_design import ClassDesign
from peerlogit.fitting.design._design import Design
from peerlogit.fitting.solvers._penalty import Penalty
from peerlogit.fitting.solvers._solution import Stopping
from peerlogit.fitting.solvers._solver import Solver
from peerlogit.model import UNKNOWN, Family
from peerlogit.utils import Array, Matrix, single_threaded_blas, warn

#: As ``C`` in ``LogisticRegression``. It keeps a few rows from deciding anything.
WEAK_C = 1.0
#: Looser than the estimator's default, as these coefficients only predict.
_STOPPING = Stopping(tol=1e-5, max_iter=10_000)


@single_threaded_blas()
def fit_to_fields(
    X: Matrix,
    columns: Array,
    n_fields: int,
    outcomes: Array,
    weights: Array | None,
    family: Family,
    n_jobs: int | None,
) -> Coefficients:
    """Fit X and some further columns, with a ridge on all but the intercept.

    ``columns`` is columns × rows. It starts with degrees, which are as X's columns are.
    It ends with ``n_fields`` fields, each of which has one β: for more than two
    classes, a field takes a column for each.
    """
    n_degrees = len(columns) - n_fields * family.width
    if family.shape:
        plain = Design.of(X, columns[:n_degrees].T, True, n_jobs)
        fields = columns[n_degrees:].reshape(n_fields, family.width, len(outcomes)).T
        design: Design = ClassDesign.around(plain, fields)
    else:
        design = Design.of(X, columns.T, True, n_jobs)
    if not (is_known := outcomes != UNKNOWN).all():
        weights = is_known * (1.0 if weights is None else weights)
    loss = Loss(design, outcomes, weights, family)
    layout = Layout(family.shape, X.shape[1], n_degrees, 0, n_fields)
    ridge = family.scale**2 / (WEAK_C * loss.total_weight)
    penalty = Penalty(~layout.marks("intercept"), np.full(layout.size, np.inf), ridge)
    solution = Solver("pgd", penalty, _STOPPING).solve(loss, np.zeros(layout.size))
    if not solution.converged:
        warn("The solver did not converge. Standardise X.", ConvergenceWarning)
    return layout.split(solution.params)
