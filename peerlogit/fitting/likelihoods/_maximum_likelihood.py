"""Maximising the full likelihood, from the pseudo-likelihood's estimate."""

from dataclasses import replace

import numpy as np

from peerlogit.engine import Engine, condition
from peerlogit.fitting._problem import Problem
from peerlogit.fitting._pseudo_likelihood import Loss
from peerlogit.fitting.design._design import full_curvature
from peerlogit.fitting.likelihoods._full_likelihood import Likelihood, imputed
from peerlogit.fitting.likelihoods._random_effects import (
    MOST_REFINEMENTS,
    MixedLikelihood,
)
from peerlogit.fitting.likelihoods._stochastic_approximation import (
    maximise_by_simulation,
)
from peerlogit.fitting.solvers._limited_memory import LimitedDescent
from peerlogit.fitting.solvers._quasi_newton import quasi_newton_steps
from peerlogit.fitting.solvers._solution import Optimum, Solution, Stopping
from peerlogit.fitting.solvers._solver import MAX_FULL_METRIC, Solver
from peerlogit.model import MixedLaw
from peerlogit.utils import Array, is_remote

#: The pseudo-likelihood's fit is only a start.
_ROUGH = Stopping(tol=1e-3, max_iter=100)
#: σ starts away from 0, where its slope vanishes. Below the second value it is reported
#: as 0. At the third, groups are all but unanimous, and it is taken to run away.
_FIRST_SIGMA, _LEAST_SIGMA, _LARGEST_SIGMA = 0.5, 1e-3, 6.0
#: How far a total log-likelihood may fall short by the error of its quadrature.
_SLACK = 0.02
#: Draws behind the reported field: within these bounds, and fewer on large networks.
_FIELD_DRAWS, _FIELD_STATES = (4, 32), 2**17


def maximise_likelihood(
    problem: Problem, solver: Solver, baseline: Engine, n_sweeps: int, seed: int
) -> Optimum:
    """Only Monte Carlo reads the seed: an exact fit's guesses have their own."""
    rng = np.random.default_rng(0)
    guess = imputed(problem, rng)
    field = problem.field(guess)
    pseudo = problem.loss(field)
    pseudo = replace(pseudo, design=pseudo.design.centred(pseudo.weights))
    rough = _rough_fit(problem, solver, problem.loss(field))
    if rough.separating.any():
        return Optimum(rough, field)

    likelihood = likelihood_of(problem, pseudo, baseline)
    start, penalty = pseudo.design.to_centred(rough.params), solver.penalty
    noise, mixed, effects = 0.0, True, np.zeros(0)
    if likelihood.is_exact:
        solution, effects = _maximise_exactly(likelihood, solver, start)
        # The start can lie past a tipping point, from where a descent may end far from
        # the peak. Without peers the two likelihoods are one, so it is cheap to check.
        alone = _fit_without_peers(problem, solver, problem.loss(field))
        start = pseudo.design.to_centred(alone.params)
        limit = alone.loss + penalty.value(start) + _SLACK / likelihood.count
        if solution.loss + penalty.value(solution.params) > limit:
            solution, effects = _maximise_exactly(likelihood, solver, start)
        if solution.loss + penalty.value(solution.params) > limit:
            solution = solution._replace(converged=False)
    elif problem.layout.size > MAX_FULL_METRIC:
        raise ValueError(
            "On a network with cycles, likelihood='full' is simulated, for up to "
            f"{MAX_FULL_METRIC} parameters; there are {problem.layout.size}. Use "
            "likelihood='pseudo', or fewer columns."
        )
    else:
        rng = np.random.default_rng(seed)
        metric = pseudo.at(start, full_curvature).curvature
        verbose = solver.stopping.verbose
        solution, noise, mixed = maximise_by_simulation(
            likelihood,
            penalty=penalty,
            start=start,
            first_metric=metric,
            imputed=guess,
            n_sweeps=n_sweeps,
            rng=rng,
            verbose=verbose,
        )
    if problem.is_hidden.any():
        field = _mean_field(likelihood, solution.params, guess, rng)
    total = -solution.loss * likelihood.count if likelihood.is_exact else None
    params = pseudo.design.from_centred(solution.params)
    params = pseudo.design.without_gauge(params, penalty.is_even)
    solution = solution._replace(
        params=np.concatenate([params, effects]), at_bound=penalty.is_at_bound(params)
    )
    shift = likelihood.problem.incomplete_shift
    return Optimum(solution, field, mixed, total, noise, incomplete_shift=shift)


def likelihood_of(problem: Problem, pseudo: Loss, baseline: Engine) -> Likelihood:
    kind = MixedLikelihood if problem.has_random_effects else Likelihood
    return kind(problem, pseudo, baseline)


