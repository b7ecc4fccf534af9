"""Moments, draws and predictions of a network's unknown outcomes.

Everything here works in node order. Callers never learn which method answered.
"""

from peerlogit.engine._common_random_numbers import (
    FOR_AVERAGES,
    FOR_EACH_PERSON,
    FOR_RANKS,
    MOST_REPLICATES,
    CoupledMeans,
    monte_carlo_error,
    typical_size,
)
from peerlogit.engine._engine import Engine
from peerlogit.engine._free_nodes import FreeNodes, has_hidden_peer, hidden_peers_of
from peerlogit.engine._posterior import Budget, Posterior, condition
from peerlogit.engine._quadrature import (
    ShockIntegral,
    ShockPosterior,
    draw_shocks,
    engine_without_evidence,
    require_exact_shocks,
    shock_posterior,
)
from peerlogit.engine._sampler import Sampler
from peerlogit.engine.exact._enumeration import Enumeration
from peerlogit.engine.mcmc._mixing import Mixing
from peerlogit.engine.mcmc._perfect import sample_perfectly
from peerlogit.engine.prediction._predictive_law import predictive_drives

__all__ = [
    "FOR_AVERAGES",
    "FOR_EACH_PERSON",
    "FOR_RANKS",
    "MOST_REPLICATES",
    "Budget",
    "CoupledMeans",
    "Engine",
    "Enumeration",
    "FreeNodes",
    "Mixing",
    "Posterior",
    "Sampler",
    "ShockIntegral",
    "ShockPosterior",
    "condition",
    "draw_shocks",
    "engine_without_evidence",
    "has_hidden_peer",
    "hidden_peers_of",
    "monte_carlo_error",
    "predictive_drives",
    "require_exact_shocks",
    "sample_perfectly",
    "shock_posterior",
    "typical_size",
]
