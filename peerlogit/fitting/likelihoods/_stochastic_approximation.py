"""The full likelihood's maximum by stochastic approximation, on any network.

Chains start at the data and follow the parameters, which take a damped Newton step in
a running estimate of Cov[T] after every few sweeps. The later iterates are averaged.
The chains are Younes's (1988), and the averaging is Polyak and Juditsky's (1992).
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from peerlogit.fitting.likelihoods._full_likelihood import Likelihood
from peerlogit.fitting.solvers._penalty import Penalty
from peerlogit.fitting.solvers._quadratic import regularised
from peerlogit.fitting.solvers._quasi_newton import leading
from peerlogit.fitting.solvers._solution import Solution, mean_iterate
from peerlogit.utils import Array, progress

_N_CHAINS, _SWEEPS_PER_STEP = 16, 2
#: A step goes this share of Newton's way, as its gradient is noisy. The running
#: covariance keeps the second share of its past at each step.
_GAIN, _MEMORY = 0.2, 0.95
_LONGEST_STEP = 0.05  # as a typical change in the drives
#: Monte Carlo errors, in standard errors: above the first, run longer; above the
#: second, the seed matters.
_TARGET_NOISE, _TOLERATED_NOISE = 0.07, 0.25
#: A longer run is made only while its steps times the memberships are within budget.
_EFFORTS, _EFFORT_BUDGET = (1, 2, 4, 8), 2**25
_LEAST_INFORMATION = 0.02  # of the complete data's; less is the draws' noise


class Simulated(NamedTuple):
    """``noise`` is the largest Monte Carlo error, in standard errors."""

    solution: Solution
    noise: float
    mixed: bool


class _Run(NamedTuple):
    """The iterates, and T as steps × parameters × chains, without and with the data."""

    params: Array
    free: Array
    given: Array


def maximise_by_simulation(
    likelihood: Likelihood,
    penalty: Penalty,
    start: Array,
    first_metric: Array,
    imputed: Array,
    n_sweeps: int,
    rng: np.random.Generator,
    verbose: int,
) -> Simulated:
    """``imputed`` is the data, with a guess for each unknown outcome."""
    chains = _Chains(
        likelihood=likelihood,
        penalty=penalty,
        start=start,
        first_metric=first_metric,
        imputed=imputed,
        rng=rng,
        verbose=verbose,
    )
    n_steps = max(int(n_sweeps / max(chains.known_share, 0.2)), 10)
    chains.run(n_steps)
    n_iter, size = n_steps, len(likelihood.problem.rows.network.members)
    for effort in _EFFORTS:
        if effort > 1 and effort * n_steps * size > _EFFORT_BUDGET:
            break
        run = chains.run(effort * n_steps)
        n_iter, params = n_iter + len(run.params), mean_iterate(run.params)
        noise, runaways = _judge(likelihood, run, params, penalty, first_metric)
        if noise <= _TARGET_NOISE or runaways.any():
            break
    law = likelihood.law(params)
    agreed = runaways.any() or all(
        engine.mixing(law, rng).agreed
        for engine in (likelihood.baseline, likelihood.informed)
    )
    solution = Solution(params, np.nan, not runaways.any(), runaways, n_iter)
    return Simulated(solution, noise, agreed and noise <= _TOLERATED_NOISE)


class _Chains:
    def __init__(
        self,
        likelihood: Likelihood,
        penalty: Penalty,
        start: Array,
        first_metric: Array,
        imputed: Array,
        rng: np.random.Generator,
        verbose: int,
    ) -> None:
        self._likelihood, self._penalty, self._verbose = likelihood, penalty, verbose
        n_hidden = int(likelihood.problem.is_hidden.sum())
        self.known_share = likelihood.count / (likelihood.count + n_hidden)
        self._walkers = (
            likelihood.baseline.walker(_N_CHAINS, rng, imputed),
            likelihood.informed.walker(_N_CHAINS if n_hidden else 1, rng, imputed),
        )
        self._params, self._first_metric = start, first_metric
        self._spread = first_metric

    def run(self, n_steps: int) -> _Run:
        steps = progress(range(n_steps), n_steps, "Likelihood, step", self._verbose)
        return _Run(*map(np.array, zip(*(self._step() for _ in steps), strict=True)))

    def _step(self) -> tuple[Array, Array, Array]:
        likelihood, params, first = self._likelihood, self._params, self._first_metric
        law = likelihood.law(params)
        free, given = (
            likelihood.statistics(params, walker.step(law, _SWEEPS_PER_STEP))
            for walker in self._walkers
        )
        gradient = (free.mean(axis=1) - given.mean(axis=1)) / likelihood.count
        # The more parameters, the less a few hundred draws say of their covariance.
        metric = self._spread + min(0.02 + len(params) / 100, 1) * first
        step = self._penalty.step_full(params, gradient, metric / _GAIN) - params
        length = np.sqrt(max(step @ first @ step, _LONGEST_STEP**2))
        self._params = params + step * (_LONGEST_STEP / length)
        latest = np.cov(free) * self.known_share / likelihood.count
        self._spread = _MEMORY * self._spread + (1 - _MEMORY) * latest
        return params, free, given


def _covariance(statistics: Array) -> Array:
    """Pool the covariances between chains at the same step, so at the same law."""
    n_steps, n_params, n_chains = statistics.shape
    centred = statistics - statistics.mean(axis=2, keepdims=True)
    columns = centred.transpose(1, 0, 2).reshape(n_params, -1)
    return columns @ columns.T / (n_steps * max(n_chains - 1, 1))


def _judge(
    likelihood: Likelihood,
    run: _Run,
    params: Array,
    penalty: Penalty,
    first_metric: Array,
) -> tuple[float, Array]:
    """Return the largest error in standard errors, and mark any runaways."""
    count, stiffened = likelihood.count, likelihood.design.with_gauge(first_metric, 1e3)
    unit = regularised(stiffened, freeze=True)
    complete = _covariance(run.free) / count + (unit - first_metric)
    # A direction with less information than one row had at the start has run away.
    unlimited = np.ix_(penalty.unlimited, penalty.unlimited)
    values, vectors = eigh(complete[unlimited], unit[unlimited])
    direction = np.zeros(len(params))
    if values[0] * count < 1:
        direction[penalty.unlimited] = vectors[:, 0]
        return np.inf, leading(direction, unit)

    complete = regularised(complete, freeze=True)
    values, vectors = eigh(complete - _covariance(run.given) / count, complete)
    vectors = complete @ vectors
    information = vectors * np.maximum(values, _LEAST_INFORMATION) @ vectors.T
    inverse = np.linalg.inv(penalty.with_ridge(information))
    gradients = (run.free - run.given).mean(axis=0) / count  # parameters × chains
    drift = penalty.step_full(params, gradients.mean(axis=1), information) - params
    variance = (inverse @ gradients).var(axis=1, ddof=1) / _N_CHAINS + drift**2
    return float(np.max(variance * count / inverse.diagonal())) ** 0.5, direction > 0
