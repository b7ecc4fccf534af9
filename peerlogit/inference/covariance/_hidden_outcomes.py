"""The sandwich of a pseudo-likelihood that was fitted with hidden outcomes.

Stochastic EM solves ψ = E[s | known] = 0, where s is the score of the rows that count.
The coefficients move both s and the law of the hidden outcomes. With T that law's
sufficient statistics, as in Louis (1982), and by the law of total variance,

    -∂ψ/∂θ = E[H | known] - Cov[s, T | known],    Var[ψ] = Var[s] - E Var[s | known].

Every term is an average over draws of the hidden outcomes. H and Var[s] are sums over
all the people, so a few draws will do. The two covariances need many more.
"""

from dataclasses import replace

import numpy as np

from peerlogit.engine import Engine, Posterior
from peerlogit.estimator import FittedModel
from peerlogit.fitting import Loss, Problem, SufficientStatistics, Swaps
from peerlogit.inference.covariance._clusters import crossing_edges
from peerlogit.inference.covariance._fixed_effects import FixedEffects
from peerlogit.inference.covariance._jackknife import ClusterScores
from peerlogit.inference.covariance._sandwich import (
    Information,
    clusters_of_design,
    dependence,
    loss_of,
)
from peerlogit.utils import Array, progress, split_range

#: Draws for the sums over people: up to this many, and fewer the more people there are.
_MOST_WHOLE_DRAWS, _NODES_IN_WHOLE_DRAWS = 4, 2**14
#: Draws for the covariances double from the first number, up to so many for each of
#: ``n_sweeps``.
_FIRST_DRAWS, _DRAWS_PER_SWEEP, _STATES_PER_BATCH = 32, 10, 2**21
#: An error's relative noise: above the first, draw more; above the second, say so.
_SETTLED, _TOLERATED = 0.04, 0.1
_NOISY = (
    "So many outcomes are hidden that the errors are noisy, and may be off by {:.0%}. "
    "Refit with a larger n_sweeps."
)


def scores_with_hidden_outcomes(
    fitted: FittedModel,
    problem: Problem,
    swaps: Swaps | None,
    H: Information,
    clusters: Array | None,
    rng: np.random.Generator,
) -> ClusterScores:
    """Return scores that, between two H⁻¹, give the covariance of the estimate.

    They are ψ's, times H (-∂ψ/∂θ)⁻¹. So a jackknife takes every cluster to lose the
    same share of its information to the hidden outcomes.
    """
    draws = _Draws(fitted, problem, swaps, H, clusters, rng)
    curvature, complete = draws.whole_sums()
    most = max(_DRAWS_PER_SWEEP * fitted.record.options.n_sweeps, _FIRST_DRAWS)
    while True:
        draws.add(min(max(draws.count, _FIRST_DRAWS), most - draws.count))
        totals, statistics = np.vstack(draws.totals), np.vstack(draws.statistics)
        psi = totals.mean(axis=0)
        s, T = (
            (each - each.mean(axis=0)) / (draws.count - 1) ** 0.5
            for each in (totals, statistics)
        )
        inverse = np.linalg.inv(H.scaled(curvature - s.T @ T) + H.flat_projector)
        inverse /= np.outer(H.scale, H.scale)
        scores = draws.sums / draws.count
        # What is left of ψ at the estimate is the fit's own Monte Carlo error.
        rest = complete + np.outer(psi, psi)
        if draws.is_shared:
            rest -= s.T @ s - draws.variance_within_clusters()
        covariance = inverse @ (scores.T @ scores + rest) @ inverse.T
        noise = _noise_of_errors(covariance, s @ inverse.T, T, draws.is_shared)
        if noise <= _SETTLED or draws.count >= most:
            break
    lift = H.matrix @ inverse
    return ClusterScores.of_rows(H, draws.clusters, lift @ rest @ lift.T)._replace(
        scores=scores @ lift.T,
        doubts=(_NOISY.format(noise),) if noise > _TOLERATED else (),
    )


def _noise_of_errors(
    covariance: Array, moves: Array, T: Array, is_shared: bool
) -> float:
    """Return the largest relative noise of an error, from each draw's part in it.

    ``moves`` is draws × parameters: how far each draw's score would move the estimate.
    """
    variances = covariance.diagonal()
    parts = moves * (2 * T @ covariance - is_shared * moves)
    kept = variances > 1e-12 * variances.max()
    spreads = parts[:, kept].std(axis=0) * len(parts) ** 0.5
    return float((spreads / variances[kept]).max(initial=0) / 2)


