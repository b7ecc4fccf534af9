"""Stochastic EM, for networks in which some outcomes are unknown.

Cutting those nodes out of their groups would bias β towards 0. Instead each step draws
their outcomes given the known ones, and refits the known nodes' pseudo-likelihood.
"""

from dataclasses import replace

import numpy as np

from peerlogit._messages import progress
from peerlogit._typing import Array
from peerlogit.fitting._problem import Problem
from peerlogit.fitting._solution import Solution
from peerlogit.fitting._solve import Solver
from peerlogit.sampling._gibbs import Chains, Kernel
from peerlogit.sampling._mixing import measure_mixing
from peerlogit.sampling._schedule import Schedule
from peerlogit.sampling._system import System

_SWEEPS_PER_STEP = 2
_DISCARDED_SHARE = 0.4
_MAX_LENGTHENING = 10
_MIN_MIXING_SWEEPS = 256


def stochastic_em(
    problem: Problem,
    solver: Solver,
    start: Array,
    n_sweeps: int,
    rng: np.random.Generator,
) -> tuple[Solution, Array, bool]:
    """Return the mean later iterate, the mean field, and whether the chain mixes."""
    positive = problem.node_signs > 0
    network = problem.rows.network
    schedule = Schedule(
        System.of(network, problem.table, problem.hidden_peers, positive)
    )
    chains = Chains.at_random(schedule, 1, rng)
    n_steps = _count_steps(problem, n_sweeps)
    n_discarded = int(_DISCARDED_SHARE * n_steps)
    step_solver = _for_one_step(solver, len(problem.signs))

    def kernel_at(params: Array) -> Kernel:
        law = problem.law(problem.split(params))
        return Kernel(schedule, law.h, law.beta)

    params, steps = start, []
    field_sum = np.zeros((len(problem.signs), network.n_layers))
    for step in progress(range(n_steps), n_steps, "EM step", solver.stopping.verbose):
        kernel = kernel_at(params)
        for _ in range(_SWEEPS_PER_STEP):
            kernel.sweep(chains, rng)
        positive[schedule.nodes] = chains.state[:, 0] > 0
        field = problem.field(positive)
        steps.append(step_solver.solve(problem.loss(field), params))
        params = steps[-1].params
        if step >= n_discarded:
            field_sum += field
    separating = np.array([step.separating for step in steps]).max(axis=0)
    solution = _average(steps[n_discarded:])._replace(
        n_iter=n_steps, separating=separating
    )
    limit = max(2 * n_sweeps, _MIN_MIXING_SWEEPS)
    mixed = measure_mixing(kernel_at(solution.params), rng, limit).agreed
    return solution, field_sum / (n_steps - n_discarded), mixed


def _count_steps(problem: Problem, n_sweeps: int) -> int:
    """Run longer where few outcomes are known: EM's rate is about the hidden share."""
    n_known, n_hidden = np.count_nonzero(problem.signs), problem.hidden_peers.sum()
    lengthening = np.clip(n_hidden / n_known, 1, _MAX_LENGTHENING)
    return int(np.ceil(lengthening * n_sweeps / _SWEEPS_PER_STEP))


def _for_one_step(solver: Solver, n_rows: int) -> Solver:
    """Solve each step only to well within the noise of its draw, which is 1/√n."""
    tol = max(solver.stopping.tol, min(0.003 / n_rows**0.5, 1e-4))
    return replace(solver, stopping=solver.stopping._replace(tol=tol, verbose=0))


def _average(steps: list[Solution]) -> Solution:
    params = np.array([step.params for step in steps])
    # A coefficient that the lasso zeroes in most steps stays zero.
    kept = np.count_nonzero(params, axis=0) >= len(params) / 2
    return Solution(
        params.mean(axis=0) * kept,
        float(np.mean([step.loss for step in steps])),
        len(steps),
        all(step.converged for step in steps),
        at_bound=any(step.at_bound for step in steps),
    )
