"""The methods of prediction, which every classifier here shares."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, log_expit, log_softmax, softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from peerlogit.estimator._advice import LINEAR_ADVICE, Advice
from peerlogit.estimator._fitted_rows import FittedRows
from peerlogit.estimator._linear_fit import Effort
from peerlogit.estimator.inputs._outcomes import (
    check_not_a_hypergraph,
    read_truth,
    read_weights,
)
from peerlogit.hypergraph import Hypergraph, as_hypergraph, squeeze_layers
from peerlogit.identity import RowIdentity
from peerlogit.model import UNKNOWN, family_of
from peerlogit.utils import Array, Column, Features, Groups, collect_vector

_PREDICTION_REQUEST = {"hypergraph": True, "outcomes": True}


class PeerClassifier(ClassifierMixin, BaseEstimator, ABC):
    """A classifier whose predictions follow from each row's drive, h + β f."""

    __metadata_request__fit: ClassVar = {"hypergraph": True}
    __metadata_request__score: ClassVar = {"hypergraph": True}
    __metadata_request__decision_function: ClassVar = _PREDICTION_REQUEST
    __metadata_request__predict: ClassVar = _PREDICTION_REQUEST
    __metadata_request__predict_proba: ClassVar = _PREDICTION_REQUEST
    __metadata_request__predict_log_proba: ClassVar = _PREDICTION_REQUEST

    _advice: ClassVar[Advice] = LINEAR_ADVICE
    classes_: Array
    n_sweeps: int
    n_jobs: int | None
    verbose: int
    _record: FittedRows

    @abstractmethod
    def _drives(
        self,
        X: Features,
        hypergraph: Groups | RowIdentity | None,
        inputs: Mapping[str, object],
    ) -> Array:
        """``inputs`` has "outcomes", and any other argument whose index must agree."""

    @property
    def _effort(self) -> Effort:
        return Effort(self.n_sweeps, self.n_jobs, self.verbose, self._advice.chains)

    @property
    def hypergraph_(self) -> Hypergraph:
        """The training rows' network. It has no edges if the fit had none."""
        check_is_fitted(self)
        return as_hypergraph(self._record.rows)

    def decision_function(
        self,
        X: Features,
        hypergraph: Groups | None = None,
        outcomes: Column | None = None,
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
        return predict_rows(self, X, hypergraph, outcomes).decisions()

    def predict_proba(
        self,
        X: Features,
        hypergraph: Groups | None = None,
        outcomes: Column | None = None,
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
        return predict_rows(self, X, hypergraph, outcomes).chances()

    def predict_log_proba(
        self,
        X: Features,
        hypergraph: Groups | None = None,
        outcomes: Column | None = None,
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
        return predict_rows(self, X, hypergraph, outcomes).log_chances()

    def predict(
        self,
        X: Features,
        hypergraph: Groups | None = None,
        outcomes: Column | None = None,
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
        return predict_rows(self, X, hypergraph, outcomes).labels()

    def score(
        self,
        X: Features,
        y: Column,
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
        return score_rows(self, X, y, sample_weight, hypergraph)


class Prediction(NamedTuple):
    """Some rows' drives, in each of the forms that scikit-learn's methods return."""

    classes: Array
    drives: Array

    def decisions(self) -> Array:
        return family_of(len(self.classes)).scale * self.drives

    def chances(self) -> Array:
        if len(self.classes) == 2:
            return expit(np.outer(self.decisions(), [-1, 1]))
        return softmax(self.decisions(), axis=1)

    def log_chances(self) -> Array:
        if len(self.classes) == 2:
            return log_expit(np.outer(self.decisions(), [-1, 1]))
        return log_softmax(self.decisions(), axis=1)

    def likeliest(self) -> Array:
        """Return each row's likeliest class, as its number."""
        return family_of(len(self.classes)).logits(self.drives).argmax(axis=1)

    def labels(self) -> Array:
        return self.classes[self.likeliest()]


def predict_rows(
    model: PeerClassifier,
    X: Features,
    hypergraph: Groups | RowIdentity | None = None,
    outcomes: Column | None = None,
) -> Prediction:
    """Predict. A formula, which has found out who the rows are, passes that on."""
    check_is_fitted(model)
    inputs = {"outcomes": collect_vector(outcomes)}
    return Prediction(model.classes_, model._drives(X, hypergraph, inputs))


def score_rows(
    model: PeerClassifier,
    X: Features,
    y: Column,
    sample_weight: ArrayLike | None = None,
    hypergraph: Groups | RowIdentity | None = None,
) -> float:
    """Return the accuracy of ``predict_rows`` on the rows whose y is known."""
    check_not_a_hypergraph(sample_weight)
    y, sample_weight = collect_vector(y), collect_vector(sample_weight)
    check_is_fitted(model)
    inputs = {"outcomes": None, "y": y, "sample_weight": sample_weight}
    found = Prediction(model.classes_, model._drives(X, hypergraph, inputs))
    known = read_truth(y, len(found.drives), found.classes)
    weights = read_weights(1.0 if sample_weight is None else sample_weight, known)
    is_right = found.likeliest() == known
    return float(np.average(is_right, weights=weights * (known != UNKNOWN)))


def by_layer_or_scalar(values: Array, n_layers: int) -> float | Any:
    """Shape a coefficient of each layer as an attribute. If unfitted, it is 0.

    Several layers give an array. As a type, that would refuse ``round(model.beta_)``.
    """
    values = values if len(values) else np.zeros((n_layers, *values.shape[1:]))
    return values.item() if values.size == 1 else squeeze_layers(values.T)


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
