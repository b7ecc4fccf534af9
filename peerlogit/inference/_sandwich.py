"""The sandwich covariance H⁻¹ J H⁻¹ of the pseudo-likelihood estimate."""

import numpy as np

from peerlogit._typing import Array
from peerlogit.estimator._record import TrainingRecord
from peerlogit.fitting._loss import conditional_variance
from peerlogit.fitting._problem import Coefficients, Problem
from peerlogit.fitting._quadratic import null_space, unit_diagonal
from peerlogit.hypergraph._field import conditional_mean
from peerlogit.inference._dependence import score_dependence


def require_sandwich(record: TrainingRecord, problem: Problem) -> None:
    """Refuse a fit for which the sandwich would be a wrong number."""
    if problem.hidden_peers.any() and record.options.likelihood == "pseudo":
        count = np.count_nonzero(problem.hidden_peers)
        reason, way = (
            f"the outcomes of {count} peers were hidden at fit",
            "refit with likelihood='full', or ",
        )
    elif record.options.C < np.inf:
        reason = f"the fit has a penalty (C={record.options.C:g})"
        way = "refit with C=np.inf, or "
    elif record.at_bound:
        reason, way = "a bound is active at the estimate", "refit without it, or "
    else:
        return
    raise ValueError(
        f"The sandwich does not hold here, as {reason}. For standard errors, {way}use "
        "summarize(model, X, method='bootstrap')."
    )


class Information:
    """H, the pseudo-likelihood's curvature, in centred columns for its conditioning.

    ``is_arbitrary`` marks the parameters of collinear columns, and an absent intercept.
    """

    def __init__(self, problem: Problem, params: Array, field: Array) -> None:
        loss = problem.loss(field)
        self.design, self.weights = loss.design.centred(loss.weights), loss.row_weights
        self.drive = loss.design.matvec(params)
        self.variance = conditional_variance(conditional_mean(self.drive))
        self.matrix = self.design.gram(self.weights * self.variance)
        unit, self.scale = unit_diagonal(self.matrix)
        flat = null_space(unit)
        #: Takes the scaled and centred parameters back to the user's.
        self.back = np.diag(1 / self.scale)
        self.back[0] -= self.design.centre / self.scale
        drift = np.linalg.norm(self.back @ flat, axis=1)
        self.is_arbitrary = drift > 1e-6 * np.linalg.norm(self.back, axis=1)
        self.flat_projector = flat @ flat.T
        self.inverse = np.linalg.inv(unit + self.flat_projector)


def sandwich(problem: Problem, coefficients: Coefficients, H: Information) -> Array:
    """Return the covariance. Sample weights are importances, so they enter squared."""
    J = H.matrix
    if problem.weights is not None:
        J = H.design.gram(H.weights**2 * H.variance)
    if problem.has_peers:
        shared = score_dependence(
            problem, H.design, H.drive, H.weights, coefficients.beta
        )
        J = J + (shared + shared.T) / 2
    J = J / np.outer(H.scale, H.scale)
    if np.linalg.eigvalsh(J / np.abs(J).max() + H.flat_projector)[0] <= 0:
        raise ValueError(
            "The sandwich's estimate of the score's covariance is not positive "
            "definite, as happens with few groups or strong dependence. Use "
            "summarize(model, X, method='bootstrap')."
        )
    bread = H.back @ H.inverse
    covariance = bread @ J @ bread.T
    return (covariance + covariance.T) / 2
