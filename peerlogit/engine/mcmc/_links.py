"""What each free node reads when it moves, and which counts it then changes.

A chain keeps one array of *tallies*: first each free node's own outcome as a count, and
then the count of each edge that needs one. An edge is read in one of four ways.

- With one free member, its field is a constant.
- With two, each reads the other's tally, times a slope.
- With more, and a field that is linear in the count, each reads the edge's tally less
  its own, times a slope.
- Otherwise the edge's tally is its entry in the table, where the field is looked up.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from peerlogit.engine._free_nodes import FreeNodes
from peerlogit.utils import Array, owners_of, times

_FEW_NODES, _NODES_PER_BLOCK = 2**14, 2**9


class Runs(NamedTuple):
    """For each node, a run of the tallies that it reads, each with a weight."""

    starts: Array
    tallies: Array
    weights: Array


class Links:
    """The part of a sweep that does not depend on the coefficients.

    Attributes
    ----------
    order : the nodes, as a sweep visits them
    constant : nodes × layers, the field of the linear edges if no free peer counts
    counted : the edges that have tallies × nodes
    base : those edges' tallies before any free member is counted
    """

    def __init__(self, free: FreeNodes) -> None:
        self.nodes, self.table, self.family = free.nodes, free.table, free.table.family
        slopes, is_linear = _slopes(free)
        is_pair = is_linear & (free.sizes == 2)
        has_tally = (free.sizes > 1) & ~is_pair
        self.constant = _constant_field(free, is_linear)
        self.counted = free.incidence[has_tally]
        self.base = (free.base * self.family.for_each_class(~is_linear))[has_tally]

        # Each membership's edge, its node, and the tally that it reads.
        edges, members = owners_of(free.incidence.indptr), free.incidence.indices
        tallies = (len(free.nodes) + np.cumsum(has_tally) - 1)[edges].astype(np.uint32)
        in_pair = is_pair[edges]
        tallies[in_pair] = members[in_pair].reshape(-1, 2)[:, ::-1].ravel()
        self._runs = []
        for kind in (is_pair, has_tally & is_linear, ~is_linear):
            starts, places = by_node(free, kind)
            self._runs.append((starts, tallies[places], edges[places]))
        self._weights = free.weights * np.where(is_linear, slopes, 1.0)
        self._layers = free.layers
        self.order = _by_degree(
            np.diff([starts for starts, *_ in self._runs]).sum(axis=0)
        )

    def weighed(self, beta: Array) -> tuple[Runs, ...]:
        """Return the links to pairs, to linear edges and to the others, under a β."""
        weights = (self._weights * beta[self._layers]).astype(np.float32)
        return tuple(
            Runs(starts, tallies, weights[edges])
            for starts, tallies, edges in self._runs
        )


def _by_degree(degrees: Array) -> Array:
    """Return the nodes in the order in which a sweep is fastest.

    A loop over a node's edges runs twice as fast if the processor can guess its length.
    On few nodes it learns them all. On more, nodes of one degree must come together,
    but only within blocks, so that their arrays stay in the cache.
    """
    nodes = np.arange(len(degrees), dtype=np.uint32)
    if len(nodes) <= _FEW_NODES:
        return nodes
    keys = degrees.clip(max=255).astype(np.uint8), nodes // _NODES_PER_BLOCK
    return nodes[np.lexsort(keys)]


def by_node(free: FreeNodes, chosen: Array) -> tuple[Array, Array]:
    """Return where each node's run starts, and its memberships in these edges."""
    incidence = free.incidence
    numbers = np.arange(incidence.nnz, dtype=incidence.indices.dtype)
    numbered = sp.csr_array(
        (numbers, incidence.indices, incidence.indptr), incidence.shape
    )
    columns = numbered[chosen].tocsc()
    return columns.indptr.astype(np.uint32), columns.data


def _slopes(free: FreeNodes) -> tuple[Array, Array]:
    """Return what one free peer adds to each edge's field, and mark where all do."""
    sizes, slopes = free.sizes, np.diff(free.table.fields, append=0.0)
    # Entries share a number for as long as the slope stays the same.
    stretches = np.cumsum(~np.isclose(slopes, np.roll(slopes, 1), rtol=1e-9, atol=0))
    base = free.base.reshape(len(sizes), free.table.family.width)
    is_linear = stretches[base] == stretches[base + np.maximum(sizes - 2, 0)[:, None]]
    if free.table.family.shape:  # every class must have the same slope
        is_linear &= np.isclose(slopes[base], slopes[base[:, :1]], rtol=1e-9, atol=0)
    return slopes[base[:, 0]], is_linear.all(axis=1) | (sizes == 1)


def _constant_field(free: FreeNodes, chosen: Array) -> Array:
    """Return nodes × layers: Σ w_e fields[base_e] over the chosen edges."""
    family, edges = free.table.family, np.flatnonzero(chosen)
    values = np.zeros((len(edges), *family.shape, free.n_layers))
    values[np.arange(len(edges)), ..., free.layers[edges]] = (
        family.for_each_class(free.weights[edges]) * free.table.fields[free.base[edges]]
    )
    return times(free.incidence[chosen].T, values)
