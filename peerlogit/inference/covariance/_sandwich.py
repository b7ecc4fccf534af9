"""The sandwich covariance H⁻¹ J H⁻¹ of a pseudo-likelihood's estimate (Godambe, 1960).

H is the loss's curvature, and J the covariance of its total score. Scores of people who
share an edge are correlated, so J is H plus their covariance. Both are parameters ×
parameters, in centred columns.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from peerlogit.fitting import Loss, Problem, Swaps, null_space, unit_diagonal
from peerlogit.inference.covariance._clusters import crossing_edges, crossing_products
from peerlogit.inference.covariance._neighbour_scores import neighbour_products
from peerlogit.inference.covariance._score_dependence import score_dependence
from peerlogit.utils import Array, Matrix


class Sandwich(NamedTuple):
    """A covariance, as back @ inverse @ meat @ inverse @ backᵀ.

    It is kept in factors because the product loses the digits that an effect needs
    where columns are nearly collinear, as the powers of a calendar year are.
    """

    back: Array
    inverse: Array
    meat: Array

    @property
    def matrix(self) -> Array:
        bread = self.back @ self.inverse
        covariance = bread @ self.meat @ bread.T
        return (covariance + covariance.T) / 2

    def variances(self, gradients: Array) -> Array:
        """Take values × parameters of slopes."""
        loadings = gradients @ self.back @ self.inverse
        return ((loadings @ self.meat) * loadings).sum(axis=1)


class Information:
    """H, a pseudo-likelihood's curvature, in centred columns for its conditioning.

    ``is_arbitrary`` marks the parameters of collinear columns, and an absent intercept.
    A given ``centre`` is that of another H, which this one can then be added to.
    """

    def __init__(self, loss: Loss, params: Array, centre: Array | None = None) -> None:
        self.design, self.weights = loss.design.centred(loss.weights), loss.row_weights
        if centre is not None:
            self.design = replace(self.design, centre=centre)
        self.params, self.drive = params, loss.design.matvec(params)
        _, slopes, mean = loss.terms(self.drive)
        self._family = loss.family
        self.residuals, self.curvature = -slopes, loss.curvature(mean)
        self.matrix = self.design.gram(self.curvature)
        unit, self.scale = unit_diagonal(self.matrix)
        flat = null_space(unit)
        #: Takes the scaled and centred parameters back to the user's.
        self.back = np.array(
            [self.design.from_centred(row) for row in np.diag(1 / self.scale)]
        ).T
        #: Parameters × directions in which they can move without changing the fit.
        self.arbitrary_directions = self.back @ flat
        drift = np.linalg.norm(self.arbitrary_directions, axis=1)
        self.is_arbitrary = drift > 1e-6 * np.linalg.norm(self.back, axis=1)
        self.flat_projector = flat @ flat.T
        self.inverse = np.linalg.inv(unit + self.flat_projector)

    def count_arbitrary(self, rows: Matrix) -> int:
        """Count the directions that the data leave open among ``rows @ params``."""
        sizes = np.linalg.norm(rows @ self.back, axis=1, keepdims=True)
        drifts = rows @ self.arbitrary_directions / sizes
        return int(np.linalg.matrix_rank(drifts, tol=1e-6)) if drifts.size else 0

    def scaled(self, matrix: Array) -> Array:
        return matrix / np.outer(self.scale, self.scale)

    def by_cluster(self, clusters: Array) -> Array:
        """Return each cluster's part of H, given the cluster of each row."""
        design, count = self.design, clusters.max() + 1
        pushes = (
            self._family.times_covariance(self.curvature, design.matvec(each))
            for each in np.eye(len(self.matrix))
        )
        return np.stack(
            [design.by_cluster(each, clusters, count) for each in pushes], axis=1
        )

    def without_gauge(self, covariance: Array) -> Array:
        """Take out the variance of whatever changes nothing by construction."""
        everything = np.ones(len(covariance), dtype=bool)
        for _ in range(2):
            covariance = np.array(
                [self.design.without_gauge(row, everything) for row in covariance.T]
            )
        return covariance

    def around(self, J: Array, inverse: Array | None = None) -> Sandwich:
        """Return H⁻¹ J H⁻¹ for the user. ``inverse`` is another scaled H⁻¹."""
        inverse = self.inverse if inverse is None else inverse
        return Sandwich(self.back, inverse, self.scaled(J))


def loss_of(
    problem: Problem, swaps: Swaps | None, node_outcomes: Array, field: Array
) -> Loss:
    """Return the pseudo-likelihood, or that of these swaps."""
    return swaps.loss(node_outcomes, field) if swaps else problem.loss(field)


def clusters_of_design(clusters: Array | None, swaps: Swaps | None) -> Array | None:
    """Turn each row's cluster into that of each row of H's design."""
    return clusters[swaps.first] if swaps and clusters is not None else clusters


def dependence(
    problem: Problem,
    beta: Array,
    swaps: Swaps | None,
    H: Information,
    clusters: Array | None,
) -> Array:
    """Return the part of J that no cluster's own sum holds; without any, all of J."""
    network = problem.rows.network
    if clusters is None:
        own = H.matrix
        if problem.weights is not None:  # which are importances, so they enter squared
            own = H.design.gram(problem.family.for_each_class(H.weights) * H.curvature)
        return own + _between_peers(problem, beta, H, None) if network.n_edges else own
    if swaps:
        return _between_swaps(problem, swaps, H, clusters)
    if crossing_edges(network, problem.rows.spread(clusters, -1)).any():
        return _between_peers(problem, beta, H, clusters)
    return np.zeros_like(H.matrix)


def _between_peers(
    problem: Problem, beta: Array, H: Information, clusters: Array | None
) -> Array:
    """Return the covariance between the scores of people who share an edge."""
    if problem.family.shape:
        return neighbour_products(problem, H.design, H.residuals, clusters)
    return score_dependence(problem, H.design, H.drive, H.weights, beta, clusters)


def _between_swaps(
    problem: Problem, swaps: Swaps, H: Information, clusters: Array
) -> Array:
    """Return the part of the swaps' J that lies across clusters, through ties.

    No formula gives that covariance, so it is the sum of the tied scores' products.
    With few groups whose outcomes vary, such a sum is mostly noise, and where it is
    negative it can cancel all of a variance. So only the part that widens the intervals
    is kept.
    """
    if (clusters[swaps.first] != clusters[swaps.second]).any():
        raise ValueError(
            "Some clusters split a group of fixed_effects, whose members are compared "
            "with each other. Leave cluster out, or use clusters of whole groups. The "
            "same goes for strata."
        )
    rows = problem.rows
    node_clusters = rows.spread(clusters, clusters.max() + 1)
    if not crossing_edges(rows.network, node_clusters).any():
        return np.zeros_like(H.matrix)
    by_node = sum(
        H.design.by_cluster(H.residuals, rows.nodes[side], len(node_clusters))
        for side in (swaps.first, swaps.second)
    )
    # An edge that holds a whole group cancels in all of its swaps.
    products = crossing_products(
        rows.network, node_clusters, np.asarray(by_node), skip_whole=True
    )
    metric = H.scaled(H.matrix) + H.flat_projector
    values, vectors = eigh(H.scaled(products), metric)
    vectors = H.scale[:, None] * (metric @ vectors)
    return vectors * values.clip(0) @ vectors.T
