"""How the average probability responds to changes in the covariates.

A total effect compares whole worlds. A direct one needs only a person's own marginal,
whose odds a change in their own h multiplies whatever their peers do.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from peerlogit._typing import Array
from peerlogit.hypergraph._family import directions
from peerlogit.hypergraph._rows import Rows
from peerlogit.inference._variables import Change, Move
from peerlogit.sampling import Law, Worlds, monte_carlo_error


class Effects(NamedTuple):
    """Both are changes × classes, with a last row for a unit shift in every h.

    ``total`` has a first axis of replicates.
    """

    direct: Array
    total: Array

    def flat(self, total: Array | None = None) -> Array:
        """Return the direct, indirect and total effects, and then the multiplier."""
        total = self.total.mean(axis=0) if total is None else total
        parts = self.direct[:-1], (total - self.direct)[:-1], total[:-1]
        multiplier = total[-1].sum() / self.direct[-1].sum()
        return np.concatenate([*(part.T.ravel() for part in parts), [multiplier]])

    @property
    def noise(self) -> Array:
        return monte_carlo_error(np.array([self.flat(each) for each in self.total]))


class Responses:
    """One law, and the people whose probabilities are averaged in these shares."""

    def __init__(self, worlds: Worlds, law: Law, rows: Rows, shares: Array) -> None:
        self._worlds, self._law, self._rows = worlds, law, rows
        self._family = family = law.table.family
        # A mean outcome of ±1 moves twice as far as its probability.
        self._shares = rows.spread(shares) / family.scale
        is_row = family.lift(rows.spread(np.ones(len(rows))))
        totals = []
        for direction in directions(family):
            slopes, self.means = worlds.response(law, is_row * direction)
            totals.append(self._averages(slopes))
        #: Directions × classes, and the same for each replicate.
        self._direct = np.array([self._own_slope(each) for each in directions(family)])
        self._total = np.stack(totals, axis=1)
        if not law.beta.any():
            self._total = np.broadcast_to(self._direct, self._total.shape)
        self._levels: dict[int, tuple[Array, Array]] = {}

    def _averages(self, by_replicate: Array) -> Array:
        return np.tensordot(by_replicate, self._shares, (1, 0)).reshape(
            len(by_replicate), -1
        )

    def _own(self, function: Callable[[Array], Array]) -> Array:
        return self._worlds.expect(
            self._law,
            self.means,
            lambda means: self._averages(function(means)[None])[0],
        )

    def _own_slope(self, shift: Array) -> Array:
        family = self._family
        return self._own(lambda means: family.bend(family.curvature(means), shift))

    def _at_level(self, move: Move, coef: Array) -> tuple[Array, Array]:
        """Return the average if each person alone moved, and if everyone did."""
        if id(move) not in self._levels:  # a variable's contrasts share their start
            family, (everyone, own) = (
                self._family,
                map(self._rows.spread, move.shifts(coef)),
            )
            direct = self._own(lambda means: family.mean(family.link(means) + own))
            means = self._worlds.means(replace(self._law, h=self._law.h + everyone))
            self._levels[id(move)] = direct, self._averages(means)
        return self._levels[id(move)]

    def _effect(self, change: Change, coef: Array) -> tuple[Array, Array]:
        if change.start is not None:
            new, old = (
                self._at_level(each, coef) for each in (change.move, change.start)
            )
            return new[0] - old[0], new[1] - old[1]
        everyone, own = change.move.shifts(coef)
        if len(everyone) == 1:
            return own.ravel() @ self._direct, everyone.ravel() @ self._total
        slopes = self._worlds.response(self._law, self._rows.spread(everyone))[0]
        return self._own_slope(self._rows.spread(own)), self._averages(slopes)

    def effects(self, changes: Sequence[Change], coef: Array) -> Effects:
        pairs = [self._effect(change, coef) for change in changes]
        pairs.append((self._direct.diagonal(), self._total.diagonal(axis1=1, axis2=2)))
        direct, total = zip(*pairs, strict=True)
        return Effects(np.array(direct), np.stack(total, axis=1))
