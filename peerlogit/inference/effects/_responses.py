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
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from peerlogit.engine import CoupledMeans, typical_size
from peerlogit.estimator import FittedModel, Population, structure_of
from peerlogit.fitting import through_scores
from peerlogit.inference.covariance._delta_method import Uncertainty
from peerlogit.inference.covariance._information import NEAR_ZERO
from peerlogit.inference.effects._estimate import Estimate
from peerlogit.model import Family, Law, MixedLaw, directions
from peerlogit.utils import Array, Matrix, split_range, times

#: A slope of a slope needs a longer step than one alone, to stay above the rounding.
_LEAST_OUTER_NUDGE = 2e-3
_STEP_IN_ERRORS = 0.5  # of β, for its simulated slopes
#: A simulated gradient comes with measures of its own noise. Fewer than the most can
#: agree by chance, but a wide model's would take too much memory.
_SETS, _SETS_OF_WIDE, _WIDE_ABOVE = 16, 4, 200


class Move(NamedTuple):
    """A change in some columns of X: one row for everyone, or a row each."""

    columns: Array
    values: Matrix

    def scaled(self, factor: float) -> "Move":
        return Move(self.columns, factor * self.values)


def contract(by_replicate: Array, weights: Array) -> Array:
    """Return replicates × outputs: the weighted sums."""
    return (
        by_replicate.reshape(len(by_replicate), -1)
        @ weights.reshape(len(weights), -1).T
    )


@dataclass(eq=False)
class Responses:
    """A fitted model on one population: what all its scenarios share.

    ``effort`` multiplies the chains behind the gradients.
    """

    fitted: FittedModel
    population: Population
    law: Law
    coupled: CoupledMeans
    uncertainty: Uncertainty
    effort: int = 1

    def __post_init__(self) -> None:
        self.rows, self._follow = self.population.rows, self.population.followers
        self.family: Family = self.law.table.family
        self.layout = self.fitted.coefficients.layout
        # Without a covariance, gradients would go unused, and have no entries.
        self.n_params = self.layout.size if self.uncertainty.covariance else 0
        #: The sets of chains that measure a gradient's noise. An exact one has zeros.
        self.n_sets = _SETS_OF_WIDE if self.layout.size > _WIDE_ABOVE else _SETS
        if self.coupled.is_exact:
            self.n_sets = 1
        #: How many gradients were computed so far, which says what more effort costs.
        self.n_gradients = 0
        self.base = Scenario(self)

    def weights(self, shares: Array) -> Array:
        """Return the weights that add up each class's probability in these shares."""
        family, for_each_class = self.family, self.family.for_each_class
        # A mean outcome of ±1 moves twice as far as its probability.
        by_node = (
            self.rows.spread(shares / family.scale) * self.coupled.quadrature.weights
        )
        return np.array([for_each_class(by_node) * each for each in directions(family)])

    def weights_of(self, shares: Array, number: int) -> Array:
        """Return the weights whose one output is a class's mean, in these shares."""
        weights = self.weights(shares)
        if self.family.shape:
            return weights[[number]]
        return weights if number == 1 else -weights

    def without_gradients(self) -> "Responses":
        """Return the same, for values that need no interval of their own."""
        return replace(self, uncertainty=replace(self.uncertainty, covariance=None))

    def with_effort(self, effort: int) -> "Responses":
        """Return the same, with this many times the chains behind its gradients."""
        return self if effort == self.effort else replace(self, effort=effort)

    def by_row(self, means: Array) -> Array:
        """Average replicates × points × nodes over the shock, for each row."""
        weights = self.family.for_each_class(self.coupled.quadrature.weights)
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
            self.layout.split(total).coef[move.columns] = times(move.values.T, by_row)
        return gradient

    def through_h(self, slopes: Array) -> Array:
        """Turn points × nodes of slopes in h into a gradient, but for β's part."""
        by_node, gradient = slopes.sum(axis=0), np.zeros(self.layout.size)
        kinds, by_row = self.layout.split(gradient), self.rows.take(by_node)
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
            through_typical = np.tensordot(
                np.ravel(of_others), uncertainty.of_typical_score, (0, 1)
            )
            kinds.intercept[:] += through_typical[0]
            kinds.coef[:] += through_typical[1:]
        if uncertainty.fixed_effects is not None:
            gradient += uncertainty.fixed_effects.gradient(by_node, self._fitted_groups)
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
        return self.coupled.coarse(self.effort), law

    def outer_step(self, shift: Array, coupled: CoupledMeans) -> float:
        """Return how far to go along a shift for a slope that has its own gradient."""
        nudge = max(coupled.nudge, _LEAST_OUTER_NUDGE)
        return nudge / (self.family.scale * typical_size(shift))

    def step_in_beta(self, layer: int) -> float:
        """Return how far to move a layer's β for a slope.

        A simulated slope is the steadier, the longer its step. An interval takes the
        slope to hold over two standard errors, so a part of one loses nothing.
        """
        coupled, law = self.for_gradients
        step = coupled.nudge / 2 / typical_size(law.network.degrees()[:, layer])
        if coupled.is_exact:
            return step
        unit = np.eye(1, self.layout.size, self.layout.places.beta[layer])
        return float(np.fmax(step, _STEP_IN_ERRORS * self.uncertainty.errors(unit)[0]))

    def errors_of_fit(self, estimate: Estimate) -> Array:
        """Return the standard errors that come from the coefficients alone."""
        return self.uncertainty.errors(estimate.gradient)

    def errors(self, estimate: Estimate) -> Array:
        """Return the standard errors, with the simulation's included."""
        return np.hypot(self.errors_of_fit(estimate), estimate.noise)

    def doubt_of_widths(self, estimate: Estimate) -> float:
        """Return the largest relative error of a width, from its gradient's noise.

        Noise d moves the variance gᵀΣg by 2 dᵀΣg, up or down, and up by dᵀΣd.
        """
        if not estimate.gradient_deviations.any():
            return 0.0
        mean, deviations = (
            estimate.gradient,
            estimate.gradient_deviations.swapaxes(0, 1),
        )
        up, down = (
            np.array(
                [self.uncertainty.errors(mean + side * d) ** 2 for d in deviations]
            )
            for side in (1, -1)
        )
        scatter = np.linalg.norm(up - down, axis=0) / 2
        bias = ((up + down) / 2 - self.errors_of_fit(estimate) ** 2).sum(axis=0)
        variances = self.errors(estimate) ** 2
        has_error = variances > 0
        return float(
            np.max((scatter + bias)[has_error] / variances[has_error], initial=0) / 2
        )


