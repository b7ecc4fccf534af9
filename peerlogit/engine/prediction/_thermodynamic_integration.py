"""How simulated components pull on a known hub, without reading its outcome.

Averaging along chains that are conditioned on a hub never visits the states in which
its peers follow another outcome. So the hub is turned by degrees instead. With its
edges a share λ of class c and the rest of class b, log Z(c) / Z(b) is the integral over
λ of E_λ[its edges' terms with the hub in class c, less those with it in class b].
This is path sampling (Gelman and Meng, 1998), at Gauss-Legendre points.

For example, take a hub whose one peer j is hidden, with h_j = 0.5 and β = 1. The hub's
pull on j is -1 at λ = 0 and +1 at λ = 1, so E_λ[y_j] = tanh(0.5 + 2λ - 1). The hub's
terms differ by 2 y_j, whose integral is log(cosh 1.5 / cosh 0.5) = 0.74: the log-odds
that j adds to the hub's own. With many peers, chains stand in for that tanh.

Short runs with few points come first. They show most classes to be out of the
question, and only the others get more points, and longer runs.
"""

from dataclasses import replace
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.special import (
    eval_sh_legendre,
    expit,
    log_softmax,
    roots_sh_legendre,
    softmax,
)

from peerlogit.engine._free_nodes import FreeNodes
from peerlogit.engine.mcmc._gibbs import Chains, Kernel
from peerlogit.engine.mcmc._links import Links
from peerlogit.engine.prediction._boundary_edges import Boundary
from peerlogit.engine.prediction._chain_averages import chain_error
from peerlogit.model import Law
from peerlogit.utils import Array, adder, progress, times

_N_CHAINS, _MOST_POINTS = 16, 16
#: The noise comes from a hub's own peers, so the others move only this seldom.
_SWEEPS_PER_WHOLE = 10
#: A class needs no more runs once its doubt moves a probability by less than this.
_NEGLIGIBLE = 0.004
#: Updates of memberships: the most in one run, and for a hub that is nearly right.
_BUDGET, _CHEAP = 2**30, 2**24


class PathRun(NamedTuple):
    """The size of one run along a path."""

    n_points: int
    n_chains: int
    n_sweeps: int


