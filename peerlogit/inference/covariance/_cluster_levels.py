"""How each coefficient rests on the clusters' own levels.

A cluster's *level* is a shift in the drives of all its rows. A column that describes
whole clusters, such as their treatment, compares those levels. If only a few clusters
differ in it, the fit leaves them almost no residual, and their error goes unseen.
"""

from typing import NamedTuple

import numpy as np

from peerlogit.fitting import Problem
from peerlogit.inference.covariance._sandwich import Information
from peerlogit.model import directions
from peerlogit.utils import Array

#: A coefficient compares clusters if this share of its information lies between them.
_MOSTLY_BETWEEN = 0.5


class ClusterLevels(NamedTuple):
    """Each has an entry for each parameter."""

    #: Marks those that fit some clusters' levels exactly, as their dummies do. Those
    #: clusters' residuals then sum to 0, so that they seem to have no error.
    is_of_one: Array
    #: The effective number of clusters that it compares, or infinity if it compares
    #: rows. With m its move under each level, that is (Σ m²)² / Σ m⁴.
    n_compared: Array


def cluster_levels(H: Information, problem: Problem, clusters: Array) -> ClusterLevels:
    """Regress each cluster's indicator on the design."""
    family, count = problem.family, clusters.max() + 1
    is_of_one = np.zeros(problem.layout.size, dtype=bool)
    squares, between = np.zeros((count, len(is_of_one))), np.zeros(len(is_of_one))
    for direction in directions(family):
        pushes = family.times_covariance(H.curvature, direction)
        sums = H.design.by_cluster(pushes, clusters, count) / H.scale
        totals = np.bincount(clusters, family.total(pushes * direction))
        loadings, counts = sums @ H.inverse, totals > 1e-3 * H.weights.max()
        moves = loadings @ H.back.T

        is_fitted = counts & ((loadings * sums).sum(axis=1) > (1 - 1e-6) * totals)
        shifts = np.abs(moves[is_fitted]) * H.scale
        is_of_one |= (shifts > 1e-3 * shifts.max(axis=1, keepdims=True)).any(axis=0)

        squares += moves**2
        between += (counts / np.where(counts, totals, 1)) @ moves**2
    # Under more classes, the classes' contrasts are what is reported.
    variances = H.without_gauge(H.back @ H.inverse @ H.back.T).diagonal()
    compares = between > _MOSTLY_BETWEEN * np.maximum(variances, 1e-300)
    shares = squares[:, compares] / squares[:, compares].sum(axis=0)
    n_compared = np.full(len(is_of_one), np.inf)
    n_compared[compares] = 1 / (shares**2).sum(axis=0)
    return ClusterLevels(is_of_one, n_compared)