class Scenario:
    """The law after a move, or after a shift in h that no coefficient scales."""

    def __init__(
        self, responses: Responses, move: Move | None = None, shift: Array | float = 0.0
    ) -> None:
        self.responses, self.move = responses, move
        self.shift = shift if move is None else responses.shift(move)
        self._means: Array | None = None
        self._slopes_in_beta: dict[int, Array] = {}

    @property
    def means(self) -> Array:
        """Replicates × points × nodes."""
        Scenario.solve([self])
        assert self._means is not None
        return self._means

    def covariances(self, weights: Array) -> Array:
        """Return Cov(S, y_j) as outputs × replicates × points × nodes."""
        coupled, law = self.responses.coupled, self.responses.law
        found = coupled.responses(law, list(weights), [self.shift] * len(weights))
        if self._means is None:
            self._means = found[0][1]  # which came with it
        return np.array([slopes for slopes, _ in found])

    def total(self, weights: Array) -> Estimate:
        """Return E[S] for each output."""
        return Scenario.totals([(self, weights)])[0]

    def sum_over(self, shares: Array) -> Estimate:
        """Add up the rows' probabilities in these shares, apart from a constant."""
        return self.total(self.responses.weights(shares))

    @property
    def row_means(self) -> Array:
        """Replicates × rows."""
        return self.responses.by_row(self.means)

    # One model's scenarios are simulated side by side, far faster than in turn.

    @staticmethod
    def solve(scenarios: Sequence["Scenario"]) -> None:
        """Find the means of those that have none yet."""
        if new := [each for each in dict.fromkeys(scenarios) if each._means is None]:
            responses, shifts = new[0].responses, [each.shift for each in new]
            found = responses.coupled.means(responses.law, shifts)
            for scenario, means in zip(new, found, strict=True):
                scenario._means = means

    @staticmethod
    def totals(sums: Sequence["Sum"]) -> list[Estimate]:
        """Return each E[S], for each output."""
        Scenario.solve([scenario for scenario, _ in sums])
        at_once = sums[0][0].responses.for_gradients[0].n_at_once
        gradients = chain.from_iterable(
            Scenario.gradients(sums[part]) for part in split_range(len(sums), at_once)
        )
        return [
            Estimate.of(contract(scenario.means, weights), gradient)
            for (scenario, weights), gradient in zip(sums, gradients, strict=True)
        ]

    @staticmethod
    def gradients(sums: Sequence["Sum"]) -> list[Array]:
        """Return each E[S]'s slopes, as outputs × (1 + sets) × parameters.

        The gradient comes first, and then each set of chains' deviation from it.
        """
        responses = sums[0][0].responses
        if not responses.n_params:
            return [np.zeros((len(each), 1 + responses.n_sets, 0)) for _, each in sums]
        coupled, law = responses.for_gradients
        Scenario._find_slopes_in_beta([scenario for scenario, _ in sums])
        outputs = [output for _, weights in sums for output in weights]
        shifts = [scenario.shift for scenario, weights in sums for _ in weights]
        responses.n_gradients += len(outputs)
        slopes = (each for each, _ in coupled.responses(law, outputs, shifts))
        return [
            scenario._gradient(weights, np.array(list(islice(slopes, len(weights)))))
            for scenario, weights in sums
        ]

    def _gradient(self, weights: Array, slopes_in_h: Array) -> Array:
        """``slopes_in_h`` is outputs × replicates × points × nodes."""
        responses = self.responses
        gradient = np.zeros((len(weights), 1 + responses.n_sets, responses.n_params))
        mixtures = _mean_and_deviations(slopes_in_h.shape[1], responses.n_sets)
        for at, mixture in enumerate(mixtures):
            in_h = np.tensordot(mixture, slopes_in_h, (0, 1))
            gradient[:, at] = [responses.through_h(each) for each in in_h]
            if self.move is not None:
                gradient[:, at] += responses.along(self.move, in_h)
        for layer, by_beta in self._slopes_in_beta.items():
            place = responses.layout.places.beta[layer]
            gradient[:, : len(mixtures), place] += (
                mixtures @ contract(by_beta, weights)
            ).T
        return gradient

    @staticmethod
    def _find_slopes_in_beta(scenarios: Sequence["Scenario"]) -> None:
        coupled, law = scenarios[0].responses.for_gradients
        new = [each for each in dict.fromkeys(scenarios) if not each._slopes_in_beta]
        shifts = [each.shift for each in new]
        for layer in np.flatnonzero(law.beta).tolist() if new else ():
            step = np.zeros(len(law.beta))
            step[layer] = scenarios[0].responses.step_in_beta(layer)
            lows, highs = (
                coupled.means(replace(law, beta=law.beta + side * step), shifts)
                for side in (-1, 1)
            )
            for scenario, low, high in zip(new, lows, highs, strict=True):
                scenario._slopes_in_beta[layer] = (high - low) / (2 * step[layer])


def _mean_and_deviations(n_replicates: int, most: int) -> Array:
    """Return rows of weights on the replicates: their mean, then some sets' deviations.

    The deviations' squares add up to an estimate of the mean's variance.
    """
    mean = np.full(n_replicates, 1 / n_replicates)
    count = min(n_replicates, most)
    if count <= 1:
        return mean[None]
    sets = np.arange(n_replicates) % count == np.arange(count)[:, None]
    deviations = sets / sets.sum(axis=1, keepdims=True) - mean
    return np.vstack([mean, deviations / (count**2 - count) ** 0.5])


#: A scenario, and the weights of the outcomes that are to be added up in it.
Sum = tuple[Scenario, Array]