def lengthening_runs(n_sweeps: int) -> list[PathRun]:
    """Return the runs to try in turn, on the hubs that are still in doubt."""
    return [
        PathRun(3, _N_CHAINS // 2, n_sweeps // 4 + 1),
        PathRun(6, _N_CHAINS // 2, n_sweeps // 2 + 1),
        *(PathRun(_MOST_POINTS, _N_CHAINS, n_sweeps * each) for each in (1, 4, 16, 64)),
    ]


class _Path(NamedTuple):
    """A copy of each component that a hub touches, for each point λ of its path.

    The arrays have an entry for each of the hubs' memberships at each point.
    ``touched`` is its edge among the copies. ``first`` and ``last`` are that edge's
    entries in the table, with the hub in its class at λ = 0 and at λ = 1.
    """

    copies: FreeNodes
    #: The same, but a touched edge appears twice, with the weights 1 - λ and λ.
    blended: FreeNodes
    touched: Array
    first: Array
    last: Array

    @classmethod
    def of(
        cls, free: FreeNodes, boundary: Boundary, ends: Array, n_points: int
    ) -> "_Path":
        family = free.table.family
        components = boundary.by_contact(free.edge_components[boundary.edges])
        copies = free.copies(np.repeat(components, n_points))
        point = np.tile(np.arange(n_points), len(boundary.nodes))
        edges, _, own, contacts = (np.repeat(each, n_points) for each in boundary)
        touched, whole = copies.find(contacts * n_points + point, edges), copies.free

        others = whole.base[touched] - family.counts(own)
        first, last = (others + family.counts(np.repeat(end, n_points)) for end in ends)
        n_edges, shares = len(whole.edges), roots_sh_legendre(n_points)[0][point]
        both = whole.with_edges(np.concatenate([np.arange(n_edges), touched]))
        both.base[touched], both.base[n_edges:] = first, last
        both.weights[touched] *= 1 - shares
        both.weights[n_edges:] *= shares
        return cls(whole, replace(both, nodes=copies.sources), touched, first, last)


class Bridges:
    """The hubs' laws, from the paths that have been run so far.

    A path goes from a hub's likeliest class, its leader, to a rival class.
    ``known_drives`` is each node's drive before the free nodes are counted.
    """

    def __init__(
        self,
        law: Law,
        free: FreeNodes,
        boundary: Boundary,
        known_drives: Array,
        rng: np.random.Generator,
    ) -> None:
        self._law, self._free, self._boundary, self._rng = law, free, boundary, rng
        self.hubs, self._hub_of = np.unique(boundary.nodes, return_inverse=True)
        n_hubs, family = len(self.hubs), law.table.family
        pulls = adder(self._hub_of, n_hubs) @ boundary.known_pulls(law, free)
        self._base = family.logits(known_drives[self.hubs] - pulls)
        sizes = np.bincount(free.edge_components, free.sizes)
        components = boundary.by_contact(free.edge_components[boundary.edges])
        self._work = np.bincount(boundary.by_contact(self._hub_of), sizes[components])
        #: Hubs × chains × classes, and what too few points may have missed of them.
        first_guess = family.logits(known_drives[self.hubs])
        self._logits = np.repeat(first_guess[:, None], _N_CHAINS, axis=1)
        self._missed = np.full(self._base.shape, 1e6)
        self._follow_leaders()

    @property
    def drives(self) -> Array:
        return self._law.table.family.drive_of(self._logits.mean(axis=1))

    @property
    def errors(self) -> Array:
        """Return the largest error of each hub's probabilities."""
        return self._chain_errors() + self._doubt(self._missed).max(axis=1)

    def run(self, chosen: Array, size: PathRun, tolerated: float) -> Array:
        """Improve these hubs, where that is worth its cost, and mark those."""
        n_hubs, n_classes = self._base.shape
        spread = self._missed + 2 * self._logits.std(axis=1) / _N_CHAINS**0.5
        in_doubt, leaders = self._doubt(spread) > _NEGLIGIBLE, self._leaders
        costs = in_doubt.sum(axis=1) * self._work * prod(size)
        chosen = chosen & ((self.errors > tolerated) | (costs <= _CHEAP))
        chosen = chosen & (np.cumsum(costs * chosen) <= _BUDGET)
        for shift in range(1, n_classes):
            rivals = (leaders + shift) % n_classes
            is_run = chosen & in_doubt[np.arange(n_hubs), rivals]
            if is_run.any():
                self._integrate(is_run, rivals, size)
        self._follow_leaders()
        return chosen

    def _integrate(self, is_run: Array, rivals: Array, size: PathRun) -> None:
        """Replace the marked hubs' logit for one rival each, by a path to it."""
        hubs, is_kept = np.flatnonzero(is_run), is_run[self._hub_of]
        ends = np.stack([self._leaders, rivals])[:, self._hub_of[is_kept]]
        slopes = self._slopes(self._boundary.only(is_kept), ends, size)
        ratios, rivals = roots_sh_legendre(size.n_points)[1] @ slopes, rivals[hubs]
        mean = ratios.mean(axis=1)
        # Fewer chains are repeated, with the wider spread that gives the same error.
        repeats = _N_CHAINS // size.n_chains
        scatter = np.tile(ratios - mean[:, None], repeats) * repeats**0.5
        own_part = self._base[hubs, rivals] - self._base[hubs, self._leaders[hubs]]
        self._logits[hubs, :, rivals] = (own_part + mean)[:, None] + scatter
        self._missed[hubs, rivals] = 0
        if size.n_points < _MOST_POINTS:
            self._missed[hubs, rivals] = _roughness(slopes)

    def _follow_leaders(self) -> None:
        """Measure the logits, and so their errors, from each hub's likeliest class."""
        self._leaders = self._logits.mean(axis=1).argmax(axis=1)
        each = np.arange(len(self.hubs))
        self._logits -= self._logits[each, :, self._leaders][:, :, None]
        self._missed += self._missed[each, self._leaders][:, None]
        self._missed[each, self._leaders] = 0

    def _doubt(self, spread: Array) -> Array:
        """Return how far a spread of logits could raise each rival's chance."""
        means = self._logits.mean(axis=1)
        return expit(means + spread) - expit(means)

    def _chain_errors(self) -> Array:
        # The logits are pooled, so a chain's distance from them is scaled down to
        # their own error before it is turned into a probability.
        pooled, scale = self._logits.mean(axis=1, keepdims=True), 2 / _N_CHAINS**0.5
        chances = softmax(pooled + scale * (self._logits - pooled), axis=-1) / scale
        halves = chances[:, ::2].mean(axis=1), chances[:, 1::2].mean(axis=1)
        return chain_error(chances, *halves).max(axis=1)

    def _slopes(self, boundary: Boundary, ends: Array, size: PathRun) -> Array:
        """Return log Z's slope in λ, as hubs × points × chains.

        ``ends`` has the classes at λ = 0 and 1, as 2 × the boundary's memberships.
        """
        law, free, (n_points, n_chains, n_sweeps) = self._law, self._free, size
        family = law.table.family
        path = _Path.of(free, boundary, ends, n_points)
        whole, touched, first, last = path.copies, path.touched, path.first, path.last
        kernel, terms = Kernel(Links(path.blended), law.h, law.beta), free.table.terms
        members = whole.incidence[touched].astype(np.int32)
        near = np.unique(members.indices).astype(np.intp)
        members = members[:, near]
        chains = Chains.opposite(kernel.links, slice(0, n_chains))
        total, burn_in = np.zeros((len(touched), n_chains)), n_sweeps // 4 + 1
        for sweep in progress(range(-burn_in, n_sweeps), burn_in + n_sweeps, "Hubs", 0):
            is_whole = sweep % _SWEEPS_PER_WHOLE == 0 or sweep < -burn_in / 2
            kernel.sweep(chains, self._rng, only=None if is_whole else near)
            if sweep >= 0:
                counts = times(members, chains.state[near]).astype(np.intp)
                total += family.total(
                    terms.take(last[:, None] + counts)
                    - terms.take(first[:, None] + counts)
                )
        hubs = np.unique(boundary.nodes, return_inverse=True)[1]
        cells = np.add.outer(hubs * n_points, np.arange(n_points)).ravel()
        n_hubs = hubs.max() + 1
        means = adder(cells, n_hubs * n_points, whole.couplings(law.beta)[touched])
        return (means @ total / n_sweeps).reshape(n_hubs, n_points, n_chains)


def _roughness(slopes: Array) -> Array:
    """Guess what too few points missed, from the last Legendre term through them."""
    _, n_points, n_chains = slopes.shape
    points, weights = roots_sh_legendre(n_points)
    last = (weights * eval_sh_legendre(n_points - 1, points)) @ slopes
    noise = last.std(axis=1) / n_chains**0.5
    return 3 * np.maximum(np.abs(last.mean(axis=1)) - 2 * noise, 0)


def unseen_log_odds(
    law: Law,
    free: FreeNodes,
    boundary: Boundary,
    outcomes: Array,
    known_drives: Array,
    estimated: Array,
) -> Array:
    """Return how far the odds against each known outcome can exceed 1 + their mean."""
    family, fields = law.table.family, free.table.fields
    first = free.base[boundary.edges] - family.counts(boundary.own)
    last = first + family.for_each_class(free.sizes[boundary.edges]) + 1
    # reduceat takes every other pair of ends as a range too, and those are dropped.
    ranges, which = np.unique(
        np.column_stack([first.ravel(), last.ravel()]), axis=0, return_inverse=True
    )
    couplings = family.for_each_class(free.couplings(law.beta)[boundary.edges])
    ends = [
        couplings
        * (
            extreme.reduceat(fields, ranges.ravel())[::2][which.reshape(first.shape)]
            - fields[first]
        )
        for extreme in (np.minimum, np.maximum)
    ]
    by_node = adder(boundary.nodes, len(outcomes))
    low, high = (
        family.logits(known_drives + by_node @ extreme(*ends))
        for extreme in (np.minimum, np.maximum)
    )
    is_own = outcomes[:, None] == np.arange(family.n_classes)
    rivals = np.where(is_own, -np.inf, np.maximum(low, high)).max(axis=1)
    own = np.minimum(low, high) - log_softmax(family.logits(estimated), axis=1)
    return rivals - (own * is_own).sum(axis=1)
