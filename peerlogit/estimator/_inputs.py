"""Checks on the estimator's parameters and on X."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils.validation import validate_data

from peerlogit._messages import check_choice, check_count, check_number, show
from peerlogit._typing import Array, Matrix
from peerlogit.estimator._fingerprint import Fingerprint
from peerlogit.fitting._fit import Options
from peerlogit.fitting._solve import SOLVERS
from peerlogit.hypergraph._interactions import check_interaction


def read_options(params: dict[str, Any]) -> Options:
    """Check every parameter, and return those that the solvers need."""
    check_interaction(params["interaction"])
    check_choice("solver", params["solver"], SOLVERS)
    check_number("C", params["C"], 0, strict=True)
    check_number("l1_ratio", params["l1_ratio"], 0, 1)
    check_number("tol", params["tol"], 0)
    for name in ("coef_bound", "beta_bound"):
        if params[name] is not None:
            check_number(name, params[name], 0)
    for name in ("max_iter", "n_sweeps"):
        check_count(name, params[name])
    for name in ("fit_intercept", "fit_degree", "warm_start"):
        if not isinstance(params[name], bool | np.bool_):
            raise ValueError(f"{name} must be True or False; got {show(params[name])}.")
    if params["n_jobs"] is not None and params["n_jobs"] not in range(-(2**16), 0):
        check_count("n_jobs, unless it is None or negative,", params["n_jobs"])
    return Options(**{name: params[name] for name in Options._fields})


def read_features(estimator: Any, X: Any, *, reset: bool) -> tuple[Matrix, Fingerprint]:
    """Return X as a float array or a CSR array, copied only if it is neither."""
    matrix = validate_data(
        estimator,
        X,
        reset=reset,
        accept_sparse="csr",
        dtype=[np.float64, np.float32],
        ensure_all_finite=False,  # the fingerprint's pass over X finds this out
    )
    matrix = sp.csr_array(matrix) if sp.issparse(matrix) else matrix
    fingerprint = Fingerprint.of(matrix)
    _check_finite(matrix, fingerprint, getattr(estimator, "feature_names_in_", None))
    return matrix, fingerprint


def _check_finite(X: Matrix, fingerprint: Fingerprint, names: Array | None) -> None:
    """Say where X holds NaN or infinity, if its fingerprint shows that it does."""
    if np.isfinite(fingerprint.columns).all():
        return
    column = int(np.argmin(np.isfinite(fingerprint.columns).all(axis=0)))
    values = X[:, [column]].toarray()[:, 0] if sp.issparse(X) else X[:, column]
    row = int(np.argmax(np.abs(values)))  # NaN counts as the largest
    value = "NaN" if np.isnan(values[row]) else f"{values[row]:g}"
    raise ValueError(
        f"Input X contains {value} at row {row}, column "
        f"{column if names is None else repr(names[column])}. X must be finite: "
        "correct the value, or put an imputer such as SimpleImputer in a Pipeline."
    )
