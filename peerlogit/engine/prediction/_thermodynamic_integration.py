"""How simulated components pull on a known hub, without reading its outcome.

Averaging along chains that are conditioned on a hub never visits the states in which
its peers follow another outcome. So the hub is turned by degrees instead. With its
edges a share λ of class c and the rest of class 0, log Z(c) / Z(0) is the integral over
λ of E_λ[its edges' terms with the hub in class c, less those with it in class 0].
This is path sampling (Gelman and Meng, 1998), at Gauss-Legendre points.
"""

from dataclasses import replace

import numpy as np
from scipy.special import log_softmax, roots_sh_legendre

from peerlogit.engine._free_nodes import FreeNodes
from peerlogit.engine.mcmc._gibbs import Chains, Kernel
from peerlogit.engine.mcmc._schedule import Schedule
from peerlogit.engine.prediction._boundary_edges import Boundary
from peerlogit.model import Law
from peerlogit.utils import Array, adder, times

N_POINTS = N_CHAINS = 16


def bridged_pulls(
    law: Law,
    free: FreeNodes,
    boundary: Boundary,
    n_sweeps: int,
    rng: np.random.Generator,
) -> Array:
    """Return the components' part of the drive, as hubs × chains."""
    family = law.table.family
    logits = [
        _log_ratios(law, free, boundary, target, n_sweeps, rng)
        for target in range(1, family.n_classes)
    ]
    return family.drive_of(np.stack([0 * logits[0], *logits], axis=-1))


def _log_ratios(
    law: Law,
    free: FreeNodes,
    boundary: Boundary,
    target: int,
    n_sweeps: int,
    rng: np.random.Generator,
) -> Array:
    """Simulate a copy of each component that a hub touches, at each λ."""
    family, hubs = law.table.family, np.unique(boundary.nodes, return_inverse=True)[1]
    points, weights = roots_sh_legendre(N_POINTS)
    components = boundary.by_contact(free.edge_components[boundary.edges])
    copies = free.copies(np.repeat(components, N_POINTS))
    point = np.tile(np.arange(N_POINTS), len(hubs))
    edges, _, own, contacts = (np.repeat(each, N_POINTS) for each in boundary)
    touched, whole = copies.find(contacts * N_POINTS + point, edges), copies.free

    # A touched edge appears twice: with the hub in each of the two classes.
    others = whole.base[touched] - family.counts(own)
    first, last = (others + family.counts(np.array(end)) for end in (0, target))
    both = whole.with_edges(np.concatenate([np.arange(len(whole.edges)), touched]))
    both.base[touched], both.base[len(whole.edges) :] = first, last
    both.weights[touched] *= 1 - points[point]
    both.weights[len(whole.edges) :] *= points[point]
    schedule = Schedule(replace(both, nodes=copies.sources))
    kernel, terms = Kernel(schedule, law.h, law.beta), free.table.terms
    members = whole.incidence[touched][:, schedule.order].astype(np.float32)

    chains = Chains.opposite(schedule, slice(0, N_CHAINS))
    for _ in range(n_sweeps // 4 + 1):
        kernel.sweep(chains, rng)
    total = np.zeros((len(touched), N_CHAINS))
    for _ in range(n_sweeps):
        kernel.sweep(chains, rng)
        counts = times(members, chains.state).astype(np.intp)
        total += family.total(
            terms.take(last[:, None] + counts) - terms.take(first[:, None] + counts)
        )
    shares = whole.couplings(law.beta)[touched] * weights[point] / n_sweeps
    return adder(np.repeat(hubs, N_POINTS), hubs.max() + 1, shares) @ total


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
    last = first + family.lift(free.sizes[boundary.edges]) + 1
    # reduceat takes every other pair of ends as a range too, and those are dropped.
    ranges, which = np.unique(
        np.column_stack([first.ravel(), last.ravel()]), axis=0, return_inverse=True
    )
    couplings = family.lift(free.couplings(law.beta)[boundary.edges])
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
