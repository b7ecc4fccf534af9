"""The known outcomes around each person, in three tables of counts for each layer.

Let a_ij = Σ w_e / (k_e - 1) over the edges that i and j share, let R be the diagonal of
1 / √degree, and let Y have the known outcomes as rows of 0 and 1. The tables are

* near: A Y;
* near, with hubs counting for less: A R Y;
* far: Σ (R A R)^m Y, for m = 2, 3 and 4.

A walk of two or more steps can come back, and bring a person their own outcome. So the
nodes are dealt into folds, and each reads the walks that lack its own fold's outcomes.
That holds whether or not its outcome is known, so that learning it changes nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from peerlogit.identity import NOBODY
from peerlogit.model import UNKNOWN
from peerlogit.network import Network, PeerMatrix, directory_of
from peerlogit.utils import (
    Array,
    Matrix,
    adder,
    keys_of,
    label_key,
    owners_of,
    renumbered,
    runs_of,
    split_range,
    starts_of,
)

N_TABLES = 3
#: Each person misses one in this many of the far outcomes.
_N_FOLDS = 10
_LONGEST_WALK = 4
#: Several folds walk together, up to about this many columns. Memory then stays
#: bounded, while each fetch of a node serves them all.
_COLUMNS_PER_WALK = 12
#: Rows are counted in runs whose memberships hold about this many values.
_VALUES_PER_RUN = 2**21
#: What a node offers its peers starts with these marks, and goes on with its counts.
_IS_THERE, _IS_KNOWN, _IS_TOLD, _N_MARKS = range(4)


class Counts(NamedTuple):
    """What some rows see in each layer."""

    #: Layers × tables × rows × classes.
    tables: Array
    #: Layers × rows: the degree, and the known peers, once for each shared edge.
    degrees: Array
    n_known: Array


class Newcomers(NamedTuple):
    """The people whom a network has gained since the fit, and their given outcomes."""

    #: Sorted.
    nodes: Array
    outcomes: Array


def deal_folds(network: Network, seed: int) -> Array:
    """Give each node a fold, by the order of the ids and not that of the rows."""
    dealt = np.random.default_rng(seed).permutation(network.n_nodes) % _N_FOLDS
    ids, folds = network.ids, np.empty(network.n_nodes, dtype=np.int8)
    if ids is None:
        return dealt.astype(np.int8)
    if ids.dtype.kind in "iufM":
        folds[np.argsort(ids)] = dealt
    else:  # shorter text first, as numbers would be
        texts = keys_of(ids, lambda each: str(label_key(each))).astype(str)
        folds[np.lexsort([texts, np.char.str_len(texts)])] = dealt
    return folds


def refuse_negative_weights(network: Network) -> None:
    if (network.weights < 0).any():
        raise ValueError(
            "The urn counts outcomes by the weights of their edges, so none may be "
            "negative. Use interaction='pairwise', or put those edges in a layer of "
            "their own, with positive weights."
        )


@dataclass(frozen=True)
class KnownOutcomes:
    """A network with each node's class or UNKNOWN. It walks when first asked."""

    network: Network
    outcomes: Array
    folds: Array
    n_classes: int

    def with_outcomes(self, nodes: Array, outcomes: Array) -> Self:
        """Return the same people, with other outcomes for some."""
        if np.array_equal(self.outcomes[nodes], outcomes):
            return self
        changed = self.outcomes.copy()
        changed[nodes] = outcomes
        return replace(self, outcomes=changed)

    def _grown(self, network: Network, told: Newcomers) -> Self:
        """Return the same outcomes, and those of newcomers, on a grown network."""
        n_new = network.n_nodes - self.network.n_nodes
        outcomes = np.append(self.outcomes, np.full(n_new, UNKNOWN))
        outcomes[told.nodes] = told.outcomes
        folds = np.append(self.folds, deal_folds(network, 0)[self.network.n_nodes :])
        return replace(self, network=network, outcomes=outcomes, folds=folds)

    @cached_property
    def _degrees(self) -> Array:
        return self.network.degrees().T

    @cached_property
    def _discounts(self) -> Array:
        """Layers × nodes of 1 / √degree. Someone alone counts as the least tied do."""
        degrees = self._degrees
        least = np.min(
            degrees, axis=1, where=degrees > 0, initial=np.inf, keepdims=True
        )
        # With few digits, sums of these are exact, and a row's own can be taken off
        # again.
        discounts = np.maximum(degrees, np.where(least < np.inf, least, 1)) ** -0.5
        return discounts.astype(np.float32).astype(float)

    @cached_property
    def _walks(self) -> list[tuple[Array, Array]]:
        return [self._walk(layer) for layer in range(self.network.n_layers)]

    def _walk(self, layer: int) -> tuple[Array, Array]:
        """Return nodes × classes of far counts, and what each passes to a newcomer.

        That is R times the walks that are one step shorter, averaged over the folds.
        """
        peers = PeerMatrix.of(self.network, self.network.layers[layer])
        scale = self._discounts[layer, :, None]
        known = scale * _as_rows(self.outcomes, self.n_classes)
        far, passed = np.zeros((2, *known.shape))
        for run in split_range(_N_FOLDS, max(_COLUMNS_PER_WALK // self.n_classes, 1)):
            is_kept = self.folds[:, None] != np.arange(run.start, run.stop)
            shape = *is_kept.shape, self.n_classes
            rows, places = np.nonzero(~is_kept)
            # ``walk`` is R (R A R)^m Y, for each of these folds.
            walk = (known[:, None] * is_kept[:, :, None]).reshape(len(known), -1)
            for length in range(1, _LONGEST_WALK + 1):
                walk = peers @ walk
                if length > 1:
                    far[rows] += walk.reshape(shape)[rows, places]
                if length < _LONGEST_WALK:
                    walk *= scale**2
                    passed += np.einsum("ifc->ic", walk.reshape(shape))
        # Taking a node's own share off can leave a hair below 0.
        return (scale * far).clip(0), (passed / _N_FOLDS).clip(0)

    def around(
        self, network: Network, layers: list[int], nodes: Array, told: Newcomers
    ) -> Counts:
        """Count for some nodes of this network, or of one that has grown from it.

        ``layers`` has the place here of each of that network's. A node may be NOBODY.
        """
        shape = self.network.n_layers, len(nodes)
        tables = np.zeros((shape[0], N_TABLES, shape[1], self.n_classes))
        counts = Counts(tables, *np.zeros((2, *shape)))
        rows = np.flatnonzero(nodes != NOBODY)
        nodes, directory = nodes[rows], directory_of(network)
        is_fitted = nodes < self.network.n_nodes
        fitted, memberships = nodes[is_fitted], directory.edges_by_node[nodes]
        for at, layer in enumerate(layers):
            walked, passed = self._walks[layer]
            offered = partial(self._offered, layer, passed, told)
            own = _in_layer(memberships, directory.all_edges.layers[at])
            sums = _over_peers(directory.all_edges, own, nodes, offered)
            degrees = sums[:, _IS_THERE]
            near, discounted, far = np.split(sums[:, _N_MARKS:], N_TABLES, axis=1)

            # A newcomer takes one step from their peers. The fitted have walked.
            far /= np.sqrt(np.where(degrees > 0, degrees, 1))[:, None]
            far[is_fitted] = walked[fitted]
            # Those walks know of no new tie or newcomer's outcome. As the tables were
            # fitted together, near counts that had them alone could pull the wrong way.
            has_news = sums[:, _IS_TOLD] > 0
            has_news[is_fitted] |= ~np.isclose(
                degrees[is_fitted], self._degrees[layer, fitted], atol=0
            )
            if has_news.any():
                far[has_news] = self._grown(network, told)._walk(at)[0][nodes[has_news]]

            tables[layer][:, rows] = near, discounted, far
            counts.degrees[layer, rows] = degrees
            counts.n_known[layer, rows] = sums[:, _IS_KNOWN]
        return counts

    def _offered(
        self, layer: int, passed: Array, told: Newcomers, nodes: Array
    ) -> Array:
        """Return what each node offers its peers: its marks, and then its counts.

        A newcomer without an outcome is not there, so a batch of them changes nothing.
        """
        is_fitted = nodes < self.network.n_nodes
        fitted, discounts = nodes * is_fitted, self._discounts[layer]
        outcomes = np.where(is_fitted, self.outcomes[fitted], UNKNOWN)
        weights = discounts[fitted]
        if len(told.nodes):
            places = told.nodes.searchsorted(nodes).clip(max=len(told.nodes) - 1)
            is_told = told.nodes[places] == nodes
            outcomes[is_told] = told.outcomes[places[is_told]]
            weights[is_told] = discounts.max()
        is_known, near = outcomes != UNKNOWN, _as_rows(outcomes, self.n_classes)
        onward = passed[fitted] * is_fitted[:, None]
        marks = is_fitted | is_known, is_known, is_known & ~is_fitted
        return np.column_stack([*marks, near, near * weights[:, None], onward])


def _as_rows(outcomes: Array, n_classes: int) -> Array:
    return outcomes[:, None] == np.arange(n_classes)


def _in_layer(memberships: Matrix, edges: slice) -> Matrix:
    """Keep those of rows × edges that lie in a run, at a cost that ignores the rest."""
    is_kept = (memberships.indices >= edges.start) & (memberships.indices < edges.stop)
    starts = starts_of(is_kept)[memberships.indptr]
    parts = memberships.data[is_kept], memberships.indices[is_kept], starts
    return sp.csr_array(parts, memberships.shape)


def _over_peers(
    network: Network,
    memberships: Matrix,
    nodes: Array,
    offered: Callable[[Array], Array],
) -> Array:
    """Add up what each node's peers offer, reading only the nodes' own edges.

    Each edge adds its weight times the mean over the other members who are there. The
    known are counted plainly.
    """
    edges, places = renumbered(memberships.indices, network.n_edges)
    owners, members = runs_of(network.indptr, network.members, edges)
    people, columns = renumbered(members, network.n_nodes)
    starts = starts_of(network.indptr[edges + 1] - network.indptr[edges])
    incidence = sp.csr_array(
        (np.ones(len(owners)), columns, starts), (len(edges), len(people))
    )
    totals, own = incidence @ offered(people), offered(nodes)
    weights = network.weights[edges]
    sums = np.empty(own.shape)
    size = _VALUES_PER_RUN * len(nodes) // max(len(places) * own.shape[1], 1) + 1
    for rows in split_range(len(nodes), size):
        ends = memberships.indptr[rows.start : rows.stop + 1]
        mine, holders = places[ends[0] : ends[-1]], owners_of(ends)
        others = totals[mine] - own[rows][holders]
        n_known = others[:, _IS_KNOWN] * (weights[mine] > 0)
        others *= (weights[mine] / others[:, _IS_THERE].clip(1))[:, None]
        others[:, _IS_KNOWN] = n_known
        sums[rows] = adder(holders, len(ends) - 1) @ others
    return sums.clip(0)
