"""The delta method: carrying the coefficients' covariance into anything computed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from peerlogit.estimator import FittedModel
from peerlogit.fitting import Problem, Swaps, typical_score_jacobian
from peerlogit.inference._summary import Summary
from peerlogit.inference.covariance._cluster_labels import read_clusters
from peerlogit.inference.covariance._covariance import (
    Covariance,
    analytic_covariance,
    information_of,
)
from peerlogit.inference.covariance._doubts import doubts_of
from peerlogit.inference.covariance._filled_rows import filled_rows_notes
from peerlogit.inference.covariance._fixed_effects import FixedEffects
from peerlogit.inference.covariance._sandwich import Information
from peerlogit.utils import Array, Matrix, dense

#: Beyond this, a covariance costs more than the effects, and is left to the user to ask
#: for.
_MOST_PARAMETERS = 2000


@dataclass(frozen=True)
class Uncertainty:
    """A fit's covariance, or the reason that it has none.

    ``fitted`` has the training rows, if they are at hand. ``problem`` is the one that
    was fitted, and is None otherwise.
    """

    fitted: FittedModel
    problem: Problem | None
    covariance: Covariance | None
    notes: tuple[str, ...]
    summary: Summary | None = None

    @classmethod
    def of(
        cls,
        fitted: FittedModel,
        cluster: object,
        summary: Summary | None,
        rng: np.random.Generator,
    ) -> "Uncertainty":
        """Take the summary's covariance, or else compute the fit's own."""
        called, fitted = fitted, fitted.on_training_rows()
        problem, reason = None, ""
        try:
            problem = fitted.training_problem("An interval")
        except ValueError as error:
            reason = str(error)
        if summary is not None:
            covariance = _covariance_in(summary, fitted, cluster)
            if problem is not None or fitted.record.terms.fixed_effects is None:
                source = f"The intervals use the summary's {summary.method} covariance."
                return cls(
                    fitted, problem, covariance, (source, *summary.notes), summary
                )
        elif problem is not None:
            clusters = (
                None if cluster is None else read_clusters(called, cluster, fitted)
            )
            try:
                if problem.layout.size > _MOST_PARAMETERS:
                    raise ValueError(
                        f"The model has over {_MOST_PARAMETERS} parameters."
                    )
                covariance = analytic_covariance(fitted, problem, clusters, rng)
            except ValueError as error:
                reason = str(error)
            else:
                notes = doubts_of(fitted, problem, covariance) + filled_rows_notes(
                    fitted
                )
                return cls(fitted, problem, covariance, tuple(notes))
        if summary is None and fitted.has_linear_scores and not fitted.record.fault:
            reason += " For intervals here, pass the result of summarize as summary="
            reason += "." if cluster is None else ", and no cluster= beside it."
        return cls(fitted, problem, None, (f"The intervals are NaN. {reason}",))

    @property
    def df(self) -> int | None:
        return self.covariance.df if self.covariance else None

    def errors(self, gradients: Array) -> Array:
        """Return the standard errors of values, given values × parameters of slopes."""
        if self.covariance is None:
            return np.full(len(gradients), np.nan)
        return np.sqrt(self.covariance.variances(gradients).clip(0))

    @cached_property
    def of_typical_score(self) -> Array:
        """Its slopes at the training X, which a summary knows if the table does not."""
        if self.summary is not None and self.summary._of_typical_score is not None:
            return self.summary._of_typical_score
        fitted = self.fitted
        return typical_score_jacobian(
            fitted.record.family, fitted.scores, fitted.matrix
        )

    # What the data say nothing of

    @cached_property
    def _information(self) -> Information | None:
        problem, options = self.problem, self.fitted.record.options
        is_held = options.C < np.inf or options.coef_bound is not None
        if problem is None or is_held or problem.layout.size > _MOST_PARAMETERS:
            return None
        swaps = Swaps(problem) if problem.has_fixed_effects else None
        return information_of(self.fitted, problem, swaps)

    def is_estimable(self, columns: Array, values: Matrix) -> bool:
        """Tell whether the data determine how h moves when these columns do."""
        H = self._information
        if H is None or self.problem is None or not H.is_arbitrary.any():
            return True
        places, values = self.problem.layout.places.coef[columns], dense(values)
        drifts = np.tensordot(values, H.arbitrary_directions[places], 1)
        sizes = np.tensordot(np.abs(values), np.linalg.norm(H.back, axis=1)[places], 1)
        return bool((np.abs(drifts) <= 1e-6 * sizes[..., None]).all())

    def has_error(self, columns: Array) -> bool:
        """Tell whether these columns' coefficients have errors, collinearity aside."""
        if self.covariance is None:
            return False
        is_void = self.covariance.is_void
        if self._information is not None:
            is_void = is_void & ~self._information.is_arbitrary
        layout = self.fitted.coefficients.layout
        return not layout.split(is_void).coef[columns].any()

    @cached_property
    def fixed_effects(self) -> FixedEffects | None:
        """The fit's, where it has any and its training rows are at hand."""
        if self.problem is None or not self.problem.has_fixed_effects:
            return None
        return FixedEffects(self.fitted, self.problem)


def _covariance_in(
    summary: Summary, fitted: FittedModel, cluster: object
) -> Covariance:
    if not isinstance(summary, Summary):
        raise TypeError(
            f"summary must be the result of summarize; got {type(summary).__name__}."
        )
    if cluster is not None:
        raise ValueError(
            "Pass cluster= or summary=, not both. For clustered intervals from a "
            "summary, give cluster= to summarize."
        )
    if summary._of_model is None:
        raise ValueError(
            "This summary was saved before peerlogit 0.3.0, and lacks part of the "
            "covariance. Call summarize again."
        )
    coefficients, matrix, is_void = summary._of_model
    own = fitted.coefficients.flat
    if coefficients.shape != own.shape or not np.allclose(
        coefficients, own, 1e-6, 1e-9
    ):
        raise ValueError(
            "The summary is of another model, whose coefficients differ from this "
            "one's. Pass summarize(model, X) of this model."
        )
    return Covariance(matrix, is_void, summary.method, summary.df)
