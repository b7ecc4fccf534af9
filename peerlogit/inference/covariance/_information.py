"""The covariance of a full-likelihood estimate, from its information."""

from dataclasses import replace
from functools import partial

import numpy as np

from peerlogit.fitting import (
    Likelihood,
    LikelihoodSlopes,
    Loss,
    Problem,
    baseline_engine,
    likelihood_of,
)
from peerlogit.inference.covariance._clusters import crossing_edges
from peerlogit.inference.covariance._jackknife import ClusterScores
from peerlogit.inference.covariance._sandwich import Information, Sandwich
from peerlogit.utils import Array, components_of

_LEAST_EIGENVALUE = 1e-7  # against the pseudo-likelihood's; less is rounding
#: At σ = 0 every slope in σ vanishes, so those in σ² are taken this far from it.
NEAR_ZERO = 0.05


class FullInformation:
    """``H`` lends its centring, its scales and its collinear directions."""

    def __init__(
        self,
        problem: Problem,
        params: Array,
        loss: Loss,
        H: Information,
        n_sweeps: int,
        rng: np.random.Generator,
    ) -> None:
        self._problem, self._H, self._effort = problem, H, (n_sweeps, rng)
        self._likelihood: Likelihood = likelihood_of(
            problem, replace(loss, design=H.design), baseline_engine(problem)
        )
        params = params.copy()
        sigma = problem.layout.split(params).sigma
        sigma[:] = np.maximum(sigma, NEAR_ZERO)
        self._params = H.design.to_centred(params)
        # ``H`` counts each row by its weight, and the likelihood counts it once.
        self._weight = H.weights.max()
        matrix = self._likelihood.information(self._params, n_sweeps, rng)
        matrix = H.design.with_gauge(matrix)
        if problem.grouping:
            # The curvature in σ², in σ's units. At σ = 0 that in σ would hide how far β
            # moves with it; elsewhere the slope is 0 and the two agree.
            slopes, at = self._slopes(), problem.layout.places.sigma
            matrix[at, at] += slopes.sigma.sum() / sigma
            if not self._is_definite(matrix) and problem.rows.is_complete:
                scores = self._likelihood.scores(
                    self._params, slopes, problem.grouping.codes
                )
                matrix = scores.T @ scores
        if not self._is_definite(matrix):
            raise ValueError(
                "The likelihood is flat in some direction at this estimate, so the "
                "data say too little of beta: few groups may have two known outcomes, "
                "or nothing tell it from sigma. Run diagnose(model, X), and add "
                "outcomes or covariates, or drop a term."
            )
        self.matrix = matrix
        self._inverse = np.linalg.inv(self._unit(matrix)) * self._weight

    def _unit(self, matrix: Array) -> Array:
        return self._H.scaled(matrix) * self._weight + self._H.flat_projector

    def _is_definite(self, matrix: Array) -> bool:
        return bool(np.linalg.eigvalsh(self._unit(matrix))[0] > _LEAST_EIGENVALUE)

    def _slopes(self) -> LikelihoodSlopes:
        if self._likelihood.is_exact:
            return self._likelihood.slopes(self._params)
        return self._likelihood.simulated_slopes(self._params, *self._effort)

    def covariance(self) -> Sandwich:
        return self._H.around(self.matrix, self._inverse)

    def by_cluster(self, clusters: Array) -> ClusterScores:
        """Cut the likelihood into the clusters' own."""
        problem, by_node = self._problem, _of_nodes(self._problem, clusters)
        if problem.grouping:
            cells = problem.grouping.codes * (clusters.max() + 1) + by_node
            if len(np.unique(cells)) > problem.grouping.n_groups:
                raise ValueError(
                    "Some clusters split a group of random_effects, whose members "
                    "share one term of the likelihood. Leave cluster out, or use "
                    "clusters of whole groups."
                )
        crossing = np.zeros_like(self.matrix)
        if crossing_edges(problem.rows.network, by_node).any():
            # Under the model, all the scores' covariance is the information. The ties
            # between clusters add what the clusters' own variances leave of it.
            own = self._likelihood.simulated_curvatures(
                self._params, by_node, *self._effort
            )
            crossing = self.matrix - self._H.design.with_gauge(own.sum(axis=0))
        return ClusterScores(
            H=self._H,
            scores=self._likelihood.scores(self._params, self._slopes(), by_node),
            curvatures=partial(self._curvatures, by_node),
            total=self.matrix,
            inverse=self._inverse,
            crossing=crossing,
        )

    def _curvatures(self, by_node: Array) -> Array:
        likelihood, H = self._likelihood, self._H
        if likelihood.is_exact:
            slopes = likelihood.differences(
                self._params,
                lambda at: likelihood.scores(at, likelihood.slopes(at), by_node),
            )
            return -(slopes.transpose(1, 0, 2) + slopes.transpose(1, 2, 0)) / 2
        # Few draws say how the information is shared out. They are scaled to its total.
        rough = likelihood.simulated_curvatures(self._params, by_node, *self._effort)
        whole, summed = (
            np.linalg.cholesky(self._unit(each))
            for each in (self.matrix, rough.sum(axis=0))
        )
        turn = H.scale[:, None] * (whole @ np.linalg.inv(summed)) / H.scale
        return turn @ rough @ turn.T


def _of_nodes(problem: Problem, clusters: Array) -> Array:
    """Put each node without a row in a cluster of its component, or its group."""
    by_node = problem.rows.spread(clusters, -1)
    if not problem.rows.is_complete:
        for labels in (
            components_of(problem.rows.network.incidence()),
            problem.groups.codes,
        ):
            by_label = np.full(labels.max() + 1, -1)
            np.maximum.at(by_label, labels, by_node)
            by_node = np.where(by_node < 0, by_label[labels], by_node)
    return by_node.clip(0)
