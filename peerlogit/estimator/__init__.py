"""The scikit-learn classes: their input checks, what they remember, and prediction."""

from peerlogit.estimator._any_classifier import PeerGroupClassifier
from peerlogit.estimator._base import (
    PeerClassifier,
    Prediction,
    predict_rows,
    score_rows,
    unchanged_on_failure,
)
from peerlogit.estimator._classifier import PeerGroupLogisticRegression, fit_with_roles
from peerlogit.estimator._faults import unsettled_likelihood
from peerlogit.estimator._fitted_law import structure_of
from peerlogit.estimator._fitted_model import FittedModel, unwrap
from peerlogit.estimator._frontend import NOT_LISTED, Frontend, TreatedPeers, Variable
from peerlogit.estimator._population import Population, note_on_weights, sample_weights
from peerlogit.estimator._record import TrainingRecord
from peerlogit.estimator._training import RowRoles
from peerlogit.estimator.inputs._outcomes import read_outcomes, read_weights
from peerlogit.estimator.inputs._parameters import check_one_layer

__all__ = [
    "NOT_LISTED",
    "FittedModel",
    "Frontend",
    "PeerClassifier",
    "PeerGroupClassifier",
    "PeerGroupLogisticRegression",
    "Population",
    "Prediction",
    "RowRoles",
    "TrainingRecord",
    "TreatedPeers",
    "Variable",
    "check_one_layer",
    "fit_with_roles",
    "note_on_weights",
    "predict_rows",
    "read_outcomes",
    "read_weights",
    "sample_weights",
    "score_rows",
    "structure_of",
    "unchanged_on_failure",
    "unsettled_likelihood",
    "unwrap",
]
