"""Fixed effects follow the coefficients, without being among them."""

import numpy as np

from peerlogit.estimator import FittedModel
from peerlogit.fitting import Problem, shrunken_effects
from peerlogit.utils import Array


class FixedEffects:
    """The effects of a fit, as they were shrunk. ``problem`` is the one it solved."""

    def __init__(self, fitted: FittedModel, problem: Problem) -> None:
        self._problem, self._codes = problem, problem.groups.codes
        self._drives = problem.drives(fitted.coefficients, fitted.field)
        own = problem.rows.take(problem.groups.by_node(fitted.coefficients.effects))
        self._shrinkage = shrunken_effects(problem, self._drives - own)
        loss = problem.loss(fitted.field)
        self._design = loss.design
        self._curvature = loss.curvature(problem.family.mean(self._drives))
        self._curvature /= loss.row_weights[loss.row_weights > 0].mean()

    def gradient(self, slopes: Array, groups: Array | None = None) -> Array:
        """Turn slopes in some people's h into the gradient through their effects.

        ``groups`` has each one's fitted group, or a larger number for the mean effect.
        By default the people are the fitted nodes.

        The effects are fitted last. When a group's drives rise, its own estimate falls
        by their weighted mean, and its effect is that estimate shrunk to the overall
        one.
        """
        shrinkage, count = self._shrinkage, len(self._shrinkage.effects)
        groups = self._codes if groups is None else groups
        by_group = np.bincount(groups, slopes, count)[:count]
        kept = shrinkage.variances * shrinkage.information
        precision = shrinkage.information * (1 - kept)
        to_mean = (slopes.sum() - by_group @ kept) / precision.sum()
        per_information = by_group * shrinkage.variances + to_mean * (1 - kept)
        pushes = self._curvature * self._by_row(per_information, 0.0)
        return -self._design.cross(pushes[:, None])[:, 0]

    def share_lost_to_shrinkage(self) -> float:
        """Return how far slopes move when each group's effect is averaged over."""
        shrinkage, family = self._shrinkage, self._problem.family
        widths = self._by_row(shrinkage.variances, shrinkage.spread) ** 0.5
        low, middle, high = (
            family.curvature(family.mean(self._drives + side * widths)).mean()
            for side in (-1, 0, 1)
        )
        return float(abs(1 - (low + high) / (2 * middle)))

    def _by_row(self, by_group: Array, of_others: float) -> Array:
        by_node = np.append(by_group, of_others).take(self._codes, mode="clip")
        return self._problem.rows.take(by_node)
