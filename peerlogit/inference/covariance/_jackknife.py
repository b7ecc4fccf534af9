"""Covariances from independent clusters: the sandwich, and the one-step jackknife.

A large cluster pulls the fit towards itself, so its residuals are too small, and so is
the sandwich. The jackknife leaves each cluster out in turn. One Newton step stands for
each refit: with the cluster's score s and curvature C, the estimate moves by (H - C)⁻¹
s.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from peerlogit.inference.covariance._clusters import Clusters
from peerlogit.inference.covariance._sandwich import Information, Sandwich
from peerlogit.utils import Array

#: A Hessian is kept for each cluster. This many entries are a gigabyte.
_MOST_CURVATURE_ENTRIES = 2**27
_LEAST_EIGENVALUE = 1e-8  # of a curvature with a unit diagonal; less is rounding
#: A step that moves one row in a hundred by this much, in half log-odds, goes where the
#: curvature is another. Only the few longest steps are tried.
_FAR_MOVE, _STEPS_TRIED = 0.3, 3
_FALLS_SHORT = (
    "Leaving out one cluster moves the estimates far. The jackknife takes one step for "
    "each refit, which then falls short, so the intervals may be much too narrow. "
    "Merge rare levels, or trim extreme weights."
)


class ClusterScores(NamedTuple):
    """A fit cut into clusters, in the centred parameters of ``H``.

    ``scores`` is clusters × parameters, and ``curvatures`` gives clusters × parameters
    × parameters. ``total`` is the whole curvature, ``inverse`` its scaled inverse, and
    ``crossing`` what ties between clusters add to the scores' covariance. Without
    clusters there are no scores, and ``crossing`` is all of it.
    """

    H: Information
    scores: Array
    curvatures: Callable[[], Array]
    total: Array
    inverse: Array
    crossing: Array
    doubts: tuple[str, ...] = ()

    @classmethod
    def of_rows(
        cls, H: Information, clusters: Array | None, crossing: Array
    ) -> "ClusterScores":
        """Cut up a pseudo-likelihood, given the cluster of each row of its design."""
        if clusters is None:
            nothing = np.zeros((0, *H.matrix.shape))
            return cls(H, nothing[:, 0], nothing.copy, H.matrix, H.inverse, crossing)
        scores = H.design.by_cluster(H.residuals, clusters, clusters.max() + 1)
        return cls(
            H, scores, partial(H.by_cluster, clusters), H.matrix, H.inverse, crossing
        )

    def without_clusters(self) -> Sandwich:
        H, unit = self.H, self.H.scaled(self.crossing)
        if np.linalg.eigvalsh(unit / np.abs(unit).max() + H.flat_projector)[0] <= 0:
            raise ValueError(
                "The sandwich's estimate of the score's covariance is not positive "
                "definite, as happens with few groups or strong dependence. Use "
                "summarize(model, X, method='bootstrap')."
            )
        return H.around(self.crossing, self.inverse)

    def sandwich(self, clusters: Clusters) -> Sandwich:
        return self.H.around(
            clusters.outer_products(self.scores) + self.crossing, self.inverse
        )

    def jackknife(self, clusters: Clusters) -> tuple[Sandwich, tuple[str, ...]]:
        """Return the covariance, with a doubt if one step cannot stand for a refit."""
        H, (count, n_params) = self.H, self.scores.shape
        if count * n_params**2 > _MOST_CURVATURE_ENTRIES:
            raise ValueError(
                f"The jackknife would hold a {n_params} by {n_params} matrix for each "
                f"of {count} clusters. Use method='sandwich', which is as good where "
                "no cluster is large."
            )
        # What only one cluster tells of is left where it is when that cluster is out.
        scores, curvatures = map(
            clusters.lost_without_each, (self.scores, self.curvatures())
        )
        values, vectors = np.linalg.eigh(H.scaled(self.total - curvatures))
        values = np.where(np.abs(values) > _LEAST_EIGENVALUE, np.abs(values), np.inf)
        along = np.einsum("gij,gi->gj", vectors, scores / H.scale) / values
        steps = np.einsum("gij,gj->gi", vectors, along)
        meat = clusters.jackknife_products(steps)
        meat += self.inverse @ H.scaled(self.crossing) @ self.inverse
        longest = steps[np.argsort(np.linalg.norm(steps, axis=1))[-_STEPS_TRIED:]]
        moves = (np.abs(H.design.matvec(each / H.scale)) for each in longest)
        is_far = max(np.quantile(each, 0.99) for each in moves) > _FAR_MOVE
        doubts = (_FALLS_SHORT,) if is_far else ()
        return Sandwich(H.back, np.eye(n_params), meat), doubts