def _maximise_exactly(
    likelihood: Likelihood, solver: Solver, start: Array
) -> tuple[Solution, Array]:
    """Return the solution, and any groups' effects."""
    if isinstance(likelihood, MixedLikelihood):
        return _maximise_mixed(likelihood, solver, start)
    penalty, tol = solver.penalty, solver.stopping.tol
    if len(start) > solver.widest_full_metric:
        steps = LimitedDescent(likelihood.pseudo, penalty, start).steps(
            likelihood, start, tol
        )
    else:
        metric = likelihood.pseudo.at(start, full_curvature).curvature
        steps = quasi_newton_steps(likelihood, penalty, start, metric, tol)
    return solver.stopping.run(steps), np.zeros(0)


def _maximise_mixed(
    likelihood: MixedLikelihood, solver: Solver, start: Array
) -> tuple[Solution, Array]:
    """Return the solution, and the groups' mean effects given their outcomes."""
    problem, design = likelihood.problem, likelihood.design
    if problem.layout.size > MAX_FULL_METRIC:
        raise ValueError(
            f"random_effects takes up to {MAX_FULL_METRIC} parameters; there are "
            f"{problem.layout.size}. Use fewer columns."
        )
    # The rough β has taken all of the dependence, so hand half of it to σ.
    first = design.from_centred(start)
    problem.layout.split(first).beta[:] /= 2
    problem.layout.split(first).sigma[:] = _FIRST_SIGMA
    params, box = design.to_centred(first), solver.penalty.box.copy()
    metric = likelihood.pseudo.at(params, full_curvature).curvature
    codes = problem.groups.codes
    has_many = codes.max() > 10 * problem.layout.size
    if has_many and problem.rows.is_complete and not is_remote(problem.X):
        # The groups' scores know how β and σ trade off, as the rows' curvature cannot.
        scores = likelihood.scores(params, likelihood.slopes(params), codes)
        scores -= scores.mean(axis=0)
        metric = 0.01 * metric + scores.T @ scores / likelihood.count
    problem.layout.split(box).sigma[:] = _LARGEST_SIGMA
    penalty, n_iter = replace(solver.penalty, box=box), 0
    for _ in range(MOST_REFINEMENTS):
        steps = quasi_newton_steps(
            likelihood, penalty, params, metric, solver.stopping.tol
        )
        solution = solver.stopping.run(steps)
        params, n_iter = solution.params, n_iter + solution.n_iter
        if not (solution.converged and likelihood.improve(params)):
            break
    else:
        solution = solution._replace(converged=False)
    posterior, found = likelihood.posteriors(params)[0], design.from_centred(params)
    sigma = problem.layout.split(found).sigma
    effects = sigma * (posterior.points * posterior.weights).sum(axis=0)
    # The likelihood is even in σ, so its sign means nothing.
    sigma[:] = np.where(np.abs(sigma) > _LEAST_SIGMA, np.abs(sigma), 0)
    problem.layout.split(solution.separating).sigma[:] |= (
        sigma >= 0.999 * _LARGEST_SIGMA
    )
    solution = solution._replace(params=design.to_centred(found), n_iter=n_iter)
    return solution, np.where(sigma > 0, effects[: problem.groups.n_edges], 0.0)


def _rough_fit(problem: Problem, solver: Solver, pseudo: Loss) -> Solution:
    """Fit roughly. Where the field separates, the likelihood may still have a peak."""
    rough = replace(solver, stopping=_ROUGH).solve(
        pseudo, np.zeros(problem.layout.size)
    )
    return rough if rough.converged else _fit_without_peers(problem, solver, pseudo)


def _fit_without_peers(problem: Problem, solver: Solver, pseudo: Loss) -> Solution:
    """Fit roughly, with β and σ held at 0."""
    box = solver.penalty.box.copy()
    problem.layout.split(box).beta[:] = problem.layout.split(box).sigma[:] = 0
    solver = replace(solver, penalty=replace(solver.penalty, box=box), stopping=_ROUGH)
    return solver.solve(pseudo, np.zeros(problem.layout.size))


def _mean_field(
    likelihood: Likelihood, params: Array, guess: Array, rng: np.random.Generator
) -> Array:
    """Average the field over draws of the unknown outcomes. No estimate rests on it."""
    problem, law = likelihood.problem, likelihood.law(params)
    count = int(np.clip(_FIELD_STATES // len(guess), *_FIELD_DRAWS))
    if isinstance(law, MixedLaw):
        draws = condition(law, problem.node_outcomes).sampler(rng).draw(count, rng)
    elif likelihood.informed.is_exact:
        draws = likelihood.informed.draw_exactly(law, count, rng)
    else:
        draws = likelihood.informed.walker(count, rng, guess).step(law, _FIELD_DRAWS[1])
    return problem.field_of_draws(draws)
