"""Columns that describe each person's peers, in the container that X came in."""

import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from peerlogit.exceptions import UnknownRowsWarning
from peerlogit.identity import check_labels
from peerlogit.network import (
    Rows,
    likeness_in_sampled_groups,
    peer_deviations,
    peer_maxima,
    peer_means,
    peer_minima,
    smoothed,
)
from peerlogit.utils import (
    Array,
    Matrix,
    as_weights,
    check_choice,
    check_number,
    collect_matrix,
    dense,
    library_of,
    show,
    table_columns,
    warn,
)

#: 2 GiB. Smoothing needs twice that, and most models of its result as much again.
_MOST_DENSE_VALUES = 2**28
#: Among fewer rows, any column of small numbers could equal the ids by chance.
_FEWEST_IDS = 10
_STATISTICS = {
    "mean": peer_means,
    "min": peer_minima,
    "max": peer_maxima,
    "std": peer_deviations,
}


def peer_mean(rows: Rows, X: Any) -> Any:
    """Return a block of means for each layer."""
    X, network = collect_matrix(X, "peer_mean"), rows.network
    names, values = _by_node(rows, X, "peer_mean")
    values = _with_typical_unsampled(rows, values)
    blocks = [peer_means(network, at, values) for at in range(network.n_layers)]
    if sp.issparse(values):
        means = rows.take(sp.hstack(blocks, format="csr"))
        return sp.csr_matrix(means) if sp.isspmatrix(X) else means
    means = rows.take(np.hstack(blocks))
    if network.n_layers == 1:
        return _shaped_like(X, means, names)
    names = [
        layer if name is None else f"{name}[{layer}]"
        for layer in network.layer_names
        for name in names
    ]
    return _table_like(X, means, names)


def smooth(rows: Rows, X: Any, restart: float) -> Any:
    """Return X, blended with the peers' values near and far."""
    check_number("restart", restart, 0, 1, strict=True)
    X, network = collect_matrix(X, "smooth"), rows.network
    if (network.weights < 0).any():
        raise ValueError(
            "smooth takes means over peers, so it needs weights that are not negative. "
            "Build the hypergraph without those edges, or use peer_mean."
        )
    if sp.issparse(X):
        if (count := network.n_nodes * math.prod(X.shape[1:])) > _MOST_DENSE_VALUES:
            raise ValueError(
                f"smooth returns a dense matrix, and this sparse X would fill "
                f"{8 * count / 2**30:.0f} GiB. Reduce its columns first, as with "
                "TruncatedSVD, or use peer_mean, which keeps X sparse."
            )
        X = X.toarray()
    names, values = _by_node(rows, X, "smooth")
    return _shaped_like(X, rows.take(smoothed(network, values, float(restart))), names)


def peer_features(rows: Rows, X: Any, stats: Sequence[str], hops: int) -> Any:
    """Return a block of columns for each layer and statistic."""
    stats = list(dict.fromkeys([stats] if isinstance(stats, str) else stats))
    for stat in stats or [""]:
        check_choice("Each of stats", stat, _STATISTICS)
    if hops not in (1, 2):
        raise ValueError(f"hops must be 1 or 2; got {show(hops)}.")
    if sp.issparse(X):
        raise TypeError(
            "peer_features gives dense columns, so it takes no sparse X. Pass "
            "X.toarray(), or use peer_mean, which keeps X sparse."
        )
    X, network = collect_matrix(X, "peer_features"), rows.network
    names, values = _by_node(rows, X, "peer_features")
    names = ["x" if name is None else str(name) for name in names]
    names.append("log_degree")
    while names[-1] in names[:-1]:
        names[-1] += "_"
    loads = network.node_sums(np.abs(network.weights))
    columns: list[str] = []
    blocks: list[Array] = []
    for at, layer in enumerate(network.layer_names):
        own = np.column_stack([values, np.log1p(loads[:, at])])
        filled = _with_typical_unsampled(rows, own)
        found = {
            stat: _STATISTICS[stat](network, at, filled if stat == "mean" else own)
            for stat in stats
        }
        if hops == 2:
            found["mean2"] = peer_means(network, at, peer_means(network, at, filled))
        suffix = f"[{layer}]" if network.n_layers > 1 else ""
        columns += [f"{name}_{stat}{suffix}" for stat in found for name in names]
        blocks += found.values()
    return _table_like(X, rows.take(np.hstack(blocks)), columns)


