"""Networks of pairs, from ties that may have a direction."""

from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np

from peerlogit.hypergraph.builders._assembly import Memberships, assemble
from peerlogit.hypergraph.builders._lookalikes import refuse_other_formats
from peerlogit.hypergraph.builders._symmetry import check_symmetrize, undirected
from peerlogit.identity import check_labels
from peerlogit.network import (
    MAX_INFERRED_NODES,
    Network,
    find_rows,
    read_nodes,
    reusable,
)
from peerlogit.utils import (
    Array,
    NodeIds,
    as_column,
    as_labels,
    first_few,
    is_permutation,
    library_of,
    locate,
    positions_of,
    show,
    side_by_side,
    warn,
)

_ABSENT = object()


def from_edgelist(
    sources: Any,
    targets: Any,
    nodes: NodeIds,
    weights: Any,
    symmetrize: str | None,
    drop_unknown: bool,
) -> Network:
    """Read two columns of ends."""
    ends = [as_column(sources, "sources"), as_column(targets, "targets")]
    if len(ends[0]) != len(ends[1]):
        raise ValueError(
            f"There are {len(ends[0])} sources but {len(ends[1])} targets. Pass two "
            "columns of one table, with a row for each tie."
        )
    check_labels({"sources": sources, "targets": targets, "weights": weights})
    return _from_pairs(side_by_side(ends), weights, nodes, drop_unknown, symmetrize)


def from_neighbors(
    mapping: Any, nodes: NodeIds, symmetrize: str | None, drop_unknown: bool
) -> Network:
    """Read each node's neighbours, or a mapping from each of them to a weight."""
    if not hasattr(mapping, "items"):
        refuse_other_formats(mapping)
        raise TypeError(
            f"Expected a mapping from each node to its neighbours; got {show(mapping)}."
            " For a list of lists, pass dict(enumerate(lists))."
        )
    keys = as_column([key for key, _ in mapping.items()], "the keys")
    lists = [_weighted(key, others) for key, others in mapping.items()]
    others = as_column((other for each in lists for other, _ in each), "the neighbours")
    if nodes is None and (positions_of(others, keys) >= 0).all():
        is_rows = is_permutation(find_rows(keys, len(keys), None))
        nodes = len(keys) if is_rows else keys
    elif nodes is None and len(keys):
        everyone = np.concatenate(
            [find_rows(each, MAX_INFERRED_NODES, None) for each in (keys, others)]
        )
        nodes = int(everyone.max()) + 1 if everyone.min() >= 0 else None
    ends = side_by_side([np.repeat(keys, list(map(len, lists)) or 0), others])
    weights = [weight for _, weight in chain.from_iterable(lists)]
    return _from_pairs(ends, weights, nodes, drop_unknown, symmetrize)


def _weighted(key: Any, others: Any) -> list[tuple[Any, Any]]:
    if isinstance(others, str | bytes) or not np.iterable(others):
        raise TypeError(
            f"The neighbours of {show(key)} are {show(others)}, not a collection of "
            "ids. For a group label on each row, use Hypergraph.from_groups(labels)."
        )
    if not isinstance(others, Mapping):
        return [(other, 1.0) for other in others]
    return [(other, _weight_of(value)) for other, value in others.items()]


def _weight_of(value: Any) -> Any:
    """Read a number, networkx's attributes, or those of each parallel edge."""
    if not isinstance(value, Mapping):
        return value
    is_parallel = value and all(isinstance(each, Mapping) for each in value.values())
    if is_parallel and (library_of(value) == "networkx" or 0 in value):
        return sum(map(_weight_of, value.values()))
    return value.get("weight", 1.0)


