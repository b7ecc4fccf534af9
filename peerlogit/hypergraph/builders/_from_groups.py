"""Networks from columns of group labels, and from long tables."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from peerlogit.hypergraph.builders._assembly import Memberships, assemble, assemble_rows
from peerlogit.hypergraph.builders._table_order import place_table, weights_of_groups
from peerlogit.identity import check_labels
from peerlogit.network import Network, stack
from peerlogit.utils import (
    Array,
    NodeIds,
    as_column,
    factorize,
    show,
    table_columns,
    usual_size,
    warn_if_rounded,
    warn_of_missing_codes,
)

#: Takes a column and its name, and returns the rows' codes and the distinct labels.
LabelReader = Callable[[Any, str], tuple[Array, Array]]


def read_groups(labels: Any, name: str) -> tuple[Array, Array]:
    """Number the groups, and warn of one that looks like the people who have none."""
    codes, names = factorize(labels, name)
    warn_if_rounded(names, name)
    sizes = np.bincount(codes[_in_a_group(codes)], minlength=len(names))
    warn_of_missing_codes(names, sizes, usual_size(names, sizes), len(codes))
    return codes, names


def from_groups(
    labels: Any, nodes: NodeIds, read: LabelReader = read_groups
) -> Network:
    """Read a group label for each row, or a table with a column for each layer."""
    columns = table_columns(labels)
    if columns is None:
        return _from_label_column(labels, nodes, read)
    if not np.iterable(nodes):  # given ids, each column is matched to them instead
        check_labels({f"the column {show(name)}": each for name, each in columns})
    return stack(
        [(name, _from_label_column(column, nodes, read)) for name, column in columns]
    )


def _from_label_column(labels: Any, nodes: NodeIds, read: LabelReader) -> Network:
    try:
        codes, names = read(labels, "labels")
    except TypeError as error:
        raise TypeError(
            f"labels must hold one group label for each row ({error}). For layers, "
            "pass a DataFrame or a dict of columns; for several groups on a row, use "
            "Hypergraph.from_memberships."
        ) from None
    placed, grouped = place_table(labels, len(codes), nodes), _in_a_group(codes)
    given = Memberships(
        codes[grouped], placed.rows[grouped], len(names), edge_ids=names
    )
    return assemble_rows(given, given.members, placed.nodes)


def from_memberships(
    groups: Any, members: Any, nodes: NodeIds, weights: Any, drop_unknown: bool
) -> Network:
    """Read the two columns of a long table."""
    codes, names = read_groups(groups, "groups")
    ids = as_column(members, "members")
    if len(codes) != len(ids):
        raise ValueError(
            f"There are {len(codes)} groups but {len(ids)} members. Pass two "
            "columns of one table, with a row for each membership."
        )
    check_labels({"groups": groups, "members": members})
    grouped = _in_a_group(codes)
    given = Memberships(codes[grouped], ids[grouped], len(names), edge_ids=names)
    if weights is not None:
        given = replace(given, weights=weights_of_groups(weights, groups, codes, names))
    return assemble(given, nodes, drop_unknown)


def _in_a_group(codes: Array) -> Array | slice:
    return slice(None) if codes.min(initial=0) >= 0 else codes >= 0
