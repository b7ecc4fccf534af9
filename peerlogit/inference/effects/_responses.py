"""The response of the outcomes to a change in h, on which every effect is built.

For a weighted sum S = Σ w_i y_i, the slope of E[S] in h_j is Cov(S, y_j). By symmetry
that is also the slope of E[y_j] as h moves along w, so one solve gives it for every j.
The chain rule then gives the slope in every coefficient, however many there are.

Weights are outputs × points × nodes, with a last axis of classes if there are more than
two. An output is one class's probability, and a point one value of the groups' shock.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from peerlogit.engine import (
    MOST_REPLICATES,
    CoupledMeans,
    Precision,
    engine_for,
    typical_size,
)
from peerlogit.estimator import FittedModel, Population, structure_of
from peerlogit.fitting import through_scores
from peerlogit.inference.covariance._delta_method import Uncertainty
from peerlogit.inference.covariance._information import NEAR_ZERO
from peerlogit.model import Family, Law, MixedLaw, directions
from peerlogit.utils import Array, Matrix, times

#: A slope of a slope needs a longer step than one alone, to stay above the rounding.
_LEAST_OUTER_NUDGE = 2e-3


class Move(NamedTuple):
    """A change in some columns of X: one row for everyone, or a row each."""

    columns: Array
    values: Matrix

    def scaled(self, factor: float) -> "Move":
        return Move(self.columns, factor * self.values)


@dataclass(frozen=True)
class Estimate:
    """Values, with what their errors need. It adds and scales as the values do.

    ``deviations`` is values × replicates, scaled so that its squares add up to the
    Monte Carlo variance. ``gradient`` is values × parameters.
    """

    value: Array
    deviations: Array
    gradient: Array

    @classmethod
    def of(cls, replicates: Array, gradient: Array) -> "Estimate":
        """Take replicates × values."""
        count, value = len(replicates), replicates.mean(axis=0)
        deviations = np.zeros((len(value), MOST_REPLICATES))
        deviations[:, :count] = (replicates - value).T / max(count**2 - count, 1) ** 0.5
        return cls(value, deviations, gradient)

    @classmethod
    def join(cls, parts: "list[Estimate]") -> "Estimate":
        by_field = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, by_field))

    @classmethod
    def mean(cls, parts: "Sequence[Estimate]") -> "Estimate":
        return sum(parts[1:], parts[0]) * (1 / len(parts))

    def __add__(self, other: "Estimate") -> "Estimate":
        return Estimate(*map(np.add, vars(self).values(), vars(other).values()))

    def __mul__(self, factor: float) -> "Estimate":
        return Estimate(*(factor * each for each in vars(self).values()))

    def __sub__(self, other: "Estimate") -> "Estimate":
        return self + other * -1.0

    def __getitem__(self, chosen: Array | list[int] | slice) -> "Estimate":
        return Estimate(*(each[chosen] for each in vars(self).values()))

    def over(self, other: "Estimate") -> "Estimate":
        """Divide one value by another."""
        ratio = float(self.value[0] / other.value[0])
        slopes = (self - other * ratio) * float(1 / other.value[0])
        return replace(slopes, value=np.array([ratio]))

    def with_slopes(self, gradient: Array) -> "Estimate":
        return replace(self, gradient=self.gradient + gradient)

    @property
    def noise(self) -> Array:
        """The Monte Carlo error."""
        return np.linalg.norm(self.deviations, axis=1)


def contract(by_replicate: Array, weights: Array) -> Array:
    """Return replicates × outputs: the weighted sums."""
    return (
        by_replicate.reshape(len(by_replicate), -1)
        @ weights.reshape(len(weights), -1).T
    )


class Effort(NamedTuple):
    """How much to simulate, where the answer is not exact."""

    n_chains: int | None
    precision: Precision
    rng: np.random.Generator
    n_jobs: int | None
    verbose: int


class Responses:
    """A fitted model on one population: what all its scenarios share."""

    def __init__(
        self,
        fitted: FittedModel,
        population: Population,
        law: Law,
        coupled: CoupledMeans,
        uncertainty: Uncertainty,
    ) -> None:
        #: Marks the nodes that stand for people who are not in the data, and follow the
        #: rows.
        self._follow = population.followers
        self.fitted, self.population, self.rows = fitted, population, population.rows
        self.law, self.coupled, self.uncertainty = law, coupled, uncertainty
        self.family: Family = law.table.family
        self._layout = fitted.record.problem(fitted.matrix)
        #: Without a covariance, gradients would go unused, and have no entries.
        self.n_params = self._layout.n_params if uncertainty.covariance else 0
        self.base = Scenario(self)

    @classmethod
    def of(
        cls,
        fitted: FittedModel,
        population: Population,
        uncertainty: Uncertainty,
        effort: Effort,
        also: Sequence[FittedModel] = (),
    ) -> "Responses":
        """``also`` has the same people with other values, whose chains must mix too."""
        laws = [each.law(population) for each in (fitted, *also)]
        coupled = engine_for(laws[0], population.known).coupled_means(laws, *effort)
        return cls(fitted, population, laws[0], coupled, uncertainty)

    def weights(self, shares: Array) -> Array:
        """Return the weights that add up each class's probability in these shares."""
        family, lift = self.family, self.family.lift
        # A mean outcome of ±1 moves twice as far as its probability.
        by_node = (
            self.rows.spread(shares / family.scale) * self.coupled.quadrature.weights
        )
        return np.array([lift(by_node) * each for each in directions(family)])

    def weights_of(self, shares: Array, number: int) -> Array:
        """Do likewise for one class, which is then the only output."""
        weights = self.weights(shares)
        if self.family.shape:
            return weights[[number]]
        return weights if number == 1 else -weights

    def without_gradients(self) -> "Responses":
        """Return the same, for values that need no interval of their own."""
        uncertainty = replace(self.uncertainty, covariance=None)
        return Responses(
            self.fitted, self.population, self.law, self.coupled, uncertainty
        )

    def on(self, coupled: CoupledMeans) -> "Responses":
        """Return the same on other random numbers, or with other steps."""
        return Responses(
            self.fitted, self.population, self.law, coupled, self.uncertainty
        )

    def by_row(self, means: Array) -> Array:
        """Average replicates × points × nodes over the shock, for each row."""
        weights = self.family.lift(self.coupled.quadrature.weights)
        return (means * weights).sum(axis=1)[:, self.rows.nodes]

    def shift(self, move: Move) -> Array:
        """Return what a move adds to each node's h."""
        by_row = move.values @ self.fitted.coefficients.coef[move.columns]
        return self.spread(
            np.broadcast_to(by_row, (len(self.rows), *self.family.shape))
        )

    def spread(self, by_row: Array) -> Array:
        """Turn a shift for each row into one for each node."""
        by_node = self.rows.spread(by_row)
        if self._follow is not None:
            by_node[self._follow] = by_row.mean(axis=0)
        return by_node

    def along(self, move: Move, slopes: Array) -> Array:
        """Turn slopes in each node's h into the gradient that comes through a move."""
        gradient = np.zeros((len(slopes), self.n_params))
        for total, by_node in zip(
            gradient if self.n_params else (), slopes, strict=False
        ):
            by_row = self.rows.take(by_node.sum(axis=0))
            if self._follow is not None:
                by_row = by_row + by_node.sum(axis=0)[self._follow].sum(axis=0) / len(
                    by_row
                )
            if move.values.shape[0] == 1:
                by_row = by_row.sum(axis=0, keepdims=True)
            self._layout.split(total).coef[move.columns] = times(move.values.T, by_row)
        return gradient

    def through_h(self, slopes: Array) -> Array:
        """Turn points × nodes of slopes in h into a gradient, but for β's part."""
        by_node, gradient = slopes.sum(axis=0), np.zeros(self.n_params)
        kinds, by_row = self._layout.split(gradient), self.rows.take(by_node)
        by_column = through_scores(self.fitted.matrix, by_row)
        kinds.intercept[:], kinds.coef[:] = by_column[0], by_column[1:]
        if len(kinds.degree):
            kinds.degree[:] = times(self.law.network.degrees().T, by_node)
        if isinstance(self.law, MixedLaw):
            kinds.sigma[:] = (slopes * self.coupled.quadrature.points).sum()
        uncertainty = self.uncertainty
        if not self.rows.is_complete:
            # Whoever has no row is taken to follow the coefficients as the typical one
            # does.
            of_others = np.asarray(by_node.sum(axis=0) - by_row.sum(axis=0))
            lent = np.tensordot(
                np.ravel(of_others), uncertainty.of_typical_score, (0, 1)
            )
            kinds.intercept[:] += lent[0]
            kinds.coef[:] += lent[1:]
        if self._layout.has_fixed_effects:
            count = len(self.fitted.coefficients.effects)
            by_group = np.bincount(self._fitted_groups, by_node, count)[:count]
            of_mean = by_node.sum() - by_group.sum()
            gradient += uncertainty.through_fixed_effects(by_group, of_mean)
        return gradient

    @cached_property
    def _fitted_groups(self) -> Array:
        grouping = structure_of(self.fitted.record, self.population.placement).grouping
        return np.zeros(0, dtype=np.intp) if grouping is None else grouping.codes

    @cached_property
    def for_gradients(self) -> tuple[CoupledMeans, Law]:
        """A gradient needs only two digits. At σ = 0 its slope would vanish."""
        law = self.law
        if isinstance(law, MixedLaw):
            sigma = max(law.shocks.sigma, NEAR_ZERO)
            law = replace(law, shocks=law.shocks._replace(sigma=sigma))
        return self.coupled.coarse(), law

    def outer_step(self, shift: Array, coupled: CoupledMeans) -> float:
        """Return how far to go along a shift for a slope that has its own gradient."""
        nudge = max(coupled.nudge, _LEAST_OUTER_NUDGE)
        return nudge / (self.family.scale * typical_size(shift))

    def errors(self, estimate: Estimate) -> Array:
        """Return the standard errors, with the simulation's included."""
        return np.hypot(self.uncertainty.errors(estimate.gradient), estimate.noise)


