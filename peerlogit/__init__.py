"""Logistic regression with peer-group effects."""

from peerlogit import formula as formula
from peerlogit.estimator._classifier import PeerGroupLogisticRegression
from peerlogit.hypergraph._hypergraph import Hypergraph
from peerlogit.sampling._sampler import HypergraphIsingSampler

__all__ = ["Hypergraph", "HypergraphIsingSampler", "PeerGroupLogisticRegression"]
__version__ = "0.3.0"
