"""Node ids: checking them, and finding their rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from peerlogit.utils import (
    Array,
    Labels,
    NodeIds,
    as_column,
    as_labels,
    as_plain,
    canonical,
    check_count,
    counts_from_zero,
    factorize,
    is_missing,
    label_key,
    labels_of,
    library_of,
    positions_of,
    show,
    warn_if_rounded,
)

#: The most nodes that row numbers may imply, so that one stray id cannot make a
#: later step allocate terabytes. An explicit count may go up to MAX_NODES.
MAX_INFERRED_NODES = 100_000_000
#: Members are stored as 32-bit integers.
MAX_NODES = 2**31 - 1
COUNTED_FROM_ONE = (
    "If the ids are counted from 1, pass nodes=range(1, {n} + 1), or subtract 1."
)


def read_nodes(nodes: NodeIds) -> tuple[int, Array | None]:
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
    ids = as_column(nodes, "nodes")
    warn_if_rounded(ids, "nodes")
    ids = canonical(ids)
    if counts_from_zero(ids):
        return len(ids), None
    _check_distinct(ids)
    return len(ids), ids.copy()


def reusable(nodes: NodeIds) -> Any:
    """List ``nodes=`` if it is an iterator, so that it can be read twice."""
    return list(nodes) if isinstance(nodes, Iterator) else nodes


def index_beside(nodes: object, ids: Array | None) -> Labels | None:
    """Return the index of the table that ``nodes=`` came from, if it shows one."""
    labels = labels_of(nodes)
    if labels is None and ids is not None:
        if library_of(nodes) in ("polars", "pyarrow"):
            labels = (np.arange(len(ids)),)
        elif library_of(nodes) == "pandas" and hasattr(nodes, "nlevels"):
            return as_plain(as_labels(ids))
    return labels and as_plain(labels)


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
    return positions_of(values, ids)


def as_row_numbers(values: Array) -> Array:
    """Return the values as integers, negative where one cannot be a row number."""
    values = canonical(values)
    if values.dtype.kind == "i":
        return values
    codes, distinct = factorize(values, "the node ids")
    rows = np.fromiter(map(_row_number, distinct.tolist()), np.int64, len(distinct))
    return np.append(rows, -1)[codes]


def _row_number(value: Any) -> int:
    number = None if isinstance(value, bool) else label_key(value)
    return min(number, 2**62) if isinstance(number, int) and number >= 0 else -1
