"""One whole fit, with everything that was found wrong with it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from peerlogit._parallel import single_threaded_blas
from peerlogit._typing import Array
from peerlogit.fitting._degeneracy import unidentified_layers
from peerlogit.fitting._em import stochastic_em
from peerlogit.fitting._loss import Loss
from peerlogit.fitting._penalty import Penalty
from peerlogit.fitting._problem import Coefficients, Problem
from peerlogit.fitting._solution import Stopping
from peerlogit.fitting._solve import MAX_FULL_METRIC, Solver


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


def fit_problem(
    problem: Problem, options: Options, start: Array | None, seed: int, verbose: int = 0
) -> Fit:
    """Maximise the pseudo-likelihood. Only hidden peers take random numbers."""
    penalty = _penalty(problem, options)
    solver = Solver(
        options.solver, penalty, Stopping(options.tol, options.max_iter, verbose)
    )
    start = np.zeros(problem.n_params) if start is None else start
    with single_threaded_blas():
        if problem.hidden_peers.any():
            rng = np.random.default_rng(seed)
            solution, field, mixed = stochastic_em(
                problem, solver, start, options.n_sweeps, rng
            )
        else:
            field, mixed = problem.field(problem.node_outcomes), True
            solution = solver.solve(problem.loss(field), start)
        unidentified = _unidentified(problem, problem.loss(field))
    assert solution.separating is not None
    return Fit(
        problem.split(solution.params),
        field,
        -float(solution.loss),
        solution.n_iter,
        solution.converged,
        mixed,
        solution.at_bound,
        solution.separating,
        unidentified,
    )


def _penalty(problem: Problem, options: Options) -> Penalty:
    kinds = problem.split(np.arange(problem.n_params))
    is_theta, box = (
        np.zeros(problem.n_params, dtype=bool),
        np.full(problem.n_params, np.inf),
    )
    is_theta[kinds.coef] = True
    if options.beta_bound is not None:
        box[kinds.beta] = options.beta_bound
    if options.coef_bound == 0:
        box[kinds.coef] = 0.0  # a ball of radius 0 has no Lagrange multiplier
    weights = problem.known_weights
    total_weight = problem.n_rows if weights is None else weights.sum()
    strength = 0.0 if options.coef_bound == 0 else 1 / (options.C * total_weight)
    # scikit-learn penalises its own coefficients, which are 2θ.
    return Penalty(
        is_theta,
        box,
        ridge=4 * strength * (1 - options.l1_ratio),
        lasso=2 * strength * options.l1_ratio,
        radius=options.coef_bound or np.inf,
    )


def _unidentified(problem: Problem, loss: Loss) -> Array:
    if not problem.has_peers:
        return np.zeros(0, dtype=bool)
    columns = np.ones(problem.n_params, dtype=bool)
    if problem.n_params > min(MAX_FULL_METRIC, problem.n_rows):
        # Too wide to compare with X, which may well span every possible field.
        columns[1 : 1 + problem.X.shape[1]] = False
    design = loss.design.select(columns).centred(loss.weights)
    return unidentified_layers(replace(loss, design=design), problem.n_betas)
