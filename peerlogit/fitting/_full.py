"""Maximising the full likelihood, from the pseudo-likelihood's estimate."""

from dataclasses import replace

import numpy as np

from peerlogit._typing import Array
from peerlogit.fitting._accelerated import solve_accelerated
from peerlogit.fitting._design import Block
from peerlogit.fitting._likelihood import Likelihood, completed
from peerlogit.fitting._loss import Loss
from peerlogit.fitting._monte_carlo import maximise_by_simulation
from peerlogit.fitting._problem import Problem
from peerlogit.fitting._quasi_newton import solve_quasi_newton
from peerlogit.fitting._solution import Estimate, Solution, Stopping
from peerlogit.fitting._solve import MAX_FULL_METRIC, Solver
from peerlogit.sampling import Engine

_ROUGH = Stopping(tol=1e-3, max_iter=100)
#: Draws behind the reported field: within these bounds, and fewer on large networks.
_FIELD_DRAWS, _FIELD_STATES = (4, 32), 2**17


def maximise_likelihood(
    problem: Problem, solver: Solver, baseline: Engine, n_sweeps: int, seed: int
) -> Estimate:
    """Only Monte Carlo reads the seed: an exact fit's guesses have their own."""
    rng = np.random.default_rng(0)
    guess = completed(problem, rng)
    field = problem.field(guess)
    pseudo = problem.loss(field)
    pseudo = replace(pseudo, design=pseudo.design.centred(pseudo.weights))
    rough = _rough_fit(problem, solver, problem.loss(field))
    if rough.separating is not None and rough.separating.any():
        return Estimate(rough, field)

    likelihood = Likelihood(problem, pseudo, baseline)
    start, penalty = pseudo.design.to_centred(rough.params), solver.penalty
    noise, mixed = 0.0, True
    if likelihood.is_exact and problem.n_params > solver.widest_full_metric:
        solution = solve_accelerated(likelihood, penalty, start, solver.stopping)
        solution = solution._replace(separating=rough.separating)
    elif likelihood.is_exact:
        metric = pseudo.at(start, Block.gram).curvature
        solution = solve_quasi_newton(
            likelihood, penalty, start, metric, solver.stopping
        )
    elif problem.n_params > MAX_FULL_METRIC:
        raise ValueError(
            "On a network with cycles, likelihood='full' is simulated, for up to "
            f"{MAX_FULL_METRIC} parameters; there are {problem.n_params}. Use "
            "likelihood='pseudo', or fewer columns."
        )
    else:
        rng, metric = (
            np.random.default_rng(seed),
            pseudo.at(start, Block.gram).curvature,
        )
        verbose = solver.stopping.verbose
        solution, noise, mixed = maximise_by_simulation(
            likelihood, penalty, start, metric, guess, n_sweeps, rng, verbose
        )
    if problem.is_hidden.any():
        field = _mean_field(likelihood, solution.params, guess, rng)
    total = -solution.loss * likelihood.count if likelihood.is_exact else None
    params = pseudo.design.from_centred(solution.params)
    solution = solution._replace(
        params=params,
        loss=problem.loss(field).at(params).loss,
        at_bound=penalty.is_at_bound(params),
    )
    return Estimate(solution, field, mixed, total, noise)


def _rough_fit(problem: Problem, solver: Solver, pseudo: Loss) -> Solution:
    """Fit roughly. Where the field separates, the likelihood may still have a peak."""
    zeros, solver = np.zeros(problem.n_params), replace(solver, stopping=_ROUGH)
    rough = solver.solve(pseudo, zeros)
    if rough.converged:
        return rough
    box = solver.penalty.box.copy()
    problem.split(box).beta[:] = 0
    return replace(solver, penalty=replace(solver.penalty, box=box)).solve(
        pseudo, zeros
    )


def _mean_field(
    likelihood: Likelihood, params: Array, guess: Array, rng: np.random.Generator
) -> Array:
    """Average the field over draws of the unknown outcomes. No estimate rests on it."""
    problem, law = likelihood.problem, likelihood.law(params)
    count = int(np.clip(_FIELD_STATES // len(guess), *_FIELD_DRAWS))
    draws = likelihood.informed.walker(count, rng, guess).step(law, _FIELD_DRAWS[1])
    return problem.field_of_draws(draws)
