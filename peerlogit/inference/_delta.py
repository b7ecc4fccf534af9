"""The delta method: carrying the coefficients' covariance into anything computed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from peerlogit._typing import Array
from peerlogit.fitting._fixed_effects import shrunken_effects
from peerlogit.fitting._problem import Coefficients, Problem
from peerlogit.fitting._quadratic import unit_diagonal
from peerlogit.inference._clusters import read_clusters
from peerlogit.inference._covariance import Covariance, analytic_covariance, doubts_of
from peerlogit.inference._fitted import FittedModel
from peerlogit.inference._information import NEAR_ZERO

#: Each parameter costs one more evaluation.
_MOST_PARAMETERS = 200
#: Steps, in standard errors. A simulated difference needs a long one.
_EXACT_STEP, _SIMULATED_STEP = 0.02, 1.0


@dataclass(frozen=True)
class Uncertainty:
    """A fit's covariance, or the reason that it has none."""

    fitted: FittedModel
    problem: Problem | None
    covariance: Covariance | None
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls, fitted: FittedModel, cluster: object, rng: np.random.Generator
    ) -> "Uncertainty":
        clusters = None if cluster is None else read_clusters(fitted, cluster)
        try:
            problem = fitted.training_problem("The covariance")
            if problem.n_params > _MOST_PARAMETERS:
                raise ValueError(f"The model has over {_MOST_PARAMETERS} parameters.")
            covariance = analytic_covariance(fitted, problem, clusters, rng)
        except ValueError as error:
            return cls(fitted, None, None, (f"The intervals are NaN. {error}",))
        notes = doubts_of(fitted, problem, covariance)
        return cls(fitted, problem, covariance, tuple(notes))

    @property
    def df(self) -> int | None:
        return self.covariance.df if self.covariance else None

    @property
    def void_columns(self) -> Array:
        """Mark the columns of X whose coefficients have no error."""
        if self.covariance is None or self.problem is None:
            return np.ones(len(self.fitted.features), dtype=bool)
        is_void = self.problem.split(self.covariance.is_void).coef
        return self.problem.family.total(is_void)

    def errors(
        self, function: Callable[[Coefficients], Array], is_exact: bool
    ) -> Array | float:
        """Return the standard errors of a function's values.

        With Σ = L Lᵀ, they are the norms of its slopes along the columns of L.
        """
        if self.covariance is None or self.problem is None:
            return np.nan
        unit, scale = unit_diagonal(self.covariance.matrix)
        values, vectors = np.linalg.eigh(unit)
        roots = (vectors * np.sqrt(values.clip(0))).T[values > 1e-10] * scale
        centre = self.fitted.coefficients.flat
        sigma = self.problem.split(centre).sigma
        sigma[:] = np.maximum(sigma, NEAR_ZERO)
        step = _EXACT_STEP if is_exact else _SIMULATED_STEP
        base = function(self._coefficients(centre))
        slopes = [
            function(self._coefficients(centre + step * root)) - base for root in roots
        ]
        return np.linalg.norm(slopes, axis=0) / step

    def _coefficients(self, params: Array) -> Coefficients:
        problem = self.problem
        assert problem is not None
        effects = self.fitted.coefficients.effects
        if problem.has_fixed_effects:  # they follow the other coefficients
            offsets = problem.loss(self.fitted.field).design.matvec(params)
            effects = shrunken_effects(problem, offsets)
        return problem.split(np.concatenate([params, effects]))
