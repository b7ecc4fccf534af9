"""The covariates, as a checked matrix."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils.validation import check_array, validate_data

from peerlogit.estimator.inputs._group_columns import GroupColumns, column_names
from peerlogit.identity import Fingerprint
from peerlogit.utils import (
    Array,
    Matrix,
    RemoteMatrix,
    as_weights,
    first_few,
    library_of,
    matvec,
    table_columns,
    warn,
)

#: How the names of such types start in pandas, polars and pyarrow.
_TIME_TYPES = "date", "time", "duration"


def read_features(
    estimator: Any,
    X: Any,
    columns: GroupColumns,
    *,
    reset: bool,
    may_be_empty: bool = False,
) -> tuple[Matrix, Fingerprint]:
    """Return the covariates as a float array or a CSR array, copied only if need be."""
    if isinstance(X, RemoteMatrix):
        validate_data(estimator, X.template, reset=reset, skip_check_array=True)
        return X, _checked_fingerprint(estimator, X, columns)
    check: Any = partial(validate_data, estimator, reset=reset)
    if columns.taken:
        validate_data(estimator, X, reset=reset, skip_check_array=True)
        X, check = columns.covariates(X), partial(check_array, input_name="X")
    may_be_empty |= not reset and estimator.n_features_in_ == len(columns.taken)
    matrix = _as_matrix(X, check, may_be_empty=may_be_empty)
    return matrix, _checked_fingerprint(estimator, matrix, columns)


def read_covariates(
    X: Any, columns: GroupColumns, names: Array | None, has_peers: bool
) -> Matrix:
    """Return the covariates of an X whose names have been checked already."""
    check = partial(check_array, input_name="X")
    X = columns.covariates(X)
    if library_of(X) == "pandas" and (values := X.to_numpy()).dtype.kind in "biuf":
        X = values  # which is checked ten times as fast
    matrix = _as_matrix(X, check, may_be_empty=has_peers or bool(columns.taken))
    if not np.isfinite(matrix.sum()):
        check_finite(matrix, Fingerprint.of(matrix), names)
    return matrix


def _as_matrix(X: Any, check: Any, *, may_be_empty: bool) -> Matrix:
    if np.ma.isMaskedArray(X) and np.ma.is_masked(X):
        X = np.ma.filled(X.astype(float), np.nan)  # refused below, with the place
    if may_be_empty and getattr(X, "shape", ())[1:] == (0,):
        X = np.empty(X.shape)  # scikit-learn finds no dtype in a table without columns
    dates = _date_columns(X)
    try:
        matrix = check(
            X,
            accept_sparse="csr",
            dtype=[np.float64, np.float32],
            ensure_min_features=int(not may_be_empty),
            ensure_all_finite=False,  # the fingerprint's pass over X finds this out
        )
    except (TypeError, ValueError) as error:
        if dates:
            raise ValueError(f"X must hold numbers. {_about_dates(dates)}") from None
        if "could not convert" in str(error):
            _refuse_text_columns(X, error)
        raise
    if dates:
        warn(f"Times were read as numbers, in their own unit. {_about_dates(dates)}")
    if sp.issparse(matrix):
        matrix = sp.csr_array(matrix)
        if not matrix.has_canonical_format:  # scipy would sort the user's own arrays
            matrix = matrix.copy()
            matrix.sum_duplicates()
    return matrix


def covariate_names(estimator: Any, columns: GroupColumns) -> Array | None:
    """Return the names of X's columns, without those of group labels."""
    names = getattr(estimator, "feature_names_in_", None)
    return None if names is None else names[columns.others(len(names))]


def _checked_fingerprint(
    estimator: Any, X: Matrix, columns: GroupColumns
) -> Fingerprint:
    fingerprint = Fingerprint.of(X, n_jobs=estimator.n_jobs)
    check_finite(X, fingerprint, covariate_names(estimator, columns))
    return fingerprint


def _date_columns(X: Any) -> list[Any]:
    """Name a table's columns of dates and durations."""
    types = X.schema.types if library_of(X) == "pyarrow" else getattr(X, "dtypes", ())
    timed = {each for each in set(types) if str(each).lower().startswith(_TIME_TYPES)}
    pairs = zip(column_names(X), types, strict=True) if timed else ()
    return [name for name, each in pairs if each in timed]


def _about_dates(names: list[Any]) -> str:
    return (
        f"The column(s) {first_few(names)} hold dates or durations. Drop them, turn "
        "them into numbers in a unit of your choice, or name them in a "
        "PeerGroupClassifier's time= or known_at=."
    )


def _refuse_text_columns(X: object, error: Exception) -> None:
    """Name the columns that are not numbers."""
    names = []
    for name, column in table_columns(X) or ():
        try:
            as_weights(column)
        except ValueError:
            names.append(name)
    if names:
        raise ValueError(
            f"X must hold numbers, but the column(s) {first_few(names)} do not "
            f"({error}). Drop them, encode them with OneHotEncoder in a Pipeline, or "
            "name them in groups= or id= if they hold group labels or ids."
        ) from None


def check_finite(X: Matrix, fingerprint: Fingerprint, names: Array | None) -> None:
    """Say where X holds NaN or infinity, if its fingerprint shows that it does."""
    if np.isfinite(fingerprint.columns).all():
        return
    column = int(np.argmin(np.isfinite(fingerprint.columns).all(axis=0)))
    values = matvec(X[:, [column]], np.ones(1))
    row = int(np.argmax(np.abs(values)))  # NaN counts as the largest
    value = "NaN" if np.isnan(values[row]) else f"{values[row]:g}"
    raise ValueError(
        f"Input X contains {value} at row {row}, column "
        f"{column if names is None else repr(names[column])}. X must be finite: "
        "correct the value, or put an imputer such as SimpleImputer in a Pipeline."
    )
