"""Direct effects: each person's outcome if they alone changed.

A change in a person's own h multiplies their marginal odds, whatever their peers do, so
it needs no new solve. But through ``peer_mean`` their covariate also moves their peers'
h, and part of that comes back. For that, people are dealt into colours, and each colour
is changed in turn. Where a component has no more people than there are colours, nobody
shares one, and the answer is exact. In a larger one the colours are random, and what
the others of a colour add is measured on the other colours and taken off.

For example, a thousand homes of three need three solves, and not three thousand: the
first member of every home changes at once, then the second, and then the third.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import scipy.sparse as sp

from peerlogit.inference.effects._estimate import Estimate
from peerlogit.inference.effects._responses import (
    Move,
    Responses,
    Scenario,
    Sum,
    contract,
)
from peerlogit.utils import Array, Matrix, components_of, ranks_within

EXACT_COLOURS, _SIMULATED_COLOURS = 32, 4

#: Scenarios, each with the share that it has in each node's marginal drive.
Mixture = list[tuple[Scenario, Array]]


def _unbiased(function: Callable[[slice], Array], n_replicates: int) -> Array:
    """Evaluate a function of the means over some replicates.

    A curved function of a noisy mean is biased, twice as much on half of the data.
    """
    if n_replicates < 2:
        return function(slice(None))
    halves = function(slice(0, None, 2)) + function(slice(1, None, 2))
    return 2 * function(slice(None)) - halves / 2


def own_slope(responses: Responses, weights: Array, shift: Array) -> Estimate:
    """Return the slope of each person's own probability along their own shift."""
    family, base = responses.family, responses.base

    def value(chosen: slice) -> Array:
        curvature = family.curvature(base.means[chosen].mean(axis=0))
        return contract(family.times_covariance(curvature, shift)[None], weights)[0]

    in_means = family.covariance_slope(base.means.mean(axis=0), weights, shift)
    return replace(base.total(in_means), value=_unbiased(value, len(base.means)))


def own_levels(
    responses: Responses, weights: Array, cases: Sequence[tuple[Move | None, Mixture]]
) -> list[Estimate]:
    """Return each case's probabilities, after a move that each person makes alone."""
    Scenario.solve([scenario for _, mixture in cases for scenario, _ in mixture])
    levels = [_OwnLevel(responses, weights, *case) for case in cases]
    totals = iter(Scenario.totals([each for level in levels for each in level.sums]))
    return [level.estimate(list(islice(totals, len(level.sums)))) for level in levels]


class _OwnLevel:
    """One case. To first order in the scenarios' means, it is the total of ``sums``."""

    def __init__(
        self, responses: Responses, weights: Array, own: Move | None, mixture: Mixture
    ) -> None:
        self._responses, self._weights = responses, weights
        self._own, self._mixture = own, mixture
        self._shift = 0.0 if own is None else responses.shift(own)
        family = responses.family
        curvature = family.curvature(self._means(slice(None)))
        self._in_drives = family.times_covariance(curvature, weights)
        self.sums: list[Sum] = []
        for scenario, shares in mixture:
            # Through the link and back, so that no chance is exactly 0 or 1.
            means = family.mean(family.link(scenario.means.mean(axis=0)))
            in_means = (
                family.for_each_class(shares)
                * self._in_drives
                * family.link_slope(means)
            )
            self.sums.append((scenario, in_means))

    def _means(self, replicates: slice) -> Array:
        """Take each scenario's shift out of the drives, and put the own one in."""
        family = self._responses.family
        drives = sum(
            family.for_each_class(shares)
            * (family.link(each.means[replicates].mean(axis=0)) - each.shift)
            for each, shares in self._mixture
        )
        return family.mean(np.add(drives, self._shift))

    def estimate(self, totals: list[Estimate]) -> Estimate:
        responses, total = self._responses, sum(totals[1:], start=totals[0])
        for scenario, shares in self._mixture:
            if scenario.move is not None:
                slopes = responses.family.for_each_class(shares) * self._in_drives
                total = total.with_slopes(-responses.along(scenario.move, slopes))
        if self._own is not None:
            total = total.with_slopes(responses.along(self._own, self._in_drives))
        value = _unbiased(
            lambda chosen: contract(self._means(chosen)[None], self._weights)[0],
            len(self._mixture[0][0].means),
        )
        return replace(total, value=value)


def unmixed(responses: Responses) -> Mixture:
    """Return the mixture for a change that moves nobody else's h."""
    return [(responses.base, np.ones(len(responses.law.h)))]


def components_with(
    responses: Responses, ties: Matrix | None
) -> tuple[Array, Array, Array]:
    """Return each node's component, its rank in that, and that one's size.

    Nobody's treatment reaches another component, by the law or by ``ties``, edges ×
    rows.
    """
    network = responses.law.network
    joined = network.incidence()
    if ties is not None:
        parts = ties.data, responses.rows.nodes[ties.indices], ties.indptr
        by_node = sp.csr_array(parts, (ties.shape[0], network.n_nodes))
        joined = sp.vstack([joined, by_node], format="csr")
    components = components_of(joined[np.diff(joined.indptr) > 0])
    return components, ranks_within(components), np.bincount(components)[components]


class Colours:
    """The sets of people who are changed together. ``ties`` is edges × rows."""

    def __init__(
        self, responses: Responses, ties: Matrix, rng: np.random.Generator
    ) -> None:
        self._responses = responses
        components, ranks, sizes = components_with(responses, ties)
        most = EXACT_COLOURS if responses.coupled.is_exact else _SIMULATED_COLOURS
        self._count, self._is_shared = min(int(sizes.max()), most), sizes > most
        self._colours = np.where(
            self._is_shared, rng.integers(most, size=len(components)), ranks
        )

    @property
    def rows(self) -> list[Array]:
        """Mark the rows of each colour."""
        by_row = self._responses.rows.take(self._colours)
        return [by_row == colour for colour in range(self._count)]

    def mixture(self, moves: list[Move], start: Scenario | None = None) -> Mixture:
        """Take what each colour's change does to its peers' columns, from a start."""
        mixture = []
        if self._is_shared.any():
            mixture.append((start or self._responses.base, 1.0 * self._is_shared))
        of_others = self._is_shared / max(self._count - 1, 1)
        for colour, move in enumerate(moves):
            shares = np.where(self._colours == colour, 1.0, -of_others)
            mixture.append((Scenario(self._responses, move), shares))
        return mixture
