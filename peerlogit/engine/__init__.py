"""Moments, draws and predictions of a network's unknown outcomes.

Everything here works in node order. Callers never learn which method answered.
"""

from peerlogit.engine._common_random_numbers import (
    FOR_AVERAGES,
    FOR_EACH_PERSON,
    FOR_RANKS,
    MOST_REPLICATES,
    CoupledMeans,
    Precision,
    monte_carlo_error,
    typical_size,
)
from peerlogit.engine._engine import Engine, Sampler
from peerlogit.engine._free_nodes import FreeNodes, has_hidden_peer, hidden_peers_of
from peerlogit.engine._quadrature import (
    Posterior,
    ShockIntegral,
    draw_shocks,
    engine_for,
    engine_without_evidence,
    posterior_of,
    require_exact_shocks,
)
from peerlogit.engine.exact._enumeration import Enumeration
from peerlogit.engine.mcmc._perfect import sample_perfectly
from peerlogit.engine.prediction._predictive_law import predictive_drives

__all__ = [
    "FOR_AVERAGES",
    "FOR_EACH_PERSON",
    "FOR_RANKS",
    "MOST_REPLICATES",
    "CoupledMeans",
    "Engine",
    "Enumeration",
    "FreeNodes",
    "Posterior",
    "Precision",
    "Sampler",
    "ShockIntegral",
    "draw_shocks",
    "engine_for",
    "engine_without_evidence",
    "has_hidden_peer",
    "hidden_peers_of",
    "monte_carlo_error",
    "posterior_of",
    "predictive_drives",
    "require_exact_shocks",
    "sample_perfectly",
    "typical_size",
]
