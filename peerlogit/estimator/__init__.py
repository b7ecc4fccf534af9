"""The scikit-learn classes: their input checks, what they remember, and prediction."""

from peerlogit.estimator._any_classifier import PeerGroupClassifier
from peerlogit.estimator._base import unchanged_on_failure
from peerlogit.estimator._classifier import PeerGroupLogisticRegression
from peerlogit.estimator._faults import unsettled_likelihood
from peerlogit.estimator._fitted_law import structure_of
from peerlogit.estimator._fitted_model import FittedModel
from peerlogit.estimator._frontend import NOT_LISTED, Frontend, TreatedPeers, Variable
from peerlogit.estimator._inputs import check_one_layer
from peerlogit.estimator._outcomes import read_outcomes, read_weights
from peerlogit.estimator._population import Population, note_on_weights, sample_weights
from peerlogit.estimator._record import TrainingRecord
from peerlogit.estimator._training import Cast

__all__ = [
    "NOT_LISTED",
    "Cast",
    "FittedModel",
    "Frontend",
    "PeerGroupClassifier",
    "PeerGroupLogisticRegression",
    "Population",
    "TrainingRecord",
    "TreatedPeers",
    "Variable",
    "check_one_layer",
    "note_on_weights",
    "read_outcomes",
    "read_weights",
    "sample_weights",
    "structure_of",
    "unchanged_on_failure",
    "unsettled_likelihood",
]