class Scenario:
    """The law after a move, or after a shift in h that no coefficient scales."""

    def __init__(
        self, responses: Responses, move: Move | None = None, shift: Array | float = 0.0
    ) -> None:
        self._responses, self.move = responses, move
        self.shift = shift if move is None else responses.shift(move)

    @cached_property
    def means(self) -> Array:
        """Replicates × points × nodes."""
        return self._responses.coupled.means(self._responses.law, self.shift)

    def covariances(self, weights: Array) -> Array:
        """Return Cov(S, y_j) as outputs × replicates × points × nodes."""
        coupled, law = self._responses.coupled, self._responses.law
        found = [coupled.response(law, each, self.shift) for each in weights]
        vars(self).setdefault("means", found[0][1])  # which came with it
        return np.array([slopes for slopes, _ in found])

    def total(self, weights: Array) -> Estimate:
        """Return E[S] for each output."""
        return Estimate.of(contract(self.means, weights), self.gradient(weights))

    def sum_over(self, shares: Array) -> Estimate:
        """Add up the rows' probabilities in these shares, apart from a constant."""
        return self.total(self._responses.weights(shares))

    @property
    def row_means(self) -> Array:
        """Replicates × rows."""
        return self._responses.by_row(self.means)

    def gradient(self, weights: Array) -> Array:
        """Return the slopes of E[S] in the coefficients, as outputs × parameters."""
        responses = self._responses
        if not responses.n_params:
            return np.zeros((len(weights), 0))
        coupled, law = responses.for_gradients
        slopes = np.array(
            [
                coupled.response(law, each, self.shift)[0].mean(axis=0)
                for each in weights
            ]
        )
        gradient = np.array([responses.through_h(each) for each in slopes])
        if self.move is not None:
            gradient += responses.along(self.move, slopes)
        n_betas = len(responses.fitted.coefficients.beta)
        for layer, by_beta in self._slopes_in_beta.items():
            gradient[:, layer - n_betas] += contract(by_beta, weights).mean(axis=0)
        return gradient

    @cached_property
    def _slopes_in_beta(self) -> dict[int, Array]:
        coupled, law = self._responses.for_gradients
        slopes = {}
        for layer in np.flatnonzero(law.beta).tolist():
            step = np.zeros(len(law.beta))
            step[layer] = (
                coupled.nudge / 2 / typical_size(law.network.degrees()[:, layer])
            )
            low, high = (
                coupled.means(replace(law, beta=law.beta + side * step), self.shift)
                for side in (-1, 1)
            )
            slopes[layer] = (high - low).mean(axis=0, keepdims=True) / (2 * step[layer])
        return slopes
