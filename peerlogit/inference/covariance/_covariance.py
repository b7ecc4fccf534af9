"""A fit's covariance by whichever method holds for it, with every doubt about it."""

from typing import NamedTuple

import numpy as np

from peerlogit.estimator import FittedModel, TrainingRecord
from peerlogit.fitting import Problem, Swaps
from peerlogit.inference.covariance._bootstrap import bootstrap
from peerlogit.inference.covariance._cluster_levels import cluster_levels
from peerlogit.inference.covariance._clusters import Clusters, doubts_of_clusters
from peerlogit.inference.covariance._hidden_outcomes import scores_with_hidden_outcomes
from peerlogit.inference.covariance._information import FullInformation
from peerlogit.inference.covariance._jackknife import ClusterScores
from peerlogit.inference.covariance._sandwich import (
    Information,
    Sandwich,
    clusters_of_design,
    dependence,
    loss_of,
)
from peerlogit.utils import Array, single_threaded_blas

_FAR = 3.0  # an h that gives odds of 400 to 1


class Covariance(NamedTuple):
    """``matrix`` is in the order of the flat coefficients.

    ``is_void`` marks those that have no error of their own, and ``df`` is that of t.
    """

    matrix: Array
    is_void: Array
    method: str
    df: int | None = None
    doubts: tuple[str, ...] = ()
    replicates: Array | None = None
    n_failed: int = 0
    factors: Sandwich | None = None
    clusters: Clusters | None = None
    #: For each parameter, the effective number of clusters whose levels it compares.
    n_compared: Array | None = None

    def variances(self, gradients: Array) -> Array:
        """Return the variances of values, given values × parameters of slopes."""
        if self.factors is not None:
            return self.factors.variances(gradients)
        return ((gradients @ self.matrix) * gradients).sum(axis=1)


def information_of(
    fitted: FittedModel, problem: Problem, swaps: Swaps | None
) -> Information:
    """Return the curvature of the pseudo-likelihood, or of that of these swaps."""
    loss = loss_of(problem, swaps, problem.node_outcomes, fitted.field)
    return Information(loss, fitted.coefficients.flat)


def analytic_covariance(
    fitted: FittedModel,
    problem: Problem,
    clusters: Clusters | None,
    rng: np.random.Generator,
    method: str = "sandwich",
) -> Covariance:
    """Use the sandwich, the jackknife or the information, unless it is wrong here."""
    record, coefficients = fitted.record, fitted.coefficients
    runaways = _tolerable_runaways(fitted, problem, clusters)
    _require_regular(record, is_clustered=clusters is not None)
    swaps = Swaps(problem) if problem.has_fixed_effects else None
    clusters = Clusters(swaps.groups) if swaps and clusters is None else clusters
    codes = None if clusters is None else clusters.codes
    if clusters is None and method == "jackknife":
        raise ValueError(
            "method='jackknife' leaves out one cluster at a time. Pass cluster=."
        )
    with single_threaded_blas():
        H = information_of(fitted, problem, swaps)
        is_void = H.is_arbitrary | runaways
        if record.options.likelihood == "full" and problem.has_peers:
            loss, n_sweeps = problem.loss(fitted.field), record.options.n_sweeps
            full = FullInformation(problem, coefficients.flat, loss, H, n_sweeps, rng)
            if clusters is None:
                factors = full.covariance()
                matrix = H.without_gauge(factors.matrix)
                return Covariance(matrix, is_void, "information", factors=factors)
            parts = full.by_cluster(clusters.codes)
        elif problem.has_hidden_peers:
            parts = scores_with_hidden_outcomes(fitted, problem, swaps, H, codes, rng)
        else:
            crossing = dependence(problem, coefficients.beta, swaps, H, codes)
            parts = ClusterScores.of_rows(H, clusters_of_design(codes, swaps), crossing)
        if clusters is None:
            factors = parts.without_clusters()
            matrix = H.without_gauge(factors.matrix)
            return Covariance(
                matrix, is_void, method, doubts=parts.doubts, factors=factors
            )
        weights, n_compared = problem.known_weights, None
        if swaps:
            problem.layout.split(is_void).coef[swaps.absorbed] = True
            weights = np.isin(np.arange(problem.n_rows), (swaps.first, swaps.second))
        else:
            is_of_one, n_compared = cluster_levels(H, problem, clusters.codes)
            is_void |= is_of_one
        clusters = clusters.counting(weights)
        if method == "jackknife":
            factors, doubts = parts.jackknife(clusters)
        else:
            factors, doubts = parts.sandwich(clusters), ()
    matrix = H.without_gauge(factors.matrix)
    return Covariance(
        matrix=matrix,
        is_void=is_void | (matrix.diagonal() <= 0),
        method="jackknife" if method == "jackknife" else "clustered",
        df=clusters.df,
        doubts=parts.doubts + doubts + doubts_of_clusters(clusters, method),
        factors=factors,
        clusters=clusters,
        n_compared=n_compared,
    )