def _shaped_like(X: Any, values: Array, names: list[Any]) -> Any:
    """Return a table, or a single column if X is one."""
    library = library_of(X)
    if len(getattr(X, "shape", None) or np.shape(X)) > 1:
        return _table_like(X, values, names)
    if library == "pandas":
        return sys.modules[library].Series(values[:, 0], X.index, name=names[0])
    if library == "polars":
        return sys.modules[library].Series(names[0], values[:, 0])
    return values[:, 0]


def _table_like(X: Any, values: Array, names: list[Any]) -> Any:
    library = library_of(X)
    if library == "pandas":
        return sys.modules[library].DataFrame(values, X.index, names)
    if library == "polars":
        return sys.modules[library].DataFrame(values, schema=names, orient="row")
    return values


def _by_node(rows: Rows, X: Any, action: str) -> tuple[list[Any], Matrix]:
    """Return X's names, and its checked values in the order of the nodes."""
    rows.require_complete(action)
    names, values = _read(X, action)
    rows.require_length(values.shape[0])
    check_labels({"X": X}, rows)
    _check_column_of_ids(rows, names, values, action)
    if not rows.is_complete:  # unsampled members, whose values are missing
        return names, rows.spread(dense(values), np.nan)
    if rows.selected is not None:  # which ``spread`` cannot do for a sparse matrix
        values = values[np.argsort(rows.selected)]
    return names, values


def _with_typical_unsampled(rows: Rows, values: Matrix) -> Matrix:
    """Give the members whom ``sizes=`` has added the sample's means.

    A column that describes whole groups keeps its gaps, so each group keeps its value.
    """
    if not rows.network.n_unsampled:
        return values
    seen = rows.take(values)
    counts = np.sum(~np.isnan(seen), axis=0)
    means = np.nansum(seen, axis=0) / np.where(counts, counts, np.nan)
    means[[likeness_in_sampled_groups(rows, each) == 1 for each in values.T]] = np.nan
    return np.where(rows.has_row[:, None], values, means)


def _check_column_of_ids(
    rows: Rows, names: list[Any], values: Matrix, action: str
) -> None:
    """Warn of a column that holds the nodes' ids in another order."""
    ids = rows.network.ids
    if (
        ids is None
        or ids.dtype.kind != "i"
        or sp.issparse(values)
        or len(rows) < _FEWEST_IDS
    ):
        return
    own = ids[rows.nodes]
    for at in np.flatnonzero(np.isin(values[0], own)):
        column = values[:, at]
        if (column != own).any() and np.array_equal(np.sort(column), np.sort(own)):
            warn(
                f"The column {show(names[at])} holds the hypergraph's ids in another "
                f"order, but {action} pairs rows with nodes by position. Put the rows "
                "in the order of hypergraph.nodes, and leave that column out.",
                UnknownRowsWarning,
            )


def _read(X: Any, action: str) -> tuple[list[Any], Matrix]:
    if sp.issparse(X):
        values = sp.csr_array(X.reshape(-1, 1) if X.ndim == 1 else X, dtype=float)
        if not np.isfinite(values.data).all():
            raise ValueError("A sparse X must be finite for peer_mean. Impute first.")
        return [], values
    X = X if hasattr(X, "shape") else np.asarray(X)
    if len(X.shape) not in (1, 2):
        raise ValueError(f"X must be a matrix or a vector; got the shape {X.shape}.")
    columns = table_columns(X)
    columns = [(getattr(X, "name", None), X)] if columns is None else columns
    values = np.empty((X.shape[0], len(columns)))
    for place, (name, column) in enumerate(columns):
        try:
            values[:, place] = as_weights(column)
        except ValueError:
            raise ValueError(
                f"{action} needs numbers, but the column {name!r} has others. Encode "
                "it first, for example with pandas.get_dummies."
            ) from None
    if np.isinf(values).any():
        raise ValueError("X contains infinity. Use NaN for a missing value.")
    return [name for name, _ in columns], values
