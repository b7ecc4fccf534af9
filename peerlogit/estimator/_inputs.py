"""Checks on the estimator's parameters and on X."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils.validation import check_array, validate_data

from peerlogit.estimator._group_columns import GroupColumns
from peerlogit.fitting import LIKELIHOODS, SOLVERS, Options
from peerlogit.identity import Fingerprint
from peerlogit.model import Terms, check_interaction
from peerlogit.utils import (
    Array,
    Matrix,
    RemoteMatrix,
    as_remote,
    as_weights,
    check_choice,
    check_count,
    check_number,
    first_few,
    library_of,
    matvec,
    show,
    table_columns,
)


def read_options(params: Mapping[str, Any]) -> Options:
    """Check every parameter, and return those that the solvers need."""
    check_interaction(params["interaction"])
    check_choice("solver", params["solver"], SOLVERS)
    check_choice("likelihood", params["likelihood"], LIKELIHOODS)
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


def read_terms(
    params: Mapping[str, Any], has_peers: bool, columns: GroupColumns
) -> Terms:
    """Return what the layers mean, as a copy that ``set_params`` cannot reach."""
    interaction, layer = params["interaction"], columns.layer_called
    if isinstance(interaction, Mapping):
        interaction = {layer(name): each for name, each in interaction.items()}
    for name in Terms._fields[1:]:
        check_one_layer(name, params.get(name))
    terms = Terms(interaction, *(layer(params.get(name)) for name in Terms._fields[1:]))
    if terms.fixed_effects is not None and terms.random_effects is not None:
        raise ValueError(
            "Pass fixed_effects or random_effects, not both: they are fitted by "
            "different likelihoods. Fixed effects also absorb any coarser group's."
        )
    if has_peers:
        return terms
    if terms.fixed_effects is not None or terms.random_effects is not None:
        raise ValueError(
            "fixed_effects and random_effects name a layer of the hypergraph, but fit "
            "got none. Set groups= to a column of X, or pass "
            "hypergraph=Hypergraph.from_groups(labels)."
        )
    return Terms("product") if isinstance(terms.interaction, Mapping) else terms


def check_one_layer(parameter: str, value: object) -> None:
    """Refuse a list of group effects."""
    if np.iterable(value) and not isinstance(value, str):
        raise ValueError(
            f"{parameter} takes one name; got {show(value)}. Name the column with the "
            "most groups, and enter the others as covariates, with a dummy for each "
            "level."
        )


def read_features(
    estimator: Any,
    X: Any,
    columns: GroupColumns,
    *,
    reset: bool,
    may_be_empty: bool = False,
) -> tuple[Matrix, Fingerprint]:
    """Return the covariates as a float array or a CSR array, copied only if need be."""
    if isinstance(X := as_remote(X), RemoteMatrix):
        validate_data(estimator, X.template, reset=reset, skip_check_array=True)
        return X, _checked_fingerprint(estimator, X, columns)
    check: Any = partial(validate_data, estimator, reset=reset)
    if columns.taken:
        validate_data(estimator, X, reset=reset, skip_check_array=True)
        X, check = columns.covariates(X), partial(check_array, input_name="X")
    may_be_empty |= not reset and estimator.n_features_in_ == len(columns.taken)
    matrix = _as_matrix(X, check, may_be_empty=may_be_empty)
    return matrix, _checked_fingerprint(estimator, matrix, columns)


def read_covariates(estimator: Any, X: Any, columns: GroupColumns) -> Matrix:
    """Do likewise for an X whose names have been checked, without a fingerprint."""
    check = partial(check_array, input_name="X")
    X = columns.covariates(X)
    if library_of(X) == "pandas" and (values := X.to_numpy()).dtype.kind in "biuf":
        X = values  # which is checked ten times as fast
    matrix = _as_matrix(X, check, may_be_empty=bool(columns.taken))
    if not np.isfinite(matrix.sum()):
        _checked_fingerprint(estimator, matrix, columns)  # which names the place
    return matrix


def _as_matrix(X: Any, check: Any, *, may_be_empty: bool) -> Matrix:
    if np.ma.isMaskedArray(X) and np.ma.is_masked(X):
        X = np.ma.filled(X.astype(float), np.nan)  # refused below, with the place
    if may_be_empty and getattr(X, "shape", ())[1:] == (0,):
        X = np.empty(X.shape)  # scikit-learn finds no dtype in a table without columns
    try:
        matrix = check(
            X,
            accept_sparse="csr",
            dtype=[np.float64, np.float32],
            ensure_min_features=int(not may_be_empty),
            ensure_all_finite=False,  # the fingerprint's pass over X finds this out
        )
    except ValueError as error:
        if "could not convert" in str(error):
            _refuse_text_columns(X, error)
        raise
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
    _check_finite(X, fingerprint, covariate_names(estimator, columns))
    return fingerprint


def _refuse_text_columns(X: object, error: ValueError) -> None:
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


def _check_finite(X: Matrix, fingerprint: Fingerprint, names: Array | None) -> None:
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
