"""A fit with fixed effects: the swaps give θ and β, and the effects follow."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from peerlogit.fitting._problem import Problem
from peerlogit.fitting._pseudo_likelihood import Loss
from peerlogit.fitting.likelihoods._swaps import Swaps
from peerlogit.fitting.solvers._solution import Solution
from peerlogit.fitting.solvers._solver import Solver
from peerlogit.model import conditional_mean, conditional_variance, signs_of
from peerlogit.utils import Array

_MOST_STEPS, _TOLERANCE, _VARIANCE_STEPS = 50, 1e-3, 20
#: The largest τ², beyond which every group's outcomes would be all alike.
_MOST_SPREAD = 25


class SwapFit:
    """Fits imputed outcomes. Its parameters are followed by the groups' effects."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.swaps = problem, Swaps(problem)

    def loss(self, node_outcomes: Array, field: Array) -> Loss:
        return self.swaps.loss(node_outcomes, field)

    def solve(self, solver: Solver, loss: Loss, field: Array, start: Array) -> Solution:
        problem, known = self.problem, self.problem.known_weights
        # The penalty is set against a total loss, and the swaps' weights sum to less.
        scale = (problem.n_rows if known is None else known.sum()) / loss.total_weight
        penalty, used = solver.penalty, problem.is_used
        problem.layout.split(used).coef[self.swaps.absorbed] = False
        penalty = replace(
            penalty, ridge=scale * penalty.ridge, lasso=scale * penalty.lasso
        )
        start = start[: problem.layout.size].copy()
        start[0] = 0
        solution = replace(solver, penalty=penalty, used=used).solve(loss, start)
        params = solution.params
        offsets = problem.loss(field).design.matvec(params)
        effects = shrunken_effects(problem, offsets).effects
        if problem.fit_intercept:
            params[0], effects = effects.mean(), effects - effects.mean()
        return solution._replace(params=np.concatenate([params, effects]))


class Shrinkage(NamedTuple):
    """Each group's effect, the information of its own rows, and the effects' τ²."""

    effects: Array
    information: Array
    spread: float

    @property
    def variances(self) -> Array:
        """What is still unknown of each effect."""
        return self.spread / (1 + self.spread * self.information)


def shrunken_effects(problem: Problem, offsets: Array) -> Shrinkage:
    """Fit α_g ~ N(μ, τ²) by penalised Newton steps, and τ² by moments."""
    groups = problem.rows.take(problem.groups.codes)
    count, signs = problem.groups.n_edges, signs_of(problem.outcomes)
    groups, weights = np.minimum(groups, count), problem.known_weights
    if weights is not None:
        weights = weights / weights[weights > 0].mean()
    # A column such as year:arm can set the groups' offsets further apart than any τ
    # would. The effects then first undo that, and only what is left is shrunk.
    levels = np.bincount(groups, offsets, count + 1) / np.bincount(
        groups, None, count + 1
    ).clip(1)
    levels *= levels[groups].var() > _MOST_SPREAD
    offsets = offsets - levels[groups]
    effects = np.full(count + 1, -offsets.mean())
    spread = 0.25
    for _ in range(_MOST_STEPS):
        mean = conditional_mean(offsets + effects[groups])
        score, information = (
            np.bincount(groups, each if weights is None else each * weights, count + 1)[
                :-1
            ]
            for each in (signs - mean, conditional_variance(mean))
        )
        # A group's own estimate, effect + score / information, has the variance
        # τ² + 1 / information. ``pull`` is that estimate times the information.
        pull = information * effects[:-1] + score
        for _ in range(_VARIANCE_STEPS):
            shrink = 1 / (1 + spread * information)
            precision = information * shrink
            centre = pull @ shrink / precision.sum()
            surprise = (pull - information * centre) * shrink
            excess = surprise @ surprise - precision.sum()
            spread = np.clip(spread + excess / (precision @ precision), 0, _MOST_SPREAD)
        target = np.append(centre + spread * surprise, centre)
        step = np.clip(target - effects, -0.5, 0.5)
        effects += step
        if np.abs(step).max() < _TOLERANCE:
            break
    return Shrinkage((effects - levels)[:-1], information, float(spread))
