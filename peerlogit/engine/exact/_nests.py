"""Which edges lie inside others, and in what order a tree of them comes apart.

A nest is a top edge with all the edges inside it. Nests that share single nodes and
close no cycle form a tree, which is solved from its leaves inwards.

For example, the edges abc, ab and cd make two nests: abc with ab inside it, and cd,
which hangs from the first by its stem, c. A further edge da would close a cycle.
"""

from typing import NamedTuple

import numpy as np

from peerlogit.engine._free_nodes import FreeNodes
from peerlogit.utils import Array, owners_of

#: Each level of either kind costs a fixed number of numpy calls, however small it is.
_MAX_HEIGHT, _MAX_DEPTH = 32, 1024
#: A nest of k members costs k², within a total that grows with the network.
_LARGEST_NEST, _FREE_WORK, _WORK_PER_NODE = 4096, 2**28, 256
_LARGEST_SAMPLED_NEST = 2**15 - 1  # as a drawn count has 16 bits
#: The level of a nest that is the last of its tree, and of one that is in no tree.
ROOT, STUCK = _MAX_DEPTH, -1


class Nests(NamedTuple):
    """The edges with two or more free members, by size.

    A slot is a node's place in a nest: the smallest edge there that holds it.
    """

    edges: Array
    parents: Array  # the place of the edge just around each one, or -1
    tops: Array
    heights: Array  # 1 for an edge with none inside it
    slot_edges: Array
    slot_nodes: Array


class NestLayout(NamedTuple):
    """``levels`` and ``stems`` are indexed like the edges, and set for the tops.

    A nest's stem is the slot by which it hangs from the rest of its tree.
    """

    nests: Nests
    levels: Array
    stems: Array

    @classmethod
    def of(cls, free: FreeNodes, largest: int) -> "NestLayout":
        """Lay out the nests, and leave stuck those of more than ``largest`` members."""
        nests = _find_nests(free)
        allowed = (nests.parents < 0) & (free.sizes[nests.edges] <= largest)
        return cls(nests, *_peel(nests, allowed, len(free.nodes)))

    @property
    def stuck_nodes(self) -> Array:
        nests = self.nests
        return nests.slot_nodes[self.levels[nests.tops[nests.slot_edges]] == STUCK]


def split_by(keys: Array) -> list[Array]:
    """List the places of each key, in the keys' order."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)[: len(keys)]


def largest_affordable_nest(free: FreeNodes) -> int:
    largest = _LARGEST_NEST if free.n_sampled is None else _LARGEST_SAMPLED_NEST
    counts = np.bincount(free.sizes, minlength=3)[: largest + 1]
    sizes = np.arange(len(counts))
    work = np.cumsum(counts * sizes**2.0 * (sizes > _WORK_PER_NODE))
    if free.n_sampled is not None:  # the rest are binomials, which cost k and not k²
        work = np.minimum(work, sizes * float(free.n_sampled))
    return int(np.count_nonzero(work <= _FREE_WORK)) - 1


def _find_nests(free: FreeNodes) -> Nests:
    """Put an edge inside another if that is the next in size at all of its members."""
    sizes = free.sizes
    edges = np.flatnonzero(sizes > 1)
    edges = edges[np.argsort(sizes[edges], kind="stable")]
    by_node = free.incidence[edges].tocsc()  # each node's edges, the smallest first
    places, nodes = by_node.indices.astype(np.intp), owners_of(by_node.indptr)
    following = np.full(len(places), -1)
    following[:-1] = np.where(nodes[1:] == nodes[:-1], places[1:], -1)
    parents = np.empty(len(edges), dtype=np.intp)
    parents[places] = following
    parents[places[following != parents[places]]] = -1

    heights, inner = np.ones(len(edges), dtype=np.intp), np.flatnonzero(parents >= 0)
    for height in range(2, _MAX_HEIGHT + 1):
        if not len(inner):
            break
        heights[parents[inner]] = height
        inner = inner[heights[inner] == height]
    parents[inner] = -1
    tops = np.where(parents < 0, np.arange(len(edges)), parents)
    while not np.array_equal(higher := tops[tops], tops):
        tops = higher
    is_slot = np.ones(len(places), dtype=bool)
    is_slot[1:] = parents[places[:-1]] < 0
    return Nests(
        edges=edges,
        parents=parents,
        tops=tops,
        heights=heights,
        slot_edges=places[is_slot],
        slot_nodes=nodes[is_slot],
    )


def _peel(nests: Nests, allowed: Array, n_nodes: int) -> tuple[Array, Array]:
    """Remove, round by round, the nests that share at most one node with the rest.

    Sums of slot numbers stand for sets: where one slot is left, the sum names it.
    """
    tops, nodes = nests.tops[nests.slot_edges], nests.slot_nodes
    n_edges, slots = len(nests.edges), np.arange(len(nodes))
    degrees = np.bincount(nodes, minlength=n_nodes)
    shared = slots[degrees[nodes] > 1]
    n_shared = np.bincount(tops[shared], minlength=n_edges)
    stems = np.bincount(tops[shared], shared, n_edges).astype(np.intp)
    at_node = np.bincount(nodes[shared], shared, n_nodes).astype(np.intp)
    levels, ready = np.full(n_edges, STUCK), np.flatnonzero(allowed & (n_shared <= 1))
    for level in range(_MAX_DEPTH):
        if not len(ready):
            break
        levels[ready] = np.where(n_shared[ready] == 0, ROOT, level)
        cut = stems[ready[n_shared[ready] == 1]]
        np.subtract.at(degrees, nodes[cut], 1)
        np.subtract.at(at_node, nodes[cut], cut)
        freed = at_node[np.unique(nodes[cut][degrees[nodes[cut]] == 1])]
        np.subtract.at(n_shared, tops[freed], 1)
        np.subtract.at(stems, tops[freed], freed)
        ready = np.unique(tops[freed])
        ready = ready[allowed[ready] & (n_shared[ready] <= 1)]
    return levels, stems
