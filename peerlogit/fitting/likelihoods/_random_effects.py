"""The likelihood with a random effect for each group."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
from scipy.optimize import brentq

from peerlogit.engine import ShockIntegral, ShockPosterior, engine_without_evidence
from peerlogit.fitting.likelihoods._full_likelihood import Likelihood, LikelihoodSlopes
from peerlogit.model import INCOMPLETE, MixedLaw
from peerlogit.utils import Array

#: The points stay put over steps shorter than this in the drives, so that the last
#: steps of a fit, and the differences of its information, see one smooth function.
_SHORT_STEP = 3e-3
_ONE_SIDED_STEP = 1e-6  # which is also about the relative error of its slope
#: Points of quadrature. A larger σ makes the outcomes steeper in u, and needs more.
_POINTS = (25, 51, 101)
_TOLERATED_ERROR = 1e-4  # in the total log-likelihood
MOST_REFINEMENTS = 30
_WIDEST_SHIFT, _SETTLED_SHIFT = 5.0, 0.01


class MixedLikelihood(Likelihood):
    """log P(the known outcomes) - log P(those of weight 0), each over the shocks."""

    _last: Array | None = None
    _n_points = _POINTS[0]

    def law(self, params: Array) -> MixedLaw:
        return cast(MixedLaw, super().law(params))

    @cached_property
    def _integrals(self) -> list[ShockIntegral]:
        law = self.law(np.zeros(self.problem.layout.size))
        given = self.baseline.outcomes
        if (given == law.shocks.silent(given)).all():
            return [ShockIntegral(self.informed, self.baseline, law)]
        free = engine_without_evidence(law, given)
        return [
            ShockIntegral(each, free, law) for each in (self.informed, self.baseline)
        ]

    @property
    def is_exact(self) -> bool:
        return bool(self._integrals)  # which refuse anything else

    def posteriors(self, params: Array) -> list[ShockPosterior]:
        law, last = self.law(params), self._last
        if (
            last is None
            or np.abs(self.design.matvec(params - last)).max() > _SHORT_STEP
        ):
            for integral in self._integrals:
                integral.adapt(law)
        self._last = params
        return [each.posterior(law, self._n_points) for each in self._integrals]

    def slopes(self, params: Array) -> LikelihoodSlopes:
        known, *given = (
            LikelihoodSlopes(each.gaps.log_z.sum(), *each.gaps[1:], each.sigma_slopes)
            for each in self.posteriors(params)
        )
        return known.less(given[0]) if given else known

    def information(
        self, params: Array, n_sweeps: int, rng: np.random.Generator
    ) -> Array:
        """A curvature needs more points than a value does, and more for a larger σ."""
        sigma = abs(self.problem.layout.split(params).sigma[0])
        self._n_points = _POINTS[min(int(sigma), len(_POINTS) - 1)]
        return super().information(params, n_sweeps, rng)

    def differences(self, params: Array, function: Callable[[Array], Array]) -> Array:
        """Step to one side only, as each value here costs a solve at every point."""
        start = function(params)
        return np.array(
            [
                (function(params + move) - start) / move.sum()
                for move in self._moves(_ONE_SIDED_STEP)
            ]
        )

    def improve(self, params: Array) -> bool:
        """Adjust the objective at a solution, and say if it must be solved again."""
        return self._calibrate(params) or self._refine(params)

    def _refine(self, params: Array) -> bool:
        """Take more points if these are too few at the parameters, and say if so."""
        if self._n_points == _POINTS[-1]:
            return False
        coarse, before = self.slopes(params).log_z, self._n_points
        self._n_points = _POINTS[_POINTS.index(before) + 1]
        if abs(self.slopes(params).log_z - coarse) < _TOLERATED_ERROR:
            self._n_points = before
        return self._n_points != before

    def _calibrate(self, params: Array) -> bool:
        """Shift the incomplete rows' h to give their observed rate, and say if so."""
        problem, integral = self.problem, self._integrals[-1]
        if problem.roles is None or not problem.table.is_active.any():
            return False
        incomplete = (problem.roles == INCOMPLETE) & ~problem.is_hidden
        if not incomplete.any():
            return False

        def excess(shift: float) -> float:
            """Return their positives, less the number expected, on the ±1 scale."""
            shifted = replace(problem, incomplete_shift=shift)
            law = cast(MixedLaw, shifted.law(self._coefficients(params)))
            integral.adapt(law)
            gaps = integral.posterior(law, self._n_points).gaps
            # One imagined row at each outcome keeps a few rows from an infinite shift.
            return float(gaps.means[incomplete].sum() - 2 * np.tanh(shift))

        low, high = -_WIDEST_SHIFT, _WIDEST_SHIFT
        shift = problem.incomplete_shift
        if excess(low) > 0 > excess(high):
            shift = brentq(excess, low, high, xtol=_SETTLED_SHIFT / 10)
        self._last = None  # the points have moved
        if abs(shift - problem.incomplete_shift) < _SETTLED_SHIFT:
            return False
        self.problem = replace(problem, incomplete_shift=shift)
        return True
