"""The direct and the total effect of a change on the average probability."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from peerlogit.inference.effects._direct import Colours, own_levels, own_slope, unmixed
from peerlogit.inference.effects._estimate import Estimate
from peerlogit.inference.effects._responses import Move, Responses, Scenario, contract
from peerlogit.inference.effects._variables import Edit
from peerlogit.model import directions
from peerlogit.utils import Array, Matrix

#: A direct effect, and then a total one.
Pair = tuple[Estimate, Estimate]


class Averages:
    """Effects on the probabilities of the rows, averaged in these shares."""

    def __init__(
        self, responses: Responses, shares: Array, rng: np.random.Generator
    ) -> None:
        self._responses, self._rng = responses, rng
        self._weights, self._family = responses.weights(shares), responses.family
        self._is_coupled = bool(responses.law.beta.any())

    def alone(self, edit: Edit) -> Estimate:
        """Return the average if each person alone made the edit."""
        responses = self._responses
        mixture = unmixed(responses)
        if edit.of_peers is not None and self._is_coupled:
            colours = Colours(responses, edit.ties, self._rng)
            mixture = colours.mixture(list(map(edit.of_peers, colours.rows)))
        return own_levels(responses, self._weights, [(edit.own, mixture)])[0]

    def levels(self, edit: Edit) -> Pair:
        """Return that, and the average if everyone made it."""
        alone = self.alone(edit)
        if not self._is_coupled and edit.of_peers is None:
            return alone, alone
        return alone, Scenario(self._responses, edit.everyone).total(self._weights)

    def slopes(self, edit: Edit) -> Pair:
        """Return the slopes along an edit."""
        total = self._along(
            edit.everyone, self._total_slope, self._total_units, self._pooled
        )
        direct = self._along(
            edit.own, self._own_slope, self._own_units, self._own_pushes
        )
        if edit.of_peers is not None and self._is_coupled:
            direct += self._returning_slope(edit.of_peers, edit.ties)
        return direct, total

    def multiplier(self) -> Estimate:
        """Return total over direct, for a shift that is the same for everyone."""
        total, direct = (
            sum((each[[at]] for at, each in enumerate(units[1:], 1)), units[0][[0]])
            for units in (self._total_units, self._own_units)
        )
        return total.over(direct)

    def _along(
        self,
        move: Move,
        slope: Callable[[Array], Estimate],
        units: list[Estimate],
        in_shift: Array,
    ) -> Estimate:
        """A slope is linear in the shift, so uniform moves all share the unit slopes.

        ``in_shift`` is its derivative in the shift, which the coefficients scale.
        """
        shift = self._responses.shift(move)
        if len(move.values) > 1:
            estimate = slope(shift)
        else:
            amounts = np.ravel(shift[self._responses.rows.nodes[0]])
            parts = [unit * each for unit, each in zip(units, amounts, strict=True)]
            estimate = sum(parts[1:], parts[0])
        return estimate.with_slopes(self._responses.along(move, in_shift))

    @cached_property
    def _unit_shifts(self) -> list[Array]:
        responses = self._responses
        is_row = self._family.for_each_class(
            responses.spread(np.ones(len(responses.rows)))
        )
        return [is_row * each for each in directions(self._family)]

    # Each person alone

    def _own_slope(self, shift: Array) -> Estimate:
        return own_slope(self._responses, self._weights, shift)

    @cached_property
    def _own_units(self) -> list[Estimate]:
        return list(map(self._own_slope, self._unit_shifts))

    @cached_property
    def _own_pushes(self) -> Array:
        means = self._responses.base.means.mean(axis=0)
        return self._family.times_covariance(
            self._family.curvature(means), self._weights
        )

    def _returning_slope(
        self, of_peers: Callable[[Array], Move], ties: Matrix
    ) -> Estimate:
        """Return what comes back to a person from moving their peers' means."""
        responses = self._responses
        colours = Colours(responses, ties, self._rng)
        moves = list(map(of_peers, colours.rows))
        shifts = np.array(list(map(responses.shift, moves)))
        step = responses.outer_step(shifts, responses.coupled)
        low, high = (
            own_levels(
                responses,
                self._weights,
                [(None, colours.mixture([move.scaled(side * step) for move in moves]))],
            )[0]
            for side in (-1, 1)
        )
        return (high - low) * (0.5 / step)

    # Everyone at once

    @cached_property
    def _covariances(self) -> Array:
        return self._responses.base.covariances(self._weights)

    @cached_property
    def _pooled(self) -> Array:
        return self._covariances.mean(axis=1) if self._is_coupled else self._own_pushes

    def _total_slope(self, shift: Array) -> Estimate:
        if not self._is_coupled:
            return self._own_slope(shift)
        responses, weights = self._responses, self._weights
        everywhere = np.broadcast_to(shift, weights.shape[1:])[None]
        replicates = np.hstack(
            [contract(each, everywhere) for each in self._covariances]
        )
        step = responses.outer_step(shift, responses.for_gradients[0])
        ends = [Scenario(responses, shift=side * step * shift) for side in (-1, 1)]
        low, high = Scenario.gradients([(end, weights) for end in ends])
        return Estimate.of(replicates, (high - low) / (2 * step))

    @cached_property
    def _total_units(self) -> list[Estimate]:
        return list(map(self._total_slope, self._unit_shifts))
