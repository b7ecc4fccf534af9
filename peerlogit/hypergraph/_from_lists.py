"""Networks from lists of edges, columns of group labels and long tables."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import scipy.sparse as sp

from peerlogit._columns import (
    as_column,
    counts_from_zero,
    factorize,
    library_of,
    pandas_index,
)
from peerlogit._messages import show
from peerlogit._typing import Array
from peerlogit.hypergraph._assembly import (
    Memberships,
    as_weights,
    assemble,
    assemble_rows,
)
from peerlogit.hypergraph._ids import find_rows, read_nodes
from peerlogit.hypergraph._layers import stack
from peerlogit.hypergraph._network import Network

_CONSTRUCTORS = {
    "networkx": "Hypergraph.from_networkx(graph, nodes=ids)",
    "xgi": "Hypergraph(graph.edges.members(dtype=dict), nodes=ids)",
    "libpysal": "Hypergraph.from_adjacency(w.sparse, nodes=w.id_order)",
}
_MATRIX_CONSTRUCTORS = (
    "Hypergraph.from_adjacency(matrix) or Hypergraph.from_incidence(matrix)"
)


def from_edges(edges: Any, weights: Any, nodes: Any, drop_unknown: bool) -> Network:
    """Read an iterable of edges, a 2-D array, or a mapping from name to members."""
    refuse_other_formats(edges)
    edge_ids = None
    if library_of(edges) == "pandas" and getattr(edges, "ndim", 0) == 1:
        edges = edges.to_dict() if edges.index.is_unique else list(edges)
    if isinstance(edges, Mapping):
        edge_ids, edges = as_column(edges.keys(), "edges"), list(edges.values())
        if isinstance(weights, Mapping) or _is_keyed_by(weights, edge_ids):
            weights = _weights_by_name(weights, edge_ids)
    elif isinstance(weights, Mapping):
        raise TypeError(
            "weights is a mapping, but the edges have no names. Pass a list."
        )
    sizes, members = _flatten(edges)
    owners = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
    given = Memberships(owners, members, len(sizes), weights, edge_ids)
    return assemble(given, nodes, drop_unknown)


def refuse_other_formats(edges: Any) -> None:
    """Refuse objects that would iterate as something other than their edges."""
    # networkx's and xgi's edge views count too: as mappings they yield attributes.
    constructor = _CONSTRUCTORS.get(library_of(edges))
    if sp.issparse(edges) or _is_indicator_matrix(edges):
        constructor = _MATRIX_CONSTRUCTORS
    if constructor:
        raise TypeError(
            f"This {type(edges).__name__} is not a list of edges. Convert it with "
            f"{constructor}."
        )


def _is_indicator_matrix(edges: Any) -> bool:
    """Spot rows of zeros and ones that are too wide to be lists of members."""
    if len(getattr(edges, "shape", ())) != 2 or min(edges.shape) < 3:
        return False
    matrix = np.asarray(edges)
    return matrix.dtype.kind in "biuf" and 0 <= matrix.min() <= matrix.max() <= 1


def _flatten(edges: Any) -> tuple[Array, Array]:
    """Return each edge's size and all the members, edge after edge."""
    if len(getattr(edges, "shape", ())) == 2:
        table = np.asarray(edges)
        return np.full(len(table), table.shape[1]), as_column(table.ravel(), "edges")
    if isinstance(edges, str | bytes) or not hasattr(edges, "__iter__"):
        raise TypeError(f"edges must be an iterable of edges; got {show(edges)}.")
    edges = list(edges)
    if not set(map(type, edges)) <= {list, tuple, set, frozenset, np.ndarray}:
        edges = [_as_members(edge, place) for place, edge in enumerate(edges)]
    sizes = np.fromiter(map(len, edges), np.intp, len(edges))
    members = as_column(chain.from_iterable(edges), "edges")
    if members.dtype == object and any(
        t.__hash__ is None for t in set(map(type, members))
    ):
        raise TypeError(
            "An edge holds a list or a dict where a node id should be. Pass flat "
            "edges such as (0, 1), and any weights as weights=."
        )
    return sizes, members


def _as_members(edge: Any, place: int) -> list[Any]:
    if isinstance(edge, str | bytes) or not hasattr(edge, "__iter__"):
        raise TypeError(
            f"Edge {place} is {show(edge)}, not a collection of node ids. For a group "
            "label on each row, use Hypergraph.from_groups(labels)."
        )
    return list(edge)


def _is_keyed_by(weights: Any, names: Array) -> bool:
    """Tell whether weights is a pandas column indexed by these edge names."""
    index = pandas_index(weights)
    return index is not None and set(index.tolist()) >= set(names.tolist())


