"""Logistic regression with peer-group effects."""

from peerlogit import _compat as _compat  # which lets older pickles open
from peerlogit import formula as formula
from peerlogit.estimator import PeerGroupClassifier, PeerGroupLogisticRegression
from peerlogit.hypergraph import Hypergraph
from peerlogit.sampling import HypergraphIsingSampler

__all__ = [
    "Hypergraph",
    "HypergraphIsingSampler",
    "PeerGroupClassifier",
    "PeerGroupLogisticRegression",
]
__version__ = "0.5.0"
