"""Is the peer effect real, and what does it do?

Each function takes a fitted estimator, a Pipeline that ends in one, or a fitted search,
and then X as that model takes it.
"""

from peerlogit.inference._choose_targets import Targets, choose_targets
from peerlogit.inference._effects import MarginalEffects, marginal_effects
from peerlogit.inference._peer_curve import plot_peer_effect
from peerlogit.inference._regression_table import regression_table
from peerlogit.inference._simulate import simulate
from peerlogit.inference._spillover import Spillover, spillover
from peerlogit.inference._summarize import summarize
from peerlogit.inference._summary import Summary, WaldTest
from peerlogit.inference._treatment_effects import TreatmentEffects, treatment_effects

__all__ = [
    "MarginalEffects",
    "Spillover",
    "Summary",
    "Targets",
    "TreatmentEffects",
    "WaldTest",
    "choose_targets",
    "marginal_effects",
    "plot_peer_effect",
    "regression_table",
    "simulate",
    "spillover",
    "summarize",
    "treatment_effects",
]
