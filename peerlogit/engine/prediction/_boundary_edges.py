"""Exactly how hidden components pull on the nodes whose outcomes are known.

Given everyone else who is known, a node's odds are those of its own h and its wholly
known edges, times the Z, with the node in that class, of each hidden component that it
touches. So its own outcome never enters.

For example, let a known person's one peer be hidden, with h = 0.5 and β = 1. That
peer's Z is 2 cosh(0.5 + 1) if the person is positive, and 2 cosh(0.5 - 1) if not. Their
ratio, 2.09, multiplies the person's own odds.
"""

from typing import NamedTuple

import numpy as np

from peerlogit.engine._free_nodes import FreeNodes
from peerlogit.engine.exact._choice_of_method import Answers, Method, split_by_method
from peerlogit.engine.exact._enumeration import EnumerationSolution
from peerlogit.engine.exact._message_passing import ForestSolution
from peerlogit.model import Law
from peerlogit.utils import Array

#: exp overflows a double at about 709.
_LARGEST_EXPONENT = 700.0
#: The work on copies of one component, and in one batch of copies.
_MOST_WORK, _WORK_PER_BATCH = 2**29, 2**24


class Boundary(NamedTuple):
    """Known nodes' memberships in boundary edges, which are those with free members.

    A contact is all such memberships of one node in one hidden component.
    """

    edges: Array  # among the free nodes' edges
    nodes: Array
    own: Array  # the node's class
    contacts: Array

    @classmethod
    def of(cls, law: Law, free: FreeNodes, outcomes: Array, nodes: Array) -> "Boundary":
        links = law.network.incidence()[free.edges][:, nodes].tocoo()
        edges, nodes = links.row.astype(np.intp), nodes[links.col]
        keys = free.edge_components[edges].astype(np.intp) * len(outcomes) + nodes
        contacts = np.unique(keys, return_inverse=True)[1]
        return cls(edges, nodes, outcomes[nodes].astype(np.intp), contacts)

    def only(self, chosen: Array) -> "Boundary":
        edges, nodes, own, contacts = (each[chosen] for each in self)
        return Boundary(edges, nodes, own, np.unique(contacts, return_inverse=True)[1])

    def by_contact(self, values: Array) -> Array:
        """Return what a contact's memberships have in common."""
        common = np.empty(self.contacts.max(initial=-1) + 1, dtype=values.dtype)
        common[self.contacts] = values
        return common

    def known_pulls(self, law: Law, free: FreeNodes) -> Array:
        """Return each membership's part of the drive, without the free members."""
        family = free.table.family
        fields = free.table.fields[free.base[self.edges] - family.counts(self.own)]
        return family.for_each_class(free.couplings(law.beta)[self.edges]) * fields


def add_exact_pulls(
    drives: Array,
    law: Law,
    method: Method,
    solution: Answers,
    outcomes: Array,
    known: Array,
) -> Array:
    """Correct drives that did not count the hidden nodes.

    Returns the free nodes of the components for which that would cost too much.
    """
    free, family = method.free, law.table.family
    boundary = Boundary.of(law, free, outcomes, known)
    is_single = np.bincount(boundary.contacts)[boundary.contacts] == 1
    is_single &= isinstance(solution, ForestSolution)
    several = boundary.only(~is_single)
    examples, kinds = _distinct_contacts(several)
    components = several.by_contact(free.edge_components[several.edges])[examples]
    work = np.bincount(free.edge_components, free.sizes * (free.sizes + 64.0))
    if isinstance(solution, EnumerationSolution):
        work *= (
            float(family.n_classes) ** np.bincount(free.components)[: len(work)] / 64
        )
    is_costly = np.bincount(components, minlength=len(work)) * work > _MOST_WORK

    # Memberships × classes: the log of Z with the node in that class, over Z as it is.
    logits = np.zeros((len(boundary.edges), family.n_classes))
    if isinstance(solution, ForestSolution) and is_single.any():
        flipped = _mean_flip_factors(law, free, solution)[boundary.own, boundary.edges]
        logits[is_single, 1 - boundary.own[is_single]] = np.log(flipped[is_single])
    affordable = np.flatnonzero(~is_costly[components])
    batches = np.cumsum(work[components[affordable]]) // _WORK_PER_BATCH
    as_it_is = np.bincount(free.components, solution.log_z[0])[components]
    for turn in range(1, family.n_classes):
        by_kind = -as_it_is
        for batch in np.unique(batches):
            chosen = np.sort(examples[affordable[batches == batch]])
            part = several.only(np.isin(several.contacts, chosen))
            by_kind[kinds[chosen]] += _turned_log_z(law, free, part, turn)
        shares = by_kind[kinds] / np.bincount(several.contacts)
        logits[~is_single, (several.own + turn) % family.n_classes] = shares[
            several.contacts
        ]

    pulls = family.drive_of(logits) - boundary.known_pulls(law, free)
    is_done = ~is_costly[free.edge_components[boundary.edges]]
    np.add.at(drives, boundary.nodes[is_done], pulls[is_done])
    return free.nodes[np.isin(free.components, np.flatnonzero(is_costly))]


def _distinct_contacts(boundary: Boundary) -> tuple[Array, Array]:
    """Find contacts with the same edges and outcome, by a 64-bit hash."""
    n_edges = boundary.edges.max(initial=0) + 1
    keys = np.random.default_rng(0).integers(2**64, size=n_edges, dtype=np.uint64)
    hashes = boundary.by_contact(boundary.own).astype(np.uint64)
    np.add.at(hashes, boundary.contacts, keys[boundary.edges])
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


def _turned_log_z(law: Law, free: FreeNodes, boundary: Boundary, turn: int) -> Array:
    """Solve a copy of the component for each contact, its node ``turn`` classes on."""
    copies = free.copies(boundary.by_contact(free.edge_components[boundary.edges]))
    family, touched = law.table.family, copies.find(boundary.contacts, boundary.edges)
    copies.free.base[touched] -= family.counts(boundary.own)
    copies.free.base[touched] += family.counts((boundary.own + turn) % family.n_classes)
    h, log_z = law.h[copies.sources], np.zeros(len(copies.sources))
    for method in split_by_method(copies.free, at_any_cost=True)[0]:
        nodes = method.free.nodes
        log_z[nodes] = method.solve(h[None, nodes], law.beta).log_z[0]
    return np.bincount(copies.owners, log_z)
