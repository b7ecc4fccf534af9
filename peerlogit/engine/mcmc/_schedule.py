"""The order of a sweep: which nodes move together, and which edges they read."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from peerlogit.engine._free_nodes import FreeNodes
from peerlogit.engine.mcmc._colouring import colour
from peerlogit.utils import Array, Matrix, owners_of, starts_of, times

#: Edges with more free members than this are scanned, as they would need a colour each.
GIANT_SIZE = 256
_NODES_PER_SCAN = 2**10
_NODES_PER_STEP = 2**14  # keeps a step's temporaries in the cache
#: A count costs as much as reading this many peers. The total bounds the memory.
_PEERS_PER_COUNT, _MOST_PEERS = 12, 2**22


@dataclass(frozen=True)
class Links:
    """One step's memberships in one kind of edge, ordered by node.

    ``sources`` is what each membership reads: a partner's position for a pair, else
    the edge's place among the counted edges.
    """

    indptr: Array
    sources: Array
    weights: Array
    layers: Array

    @property
    def owners(self) -> Array:
        """The node of each membership, counted from the step's first node."""
        return owners_of(self.indptr)

    def matrix(self, beta: Array, columns: Array, n_columns: int) -> Matrix:
        """Return the nodes × columns matrix of β times the weights."""
        data = (self.weights * beta[self.layers]).astype(np.float32)
        shape = (len(self.indptr) - 1, n_columns)
        return sp.csr_array((data, columns, self.indptr), shape=shape)

    def summation(self, beta: Array) -> Matrix:
        """Return the matrix that weighs and adds up each node's memberships."""
        count = len(self.sources)
        return self.matrix(beta, np.arange(count, dtype=self.indptr.dtype), count)


@dataclass(frozen=True)
class Step:
    """A run of positions that share no edge, giant ones aside."""

    nodes: slice
    pairs: Links | None
    groups: Links | None
    giants: Links | None


class Schedule:
    """The free nodes in sweep order. It does not depend on the coefficients.

    An edge with one free member is a constant field. One whose field is linear in its
    count is a sum over pairs, which read each other. The other edges keep a count, and
    with ``count_all`` every edge does. The free nodes that ``focus`` marks come first,
    in steps of their own, so that they can be moved more often.

    Attributes
    ----------
    order : the free node at each position
    nodes : the network's node at each position
    constant : positions × layers, the field of uncounted edges if partners are negative
    counted, base : the counted edges × positions, and their base entries in the table
    """

    def __init__(
        self, free: FreeNodes, *, count_all: bool = False, focus: Array | None = None
    ) -> None:
        self.table = free.table
        sizes = free.sizes
        giant = (sizes > GIANT_SIZE) & (not count_all)
        self.family = free.table.family
        paired = _are_paired(free) & (not count_all)
        counted = ((sizes > 1) & ~paired) | count_all
        self.order, bounds = _sweep_order(
            free.incidence, (sizes > 1) & ~giant, giant, focus
        )
        self.nodes = free.nodes[self.order]
        incidence = _with_columns_in(free.incidence, self.order)
        self.counted, self.base = _rows(incidence, counted), free.base[counted]
        self.constant = _constant_field(free, incidence, ~counted)

        pairs = _pair_links(free, incidence, paired)
        groups, giants = (
            _counted_links(free, incidence, kind, counted)
            for kind in (counted & ~giant, giant)
        )
        self.steps = [
            Step(slice(a, b), _cut(pairs, a, b), _cut(groups, a, b), _cut(giants, a, b))
            for a, b in pairwise(bounds)
        ]

    def __len__(self) -> int:
        return len(self.order)


def _are_paired(free: FreeNodes) -> Array:
    """Mark the edges to read as pairs: any free member adds the same to any other."""
    sizes, slopes = free.sizes, np.diff(free.table.fields, append=0.0)
    # Entries share a number for as long as the slope stays the same.
    stretches = np.cumsum(~np.isclose(slopes, np.roll(slopes, 1), rtol=1e-9, atol=0))
    base = free.base.reshape(len(sizes), free.table.family.width)
    is_linear = stretches[base] == stretches[base + np.maximum(sizes - 2, 0)[:, None]]
    if free.table.family.shape:
        is_linear &= np.isclose(slopes[base], slopes[base[:, :1]], rtol=1e-9, atol=0)
    paired = is_linear.all(axis=1) & (sizes > 1) & (sizes <= GIANT_SIZE)
    # All or none of the groups, as a step that reads both kinds pays for both.
    groups = sizes[paired & (sizes > 2)].astype(float)
    if groups @ (groups - 1) > min(_PEERS_PER_COUNT * groups.sum(), _MOST_PEERS):
        paired &= sizes == 2
    return paired


