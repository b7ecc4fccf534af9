"""The covariates as a head sees them: as they are, or as a classifier's log-odds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from peerlogit.estimator._fitted_rows import FittedRows
from peerlogit.estimator.inputs._features import read_covariates
from peerlogit.identity import NOBODY
from peerlogit.utils import Array, Matrix, first_few, library_of, positions_of

NO_FOLD = -1
#: A tree's probability of 0 means less than one in the training rows, and at most this.
_LARGEST_FLOOR = 0.01


@dataclass(frozen=True)
class Scorer:
    """``fits`` has each fold's classifier, and is empty where there is none."""

    fits: list[Any]
    #: The fold that held out each node of the fitted network, or NO_FOLD.
    node_folds: Array
    classes: Array
    record: FittedRows
    #: The covariates' names, if X has any.
    names: Array | None

    def scores(self, X: Any, nodes: Array) -> Matrix:
        """Return the covariates or their log-odds, a fitted person's by their fold."""
        columns = self.record.group_columns
        if not self.fits:
            return read_covariates(X, columns, self.names, self.record.has_peers)
        folds = np.where(nodes == NOBODY, NO_FOLD, self.node_folds[nodes])
        scores = self._log_odds(columns.covariates(X), folds)
        if not np.isfinite(scores).all():
            raise ValueError(
                "The classifier's log-odds are not finite at row "
                f"{np.isfinite(scores).all(axis=1).argmin()}. Check that row of X."
            )
        return scores

    def _log_odds(self, X: Any, folds: Array) -> Array:
        """Score each row by its fold's fit, and a row in no fold by the mean of all.

        Two classes give one column, and more give one each.
        """
        weights = self.record.weights
        n_training = len(self.record.rows) if weights is None else weights.sum()
        floor = min(1 / n_training, _LARGEST_FLOOR)
        scores = np.zeros((len(folds), self.record.family.width))
        shares = np.where(folds == NO_FOLD, 1 / len(self.fits), 1.0)[:, None]
        for fold, fit in enumerate(self.fits):
            rows = np.flatnonzero((folds == fold) | (folds == NO_FOLD))
            if len(rows):
                part = X if len(rows) == len(folds) else take_table_rows(X, rows)
                scores[rows] += shares[rows] * _log_odds(fit, part, self.classes, floor)
        return scores


def take_table_rows(X: Any, rows: Array) -> Any:
    if library_of(X) == "pyarrow":
        return X.take(rows)
    return X.iloc[rows] if hasattr(X, "iloc") else X[rows]


def _log_odds(fit: Any, X: Any, classes: Array, floor: float) -> Array:
    own = np.asarray(fit.classes_)
    if (places := positions_of(own, classes)).min() < 0:
        raise ValueError(
            f"The classifier has the classes {first_few(own)}, but y has "
            f"{first_few(classes)}. Give them the same labels."
        )
    has_margin = hasattr(fit, "decision_function")
    if has_margin and places.tolist() == [0, 1] and len(classes) == 2:
        return np.reshape(fit.decision_function(X), (-1, 1))
    if has_margin and not hasattr(fit, "predict_proba"):
        seen = np.asarray(fit.decision_function(X), dtype=float)
        seen = np.column_stack([-seen, seen]) if seen.ndim == 1 else seen
        logs = np.repeat(seen.min(axis=1, keepdims=True), len(classes), axis=1)
    else:
        if hasattr(fit, "predict_proba"):
            chances = np.asarray(fit.predict_proba(X), dtype=float)
        else:
            chances = np.ravel(fit.predict(X))[:, None] == own
        seen = np.log(chances + floor)
        logs = np.full((len(seen), len(classes)), np.log(floor))
    logs[:, places] = seen  # a fold may lack a rare class
    if len(classes) == 2:
        return logs[:, 1:] - logs[:, :1]
    return logs - logs.mean(axis=1, keepdims=True)
