"""The scikit-learn classes: their input checks, what they remember, and prediction."""

from peerlogit.estimator._any_classifier import PeerGroupClassifier
from peerlogit.estimator._classifier import PeerGroupLogisticRegression
from peerlogit.estimator._faults import unsettled_likelihood
from peerlogit.estimator._fitted_law import structure_of
from peerlogit.estimator._fitted_model import FittedModel
from peerlogit.estimator._outcomes import read_outcomes, read_weights
from peerlogit.estimator._population import Population
from peerlogit.estimator._record import MODEL_FORMAT, TrainingRecord

__all__ = [
    "MODEL_FORMAT",
    "FittedModel",
    "PeerGroupClassifier",
    "PeerGroupLogisticRegression",
    "Population",
    "TrainingRecord",
    "read_outcomes",
    "read_weights",
    "structure_of",
    "unsettled_likelihood",
]
