"""From a ``Problem`` to its ``Fit``, by ``fit_problem``: arrays in, arrays out."""

from peerlogit.fitting._dummy_bias import dummy_bias
from peerlogit.fitting._estimation import LIKELIHOODS, Fit, Options, fit_problem
from peerlogit.fitting._given_fields import WEAK_C, fit_to_fields
from peerlogit.fitting._layout import Coefficients
from peerlogit.fitting._problem import (
    Problem,
    are_even,
    design_of,
    through_scores,
    typical_score,
    typical_score_jacobian,
)
from peerlogit.fitting._pseudo_likelihood import Loss
from peerlogit.fitting._score_test import pairwise_scores
from peerlogit.fitting.design._design import Design
from peerlogit.fitting.likelihoods._fixed_effects import shrunken_effects
from peerlogit.fitting.likelihoods._full_likelihood import (
    Likelihood,
    LikelihoodSlopes,
    baseline_engine,
)
from peerlogit.fitting.likelihoods._maximum_likelihood import likelihood_of
from peerlogit.fitting.likelihoods._sigma_profile import SigmaProfile
from peerlogit.fitting.likelihoods._statistics import SufficientStatistics
from peerlogit.fitting.likelihoods._swaps import Swaps
from peerlogit.fitting.solvers._degeneracy import unexplained_shares
from peerlogit.fitting.solvers._penalty import Penalty
from peerlogit.fitting.solvers._quadratic import (
    is_well_conditioned,
    null_space,
    unit_diagonal,
)
from peerlogit.fitting.solvers._solution import Stopping
from peerlogit.fitting.solvers._solver import MAX_FULL_METRIC, SOLVERS, Solver

__all__ = [
    "LIKELIHOODS",
    "MAX_FULL_METRIC",
    "SOLVERS",
    "WEAK_C",
    "Coefficients",
    "Design",
    "Fit",
    "Likelihood",
    "LikelihoodSlopes",
    "Loss",
    "Options",
    "Penalty",
    "Problem",
    "SigmaProfile",
    "Solver",
    "Stopping",
    "SufficientStatistics",
    "Swaps",
    "are_even",
    "baseline_engine",
    "design_of",
    "dummy_bias",
    "fit_problem",
    "fit_to_fields",
    "is_well_conditioned",
    "likelihood_of",
    "null_space",
    "pairwise_scores",
    "shrunken_effects",
    "through_scores",
    "typical_score",
    "typical_score_jacobian",
    "unexplained_shares",
    "unit_diagonal",
]
