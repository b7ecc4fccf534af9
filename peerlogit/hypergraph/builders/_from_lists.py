"""Networks from lists, tables and mappings of edges."""

from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np

from peerlogit.hypergraph.builders import _lookalikes
from peerlogit.hypergraph.builders._assembly import Memberships, assemble
from peerlogit.hypergraph.builders._table_order import weights_of_named_edges
from peerlogit.identity import check_labels
from peerlogit.network import Network, read_nodes, reusable
from peerlogit.utils import (
    Array,
    NodeIds,
    as_column,
    canonical,
    library_of,
    show,
    side_by_side,
    table_columns,
)


def from_edges(edges: Any, weights: Any, nodes: NodeIds, drop_unknown: bool) -> Network:
    """Read an iterable of edges, a 2-D array, or a mapping from name to members."""
    _lookalikes.refuse_other_formats(edges)
    edge_ids, nodes, advice = None, reusable(nodes), ""
    if library_of(edges) == "pandas" and getattr(edges, "ndim", 0) == 1:
        edges = edges.to_dict() if edges.index.is_unique else list(edges)
    if isinstance(edges, Mapping):
        edge_ids, edges = as_column(edges.keys(), "edges"), list(edges.values())
        weights = weights_of_named_edges(weights, edge_ids)
    elif isinstance(weights, Mapping):
        raise TypeError(
            "weights is a mapping, but the edges have no names. Pass a list."
        )
    elif library_of(edges) and (columns := table_columns(edges)):
        check_labels({"edges": edges, "weights": weights})
        advice = _lookalikes.named_attribute([name for name, _ in columns])
        edges = side_by_side([as_column(column, "edges") for _, column in columns])
    sizes, members = _flatten(edges)
    owners = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
    given = Memberships(owners, members, len(sizes), weights, edge_ids)
    known = (None, None) if nodes is None else read_nodes(nodes)
    advice = advice or _lookalikes.lookalike(sizes, canonical(members), known, edge_ids)
    with _lookalikes.advising(advice):
        return assemble(given, nodes, drop_unknown)


def _flatten(edges: Any) -> tuple[Array, Array]:
    """Return each edge's size and all the members, edge after edge."""
    if len(getattr(edges, "shape", ())) == 2:
        table = edges if np.ma.isMaskedArray(edges) else np.asarray(edges)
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