def _weights_by_name(weights: Any, names: Array) -> list[Any]:
    try:
        return list(map(dict(weights.items()).__getitem__, names.tolist()))
    except KeyError as error:
        raise ValueError(
            f"weights has no entry for the edge {error}. Add one."
        ) from None


def from_groups(labels: Any, nodes: Any) -> Network:
    """Read a group label for each row, or a table with a column for each layer."""
    columns = _table_columns(labels)
    if columns is None:
        return _from_label_column(labels, nodes)
    return stack(
        [(name, _from_label_column(column, nodes)) for name, column in columns]
    )


def _table_columns(labels: Any) -> list[tuple[Any, Any]] | None:
    if isinstance(labels, Mapping):
        return list(labels.items())
    if len(getattr(labels, "shape", ())) != 2:
        return None
    if library_of(labels) == "pandas":
        return list(labels.items())
    if library_of(labels) == "polars":
        return [(column.name, column) for column in labels.get_columns()]
    return list(enumerate(np.asanyarray(labels).T))


def _from_label_column(labels: Any, nodes: Any) -> Network:
    try:
        codes, names = factorize(labels, "labels")
    except TypeError as error:
        raise TypeError(
            f"labels must hold one group label for each row ({error}). For layers, "
            "pass a DataFrame or a dict of columns; for several groups on a row, use "
            "Hypergraph.from_memberships."
        ) from None
    rows, ids = rows_and_ids(len(codes), pandas_index(labels), nodes)
    grouped = _in_a_group(codes)
    given = Memberships(codes[grouped], rows[grouped], len(names), edge_ids=names)
    return assemble_rows(given, given.members, len(codes), ids)


def _in_a_group(codes: Array) -> Array | slice:
    return slice(None) if codes.min(initial=0) >= 0 else codes >= 0


def rows_and_ids(
    n_rows: int, index: Array | None, nodes: Any
) -> tuple[Array, Array | None]:
    """Find the node of each row of a table or matrix, and the nodes' ids.

    Rows are positional, unless both a pandas index and ``nodes`` name them.
    """
    if nodes is None:
        nodes = n_rows if index is None else index
    n_nodes, ids = read_nodes(nodes)
    if n_nodes != n_rows:
        raise ValueError(
            f"There are {n_rows} rows but {n_nodes} nodes. Pass one node for each row."
        )
    if index is not None and np.iterable(nodes) and not counts_from_zero(index):
        rows = find_rows(index, n_nodes, ids)
        if rows.min() >= 0 and np.bincount(rows).max() == 1:
            return rows, ids
    return np.arange(n_rows), ids


def from_memberships(
    groups: Any, members: Any, nodes: Any, weights: Any, drop_unknown: bool
) -> Network:
    """Read the two columns of a long table."""
    codes, names = factorize(groups, "groups")
    members = as_column(members, "members")
    if len(codes) != len(members):
        raise ValueError(
            f"There are {len(codes)} groups but {len(members)} members. Pass two "
            "columns of one table, with a row for each membership."
        )
    grouped = _in_a_group(codes)
    given = Memberships(codes[grouped], members[grouped], len(names), edge_ids=names)
    if weights is not None:
        given = replace(given, weights=_group_weights(weights, codes, names))
    return assemble(given, nodes, drop_unknown)


def _group_weights(weights: Any, codes: Array, names: Array) -> Any:
    """Reduce a mapping, or a column of the long table, to one weight a group."""
    if isinstance(weights, Mapping):
        return _weights_by_name(weights, names)
    column = as_weights(weights)
    if len(column) != len(codes):
        if _is_keyed_by(weights, names):
            return _weights_by_name(weights, names)
        if len(column) == len(names) and _is_sorted(names):
            return column  # sorted order and order of appearance agree
        raise ValueError(
            f"There are {len(column)} weights for {len(codes)} rows. Pass a weight on "
            "each row, or a mapping from group to weight."
        )
    column, codes = column[codes >= 0], codes[codes >= 0]
    by_group = np.empty(len(names))
    by_group[codes] = column
    by_group[codes[np.isnan(column)]] = np.nan
    clashes = np.flatnonzero(np.isfinite(by_group[codes]) & (by_group[codes] != column))
    if len(clashes):
        group = codes[clashes[0]]
        raise ValueError(
            f"The group {show(names[group])} has the weights {column[clashes[0]]} and "
            f"{by_group[group]}. A weight belongs to a whole group: make them equal."
        )
    return by_group


def _is_sorted(names: Array) -> bool:
    try:
        return bool((names[:-1] < names[1:]).all())
    except TypeError:
        return False
