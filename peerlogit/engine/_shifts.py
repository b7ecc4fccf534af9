"""An engine's moments when all of a group's h shift alike, as under a shared shock.

A shift s multiplies the chance of a state by e^(2 s c), where c counts its positives.
So a component's law of that count gives its Z at every s, and one solve serves all the
points of a quadrature. A mixture over s changes only that law, so one more pass gives
the averaged moments. A tree of nests has no such law at hand, and is solved at each s.

For example, a couple with the chances 0.4, 0.2 and 0.4 of zero, one and two positives
has Z(s) / Z(0) = 0.4 e^(-2s) + 0.2 + 0.4 e^(2s).

Shifts and weights are points × groups, and each component lies inside one group.
"""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from peerlogit.engine._engine import Engine
from peerlogit.engine.exact._choice_of_method import Method
from peerlogit.engine.exact._enumeration import Enumeration, EnumerationSolution
from peerlogit.engine.exact._message_passing import Forest, ForestSolution
from peerlogit.model import ISING, MixedLaw
from peerlogit.utils import Array, adder, split_range

_STATES_IN_CACHE = 2**15  # several points are taken at once, up to this many in all
_LEAST_WEIGHT = 1e-16  # of a point that is worth a solve
#: A mixture keeps e to this power of each count's chance, so that none is exactly 0.
_LEAST_LOG_FACTOR = -40.0


class PointMeans(NamedTuple):
    """Each node's mean and each edge's mean w g, over the points.

    ``totals`` is points × groups: the sum of the means at each point.
    """

    means: Array
    terms: Array
    totals: Array


class ShiftedMoments:
    """One engine under one law, but for the shifts."""

    def __init__(self, engine: Engine, law: MixedLaw) -> None:
        groups, self._known = law.shocks.groups, engine.known_moments(law)
        self._log_z = np.bincount(groups, self._known.log_z)
        self._signs = np.bincount(groups, self._known.means)
        self._parts = [
            _Trees(each, law)
            if isinstance(each, Forest) and not each.is_flat
            else _Counts(each, law)
            for each in engine.methods
        ]

    def log_z(self, shifts: Array) -> Array:
        """Return points × groups."""
        of_known = self._log_z + shifts * self._signs
        return sum((each.log_z(shifts) for each in self._parts), of_known)

    def average(self, shifts: Array, weights: Array) -> PointMeans:
        """Mix the laws at these shifts. That uses up the solve, so do it last."""
        means, terms = self._known.means, self._known.terms
        totals = np.tile(self._signs, (len(shifts), 1))
        for part in self._parts:
            found = part.average(shifts, weights)
            means[part.free.nodes], terms[part.free.edges] = found.means, found.terms
            totals += found.totals
        return PointMeans(means, terms, totals)


class _Counts:
    """Components whose count of positives has a known law."""

    def __init__(self, method: Method, law: MixedLaw) -> None:
        self.free = free = method.free
        h, groups = law.h[None, free.nodes], law.shocks.groups[free.nodes]
        self._solution: ForestSolution | EnumerationSolution
        if isinstance(method, Forest):
            self._solution = ForestSolution(method, h, law.beta, keeps_tails=True)
        else:
            self._solution = EnumerationSolution(cast(Enumeration, method), h, law.beta)
        self._n_groups = count = law.shocks.groups.max() + 1
        self._sizes = np.bincount(groups, minlength=count)
        self._log_z = np.bincount(groups, self._solution.log_z[0], count)
        self._laws = [(groups[at], logs) for at, logs in self._solution.count_laws()]

    def log_z(self, shifts: Array) -> Array:
        log_z = self._log_z - shifts * self._sizes
        for groups, logs in self._laws:
            by_group = adder(groups, self._n_groups)
            for part, masses, peaks in _shifted(logs, shifts[:, groups]):
                log_z[part] += (by_group @ (np.log(masses.sum(axis=1)) + peaks).T).T
        return log_z

    def average(self, shifts: Array, weights: Array) -> PointMeans:
        totals, factors = np.zeros(shifts.shape) - self._sizes, []
        for groups, logs in self._laws:
            by_group, mixed = adder(groups, self._n_groups), np.zeros(logs.shape)
            for part, masses, _ in _shifted(logs, shifts[:, groups]):
                sums = masses.sum(axis=1)
                mixed += np.einsum("pci,pi->ci", masses, weights[part, groups] / sums)
                counts = np.arange(len(logs)) @ masses / sums
                totals[part] += 2 * (by_group @ counts.T).T
            with np.errstate(divide="ignore", invalid="ignore"):
                factors.append(np.fmax(np.log(mixed) - logs, _LEAST_LOG_FACTOR))
        self._solution.reweigh_counts(factors)
        drives, terms = self._solution.marginals()
        return PointMeans(ISING.mean(drives[0]), terms[0], totals)


def _shifted(logs: Array, shifts: Array) -> Iterator[tuple[slice, Array, Array]]:
    """Yield some points, their masses as points × counts × items, and log scales."""
    doubled = 2 * np.arange(len(logs))[:, None]
    for part in split_range(len(shifts), max(_STATES_IN_CACHE // logs.size, 1)):
        masses = doubled * shifts[part, None]
        masses += logs
        peaks = masses.max(axis=1)
        masses -= peaks[:, None]
        yield part, np.exp(masses, out=masses), peaks


class _Trees:
    """Components that are solved again at each point."""

    def __init__(self, method: Forest, law: MixedLaw) -> None:
        self.free, self._method, self._law = method.free, method, law
        self._groups = law.shocks.groups[self.free.nodes]
        self._by_group = adder(self._groups, law.shocks.groups.max() + 1)

    def _solve(self, shifts: Array) -> Iterator[tuple[slice, ForestSolution]]:
        h, beta = self._law.h[self.free.nodes], self._law.beta
        for part in split_range(len(shifts), max(_STATES_IN_CACHE // len(h), 1)):
            yield part, self._method.solve(h + shifts[part, self._groups], beta)

    def log_z(self, shifts: Array) -> Array:
        by_part = [self._by_group @ each.log_z.T for _, each in self._solve(shifts)]
        return np.hstack(by_part).T

    def average(self, shifts: Array, weights: Array) -> PointMeans:
        incidence, groups = self.free.incidence, self._groups
        edge_groups = groups[incidence.indices[incidence.indptr[:-1]]]
        means, terms = np.zeros(len(groups)), np.zeros(len(edge_groups))
        totals = np.zeros(shifts.shape)
        kept = np.flatnonzero(weights.max(axis=1) > _LEAST_WEIGHT)
        for part, solution in self._solve(shifts[kept]):
            points, (drives, by_edge) = kept[part], solution.marginals()
            by_node = ISING.mean(drives)
            means += np.einsum("pi,pi->i", weights[points][:, groups], by_node)
            terms += np.einsum("pi,pi->i", weights[points][:, edge_groups], by_edge)
            totals[points] = (self._by_group @ by_node.T).T
        return PointMeans(means, terms, totals)
