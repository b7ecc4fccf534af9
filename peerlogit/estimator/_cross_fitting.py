"""Log-odds from any classifier, by a fit that never saw the row's own outcome.

A flexible model all but remembers its training outcomes. Its in-sample scores would
leave the peers nothing to explain, so each fold is scored by a fit to the others.
"""

import numbers
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import check_cv
from sklearn.utils.parallel import Parallel, delayed

from peerlogit.model import UNKNOWN
from peerlogit.utils import Array, check_count

NO_FOLD = -1
#: A tree's probability of 0 means less than one in the training rows, and at most this.
_LARGEST_FLOOR = 0.01


def cross_fit(
    estimator: Any,
    X: Any,
    classes: Array,
    outcomes: Array,
    *,
    cv: Any,
    seed: int,
    n_jobs: int | None,
    verbose: int,
) -> tuple[list[Any], Array]:
    """Return a fit for each fold, and each row's fold. A hidden outcome is in none."""
    if not any(
        hasattr(estimator, name) for name in ("predict_proba", "decision_function")
    ):
        raise TypeError(
            "estimator must be a classifier with predict_proba or decision_function, "
            f"or a Pipeline that ends in one; got {type(estimator).__name__}."
        )
    known = np.flatnonzero(outcomes != UNKNOWN)
    splits = _splits(cv, X, known, outcomes[known], seed)
    folds = np.full(len(outcomes), NO_FOLD)
    for fold, (_, test) in enumerate(splits):
        folds[test] = fold
    n_tested = sum(len(test) for _, test in splits)
    is_seen = any((folds[train] == at).any() for at, (train, _) in enumerate(splits))
    if is_seen or not n_tested == np.count_nonzero(folds != NO_FOLD) == len(known):
        raise ValueError(
            "cv must hold out each row that has an outcome exactly once, as KFold "
            "does. Pass such a splitter, or a number of folds."
        )
    fits = Parallel(n_jobs, verbose=verbose)(
        delayed(_seeded(estimator, seed).fit)(
            take_rows(X, train), classes[outcomes[train]]
        )
        for train, _ in splits
    )
    return fits, folds


def _splits(
    cv: Any, X: Any, known: Array, outcomes: Array, seed: int
) -> list[tuple[Array, Array]]:
    if not isinstance(cv, numbers.Integral):
        splits = check_cv(cv).split(take_rows(X, known), outcomes)
        return [(known[train], known[test]) for train, test in splits]
    check_count("cv", cv, minimum=2)
    # Dealt class by class. Unlike StratifiedKFold, this takes a class of a few members.
    order = np.random.default_rng(seed).permutation(len(known))
    dealt = known[order[np.argsort(outcomes[order], kind="stable")]]
    count = min(int(cv), len(known))
    tests = [np.sort(dealt[fold::count]) for fold in range(count)]
    return [(np.setdiff1d(known, test), test) for test in tests]


def _seeded(estimator: Any, seed: int) -> Any:
    """Clone an estimator, and seed whatever in it has no seed of its own."""
    estimator = clone(estimator)
    unseeded = [
        name
        for name, value in estimator.get_params().items()
        if name.rpartition("__")[2] == "random_state" and value is None
    ]
    return estimator.set_params(**dict.fromkeys(unseeded, seed % 2**32))


def take_rows(X: Any, rows: Array) -> Any:
    return X.iloc[rows] if hasattr(X, "iloc") else X[rows]


def log_odds_of(
    fits: list[Any], X: Any, folds: Array, classes: Array, n_training: int
) -> Array:
    """Score each row by its fold's fit, and a row in no fold by the mean of them all.

    Two classes give one column, and more give one each.
    """
    scores = np.zeros((len(folds), len(classes) if len(classes) > 2 else 1))
    shares = np.where(folds == NO_FOLD, 1 / len(fits), 1.0)[:, None]
    floor = min(1 / n_training, _LARGEST_FLOOR)
    for fold, fit in enumerate(fits):
        rows = np.flatnonzero((folds == fold) | (folds == NO_FOLD))
        if len(rows):
            part = X if len(rows) == len(folds) else take_rows(X, rows)
            scores[rows] += shares[rows] * _log_odds(fit, part, classes, floor)
    return scores


def _log_odds(fit: Any, X: Any, classes: Array, floor: float) -> Array:
    has_margin = hasattr(fit, "decision_function")
    if has_margin and len(classes) == 2:
        return np.reshape(fit.decision_function(X), (-1, 1))
    if hasattr(fit, "predict_proba"):
        seen = np.log(np.asarray(fit.predict_proba(X), dtype=float) + floor)
        logs = np.full((len(seen), len(classes)), np.log(floor))
    else:
        seen = np.asarray(fit.decision_function(X), dtype=float)
        seen = np.column_stack([-seen, seen]) if seen.ndim == 1 else seen
        logs = np.repeat(seen.min(axis=1, keepdims=True), len(classes), axis=1)
    logs[:, np.searchsorted(classes, fit.classes_)] = (
        seen  # a fold may lack a rare class
    )
    if len(classes) == 2:
        return logs[:, 1:] - logs[:, :1]
    return logs - logs.mean(axis=1, keepdims=True)
