"""Exactly how hidden components pull on the nodes whose outcomes are known.

Given everyone else who is known, a node's odds are those of its own h and its wholly
known edges, times Z_c(positive) / Z_c(negative) for each hidden component c that it
touches. So its own outcome never enters.
"""

from typing import NamedTuple

import numpy as np

from peerlogit._typing import Array
from peerlogit.sampling._exact import Method, Solution, split_by_method
from peerlogit.sampling._forest import ForestSolution
from peerlogit.sampling._free import FreeNodes
from peerlogit.sampling._law import Law

_LARGEST_EXPONENT = 700.0
#: The work on copies of one component, and in one batch of copies.
_MOST_WORK, _WORK_PER_BATCH = 2**29, 2**24


class Touches(NamedTuple):
    """Known nodes' memberships in edges that have free members.

    A contact is all the touches of one node on one component.
    """

    edges: Array  # among the free nodes' edges
    nodes: Array
    own: Array  # the node's class
    contacts: Array

    @classmethod
    def of(cls, law: Law, free: FreeNodes, outcomes: Array, nodes: Array) -> "Touches":
        links = law.network.incidence()[free.edges][:, nodes].tocoo()
        edges, nodes = links.row.astype(np.intp), nodes[links.col]
        keys = free.edge_components[edges].astype(np.intp) * len(outcomes) + nodes
        contacts = np.unique(keys, return_inverse=True)[1]
        return cls(edges, nodes, outcomes[nodes].astype(np.intp), contacts)

    def only(self, chosen: Array) -> "Touches":
        edges, nodes, own, contacts = (each[chosen] for each in self)
        return Touches(edges, nodes, own, np.unique(contacts, return_inverse=True)[1])

    def by_contact(self, values: Array) -> Array:
        """Return what a contact's touches have in common."""
        common = np.empty(self.contacts.max(initial=-1) + 1, dtype=values.dtype)
        common[self.contacts] = values
        return common

    def resting_pulls(self, law: Law, free: FreeNodes) -> Array:
        """Return each touch's part of the drive if its free members are negative."""
        fields = free.table.fields[free.base[self.edges] - self.own]
        return free.couplings(law.beta)[self.edges] * fields


def add_exact_pulls(
    drives: Array,
    law: Law,
    method: Method,
    solution: Solution,
    outcomes: Array,
    known: Array,
) -> Array:
    """Correct drives that took the hidden nodes as negative.

    Returns the free nodes of the components for which that would cost too much.
    """
    free = method.free
    touches = Touches.of(law, free, outcomes, known)
    is_single = np.bincount(touches.contacts)[touches.contacts] == 1
    is_single &= isinstance(solution, ForestSolution)
    several = touches.only(~is_single)
    examples, kinds = _distinct_contacts(several)
    components = several.by_contact(free.edge_components[several.edges])[examples]
    work = np.bincount(free.edge_components, free.sizes * (free.sizes + 64.0))
    if not isinstance(solution, ForestSolution):
        work *= 2.0 ** np.bincount(free.components)[: len(work)] / 64
    is_costly = np.bincount(components, minlength=len(work)) * work > _MOST_WORK

    # The log of Z with the node's outcome flipped, over Z as it is.
    log_ratios = np.zeros(len(touches.edges))
    if isinstance(solution, ForestSolution) and is_single.any():
        flipped = _mean_flip_factors(law, free, solution)
        log_ratios[is_single] = np.log(flipped[touches.own, touches.edges][is_single])
    by_kind = np.zeros(len(examples))
    affordable = np.flatnonzero(~is_costly[components])
    batches = np.cumsum(work[components[affordable]]) // _WORK_PER_BATCH
    for batch in np.unique(batches):
        chosen = np.sort(examples[affordable[batches == batch]])
        part = several.only(np.isin(several.contacts, chosen))
        by_kind[kinds[chosen]] = _flipped_log_z(law, free, part)
    by_kind -= np.bincount(free.components, solution.log_z[0])[components]
    shares = by_kind[kinds] / np.bincount(several.contacts)
    log_ratios[~is_single] = shares[several.contacts]

    pulls = (0.5 - touches.own) * log_ratios - touches.resting_pulls(law, free)
    is_done = ~is_costly[free.edge_components[touches.edges]]
    np.add.at(drives, touches.nodes[is_done], pulls[is_done])
    return free.nodes[np.isin(free.components, np.flatnonzero(is_costly))]


def _distinct_contacts(touches: Touches) -> tuple[Array, Array]:
    """Find contacts with the same edges and outcome, by a 64-bit hash."""
    n_edges = touches.edges.max(initial=0) + 1
    keys = np.random.default_rng(0).integers(2**64, size=n_edges, dtype=np.uint64)
    hashes = touches.by_contact(touches.own).astype(np.uint64)
    np.add.at(hashes, touches.contacts, keys[touches.edges])
    return np.unique(hashes, return_index=True, return_inverse=True)[1:]


def _mean_flip_factors(law: Law, free: FreeNodes, solution: ForestSolution) -> Array:
    """Return own class × edges: E[the edge's weight after a flip, over that before]."""
    couplings = free.couplings(law.beta)

    def mean_for(own: int) -> Array:
        def factor(edges: Array, entries: Array) -> Array:
            logs = (2 - 4 * own) * couplings[edges] * free.table.fields[entries - own]
            return np.exp(np.clip(logs, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))

        return solution.marginals(factor)[1][0]

    return np.stack([mean_for(0), mean_for(1)])


def _flipped_log_z(law: Law, free: FreeNodes, touches: Touches) -> Array:
    """Solve a copy of the component for each contact, with its node flipped."""
    copies = free.copies(touches.by_contact(free.edge_components[touches.edges]))
    copies.free.base[copies.find(touches.contacts, touches.edges)] += (
        1 - 2 * touches.own
    )
    h, log_z = law.h[copies.sources], np.zeros(len(copies.sources))
    for method in split_by_method(copies.free, at_any_cost=True)[0]:
        nodes = method.free.nodes
        log_z[nodes] = method.solve(h[None, nodes], law.beta).log_z[0]
    return np.bincount(copies.owners, log_z)
