"""Members of the groups who are not in the data, as nodes without a row.

Without them, the few who were sampled seem to be the whole group, and β is far too
small.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from peerlogit.identity import check_labels
from peerlogit.network import Edits, Network, Rows, directory_of
from peerlogit.utils import (
    Array,
    as_weights,
    concatenate_labels,
    first_few,
    show,
    table_columns,
)

#: A fit needs several hundred bytes for each of them.
_MOST_UNSAMPLED = 30_000_000


def with_unsampled(network: Network, sizes: Any, labels: Any) -> Rows:
    """Fill each group up to its size. ``labels`` is what the network was built from."""
    n_people = network.n_nodes
    wanted = {
        layer: _sizes_of_groups(network, layer, column, labels)
        for layer, column in _by_layer(network, sizes).items()
    }
    # The finest groups come first, as their missing members are in the coarser ones
    # too.
    n_groups = np.diff(directory_of(network).all_edges.layer_starts)
    grown = network
    for layer in sorted(wanted, key=lambda layer: -n_groups[layer]):
        grown = _filled(grown, layer, *wanted[layer])
    if grown.n_nodes == n_people:
        return Rows(network)
    ids, count = network.ids_of(np.arange(n_people)), grown.n_nodes - n_people
    if ids.dtype.kind == "i":  # below every id, where no newcomer's will be
        more = min(ids.min(), 0) - 2**40 - np.arange(count)
    else:
        more = np.array([f"(not sampled, {at})" for at in range(count)], dtype=object)
    index = network.index and tuple(
        concatenate_labels([each, more]) for each in network.index
    )
    grown = replace(
        grown, ids=concatenate_labels([ids, more]), index=index, n_unsampled=count
    )
    return Rows(grown, np.arange(n_people))


def _by_layer(network: Network, sizes: Any) -> dict[int, Any]:
    names, columns = network.layer_names, table_columns(sizes)
    if columns is None and len(names) == 1:
        return {0: sizes}
    if columns is None or not {str(name) for name, _ in columns} <= set(names):
        raise ValueError(
            "sizes must have a size for each row. With several layers, give such a "
            "column for each layer that was sampled, under its name: "
            f"{first_few(names)}."
        )
    return {names.index(str(name)): column for name, column in columns}


def _sizes_of_groups(
    network: Network, layer: int, sizes: Any, labels: Any
) -> tuple[Array, Array]:
    """Return the groups' names, and their whole sizes or NaN."""
    groups = directory_of(network).all_edges
    groups = groups.only_edges(groups.edge_layers == layer)
    check_labels({"the labels": labels, "sizes": sizes}, Rows(network))
    values = (
        np.full(network.n_nodes, sizes, dtype=float)
        if np.ndim(sizes) == 0
        else as_weights(sizes)
    )
    if len(values) != network.n_nodes:
        raise ValueError(
            f"sizes has {len(values)} values for {network.n_nodes} rows. Pass one for "
            "each row."
        )
    low, high = (
        each.reduceat(values[groups.members], groups.indptr[:-1])
        for each in (np.fmin, np.fmax)
    )
    with np.errstate(invalid="ignore"):
        is_wrong = ~np.isnan(low) & (
            (low != high) | (low < groups.sizes) | (low % 1 != 0)
        )
    if is_wrong.any():
        at = int(is_wrong.argmax())
        given = " and ".join(f"{each:g}" for each in sorted({low[at], high[at]}))
        raise ValueError(
            f"The group {show(groups.edge_names[at])} has {groups.sizes[at]} member(s) "
            f"in the data, and the size {given}. A size is one whole number for the "
            "group, which counts those in the data too. Use NaN for a group that is "
            "all there."
        )
    if (count := np.nansum(low - groups.sizes)) > _MOST_UNSAMPLED:
        raise ValueError(
            f"The sizes add {count:,.0f} people who are not in the data, but the limit "
            f"is {_MOST_UNSAMPLED:,}, as each is kept as a hidden peer. Check the "
            "sizes. For groups as large as regions, use a random effect or cluster= "
            "instead."
        )
    return groups.edge_names, low


def _filled(network: Network, layer: int, names: Array, sizes: Array) -> Network:
    edits = Edits(network)
    directory, groups = edits.directory, edits.directory.all_edges
    edges = directory.find_groups(layer, names)
    lacking = np.nan_to_num(sizes - groups.sizes[edges]).clip(0).astype(np.intp)
    nodes = edits.add_nodes(int(lacking.sum()))
    owners, members = directory.memberships_of_edges(edges)
    firsts = np.flatnonzero(np.diff(owners, prepend=-1))
    for other in range(network.n_layers):
        around = directory.groups_of(members, other)
        # They join another layer's group if every group here lies inside one of those.
        if other == layer or _is_coarser(around, firsts):
            joined = np.repeat(around[firsts], lacking)
            edits.join(joined[joined >= 0], nodes[joined >= 0])
    return edits.whole()


def _is_coarser(around: Array, firsts: Array) -> bool:
    is_nested = (
        np.minimum.reduceat(around, firsts) == np.maximum.reduceat(around, firsts)
    ).all()
    return bool(is_nested and len(np.unique(around)) < len(firsts))
