"""Inference on a network's outcomes (private).

Other packages use the names below, which all work in node order. They never learn
which method answered.
"""

from peerlogit.sampling._engine import Engine, Moments, Sampler
from peerlogit.sampling._free import has_hidden_peer, hidden_peers_of
from peerlogit.sampling._law import Law, Shocks
from peerlogit.sampling._marginals import predictive_drives
from peerlogit.sampling._shocks import Posterior, ShockIntegral, engine_for
from peerlogit.sampling._worlds import (
    MOST_REPLICATES,
    Worlds,
    monte_carlo_error,
    typical_size,
)

__all__ = [
    "MOST_REPLICATES",
    "Engine",
    "Law",
    "Moments",
    "Posterior",
    "Sampler",
    "ShockIntegral",
    "Shocks",
    "Worlds",
    "engine_for",
    "has_hidden_peer",
    "hidden_peers_of",
    "monte_carlo_error",
    "predictive_drives",
    "typical_size",
]