def from_networkx(
    graph: Any, nodes: NodeIds, weight: Any, drop_unknown: bool, symmetrize: str | None
) -> Network:
    """Read any of networkx's graphs."""
    if library_of(graph) != "networkx" or not hasattr(graph, "is_directed"):
        raise TypeError(f"Expected a networkx graph; got {type(graph).__name__}.")
    if nodes is None:
        nodes = _row_count(as_column(graph, "the graph's nodes"))
    ends = as_column(chain.from_iterable(graph.edges()), "the graph's nodes")
    weights = None
    if weight is not None:
        values = [data.get(weight, _ABSENT) for *_, data in graph.edges(data=True)]
        weights = _filled(values, weight, _ABSENT)
    return _from_pairs(
        ends.reshape(-1, 2),
        weights,
        nodes,
        drop_unknown,
        symmetrize,
        graph.is_directed(),
    )


def _row_count(ids: Array) -> int:
    if find_rows(ids, len(ids), None).min(initial=0) < 0:
        raise ValueError(
            f"The graph's nodes ({first_few(ids)}) are not the row numbers 0 to "
            f"{len(ids) - 1}. Pass nodes= with the ids in the order of X's rows: for "
            f"ids counted from 1, nodes=range(1, {len(ids)} + 1). The limit for a row "
            "number is the number of nodes."
        )
    return len(ids)


def _filled(values: list[Any], name: Any, absent: object) -> list[Any]:
    """Give the edges that lack the attribute a weight of 1."""
    n_without = sum(value is absent for value in values)
    if n_without == len(values) > 0:
        raise ValueError(
            f"No edge has the attribute {show(name)}. Check the name, or pass "
            "weight=None."
        )
    if n_without:
        warn(f"{n_without} edge(s) have no {show(name)} and were given the weight 1.")
    return [1.0 if value is absent else value for value in values]


def from_igraph(
    graph: Any, nodes: NodeIds, weight: Any, symmetrize: str | None
) -> Network:
    """Read an igraph graph, whose vertices may have names."""
    if library_of(graph) != "igraph" or not hasattr(graph, "get_edgelist"):
        raise TypeError(f"Expected an igraph Graph; got {type(graph).__name__}.")
    ids, nodes = _vertex_ids(graph, nodes)
    ends = ids[np.array(graph.get_edgelist(), dtype=np.intp).reshape(-1, 2)]
    weights = None
    if weight is not None:
        is_known = weight in graph.es.attributes()
        values = graph.es[weight] if is_known else [None] * len(ends)
        weights = _filled(values, weight, None)
    return _from_pairs(ends, weights, nodes, False, symmetrize, graph.is_directed())


def _vertex_ids(graph: Any, nodes: NodeIds) -> tuple[Array, Any]:
    """Return each vertex's id, spelled as in ``nodes``, and ``nodes`` settled."""
    vertices, nodes = np.arange(graph.vcount()), reusable(nodes)
    attribute = {"name", "_nx_name"}.intersection(graph.vs.attributes())
    names = as_column(graph.vs[max(attribute)], "the names") if attribute else vertices
    count, ids = read_nodes(len(vertices) if nodes is None else nodes)
    known = np.arange(count) if ids is None else ids
    places = locate(as_labels(names), as_labels(known))
    if places.min(initial=0) >= 0:
        return known[places], count if nodes is None else nodes
    if nodes is None:
        return names, names
    if count == len(vertices) and not (attribute and np.iterable(nodes)):
        return known, nodes  # nodes names the vertices, in their order
    return names, nodes


def _from_pairs(
    ends: Array,
    weights: Any,
    nodes: NodeIds,
    drop_unknown: bool,
    symmetrize: str | None,
    directed: bool = True,
) -> Network:
    """``ends`` is ties × 2 ids. Directed ties are merged with their reverses."""
    check_symmetrize(symmetrize)
    given = Memberships(
        np.repeat(np.arange(len(ends)), 2),
        ends.ravel(),
        len(ends),
        weights,
        edge_ids=np.arange(len(ends)),  # to find the ties that assembly keeps
        locate=lambda edge: f"the edge {show(tuple(ends[edge].tolist()))}",
    )
    network = assemble(given, nodes, drop_unknown)
    if not directed:
        return network.without_names()
    # Assembly sorts an edge's members, so the direction has to be found again.
    sources = find_rows(ends[network.edge_ids, 0], network.n_nodes, network.ids)
    return undirected(network, sources == network.members[::2], symmetrize)