def _with_columns_in(incidence: Matrix, order: Array) -> Matrix:
    position = np.empty(len(order), dtype=incidence.indices.dtype)
    position[order] = np.arange(len(order))
    parts = (incidence.data, position.take(incidence.indices), incidence.indptr)
    return sp.csr_array(parts, shape=incidence.shape)


def _sweep_order(
    incidence: Matrix, coloured: Array, giant: Array, focus: Array | None
) -> tuple[Array, list[int]]:
    """Order the nodes by colour, and find where each step starts and ends."""
    n_nodes = incidence.shape[1]
    # A fixed shuffle: it shortens the colouring and spreads each giant over the steps.
    shuffled = np.random.default_rng(0).permutation(n_nodes)
    scanned = np.zeros(n_nodes, dtype=bool)
    scanned[incidence[giant].indices] = True
    by_edge = _with_columns_in(_rows(incidence, coloured), shuffled)
    by_node = by_edge.tocsc()
    keys = 2 * colour(by_edge, by_node) + (scanned[shuffled] if giant.any() else 0)
    if focus is not None:
        keys += 2 * (keys.max() // 2 + 1) * ~focus[shuffled]
    # Runs of equal degree spare a sparse product a mispredicted branch at each node.
    fine_keys = 16 * keys + np.minimum(np.diff(by_node.indptr), 15)
    narrow_keys = fine_keys.astype(np.min_scalar_type(fine_keys.max(initial=0)))
    order = shuffled[np.argsort(narrow_keys, kind="stable")]  # a radix sort
    bounds = [
        at
        for key, (start, stop) in enumerate(pairwise(starts_of(np.bincount(keys))))
        for at in range(start, stop, _NODES_PER_SCAN if key % 2 else _NODES_PER_STEP)
    ]
    return order, [*bounds, n_nodes]


def _constant_field(free: FreeNodes, incidence: Matrix, chosen: Array) -> Array:
    """Return positions × layers: Σ w_e fields[base_e] over the chosen edges."""
    family, edges = free.table.family, np.flatnonzero(chosen)
    values = np.zeros((len(edges), *family.shape, free.n_layers))
    values[np.arange(len(edges)), ..., free.layers[edges]] = (
        family.for_each_class(free.weights[edges]) * free.table.fields[free.base[edges]]
    )
    return times(incidence[chosen].T, values)


def _pair_links(free: FreeNodes, incidence: Matrix, chosen: Array) -> Links:
    """Write a field as w (f[base] + (f[base + 1] - f[base]) Σ s), over the partners.

    The first part is in the constant field, and the slope is each link's weight.
    """
    by_edge = _rows(incidence, chosen)
    by_node = by_edge.tocsc()
    members = by_edge[by_node.indices]  # each membership's edge, with the node itself
    sizes = np.diff(members.indptr)
    is_partner = members.indices != owners_of(by_node.indptr).repeat(sizes)
    edges = by_node.indices.repeat(sizes - 1)
    base, fields = free.base[chosen], free.table.fields
    base = base[:, 0] if free.table.family.shape else base  # each class has one slope
    slopes = free.weights[chosen] * (fields[base + 1] - fields[base])
    return Links(
        members.indptr[by_node.indptr] - by_node.indptr,
        members.indices[is_partner],
        _gather(slopes, edges),
        _gather(free.layers[chosen], edges),
    )


def _counted_links(
    free: FreeNodes, incidence: Matrix, chosen: Array, counted: Array
) -> Links:
    by_node = _rows(incidence, chosen).tocsc()
    edges, among_counted = by_node.indices.astype(np.intp), chosen[counted]
    return Links(
        by_node.indptr,
        edges if among_counted.all() else np.flatnonzero(among_counted)[edges],
        _gather(free.weights[chosen], edges),
        _gather(free.layers[chosen], edges),
    )


def _rows(matrix: Matrix, chosen: Array) -> Matrix:
    return matrix if chosen.all() else matrix[chosen]


def _gather(values: Array, places: Array) -> Array:
    """Return ``values[places]``, without its random reads where all are equal."""
    if len(values) and (values == values[0]).all():
        return np.broadcast_to(values[0], places.shape)
    return values[places]


def _cut(links: Links, start: int, stop: int) -> Links | None:
    part = slice(links.indptr[start], links.indptr[stop])
    if part.start == part.stop:
        return None
    indptr = links.indptr[start : stop + 1] - part.start
    return Links(indptr, links.sources[part], links.weights[part], links.layers[part])
