"""What treating one more person would add to the expected count, and a greedy choice.

Let S be the count, m_j person j's mean outcome, and r_j = Cov(S, y_j), which one solve
gives for every j. Raising h_j by δ reweighs the law by exp(δ y_j), so E[S] changes by
exactly r_j tanh δ / (1 + m_j tanh δ). Where a treatment also moves the peers' h, each
member of a small component is treated in turn. In a large one, the peers' parts are
found by the same formula and added.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from peerlogit.inference.effects._direct import EXACT_COLOURS, components_with
from peerlogit.inference.effects._intervention import Intervention
from peerlogit.inference.effects._responses import Move, Responses, Scenario
from peerlogit.utils import Array, progress, ranks_within

#: The budget is spent in about this many rounds, with a new solve before each.
_EXACT_ROUNDS, _SIMULATED_ROUNDS = 8, 4
#: Beyond this many people, only the first round treats small components' members in
#: turn.
_MOST_PEOPLE_IN_TURN = 20_000
#: A round takes at most this many times its even share from one large component.
_CONCENTRATION = 2
_NOTHING = 1e-9  # a gain below this is rounding


class Gain(NamedTuple):
    """What each row's treatment adds to the whole count, and to its own probability."""

    whole: Array
    own: Array


class Gains:
    """The gains in one class's count."""

    def __init__(
        self, responses: Responses, intervention: Intervention, class_number: int
    ) -> None:
        self._responses = responses.without_gradients().on(
            responses.coupled.for_each_node()
        )
        self._intervention = intervention
        rows = responses.rows
        self._weights = responses.weights_of(np.ones(len(rows)), class_number)
        self._components, ranks, sizes = components_with(responses, intervention.ties)
        self._is_small = rows.take(sizes <= EXACT_COLOURS) & responses.coupled.is_exact
        self._ranks, self._sizes = rows.take(ranks), rows.take(sizes)
        self.is_exact = intervention.ties is None or bool(self._is_small.all())
        self.first = self.given(np.zeros(len(rows), dtype=bool), in_turn=True)

    def given(self, treated: Array, *, in_turn: bool) -> Gain:
        """Return the gains once the marked rows are treated."""
        responses, move = self._responses, self._intervention.move
        family, scenario = responses.family, Scenario(responses, move(treated))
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
        if in_turn and self._intervention.ties is not None:
            self._treat_in_turn(whole, treated, scenario)
        return Gain(whole, through(self._weights[0], own_move))

    def _treat_in_turn(self, gains: Array, treated: Array, start: Scenario) -> None:
        responses = self._responses
        for rank in np.unique(self._ranks[self._is_small]):
            rows = self._is_small & (self._ranks == rank)
            end = Scenario(responses, self._intervention.move(treated | rows))
            changes = responses.family.total(
                self._weights[0] * (end.means - start.means)[0]
            )
            by_component = np.bincount(self._components, changes.sum(axis=0))
            gains[rows] = by_component[responses.rows.take(self._components)[rows]]

    def choose(
        self, is_eligible: Array, costs: Array, budget: float, verbose: int
    ) -> Array:
        """Return rows in the order chosen, by their gain over their cost."""
        n_rounds = (
            _EXACT_ROUNDS if self._responses.coupled.is_exact else _SIMULATED_ROUNDS
        )
        rounds = self._rounds(is_eligible, costs, budget, budget / n_rounds)
        shown = progress(islice(rounds, n_rounds), n_rounds, "Choosing", verbose)
        return np.concatenate([np.zeros(0, dtype=np.intp), *shown, *rounds])

    def _rounds(
        self, is_eligible: Array, costs: Array, budget: float, quota: float
    ) -> Iterator[Array]:
        treated, gains = np.zeros(len(costs), dtype=bool), self.first.whole
        components = self._responses.rows.take(self._components)
        share = min(
            _CONCENTRATION
            * quota
            / max(costs[is_eligible & (costs <= budget)].sum(), _NOTHING),
            1,
        )
        while (is_open := is_eligible & ~treated & (costs <= budget)).any():
            if treated.any():
                gains = self.given(
                    treated, in_turn=len(costs) <= _MOST_PEOPLE_IN_TURN
                ).whole
            ranked = by_worth(gains, costs, is_open & (gains > _NOTHING))
            if not len(ranked):
                return
            # One person's treatment changes their peers' gains, so a round takes few
            # from one component. Among simulated ones it cannot afford to wait for more
            # rounds.
            most = np.where(self._is_small, 1, np.ceil(self._sizes * share + _NOTHING))[
                ranked
            ]
            is_within = ranks_within(components[ranked]) < most
            if not self._responses.coupled.is_exact:
                ranked = ranked[np.argsort(~is_within, kind="stable")]
                is_within[:] = True
            spent = np.cumsum(costs[ranked])
            is_in_quota = spent - costs[ranked] < max(
                quota, _NOTHING
            )  # or the first beyond
            rows = ranked[is_within & is_in_quota & (spent <= budget)]
            treated[rows], budget = True, max(budget - costs[rows].sum(), 0)
            yield rows


def by_worth(values: Array, costs: Array, among: Array) -> Array:
    """Order the marked rows by their value over their cost, the highest first."""
    rows = np.flatnonzero(among)
    return rows[
        np.argsort(-values[rows] / np.maximum(costs[rows], 1e-100), kind="stable")
    ]


def within_budget(ranked: Array, costs: Array, budget: float) -> Array:
    """Take rows in order, and pass over any that costs more than is left."""
    taken = [ranked[:0]]
    while len(ranked := ranked[costs[ranked] <= budget]):
        count = np.count_nonzero(np.cumsum(costs[ranked]) <= budget)
        taken.append(ranked[:count])
        ranked, budget = ranked[count:], max(budget - costs[taken[-1]].sum(), 0)
    return np.concatenate(taken)
