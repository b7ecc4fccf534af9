"""What treating one more person would add to the expected count.

Let S be the count, m_j person j's mean outcome, and r_j = Cov(S, y_j), which one solve
gives for every j. Raising h_j by δ reweighs the law by exp(δ y_j), so E[S] changes by
exactly r_j tanh δ / (1 + m_j tanh δ). Where a treatment also moves the peers' h, each
member of a small component is treated in turn. In a large one, the peers' parts are
found by the same formula and added.

For example, take a couple with h = 0 and β = 1, and let S add up their ±1 outcomes.
Then m = 0 and r = 1 + tanh 1 = 1.76. Raising one partner's h by 0.5 adds 1.76 tanh 0.5
= 0.81 to E[S], of which 0.46 is their own.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from peerlogit.inference.effects._direct import EXACT_COLOURS, components_with
from peerlogit.inference.effects._intervention import Intervention
from peerlogit.inference.effects._responses import Move, Responses, Scenario
from peerlogit.utils import Array

#: Beyond this many people, only the first gains come from treating members in turn.
_MOST_PEOPLE_IN_TURN = 20_000


class Gain(NamedTuple):
    """What each row's treatment adds to the whole count, and to its own probability.

    ``counts`` has each component's count before that, apart from a constant.
    """

    whole: Array
    own: Array
    counts: Array


class Gains:
    """The gains in one class's count."""

    def __init__(
        self, responses: Responses, intervention: Intervention, class_number: int
    ) -> None:
        self._responses = replace(
            responses.without_gradients(), coupled=responses.coupled.for_each_node()
        )
        self._intervention, rows = intervention, responses.rows
        self._weights = responses.weights_of(np.ones(len(rows)), class_number)
        by_node = components_with(responses, intervention.ties)
        self._node_components = by_node[0]
        self.components, self._ranks, self.sizes = map(rows.take, by_node)
        self.is_simulated = not responses.coupled.is_exact
        self.is_small = (self.sizes <= EXACT_COLOURS) & (not self.is_simulated)
        self.is_approximate = intervention.ties is not None and not self.is_small.all()
        self.first = self.given(np.zeros(len(rows), dtype=bool))

    def given(self, treated: Array) -> Gain:
        """Return the gains once the marked rows are treated."""
        responses, move = self._responses, self._intervention.move
        family, scenario = responses.family, Scenario(responses, move(treated))
        # First, as the means that come with covariances are off near a tipping point.
        drives = family.link(scenario.means.mean(axis=0))
        covariances = scenario.covariances(self._weights)[0].mean(axis=0)
        means = family.mean(drives)  # never quite 0 or 1
        slopes = covariances * family.link_slope(means)

        def through(weights: Array, end: Move) -> Array:
            """Weigh the change in each row's mean, if that row alone made the move."""
            changes = (
                family.mean(drives + responses.shift(end) - scenario.shift) - means
            )
            return responses.rows.take(family.total(weights * changes).sum(axis=0))

        own_move = move(np.ones_like(treated), treated)
        whole = through(slopes, own_move)
        for nudge, share_out in self._intervention.nudges(treated):
            whole += share_out(through(slopes, nudge))
        counts = self._counts_in(scenario)
        is_affordable = len(treated) <= _MOST_PEOPLE_IN_TURN or not treated.any()
        if self._intervention.ties is not None and is_affordable:
            for rank in np.unique(self._ranks[self.is_small]):
                rows = self.is_small & (self._ranks == rank)
                whole[rows] = (self.counts(treated | rows) - counts)[
                    self.components[rows]
                ]
        return Gain(whole, through(self._weights[0], own_move), counts)

    def counts(self, treated: Array) -> Array:
        """Return each component's expected count, apart from a constant."""
        return self._counts_in(
            Scenario(self._responses, self._intervention.move(treated))
        )

    def _counts_in(self, scenario: Scenario) -> Array:
        by_point = self._responses.family.total(
            self._weights[0] * scenario.means.mean(axis=0)
        )
        return np.bincount(self._node_components, by_point.sum(axis=0))
