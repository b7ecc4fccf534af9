"""One whole fit, with everything that was found wrong with it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from peerlogit.engine import Engine
from peerlogit.fitting._layout import Coefficients
from peerlogit.fitting._problem import Problem
from peerlogit.fitting._pseudo_likelihood import Loss
from peerlogit.fitting.likelihoods._complete_data import PlainFit, refit
from peerlogit.fitting.likelihoods._fixed_effects import SwapFit
from peerlogit.fitting.likelihoods._full_likelihood import (
    baseline_engine,
    has_even_weights,
)
from peerlogit.fitting.likelihoods._maximum_likelihood import maximise_likelihood
from peerlogit.fitting.likelihoods._stochastic_em import stochastic_em
from peerlogit.fitting.solvers._degeneracy import unidentified_layers
from peerlogit.fitting.solvers._penalty import Penalty
from peerlogit.fitting.solvers._solution import Optimum, Stopping
from peerlogit.fitting.solvers._solver import MAX_FULL_METRIC, Solver
from peerlogit.utils import Array, single_threaded_blas

LIKELIHOODS = ("auto", "pseudo", "full")
#: With more, the pseudo-likelihood's solvers are far faster than the likelihood's.
_MOST_PARAMETERS_FOR_AUTO = 200


class Options(NamedTuple):
    """The estimator's parameters of the same names."""

    C: float
    l1_ratio: float
    coef_bound: float | None
    beta_bound: float | None
    solver: str
    tol: float
    max_iter: int
    n_sweeps: int
    likelihood: str = "pseudo"  # the only one in format 1


class Fit(NamedTuple):
    """``separating`` marks parameters, and ``unidentified`` layers."""

    coefficients: Coefficients
    field: Array
    log_pseudolikelihood: float
    n_iter: int
    converged: bool
    mixed: bool
    at_bound: bool
    separating: Array
    unidentified: Array
    likelihood: str
    log_likelihood: float | None
    noise: float
    #: Marks the columns of X that fixed effects absorb.
    absorbed: Array
    incomplete_shift: float


def fit_problem(
    problem: Problem, options: Options, start: Array | None, seed: int, verbose: int = 0
) -> Fit:
    """Maximise the likelihood that the options ask for, or the one that suits."""
    penalty = _penalty(problem, options)
    solver = Solver(
        options.solver,
        penalty,
        Stopping(options.tol, options.max_iter, verbose),
        problem.is_used,
    )
    start = np.zeros(problem.layout.size) if start is None else start
    with single_threaded_blas():
        baseline = _engine_if_full(problem, options)
        kind = SwapFit(problem) if problem.has_fixed_effects else PlainFit(problem)
        if baseline and problem.has_peers:
            estimate = maximise_likelihood(
                problem, solver, baseline, options.n_sweeps, seed
            )
        elif problem.has_hidden_peers:
            rng = np.random.default_rng(seed)
            estimate = stochastic_em(kind, solver, start, options.n_sweeps, rng)
        else:
            estimate = refit(kind, solver, problem.node_outcomes, start)
        solution, field = estimate.solution, estimate.field
        coefficients, loss = problem.layout.split(solution.params), solution.loss
        if problem.grouping or (baseline and problem.has_peers):
            # Another loss was minimised, but the pseudo-likelihood is what is reported.
            plain = problem.loss(field)
            loss = (
                plain.terms(problem.drives(coefficients, field))[0] / plain.total_weight
            )
        unidentified = _unidentified(problem, estimate.loss or problem.loss(field))
    return Fit(
        coefficients=coefficients,
        field=field,
        log_pseudolikelihood=-float(loss),
        n_iter=solution.n_iter,
        converged=solution.converged,
        mixed=estimate.mixed,
        at_bound=solution.at_bound,
        separating=solution.separating,
        unidentified=unidentified,
        likelihood="full" if baseline else "pseudo",
        log_likelihood=_log_likelihood(problem, estimate),
        noise=estimate.noise,
        incomplete_shift=estimate.incomplete_shift,
        absorbed=kind.swaps.absorbed
        if isinstance(kind, SwapFit)
        else np.zeros(0, dtype=bool),
    )


def _log_likelihood(problem: Problem, estimate: Optimum) -> float | None:
    if estimate.log_likelihood is not None or not has_even_weights(problem):
        return estimate.log_likelihood
    if problem.rows.network.n_edges or problem.grouping:
        return None
    # Without peers, the two likelihoods are one.
    weights = problem.known_weights
    count = problem.n_rows if weights is None else np.count_nonzero(weights)
    return -float(estimate.solution.loss * count)


def _engine_if_full(problem: Problem, options: Options) -> Engine | None:
    """Choose the likelihood, and for the full one return its baseline."""
    asked = options.likelihood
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
    if not has_even_weights(problem):
        obstacle = (
            "unequal sample weights have no meaning in it, as outcomes that depend on "
            "each other have no likelihood each. Use weights of 0 and 1"
        )
    elif options.solver != "pgd":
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


def _penalty(problem: Problem, options: Options) -> Penalty:
    kinds, box = problem.layout.places, np.full(problem.layout.size, np.inf)
    if options.beta_bound is not None:
        box[kinds.beta] = options.beta_bound
    if options.coef_bound == 0:
        box[kinds.coef] = 0.0  # a ball of radius 0 has no Lagrange multiplier
    weights = problem.known_weights
    total_weight = problem.n_rows if weights is None else weights.sum()
    strength = 0.0 if options.coef_bound == 0 else 1 / (options.C * total_weight)
    # scikit-learn penalises its own coefficients, which for two classes are 2θ.
    scale = problem.family.scale
    return Penalty(
        problem.layout.marks("coef"),
        box,
        ridge=scale**2 * strength * (1 - options.l1_ratio),
        lasso=scale * strength * options.l1_ratio,
        radius=options.coef_bound or np.inf,
    )


def _unidentified(problem: Problem, loss: Loss) -> Array:
    if not problem.has_peers:
        return np.zeros(0, dtype=bool)
    columns = np.ones(problem.layout.size, dtype=bool)
    if problem.layout.size > min(MAX_FULL_METRIC, problem.n_rows):
        # Too wide to compare with X, which may well span every possible field.
        columns = ~problem.layout.marks("coef")
    design = loss.design.select(columns).centred(loss.weights)
    return (
        unidentified_layers(replace(loss, design=design), problem.layout.n_betas)
        & problem.table.is_active
    )
