"""Line up a table's rows with ``nodes=``, and a column of weights with its edges."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from peerlogit.hypergraph.builders._assembly import Nodes
from peerlogit.identity import check_labels, warn_of_labels
from peerlogit.network import index_beside, read_nodes
from peerlogit.utils import (
    RELATED_SHARE,
    Array,
    Labels,
    NodeIds,
    agree,
    as_column,
    as_labels,
    as_plain,
    as_weights,
    disagree,
    is_default,
    is_permutation,
    labels_of,
    locate,
    pandas_index,
    show,
    warn,
)


class TableRows(NamedTuple):
    """The network's nodes, and the node of each of a table's rows."""

    nodes: Nodes
    rows: Array


def place_table(
    table: object, n_rows: int, nodes: NodeIds, header: Array | None = None
) -> TableRows:
    """Rows are positional, unless both an index and ``nodes`` name them.

    A matrix's ``header`` stands in for an index that names nobody.
    """
    labels = labels_of(table)
    if nodes is None:
        index = pandas_index(table)
        n_nodes, ids = read_nodes(n_rows if index is None else index)
        beside = None
    else:
        n_nodes, ids = read_nodes(nodes)
        beside = index_beside(nodes, ids)
    if n_nodes != n_rows:
        raise ValueError(
            f"There are {n_rows} rows but {n_nodes} nodes. Pass one node for each row."
        )
    if header is not None and (labels is None or is_default(labels)):
        labels = as_labels(header)
    rows = np.arange(n_rows)
    if labels and np.iterable(nodes) and not (beside and agree(labels, beside)):
        given = as_labels(rows if ids is None else ids)
        places = locate(labels, given)
        if is_permutation(places) and not is_default(labels):
            return TableRows(Nodes(n_nodes, ids, beside), places)
        is_offset = labels[0].dtype.kind == "i" and agree((labels[0] + 1,), given)
        own = labels_of(nodes) or given
        if disagree(labels, own) or (
            disagree(labels, given) and (beside or not is_offset)
        ):
            warn_of_labels("the table", labels, "nodes", given)
    if labels and not labels_of(nodes):
        beside = as_plain(labels)
    are_implicit = not np.iterable(nodes)  # a count names nobody
    return TableRows(Nodes(n_nodes, ids, beside, are_implicit), rows)


def weights_of_named_edges(weights: Any, names: Array) -> Any:
    """Look weights up by name, if they are a mapping or a column indexed by names."""
    if isinstance(weights, Mapping) or _is_keyed_by(weights, names):
        return _by_name(weights, names)
    labels = labels_of(weights)
    if labels and disagree(labels, as_labels(names)):
        warn_of_labels("weights", labels, "the edges' names", (names,))
    return weights


def _is_keyed_by(weights: object, names: Array, share: float = 1.0) -> bool:
    """Tell whether weights is a pandas column whose index holds these names, once."""
    labels = labels_of(weights)
    if labels is None or not len(names) or not weights.index.is_unique:  # type: ignore[attr-defined]
        return False
    return bool(np.mean(locate(as_labels(names), labels) >= 0) >= share)


def _by_name(weights: Any, names: Array) -> list[Any]:
    keys, values = list(weights.keys()), [value for _, value in weights.items()]
    places = locate(as_labels(names), as_labels(as_column(keys, "weights")))
    if (places < 0).any():
        missing = show(names[places.argmin()])
        raise ValueError(f"weights has no entry for the edge {missing}. Add one.")
    return [values[at] for at in places]


def weights_of_groups(weights: Any, groups: object, codes: Array, names: Array) -> Any:
    """Reduce a mapping, or a column of the long table, to one weight a group."""
    if isinstance(weights, Mapping):
        return _by_name(weights, names)
    column, labels = as_weights(weights), labels_of(weights)
    if len(column) != len(codes):
        if _is_keyed_by(
            weights, names, 1.0 if labels and is_default(labels) else RELATED_SHARE
        ):
            return _by_name(weights, names)
        if len(column) == len(names) and _is_sorted(names):
            return column  # sorted order and order of appearance agree
        raise ValueError(
            f"There are {len(column)} weights for {len(codes)} rows. Pass a weight on "
            "each row, or a mapping from group to weight."
        )
    if labels and _may_be_keys(labels, groups) and _is_keyed_by(weights, names):
        if labels[0].dtype.kind != "i" or labels_of(groups):
            return _by_name(weights, names)
        warn(
            "weights has a row for each membership, but its index also holds every "
            "group's name. It was read as a column. Pass weights.to_numpy() if it is "
            "one, and weights.to_dict() otherwise."
        )
    check_labels({"groups": groups, "weights": weights})
    return _one_for_each_group(column[codes >= 0], codes[codes >= 0], names)


def _may_be_keys(labels: Labels, groups: object) -> bool:
    """Tell an index that may hold groups' names from that of the long table."""
    table = labels_of(groups)
    if is_default(labels) or (table and agree(labels, table)):
        return False
    return not (table and disagree(labels, table))


def _one_for_each_group(column: Array, codes: Array, names: Array) -> Array:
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
