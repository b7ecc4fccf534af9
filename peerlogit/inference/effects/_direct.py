"""Direct effects: each person's outcome if they alone changed.

A change in a person's own h multiplies their marginal odds, whatever their peers do, so
it needs no new solve. But through ``peer_mean`` their covariate also moves their peers'
h, and part of that comes back. For that, people are dealt into colours, and each colour
is changed in turn. Where a component has no more people than there are colours, nobody
shares one, and the answer is exact. In a larger one the colours are random, and what
the others of a colour add is measured on the other colours and taken off.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from peerlogit.inference.effects._responses import (
    Estimate,
    Move,
    Responses,
    Scenario,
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
        return contract(family.bend(curvature, shift)[None], weights)[0]

    in_means = family.covariance_slope(base.means.mean(axis=0), weights, shift)
    return replace(base.total(in_means), value=_unbiased(value, len(base.means)))


def own_level(
    responses: Responses, weights: Array, own: Move | None, mixture: Mixture
) -> Estimate:
    """Return the people's probabilities, each after a move that they alone make."""
    family, lift = responses.family, responses.family.lift
    shift = 0.0 if own is None else responses.shift(own)

    def means(chosen: slice) -> Array:
        """Take each scenario's shift out of the drives, and put the own one in."""
        drives = np.sum(
            [
                lift(shares)
                * (family.link(each.means[chosen].mean(axis=0)) - each.shift)
                for each, shares in mixture
            ],
            axis=0,
        )
        return family.mean(drives + shift)

    in_drives = family.bend(family.curvature(means(slice(None))), weights)
    parts = []
    for scenario, shares in mixture:
        slopes = lift(shares) * in_drives
        inside = family.mean(family.link(scenario.means.mean(axis=0)))  # never 0 or 1
        part = scenario.total(slopes * family.link_slope(inside))
        if scenario.move is not None:
            part = part.with_slopes(-responses.along(scenario.move, slopes))
        parts.append(part)
    total = sum(parts[1:], start=parts[0])
    if own is not None:
        total = total.with_slopes(responses.along(own, in_drives))
    value = _unbiased(
        lambda chosen: contract(means(chosen)[None], weights)[0],
        len(responses.base.means),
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
