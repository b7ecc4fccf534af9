"""Colour nodes so that no two of a colour share an edge."""

import numpy as np

from peerlogit.utils import Array, Matrix, ragged_range, starts_of

_MASK_BITS = 64


def colour(incidence: Matrix, by_node: Matrix) -> Array:
    """Colour the columns of an edges × nodes matrix greedily, in the columns' order.

    Each edge is a queue of its members, and a round colours every node that heads all
    its queues. An edge keeps the colours that it has used as a bit mask, so the work
    is linear in the memberships and no edge is expanded into pairs. Columns in random
    order keep the rounds few. ``by_node`` is the same matrix in CSC form.
    """
    by_edge = incidence.sorted_indices()
    degrees = np.diff(by_node.indptr)
    # A -1 ends each queue, which saves a random read of where it ends.
    queues = np.insert(by_edge.indices, by_edge.indptr[1:], -1)
    cursor = by_edge.indptr[:-1] + np.arange(incidence.shape[0])
    used = np.zeros(len(cursor), dtype=np.uint64)
    colours = np.zeros(len(degrees), dtype=np.intp)
    waiting = degrees.astype(np.min_scalar_type(degrees.max(initial=0)))  # fits a cache
    heads, overflow = queues[cursor], _MASK_BITS
    while len(heads):
        np.subtract.at(waiting, heads, waiting.dtype.type(1))
        ready = _distinct(heads[waiting.take(heads) == 0])
        lengths = degrees[ready]
        places = ragged_range(by_node.indptr[ready], lengths)
        edges = by_node.indices.take(places).astype(np.intp)
        masks = used.take(edges)
        taken = np.bitwise_or.reduceat(masks, starts_of(lengths)[:-1])
        lowest_free = ~taken & (taken + np.uint64(1))
        used[edges] = masks | np.repeat(lowest_free, lengths)
        # Nodes of one round share no edge, so past the mask they can share a colour.
        bit = np.bitwise_count(lowest_free - np.uint64(1)).astype(np.intp)
        colours[ready] = np.where(lowest_free > 0, bit, overflow)
        if not lowest_free.all():
            overflow += 1
        cursor[edges] = following = cursor.take(edges) + 1
        heads = queues.take(following)
        heads = heads[heads >= 0]
    return colours


def _distinct(values: Array) -> Array:
    """Sort and deduplicate; several times faster than np.unique's hashing here."""
    values = np.sort(values)
    return values[np.diff(values, prepend=-1) > 0]
