"""The likelihood with a random effect for each group."""

from collections.abc import Callable
from functools import cached_property
from typing import cast

import numpy as np

from peerlogit.engine import Engine, Posterior, ShockIntegral
from peerlogit.fitting.likelihoods._full_likelihood import Gaps, Likelihood
from peerlogit.model import UNKNOWN, MixedLaw
from peerlogit.utils import Array

#: The points stay put over steps shorter than this in the drives, so that the last
#: steps of a fit, and the differences of its information, see one smooth function.
_SHORT_STEP = 3e-3
_ONE_SIDED_STEP = 1e-6  # which is also about the relative error of its slope
_POINTS = (25, 51, 101)
_TOLERATED_ERROR = 0.005  # in the total log-likelihood


class MixedLikelihood(Likelihood):
    """log P(the known outcomes) - log P(those of weight 0), each over the shocks."""

    _last: Array | None = None
    _n_points = _POINTS[0]

    def law(self, params: Array) -> MixedLaw:
        return cast(MixedLaw, super().law(params))

    @cached_property
    def _integrals(self) -> list[ShockIntegral]:
        law = self.law(np.zeros(self.problem.n_params))
        if (self.baseline.outcomes == UNKNOWN).all():
            return [ShockIntegral(self.informed, self.baseline, law)]
        free = Engine.unconditional(law.network, law.table)
        return [
            ShockIntegral(each, free, law) for each in (self.informed, self.baseline)
        ]

    @property
    def is_exact(self) -> bool:
        return bool(self._integrals)  # which refuse anything else

    def posteriors(self, params: Array) -> list[Posterior]:
        law, last = self.law(params), self._last
        if (
            last is None
            or np.abs(self.design.matvec(params - last)).max() > _SHORT_STEP
        ):
            for integral in self._integrals:
                integral.adapt(law)
        self._last = params
        return [each.posterior(law, self._n_points) for each in self._integrals]

    def gaps(self, params: Array) -> Gaps:
        known, *given = (
            Gaps(each.gaps.log_z.sum(), *each.gaps[1:], each.sigma_slopes)
            for each in self.posteriors(params)
        )
        return known.less(given[0]) if given else known

    def information(
        self, params: Array, n_sweeps: int, rng: np.random.Generator
    ) -> Array:
        """A curvature needs more points than a value does, and more for a larger σ."""
        sigma = abs(self.problem.split(params).sigma[0])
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

    def refine(self, params: Array) -> bool:
        """Take more points if these are too few at the parameters, and say if so."""
        if self._n_points == _POINTS[-1]:
            return False
        coarse, before = self.gaps(params).log_z, self._n_points
        self._n_points = _POINTS[_POINTS.index(before) + 1]
        if abs(self.gaps(params).log_z - coarse) < _TOLERATED_ERROR:
            self._n_points = before
        return self._n_points != before
