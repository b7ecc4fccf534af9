"""The local field: the pull of a person's peers on their outcome.

f_i is half the rise in the peers' term f(y) as y_i goes from -1 to +1 (Daskalakis,
Dikkala and Panageas, 2020). An edge's term depends only on its size and its count of
positives, so the field is one lookup in the interaction's table for each membership.
Outcomes come as a class for each node, and fields go back as nodes × layers.
"""

from functools import partial

import numpy as np
import scipy.sparse as sp

from peerlogit.model._conditional_law import outcomes_of
from peerlogit.model._interactions import InteractionTable
from peerlogit.network import Network
from peerlogit.utils import (
    Array,
    as_column,
    is_missing,
    show,
    split_range,
    starts_of,
    thread_map,
    times,
)

#: A block's temporaries fit in the cache, a task is worth a thread, and edges of one
#: size up to the third are faster as a grid.
_EDGES_PER_BLOCK, _LEAST_PER_TASK, _WIDEST_GRID = 2**14, 2**18, 16


def local_field(
    network: Network,
    table: InteractionTable,
    outcomes: Array,
    n_jobs: int | None = None,
) -> Array:
    """Return the nodes × layers field, with any axis of classes between the two.

    An unknown outcome adds to no count, which for two classes makes it negative.
    """
    if table.family.shape:
        return mean_field(network, table, outcomes[:, None])
    positive = outcomes > 0
    field = np.zeros((network.n_layers, network.n_nodes))
    for total, start, layer in zip(field, table.start, network.layers, strict=True):
        find = partial(_field_of_edges, network, table.fields, start, positive)
        for part in thread_map(find, _tasks(network, layer), n_jobs):
            total += part
    return field.T


def _tasks(network: Network, layer: slice) -> list[slice]:
    """Cut a layer into runs of edges, with about a membership for each node."""
    n_members = int(network.indptr[layer.stop] - network.indptr[layer.start])
    n_tasks = 2 ** (n_members // max(network.n_nodes, _LEAST_PER_TASK)).bit_length()
    size = (layer.stop - layer.start) // n_tasks + 1
    return split_range(layer.stop, size, layer.start)


def _field_of_edges(
    network: Network, fields: Array, start: Array, positive: Array, edges: slice
) -> Array:
    """Return each node's field from a run of edges."""
    first, last = network.indptr[[edges.start, edges.stop]]
    values = np.empty(last - first)
    # Blocks keep the temporaries in the cache.
    for block in split_range(edges.stop, _EDGES_PER_BLOCK, edges.start):
        run = slice(*network.indptr[[block.start, block.stop]] - first)
        values[run] = _member_fields(network, fields, start, positive, block)
    # A sparse column adds up its repeats, and unlike np.add.at it frees the GIL.
    members = network.members[first:last]
    parts = values, members, np.array([0, len(values)], dtype=members.dtype)
    return sp.csc_array(parts, (network.n_nodes, 1)) @ np.ones(1)


def _member_fields(
    network: Network, fields: Array, start: Array, positive: Array, edges: slice
) -> Array:
    """Return the field on each of some edges' members."""
    ends = network.indptr[edges.start : edges.stop + 1].astype(np.intp)
    members = network.members[ends[0] : ends[-1]].astype(np.intp)
    sizes, own = np.diff(ends), positive.take(members)
    if sizes[0] <= _WIDEST_GRID and (sizes == sizes[0]).all():
        # As members × edges, the counts are a few additions, and nothing is repeated.
        grid = own.view(np.uint8).reshape(len(sizes), -1).T.copy()
        values = fields[start[sizes[0]] :].take(grid.sum(axis=0, dtype=np.uint8) - grid)
        values *= network.weights[edges]
        return values.T.ravel()
    entries = start.take(sizes) + np.diff(starts_of(own).take(ends - ends[0]))
    # An edge has one field for its negative members, and one for its positive.
    by_side = np.empty((len(sizes), 2))
    for side in (0, 1):
        np.multiply(
            fields.take(entries - side), network.weights[edges], out=by_side[:, side]
        )
    places = np.repeat(np.arange(0, by_side.size, 2), sizes)
    places += own
    return by_side.take(places)


def edge_entries(network: Network, table: InteractionTable, outcomes: Array) -> Array:
    """Return each edge's entry in the table, as edges × draws of a narrow type."""
    narrow = np.min_scalar_type(len(table.terms))
    entries = times(
        network.incidence(narrow), table.family.counts(outcomes).astype(narrow)
    )
    entries += table.family.for_each_class(
        table.starts(network).astype(narrow)[:, None]
    )
    if table.class_starts is not None:
        entries += table.class_starts.astype(narrow)
    return entries


def mean_field(network: Network, table: InteractionTable, outcomes: Array) -> Array:
    """Return the field's mean over nodes × draws of classes."""
    entries = np.repeat(edge_entries(network, table, outcomes), network.sizes, axis=0)
    entries -= table.family.counts(outcomes.take(network.members, axis=0))
    by_member = np.einsum("ms...->...m", table.fields.take(entries))
    by_member *= np.repeat(network.weights / outcomes.shape[1], network.sizes)
    if not table.family.shape:
        return network.member_sums(by_member)
    return np.stack([network.member_sums(each).T for each in by_member], axis=1).T


def edge_terms(network: Network, table: InteractionTable, outcomes: Array) -> Array:
    """Return w g as edges × draws, given nodes × draws of classes."""
    terms = table.family.total(table.terms.take(edge_entries(network, table, outcomes)))
    if (network.weights != 1).any():
        terms *= network.weights[:, None]
    return terms


def as_outcomes(
    values: object, name: str, length: int, *, allow_missing: bool
) -> Array:
    """Check outcomes on the ±1 scale, and return them as classes."""
    column = as_column(values, name)
    if len(column) != length:
        raise ValueError(
            f"{name} has {len(column)} values for {length} nodes. Pass one for each."
        )
    missing = is_missing(column)
    if missing.any():
        column = np.where(missing, 0, column)
    signs = (column == 1).astype(np.int8) - (column == -1)
    invalid = np.flatnonzero((signs == 0) & ~(missing & allow_missing))
    if len(invalid):
        at = invalid[0]
        raise ValueError(
            f"{name} must hold -1 or +1{', or NaN if free' if allow_missing else ''}; "
            f"row {at} is {'missing' if missing[at] else show(column[at])}. Convert "
            "0/1 outcomes with 2 * y - 1."
        )
    return outcomes_of(signs)
