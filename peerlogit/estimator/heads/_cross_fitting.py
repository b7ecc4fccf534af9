"""Fits of any classifier, one of which never saw each row's own outcome.

A flexible model all but remembers its training outcomes. Its in-sample scores would
leave the peers nothing to explain, so each fold is scored by a fit to the others.
"""

import numbers
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.parallel import Parallel, delayed

from peerlogit.estimator._record import FittedRows
from peerlogit.estimator.heads._fold_fits import fit_fold, warn_of_unused_weights
from peerlogit.estimator.heads._scorer import NO_FOLD, take_table_rows
from peerlogit.model import UNKNOWN
from peerlogit.utils import Array, check_count, components_of, factorize

_DEFAULT_FOLDS = 5  # as in scikit-learn

#: The rows to fit on, and those to score.
Split = tuple[Array, Array]


def cross_fit(
    estimator: Any,
    X: Any,
    classes: Array,
    outcomes: Array,
    weights: Array | None,
    *,
    cv: Any,
    groups: Callable[[], Array],
    times: Array | None,
    seed: int,
    n_jobs: int | None,
    verbose: int,
) -> tuple[list[Any], Array]:
    """Return a fit for each fold, and each row's fold. A hidden outcome is in none.

    ``groups`` numbers the rows' groups, for a splitter that keeps those whole.
    """
    methods = "predict_proba", "decision_function"
    if not (
        any(hasattr(estimator, name) for name in methods) or is_classifier(estimator)
    ):
        raise TypeError(
            "estimator must be a classifier, best one with predict_proba or "
            "decision_function, or a Pipeline that ends in one; got "
            f"{type(estimator).__name__}."
        )
    folds = np.full(len(outcomes), NO_FOLD)
    if isinstance(estimator, FrozenEstimator):
        if len(classes) > 2 and "ovo" in map(
            str, estimator.estimator.get_params().values()
        ):
            raise ValueError(
                "The frozen classifier has decision_function_shape='ovo', which scores "
                "pairs of classes. Set that to 'ovr', which needs no new fit."
            )
        return [estimator], folds
    known = np.flatnonzero(outcomes != UNKNOWN)
    splits = _splits(cv, X, known, outcomes, groups, times, seed)
    # A splitter may hold a row out several times, or never. It gets the first fit that
    # did not see it, and rows that every fit saw get further fits of their own.
    for fold, (train, test) in enumerate(splits):
        test = np.setdiff1d(test, train)
        folds[test[folds[test] == NO_FOLD]] = fold
    for fold, (train, _) in enumerate(splits):
        folds[np.setdiff1d(known[folds[known] == NO_FOLD], train)] = fold
    if len(left := known[folds[known] == NO_FOLD]):
        count = -(-_DEFAULT_FOLDS * len(left) // len(known))
        for test in _dealt(left, outcomes, count, seed):
            folds[test] = len(splits)
            splits.append((np.setdiff1d(known, test), test))

    found = Parallel(n_jobs, verbose=verbose)(
        delayed(fit_fold)(
            estimator,
            take_table_rows(X, train),
            classes[outcomes[train]],
            None if weights is None else weights[train],
            seed,
        )
        for train, _ in splits
    )
    if any(lacks_weights for _, lacks_weights in found):
        warn_of_unused_weights(estimator)
    return [fit for fit, _ in found], folds


def _splits(
    cv: Any,
    X: Any,
    known: Array,
    outcomes: Array,
    groups: Callable[[], Array],
    times: Array | None,
    seed: int,
) -> list[Split]:
    cv = _DEFAULT_FOLDS if cv is None else cv
    if isinstance(cv, numbers.Integral):
        check_count("cv", cv, minimum=2)
        tests = [] if times is None else _blocks(known, outcomes, int(cv), times)
        tests = tests or _dealt(known, outcomes, int(cv), seed)
        return [(np.setdiff1d(known, test), test) for test in tests]
    splitter = check_cv(cv)
    wants_groups = get_routing_for_object(splitter).consumes("split", ["groups"])
    found = splitter.split(
        take_table_rows(X, known),
        outcomes[known],
        groups()[known] if wants_groups else None,
    )
    splits = [[_as_positions(each) for each in split] for split in found]
    if not splits:
        raise ValueError(
            "cv gave no splits. Pass a list of them, not a used generator."
        )
    # Splits that were made beforehand may count all of X's rows, or only the known.
    if max(each.max(initial=0) for split in splits for each in split) >= len(known):
        return [
            (train[np.isin(train, known)], test[np.isin(test, known)])
            for train, test in splits
        ]
    return [(known[train], known[test]) for train, test in splits]


def groups_to_split_by(X: Any, record: FittedRows) -> Array:
    """Return the first column of groups, or else each row's part of the network."""
    for labels in record.group_columns.labels(X).values():
        codes, names = factorize(labels, "groups")
        with suppress(TypeError):  # a splitter orders groups by their labels
            codes = np.append(np.argsort(np.argsort(names)), -1)[codes]
        return np.where(codes < 0, len(names) + np.arange(len(codes)), codes)
    return record.rows.take(components_of(record.rows.network.incidence()))


def _as_positions(rows: Any) -> Array:
    rows = np.asarray(rows)
    return np.flatnonzero(rows) if rows.dtype == bool else rows.astype(np.intp)


def _blocks(rows: Array, outcomes: Array, count: int, times: Array) -> list[Array]:
    """Cut rows into runs of time, or give none if a fit would be left with one class.

    In shuffled folds, trees would learn a day's rate from that day's later rows.
    """
    cuts = np.quantile(times[rows], np.arange(1, count) / count, method="higher")
    blocks = np.searchsorted(cuts, times[rows], side="right")
    is_in = [blocks == each for each in np.unique(blocks)]
    if any(len(np.unique(outcomes[rows[~each]])) < 2 for each in is_in):
        return []
    return [rows[each] for each in is_in]


def _dealt(rows: Array, outcomes: Array, count: int, seed: int) -> list[Array]:
    """Deal rows class by class. Unlike StratifiedKFold, this takes a class of a few."""
    shuffled = rows[np.random.default_rng(seed).permutation(len(rows))]
    dealt = shuffled[np.argsort(outcomes[shuffled], kind="stable")]
    count = min(count, len(rows))
    return [np.sort(dealt[fold::count]) for fold in range(count)]