class _Draws:
    """Completed outcomes, and what each gives, in the centred parameters of ``H``."""

    def __init__(
        self,
        fitted: FittedModel,
        problem: Problem,
        swaps: Swaps | None,
        H: Information,
        clusters: Array | None,
        rng: np.random.Generator,
    ) -> None:
        self._problem, self._swaps, self._H, self._rng = problem, swaps, H, rng
        self._coefficients, self._row_clusters = fitted.coefficients, clusters
        network, outcomes = problem.rows.network, problem.node_outcomes
        engine = Engine(network, problem.table, outcomes, problem.hidden_peers)
        self._sampler = Posterior(problem.law(fitted.coefficients), engine).sampler(rng)
        plain = replace(problem.loss(fitted.field).design, centre=H.design.centre)
        self._statistics = SufficientStatistics(problem, plain)
        self._effects = FixedEffects(fitted, problem) if swaps else None
        #: The cluster of each row of the design.
        self.clusters = clusters_of_design(clusters, swaps)
        #: Whether scores depend on each other beyond what the clusters' sums hold.
        self.is_shared = clusters is None or bool(
            crossing_edges(network, problem.rows.spread(clusters, -1)).any()
        )
        #: Each draw's s and T, and the running sums of each cluster's s and s sᵀ.
        self.totals: list[Array] = []
        self.statistics: list[Array] = []
        n_clusters = 0 if self.clusters is None else self.clusters.max() + 1
        self.sums = np.zeros((n_clusters, problem.layout.size))
        self._squares = np.zeros_like(H.matrix)

    @property
    def count(self) -> int:
        return len(self.totals)

    def whole_sums(self) -> tuple[Array, Array]:
        """Return the means of H, and of the ``dependence``, were all outcomes known."""
        problem, H = self._problem, self._H
        count = _NODES_IN_WHOLE_DRAWS // problem.rows.network.n_nodes
        found = []
        for drawn in self._draw(int(np.clip(count, 1, _MOST_WHOLE_DRAWS))).T:
            completed = replace(
                problem,
                outcomes=problem.rows.take(drawn),
                absent_outcomes=drawn,
                weights=problem.known_weights,
            )
            own = Information(self._loss(drawn), H.params, H.design.centre)
            beta, clusters = self._coefficients.beta, self._row_clusters
            between = dependence(completed, beta, self._swaps, own, clusters)
            found.append((own.matrix, between))
        curvature, between = np.mean(found, axis=0)
        return curvature, between

    def add(self, count: int) -> None:
        size = max(_STATES_PER_BATCH // self._problem.rows.network.n_nodes, 1)
        batches = split_range(count, size)
        for batch in progress(batches, len(batches), "Hidden outcomes", 0):
            draws = self._draw(batch.stop - batch.start)
            self.statistics.append(self._statistics_of(draws))
            self.totals += map(self._score, draws.T)

    def variance_within_clusters(self) -> Array:
        """Return the sum of each cluster's Var[s | known], where ``is_shared``."""
        squares_of_means = self.sums.T @ self.sums / self.count
        return (self._squares - squares_of_means) / (self.count - 1)

    def _draw(self, count: int) -> Array:
        return self._sampler.draw(count, self._rng)

    def _loss(self, drawn: Array) -> Loss:
        return loss_of(self._problem, self._swaps, drawn, self._problem.field(drawn))

    def _score(self, drawn: Array) -> Array:
        loss = self._loss(drawn)
        residuals = -loss.terms(loss.design.matvec(self._H.params))[1]
        design = replace(loss.design, centre=self._H.design.centre)
        if self.clusters is None:
            return design.cross(residuals[:, None])[:, 0]
        scores = design.by_cluster(residuals, self.clusters, len(self.sums))
        self.sums += scores
        if self.is_shared:
            self._squares += scores.T @ scores
        return scores.sum(axis=0)

    def _statistics_of(self, draws: Array) -> Array:
        """Return draws × parameters, with what comes through any fixed effects."""
        params = self._H.design.to_centred(self._H.params)
        statistics = self._statistics.statistics(params, draws).T
        if self._effects is not None:
            signs = self._problem.family.encode(draws).T
            statistics += list(map(self._effects.gradient, signs))
        return statistics
