"""Which likelihood to maximise, where the plain pseudo-likelihood may not do."""

import numpy as np

from peerlogit.engine import Engine
from peerlogit.fitting._problem import Problem
from peerlogit.fitting.likelihoods._complete_data import PlainFit, refit
from peerlogit.fitting.likelihoods._fixed_effects import SwapFit
from peerlogit.fitting.likelihoods._full_likelihood import baseline_engine
from peerlogit.fitting.likelihoods._maximum_likelihood import maximise_likelihood
from peerlogit.fitting.likelihoods._stochastic_em import stochastic_em
from peerlogit.fitting.solvers._solution import Optimum
from peerlogit.fitting.solvers._solver import Solver
from peerlogit.utils import Array

#: With more, the pseudo-likelihood's solvers are far faster than the likelihood's.
_MOST_PARAMETERS_FOR_AUTO = 200


def maximise_other_likelihood(
    problem: Problem, solver: Solver, start: Array, asked: str, n_sweeps: int, seed: int
) -> Optimum:
    """Fit hidden outcomes, group effects or the full likelihood.

    ``asked`` is the estimator's ``likelihood``.
    """
    baseline = _engine_if_full(problem, asked, solver)
    kind = SwapFit(problem) if problem.has_fixed_effects else PlainFit(problem)
    if baseline and problem.has_peers:
        optimum = maximise_likelihood(problem, solver, baseline, n_sweeps, seed)
    elif problem.has_hidden_peers:
        rng = np.random.default_rng(seed)
        optimum = stochastic_em(kind, solver, start, n_sweeps, rng)
    else:
        optimum = refit(kind, solver, problem.node_outcomes, start)
    if isinstance(kind, SwapFit):
        optimum = optimum._replace(absorbed=kind.swaps.absorbed)
    return optimum._replace(likelihood="full" if baseline else "pseudo")


def _engine_if_full(problem: Problem, asked: str, solver: Solver) -> Engine | None:
    """Choose the likelihood, and for the full one return its baseline."""
    if problem.has_random_effects and asked == "pseudo":
        raise ValueError(
            "random_effects needs the full likelihood, as the pseudo-likelihood cannot "
            "tell a shared shock from beta. Leave likelihood at 'auto'."
        )
    if problem.has_fixed_effects and asked == "full":
        raise ValueError(
            "fixed_effects are fitted by comparing pairs in a group with their "
            "outcomes swapped. In the full likelihood they would bias beta. Leave "
            "likelihood at 'auto'."
        )
    is_needed = asked == "full" or problem.has_random_effects
    may_help = asked == "auto" and not problem.grouping and problem.has_hidden_peers
    if not (is_needed or may_help):
        return None
    obstacle = ""
    if not problem.has_even_weights:
        obstacle = (
            "unequal sample weights have no meaning in it, as outcomes that depend on "
            "each other have no likelihood each. Use weights of 0 and 1"
        )
    elif solver.name != "pgd":
        obstacle = "the paper's fixed step is not safe for it. Use solver='pgd'"
    if is_needed:
        if obstacle:
            other = (
                "drop random_effects" if problem.grouping else "use likelihood='pseudo'"
            )
            raise ValueError(
                f"This fit needs the full likelihood, but {obstacle}, or {other}."
            )
        return baseline_engine(problem)
    if obstacle or problem.layout.size > _MOST_PARAMETERS_FOR_AUTO:
        return None
    engine = baseline_engine(problem)
    return engine if engine.is_exact else None
