"""Spend a budget on the people who add most for their cost.

A greedy choice misses that treatments can help each other: where the outcome is rare, a
second person in a home may add more than the first did. Components are independent, so
where the law is exact, each follows its own greedy path, all in the same few solves.
The paths' concave envelopes then rank whole runs of people by their mean worth, as in
the greedy solution of a multiple-choice knapsack. What is
left of the budget, or on a simulated network all of it, is spent greedily in rounds.

For example, say that a home's first treatment gains 0.1 and its second 0.5, and that
anyone who lives alone gains 0.2. With a budget of two, plain greed takes two who live
alone, for 0.4. The home's run is worth 0.3 a person, so it ranks first, and gains 0.6.
"""

from dataclasses import dataclass
from itertools import chain, repeat

import numpy as np
from scipy.optimize import isotonic_regression

from peerlogit.inference.effects._gains import Gains
from peerlogit.utils import Array, progress, ranks_within

_PATH_STEPS, _ROUNDS = 16, 4
#: A round takes at most this many times its even share from one large component.
_CONCENTRATION = 2
_NOTHING = 1e-9  # a gain below this is rounding


@dataclass(frozen=True)
class Allocation:
    """``costs`` is infinite for anyone who cannot be treated."""

    gains: Gains
    costs: Array
    budget: float
    verbose: int

    def choose(self) -> Array:
        """Return the rows, in the order chosen."""
        if self.gains.is_simulated:
            return self._fill(np.zeros(0, dtype=np.intp))
        ranked, runs = self._along_paths()
        count = np.count_nonzero(np.cumsum(self.costs[ranked]) <= self.budget)
        # The budget may end inside a run, of which a part is worth less than the whole.
        whole_runs = np.searchsorted(runs, runs[count]) if count < len(runs) else count
        sets = [
            self._fill(ranked[:end]) for end in sorted({int(count), int(whole_runs)})
        ]
        return max(sets, key=lambda rows: self.gains.counts(self._marks(rows)).sum())

    def _marks(self, rows: Array) -> Array:
        return np.isin(np.arange(len(self.costs)), rows)

    def _along_paths(self) -> tuple[Array, Array]:
        """Return rows from the best on, and the rising number of each one's run."""
        gains, components = self.gains, self.gains.components
        costs = np.where(self.costs <= self.budget, self.costs, np.inf)
        totals = np.bincount(components, np.where(np.isinf(costs), 0, costs))
        quotas = np.minimum(totals, self.budget)[components] / _PATH_STEPS
        path, added, now = np.zeros(0, dtype=np.intp), np.zeros(0), gains.first
        for _ in progress(range(_PATH_STEPS), _PATH_STEPS, "Choosing", self.verbose):
            is_open = np.isfinite(costs) & ~self._marks(path) & (now.whole > _NOTHING)
            if not is_open.any():
                continue
            rows = by_worth(now.whole, costs, is_open)
            rows = rows[np.argsort(components[rows], kind="stable")]
            before = np.cumsum(costs[rows]) - costs[rows]
            before -= before[np.searchsorted(components[rows], components[rows])]
            rows = rows[before < np.maximum(quotas[rows], _NOTHING)]
            path, hoped, earlier = np.append(path, rows), now.whole[rows], now.counts
            now = gains.given(self._marks(path))
            # What a step really added is shared out as its members' gains were.
            shares = hoped / np.bincount(components[rows], hoped)[components[rows]]
            added = np.append(added, shares * (now.counts - earlier)[components[rows]])
        order = np.argsort(components[path], kind="stable")
        path, added = path[order], added[order]
        worth = _concave(added, costs[path], components[path])
        order = np.argsort(-worth, kind="stable")[: np.count_nonzero(worth > 0)]
        is_start = np.diff(worth[order], prepend=np.nan) != 0
        is_start |= np.diff(components[path[order]], prepend=-1) != 0
        return path[order], np.cumsum(is_start)

    def _fill(self, chosen: Array) -> Array:
        """Add people greedily, and find the gains again after each round."""
        gains, costs = self.gains, self.costs
        left = max(self.budget - costs[chosen].sum(), 0)
        quota, shown = left / _ROUNDS, self.verbose if gains.is_simulated else 0
        share = _CONCENTRATION * quota / max(costs[costs <= left].sum(), _NOTHING)
        # One person's treatment changes their peers' gains, so a round spreads out.
        most = np.where(gains.is_small, 1, np.floor(gains.sizes * share) + 1)
        for _ in chain(progress(range(_ROUNDS), _ROUNDS, "Choosing", shown), repeat(0)):
            treated = self._marks(chosen)
            if not (is_open := ~treated & (costs <= left)).any():
                break
            whole = (gains.given(treated) if len(chosen) else gains.first).whole
            ranked = by_worth(whole, costs, is_open & (whole > _NOTHING))
            if not len(ranked):
                break
            is_within = ranks_within(gains.components[ranked]) < most[ranked]
            if gains.is_simulated:  # which cannot afford to wait for more rounds
                ranked = ranked[np.argsort(~is_within, kind="stable")]
                is_within[:] = True
            spent = np.cumsum(costs[ranked])
            is_in_quota = spent - costs[ranked] < max(quota, _NOTHING)
            rows = ranked[is_within & is_in_quota & (spent <= left)]
            chosen, left = np.append(chosen, rows), max(left - costs[rows].sum(), 0)
        return chosen


def _concave(added: Array, costs: Array, components: Array) -> Array:
    """Return the slopes of each path's concave envelope. The paths lie end to end."""
    if not len(added):
        return added
    # Free people get a small cost, so that they come first without swamping the rest.
    costs = np.maximum(costs, 1e-4 * (np.median(costs) or costs.max() or 1))
    worth = added / costs
    # Each path lies wholly below the one before, so that no two are pooled.
    drops = (np.ptp(worth) + 1) * np.unique(components, return_inverse=True)[1]
    starts = isotonic_regression(worth - drops, weights=costs, increasing=False).blocks
    means = np.add.reduceat(added, starts[:-1]) / np.add.reduceat(costs, starts[:-1])
    return np.repeat(means, np.diff(starts))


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
