"""Compare the labels of inputs that are paired by position."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any, cast

import numpy as np

from peerlogit.exceptions import UnknownRowsWarning
from peerlogit.identity._evidence import NOBODY
from peerlogit.network import Rows
from peerlogit.utils import (
    RELATED_SHARE,
    Array,
    Labels,
    agree,
    as_column,
    as_labels,
    canonical,
    counts_from_zero,
    disagree,
    first_difference,
    is_default,
    labels_of,
    locate,
    names_people,
    warn,
)

_IF_ON_PURPOSE = (
    "If they do line up, or were shuffled on purpose as permutation_test_score does, "
    "pass {name}.to_numpy(), or for a formula's table reset_index(drop=True)."
)


def check_labels(inputs: Mapping[str, object], rows: Rows | None = None) -> None:
    """Compare the pandas indexes of some inputs with the network's and each other's."""
    distinct: dict[str, Labels] = {}
    for name, data in inputs.items():
        labels = labels_of(data)
        if labels and not any(agree(labels, seen) for seen in distinct.values()):
            distinct[name] = labels
    confirmed = set()
    for name, labels in distinct.items():
        if not rows:
            break
        if len(labels[0]) != len(rows) or names_rows(rows, labels):
            confirmed.add(name)
        elif contradicts_rows(rows, labels):
            _refuse_if_reordered(rows, name, inputs[name])
            known = rows.labels[-1]
            return warn_of_labels(name, labels, "the hypergraph", known)
    for (first, old), (second, new) in combinations(distinct.items(), 2):
        if not {first, second} <= confirmed and disagree(old, new):
            return warn_of_labels(second, new, first, old)


def check_index_against_ids(ids: Array | None, inputs: Mapping[str, object]) -> None:
    """Warn of an input whose index is X's column of ids, in another order."""
    own = labels_of(inputs.get("X"))
    for name, data in inputs.items():
        labels = None if ids is None or name == "X" else labels_of(data)
        if not labels or is_default(labels) or (own and agree(labels, own)):
            continue
        known = as_labels(cast(Array, ids))
        is_related = len(labels[0]) == len(known[0]) and not agree(labels, known)
        if is_related and NOBODY not in locate(labels, known):
            warn_of_labels(name, labels, "the column of ids", known)


def warn_of_labels(name: str, labels: Labels, other: str, known: Labels) -> None:
    """Say that two inputs were paired by position although their labels differ."""
    at, here, there = first_difference(labels, known)
    warn(
        f"The index of {name} disagrees with {other}: row {at} is {here} in one and "
        f"{there} in the other. They were paired by position, which is wrong unless "
        "the rows line up. Take both from one table, or reorder one with .loc. "
        + _IF_ON_PURPOSE.format(name=name),
        UnknownRowsWarning,
    )


def names_rows(rows: Rows, labels: Labels) -> bool:
    """Tell whether the labels are these rows' ids, or their table's index."""
    return any(agree(labels, own) for own in rows.labels)


def contradicts_rows(rows: Rows, labels: Labels) -> bool:
    """Tell whether labels that do not name these rows name others of the network."""
    network = rows.network
    if agree(labels, (rows.nodes,)):
        # A default index, sliced alike. It may be what a shuffled index once was.
        table = Rows(network).labels[-1]
        return disagree((np.arange(network.n_nodes),), table)
    if is_default(labels) or any(agree(labels, (at,)) for at in rows.positions()):
        return False
    if network.index is None and _count_from_one(labels, rows):
        return False
    for known in Rows(network).labels:
        nodes = locate(labels, known)
        found = nodes[nodes != NOBODY]
        if is_default(known):
            # Against bare row numbers, an index that rises with them was only filtered.
            rises = (np.diff(nodes[np.argsort(rows.nodes)]) > 0).all()
            if len(np.unique(found)) == len(nodes) and not rises:
                return True
        elif len(found) >= RELATED_SHARE * len(nodes) and names_people(found):
            return True
    return False


def _count_from_one(labels: Labels, rows: Rows) -> bool:
    """Spot ids 1, 2, ... beside what filtering left of a default index."""
    index = labels[0]
    return index.dtype.kind == "i" and agree((index + 1,), rows.labels[0])


def _refuse_if_reordered(rows: Rows, name: str, data: Any) -> None:
    """Raise where every label is exactly one of the network's ids, once."""
    index = as_column(data.index, "the index")
    nodes = rows.find(index)
    is_position = counts_from_zero(index) or np.array_equal(index, rows.nodes)
    if is_position or nodes.min() < 0 or np.bincount(nodes).max() > 1:
        return
    if not np.array_equal(canonical(index), rows.network.ids_of(nodes)):
        return  # ids of another type are not certain enough for a refusal
    at, here, there = first_difference(as_labels(index), rows.labels[0])
    raise ValueError(
        f"The index of {name} holds the hypergraph's ids in another order: row {at} is "
        f"{here} there and {there} in the hypergraph. Reorder it with "
        f"{name}.loc[hypergraph.nodes], and the other inputs likewise. "
        + _IF_ON_PURPOSE.format(name=name)
    )


def index_names_nodes(rows: Rows, labels: Labels | None) -> bool:
    """Tell, at fit, whether the index holds the ids of its rows."""
    return labels is not None and agree(labels, rows.labels[0])
