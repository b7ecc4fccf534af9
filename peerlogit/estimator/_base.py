"""The methods of prediction, which every classifier here shares."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, log_expit, log_softmax, softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from peerlogit.estimator._outcomes import (
    check_not_a_hypergraph,
    read_truth,
    read_weights,
)
from peerlogit.estimator._record import TrainingRecord
from peerlogit.hypergraph import Hypergraph
from peerlogit.identity import RowIdentity
from peerlogit.model import UNKNOWN, family_of
from peerlogit.utils import Array, Features, Groups, collect_vector

_PREDICTION_REQUEST = {"hypergraph": True, "outcomes": True}


class PeerClassifier(ClassifierMixin, BaseEstimator, ABC):
    """A classifier whose predictions follow from each row's drive, h + β f."""

    __metadata_request__fit: ClassVar = {"hypergraph": True}
    __metadata_request__score: ClassVar = {"hypergraph": True}
    __metadata_request__decision_function: ClassVar = _PREDICTION_REQUEST
    __metadata_request__predict: ClassVar = _PREDICTION_REQUEST
    __metadata_request__predict_proba: ClassVar = _PREDICTION_REQUEST
    __metadata_request__predict_log_proba: ClassVar = _PREDICTION_REQUEST

    classes_: Array
    _record: TrainingRecord

    @abstractmethod
    def _drives(
        self,
        X: Features,
        hypergraph: Groups | RowIdentity | None,
        outcomes: ArrayLike | None,
        **others: object,
    ) -> Array:
        """``others`` are further inputs of the call, whose labels must agree."""

    @property
    def hypergraph_(self) -> Hypergraph:
        """The training rows' network. It has no edges if the fit had none."""
        check_is_fitted(self)
        return Hypergraph._of(self._record.rows)

    def decision_function(
        self,
        X: Features,
        hypergraph: Groups | None = None,
        outcomes: ArrayLike | None = None,
    ) -> Array:
        """Return the log-odds of ``classes_[1]``, given the other known outcomes.

        A row's own outcome is never used. Unknown peers are averaged over.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_rows, n_features)
            The covariates.
        hypergraph : Hypergraph, optional
            Who the rows are: rows of ``hypergraph_``, as it is or after ``extend``, or
            another network. By default they are found by their ``id``. Without one they
            are recognised by their index, their values or their number, with an
            ``UnknownRowsWarning`` if that fails. With ``groups``, any other row is a
            newcomer who joins the groups that it names.
        outcomes : array-like of shape (n_rows,), optional
            The rows' outcomes in the class labels, NaN or None if unknown. They replace
            those that the model remembers.

        Returns
        -------
        ndarray of shape (n_rows,)
            Or for K classes (n_rows, K): their log-probabilities, up to a constant.
        """
        drives = self._drives(X, hypergraph, outcomes)
        return family_of(len(self.classes_)).scale * drives

    def _logits(
        self,
        X: Features,
        hypergraph: Groups | None,
        outcomes: ArrayLike | None,
        **others: object,
    ) -> Array:
        drives = self._drives(X, hypergraph, outcomes, **others)
        return family_of(len(self.classes_)).logits(drives)

    def predict_proba(
        self,
        X: Features,
        hypergraph: Groups | None = None,
        outcomes: ArrayLike | None = None,
    ) -> Array:
        """Return each class's probability, given the other known outcomes.

        Parameters
        ----------
        X, hypergraph, outcomes
            As in :meth:`decision_function`.

        Returns
        -------
        ndarray of shape (n_rows, n_classes)
        """
        return _chances(self.decision_function(X, hypergraph, outcomes))

    def predict_log_proba(
        self,
        X: Features,
        hypergraph: Groups | None = None,
        outcomes: ArrayLike | None = None,
    ) -> Array:
        """Return the logarithm of :meth:`predict_proba`, without underflow.

        Parameters
        ----------
        X, hypergraph, outcomes
            As in :meth:`decision_function`.

        Returns
        -------
        ndarray of shape (n_rows, n_classes)
        """
        decisions = self.decision_function(X, hypergraph, outcomes)
        if decisions.ndim == 1:
            return log_expit(np.outer(decisions, [-1, 1]))
        return log_softmax(decisions, axis=1)

    def predict(
        self,
        X: Features,
        hypergraph: Groups | None = None,
        outcomes: ArrayLike | None = None,
    ) -> Array:
        """Return the likeliest label of each row.

        Parameters
        ----------
        X, hypergraph, outcomes
            As in :meth:`decision_function`.

        Returns
        -------
        ndarray of shape (n_rows,)
        """
        likeliest = self._logits(X, hypergraph, outcomes).argmax(axis=1)
        return self.classes_[likeliest]

    def score(
        self,
        X: Features,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        hypergraph: Groups | None = None,
    ) -> float:
        """Return the accuracy on the rows whose y is known.

        Parameters
        ----------
        X, hypergraph
            As in :meth:`decision_function`.
        y : array-like of shape (n_rows,)
            The true labels. They are only compared with, never used as peers' outcomes.
        sample_weight : array-like of shape (n_rows,), optional
            Each row's weight.

        Returns
        -------
        float
        """
        check_not_a_hypergraph(sample_weight)
        y, sample_weight = collect_vector(y), collect_vector(sample_weight)
        logits = self._logits(X, hypergraph, None, y=y, sample_weight=sample_weight)
        known = read_truth(y, len(logits), self.classes_)
        weights = read_weights(1.0 if sample_weight is None else sample_weight, known)
        return float(
            np.average(
                logits.argmax(axis=1) == known, weights=weights * (known != UNKNOWN)
            )
        )


def _chances(decisions: Array) -> Array:
    if decisions.ndim == 1:
        return expit(np.outer(decisions, [-1, 1]))
    return softmax(decisions, axis=1)


@contextmanager
def unchanged_on_failure(*models: object) -> Iterator[None]:
    """Keep a refused or interrupted fit from leaving half of its state behind."""
    states = [dict(vars(model)) for model in models]
    try:
        yield
    except BaseException:
        for model, state in zip(models, states, strict=True):
            model.__dict__ = state
        raise
