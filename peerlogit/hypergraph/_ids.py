"""Node ids: checking them, and finding their rows."""

import numbers
from typing import Any

import numpy as np

from peerlogit._columns import (
    as_column,
    counts_from_zero,
    factorize,
    is_missing,
    positions_in,
)
from peerlogit._messages import check_count, show
from peerlogit._typing import Array

#: The most nodes that row numbers may imply, so that one stray id cannot make a
#: later step allocate terabytes. An explicit count may go up to MAX_NODES.
MAX_INFERRED_NODES = 100_000_000
MAX_NODES = 2**31 - 1


def read_nodes(nodes: Any) -> tuple[int, Array | None]:
    """Turn ``nodes=`` into a count and the ids, which are None for row numbers."""
    if isinstance(nodes, int | float | np.integer | np.floating):
        check_count("nodes", nodes, minimum=0)
        count = int(nodes)
        if count > MAX_NODES:
            raise ValueError(f"nodes={count} is over the limit of {MAX_NODES:,}.")
        return count, None
    if isinstance(nodes, set | frozenset):
        raise TypeError(
            "nodes is a set, which has no order. Pass the ids as a list, in the "
            "order of X's rows."
        )
    ids = canonical(as_column(nodes, "nodes"))
    if counts_from_zero(ids):
        return len(ids), None
    _check_distinct(ids)
    return len(ids), ids.copy()


def canonical(ids: Array) -> Array:
    """Store whole numbers as integers: pandas turns 1002 into 1002.0 beside a NaN."""
    if ids.dtype.kind == "U":
        return ids.astype(object)
    if ids.dtype.kind == "M":
        # Equal instants must hash alike whatever their unit.
        return ids.astype("datetime64[us]")
    if ids.dtype.kind == "f" and (np.abs(ids) < 2.0**53).all() and not (ids % 1).any():
        return ids.astype(np.int64)
    if ids.dtype.kind == "u":
        return (
            ids.astype(np.int64) if ids.max(initial=0) < 2**63 else ids.astype(object)
        )
    return ids


def _check_distinct(ids: Array) -> None:
    missing = np.flatnonzero(is_missing(ids))
    if len(missing):
        raise ValueError(
            f"nodes has a missing id at position {missing[0]}. Give every row an id."
        )
    rows = find_rows(ids, len(ids), ids)
    repeated = np.flatnonzero(rows != np.arange(len(ids)))
    if len(repeated):
        first, second = sorted((repeated[0], rows[repeated[0]]))
        raise ValueError(
            f"The node id {show(ids[first])} is repeated, at positions {first} and "
            f"{second}. Give each row its own id; for a pandas index, use "
            "reset_index(drop=True)."
        )


def find_rows(values: Array, n_nodes: int, ids: Array | None) -> Array:
    """Return the row of each value, or -1 where it names no node."""
    values = canonical(values)
    if ids is None:
        rows = as_row_numbers(values)
        return (
            rows
            if rows.max(initial=-1) < n_nodes
            else np.where(rows < n_nodes, rows, -1)
        )
    if not (ids.dtype.kind == values.dtype.kind == "i" and n_nodes):
        return positions_in(
            dict(zip(ids.tolist(), range(n_nodes), strict=True)), values
        )
    low, high = int(ids.min()), int(ids.max())
    if high - low < 8 * n_nodes:  # compact ids: a table is far faster than a search
        table = np.full(high - low + 1, -1)
        table[ids.astype(np.int64) - low] = np.arange(n_nodes)
        rows = table.take(values.astype(np.int64) - low, mode="clip")
    else:
        order = np.argsort(ids)
        rows = order.take(np.searchsorted(ids[order], values), mode="clip")
    return np.where(ids[rows] == values, rows, -1)


def as_row_numbers(values: Array) -> Array:
    """Return the values as integers, negative where one cannot be a row number."""
    values = canonical(values)
    if values.dtype.kind == "i":
        return values
    codes, distinct = factorize(values, "the node ids")
    rows = np.fromiter(map(_row_number, distinct.tolist()), np.int64, len(distinct))
    return np.append(rows, -1)[codes]


def _row_number(value: Any) -> int:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    whole = is_number and 0 <= value < np.inf and value % 1 == 0
    return min(int(value), 2**62) if whole else -1
