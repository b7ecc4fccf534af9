"""The full likelihood with a random effect whose σ is held, maximised over the rest."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from peerlogit.fitting._problem import Problem
from peerlogit.fitting._pseudo_likelihood import Curvature, Point
from peerlogit.fitting.design._design import Design, full_curvature
from peerlogit.fitting.likelihoods._full_likelihood import baseline_engine, imputed
from peerlogit.fitting.likelihoods._random_effects import (
    MOST_REFINEMENTS,
    MixedLikelihood,
)
from peerlogit.fitting.solvers._penalty import Penalty
from peerlogit.fitting.solvers._quadratic import regularised
from peerlogit.fitting.solvers._quasi_newton import quasi_newton_steps
from peerlogit.fitting.solvers._solution import Stopping
from peerlogit.utils import Array

_STOPPING = Stopping(tol=1e-5, max_iter=200)


class AtSigma(NamedTuple):
    """Each layer's β and its standard error, which are NaN without a maximum."""

    beta: Array
    error: Array
    log_likelihood: float


@dataclass(frozen=True)
class _Held:
    """An objective whose own σ stays at 0, and stands for another."""

    likelihood: MixedLikelihood
    sigma: Array

    @property
    def design(self) -> Design:
        return self.likelihood.design

    def at(self, params: Array, curvature: Curvature | None = None) -> Point:
        point = self.likelihood.at(params + self.sigma, curvature)
        self.likelihood.problem.layout.split(point.gradient).sigma[:] = 0
        return point._replace(params=params)


class SigmaProfile:
    """``problem`` has a random effect. Each σ starts from the nearest one solved."""

    def __init__(self, problem: Problem, start: Array) -> None:
        pseudo = problem.loss(problem.field(imputed(problem, np.random.default_rng(0))))
        pseudo = replace(pseudo, design=pseudo.design.centred(pseudo.weights))
        self._problem = problem
        self._likelihood = MixedLikelihood(problem, pseudo, baseline_engine(problem))
        self._places = problem.layout.places
        self._is_free = problem.is_used
        self._is_free[self._places.sigma] = False
        start = pseudo.design.to_centred(start * self._is_free)
        self._solved = {-1.0: (start, pseudo.at(start, full_curvature).curvature)}
        self._results: dict[float, AtSigma] = {}

    def at(self, sigma: float) -> AtSigma:
        if sigma not in self._results:
            self._results[sigma] = self._solve(sigma)
        return self._results[sigma]

    def peak(self, largest: float) -> float:
        """Return the highest log-likelihood, looking around the best σ so far."""
        while True:
            sigmas = sorted(self._results)
            values = [
                np.nan_to_num(self._results[each].log_likelihood, nan=-np.inf)
                for each in sigmas
            ]
            best = int(np.argmax(values))
            if best < len(sigmas) - 1 or sigmas[best] >= largest:
                break
            self.at(min(sigmas[best] + 0.5, largest))
        if (
            not 0 < best < len(sigmas) - 1
            or not np.isfinite(values[best - 1 : best + 2]).all()
        ):
            return values[best]
        curve = np.polyfit(sigmas[best - 1 : best + 2], values[best - 1 : best + 2], 2)
        return (
            float(curve[2] - curve[1] ** 2 / (4 * curve[0]))
            if curve[0] < 0
            else values[best]
        )

    def _solve(self, sigma: float) -> AtSigma:
        likelihood, is_free = self._likelihood, self._is_free
        held = np.zeros(len(is_free))
        held[self._places.sigma] = sigma
        params, metric = self._solved[
            min(self._solved, key=lambda each: abs(each - sigma))
        ]
        penalty = replace(Penalty.none(len(held)), box=np.where(is_free, np.inf, 0.0))
        for _ in range(MOST_REFINEMENTS):
            solution = _STOPPING.run(
                quasi_newton_steps(
                    _Held(likelihood, held), penalty, params, metric, _STOPPING.tol
                )
            )
            params = solution.params
            if not (solution.converged and likelihood.improve(params + held)):
                break
        nothing = np.full(len(self._places.beta), np.nan)
        if not solution.converged:
            return AtSigma(nothing, nothing, np.nan)
        information = likelihood.information(params + held, 0, np.random.default_rng(0))
        information = np.where(
            np.outer(is_free, is_free), information, np.diag(~is_free)
        )
        if np.linalg.eigvalsh(information)[0] > -1e-6 * information.max():
            metric = regularised(information, freeze=True) / likelihood.count
            errors = (np.linalg.inv(metric).diagonal() / likelihood.count)[
                self._places.beta
            ] ** 0.5
        else:
            errors = nothing
        self._solved[sigma] = params, metric
        return AtSigma(
            params[self._places.beta], errors, -solution.loss * likelihood.count
        )