def _tolerable_runaways(
    fitted: FittedModel, problem: Problem, clusters: Clusters | None
) -> Array:
    """Refuse a faulty fit, unless clusters without variation are all that is wrong.

    Their dummies run away, and leave the other estimates as if those rows were absent.
    """
    record, intercept = fitted.record, np.abs(fitted.coefficients.intercept).max()
    runaways = record.separating
    if not record.fault or record.fault.has_errors:
        return np.zeros(problem.layout.size, dtype=bool)
    if (
        clusters is not None
        and runaways is not None
        and record.options.likelihood == "pseudo"
        and not (problem.layout.split(runaways).beta.any() or problem.grouping)
    ):
        known = problem.is_known
        cells = np.unique(
            np.column_stack([clusters.codes, problem.outcomes])[known], axis=0
        )
        if (np.bincount(cells[:, 0]) == 1).any():
            # The solver's intercept is centred, so that any runaway drags it along.
            runaways = runaways.copy()
            problem.layout.split(runaways).intercept[:] &= intercept > _FAR
            return runaways
    raise ValueError(f"This fit has no standard errors. {record.fault.message}")


def _require_regular(record: TrainingRecord, *, is_clustered: bool) -> None:
    if record.options.C < np.inf:
        reason, way = f"the fit has a penalty (C={record.options.C:g})", "with C=np.inf"
    elif record.at_bound:
        reason, way = "a bound is active at the estimate", "without it"
    else:
        return
    raise ValueError(
        f"The sandwich does not hold here, as {reason}. For standard errors, refit "
        f"{way}, or use summarize(model, X, method='bootstrap')"
        + (", without cluster=." if is_clustered else ".")
    )


def bootstrap_covariance(
    fitted: FittedModel,
    problem: Problem,
    count: int,
    rng: np.random.Generator,
    n_jobs: int | None,
    verbose: int,
) -> Covariance:
    """Take the spread of refits to samples of the fitted model."""
    record, coefficients = fitted.record, fitted.coefficients
    _tolerable_runaways(fitted, problem, None)
    replicates = bootstrap(fitted, problem, count, rng, n_jobs, verbose)
    replicates = replicates[~np.isnan(replicates[:, 0])]
    n_failed, doubts = count - len(replicates), []
    if len(replicates) < max(count / 2, 2):
        raise ValueError(
            f"{n_failed} of {count} bootstrap replicates failed: they were "
            "separated or did not converge. The data are too few for this model. Drop "
            "rare columns, or set a finite C, a beta_bound and fit_degree=False."
        )
    if n_failed:
        doubts.append(
            f"{n_failed} of {count} replicates failed, by separation or without "
            "converging, and were left out, so the errors may be too small. Drop or "
            "merge rare columns."
        )
    if record.options.C < np.inf or record.at_bound:
        cause = "an active bound" if record.at_bound else "a penalty"
        doubts.append(
            f"These errors are the spread of an estimate that {cause} pulls towards 0, "
            "so the intervals need not cover the true values. For intervals that do, "
            "refit with C=np.inf and no bounds."
        )
    matrix = np.atleast_2d(np.cov(replicates, rowvar=False))
    # A coefficient that a lasso or a bound pins in every replicate has no error.
    is_void = np.diag(matrix) <= (1e-9 * coefficients.flat) ** 2
    if record.options.C == np.inf:
        is_void |= information_of(fitted, problem, None).is_arbitrary
    return Covariance(
        matrix=matrix,
        is_void=is_void,
        method="bootstrap",
        df=None,
        doubts=tuple(doubts),
        replicates=replicates,
        n_failed=n_failed,
    )
