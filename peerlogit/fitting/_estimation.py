"""One whole fit, with everything that was found wrong with it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from peerlogit.fitting._known_ties import too_few_known
from peerlogit.fitting._layout import Coefficients
from peerlogit.fitting._problem import Problem
from peerlogit.fitting._pseudo_likelihood import Loss
from peerlogit.fitting.likelihoods._choice import maximise_other_likelihood
from peerlogit.fitting.solvers._degeneracy import likeliest_repeats, unidentified_layers
from peerlogit.fitting.solvers._penalty import Penalty
from peerlogit.fitting.solvers._solution import Optimum, Stopping
from peerlogit.fitting.solvers._solver import Solver
from peerlogit.utils import Array, single_threaded_blas

LIKELIHOODS = ("auto", "pseudo", "full")
#: Up to this many parameters, a field is compared with every column.
_MOST_COMPARED = 128


class Options(NamedTuple):
    """The estimator's parameters of the same names, with the same defaults."""

    C: float = np.inf
    l1_ratio: float = 0.0
    coef_bound: float | None = None
    beta_bound: float | None = None
    solver: str = "pgd"
    tol: float = 3e-7
    max_iter: int = 10_000
    n_sweeps: int = 100
    #: After a fit, this is the one that was used. Format 1 had only "pseudo".
    likelihood: str = "pseudo"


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
    #: Marks the layers in which too few outcomes are known to tell β.
    uninformed: Array
    likelihood: str
    log_likelihood: float | None
    noise: float
    #: Marks the columns of X that fixed effects absorb.
    absorbed: Array
    incomplete_shift: float


def fit_problem(
    problem: Problem, options: Options, start: Array | None, seed: int, verbose: int = 0
) -> Fit:
    """Compute the field, solve, and check the solution."""
    stopping = Stopping(options.tol, options.max_iter, verbose)
    solver = Solver(
        options.solver, _penalty(problem, options), stopping, problem.is_used
    )
    start = np.zeros(problem.layout.size) if start is None else start
    with single_threaded_blas():
        if problem.has_hidden_peers or problem.grouping or options.likelihood == "full":
            optimum = maximise_other_likelihood(
                problem, solver, start, options.likelihood, options.n_sweeps, seed
            )
        else:  # the paper's case: a logistic regression with the field as a column
            field = problem.field(problem.node_outcomes)
            loss = problem.loss(field)
            optimum = Optimum(solver.solve(loss, start), field, loss=loss)
        return _checked(problem, optimum)


def _checked(problem: Problem, optimum: Optimum) -> Fit:
    """Report an optimum, with the layers whose β it leaves open."""
    solution, field = optimum.solution, optimum.field
    coefficients, loss = problem.layout.split(solution.params), solution.loss
    if problem.grouping or (optimum.likelihood == "full" and problem.has_peers):
        # Another loss was minimised, but the pseudo-likelihood is what is reported.
        plain = problem.loss(field)
        loss = plain.terms(problem.drives(coefficients, field))[0] / plain.total_weight
    return Fit(
        coefficients=coefficients,
        field=field,
        log_pseudolikelihood=-float(loss),
        n_iter=solution.n_iter,
        converged=solution.converged,
        mixed=optimum.mixed,
        at_bound=solution.at_bound,
        separating=solution.separating,
        unidentified=_unidentified(problem, optimum.loss or problem.loss(field)),
        uninformed=too_few_known(problem, coefficients, field, optimum.likelihood),
        likelihood=optimum.likelihood,
        log_likelihood=_log_likelihood(problem, optimum),
        noise=optimum.noise,
        incomplete_shift=optimum.incomplete_shift,
        absorbed=optimum.absorbed,
    )


def _log_likelihood(problem: Problem, estimate: Optimum) -> float | None:
    if estimate.log_likelihood is not None or not problem.has_even_weights:
        return estimate.log_likelihood
    if problem.rows.network.n_edges or problem.grouping:
        return None
    # Without peers, the two likelihoods are one.
    weights = problem.known_weights
    count = problem.n_rows if weights is None else np.count_nonzero(weights)
    return -float(estimate.solution.loss * count)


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
    columns, coef = np.ones(problem.layout.size, dtype=bool), problem.layout.places.coef
    if problem.layout.size > min(_MOST_COMPARED, problem.n_rows):
        # Comparing the fields with all of X would cost more than the fit, and a wide X
        # may well span every possible field.
        columns[coef] = False
        columns[coef[likeliest_repeats(loss, problem.layout.n_betas)]] = True
    design = loss.design.select(columns).centred(loss.weights)
    return (
        unidentified_layers(replace(loss, design=design), problem.layout.n_betas)
        & problem.table.is_active
    )
