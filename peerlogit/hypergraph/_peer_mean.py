"""The mean of a person's peers' covariates."""

import sys
from typing import Any

import numpy as np
import scipy.sparse as sp

from peerlogit.identity import check_labels, check_length
from peerlogit.network import Rows, peer_means
from peerlogit.utils import Matrix, as_weights, gathered, library_of, table_columns


def peer_mean(rows: Rows, X: Any) -> Any:
    """Return a block of means for each layer, in the container that X came in."""
    X = gathered(X, "peer_mean")
    rows.require_complete("peer_mean")
    network, library = rows.network, library_of(X)
    names, values = _read(X)
    check_length(rows, "X", values.shape[0])
    check_labels({"X": X}, rows)
    if rows.selected is not None:  # which ``spread`` cannot do for a sparse matrix
        values = values[np.argsort(rows.selected)]
    blocks = [peer_means(network, at, values) for at in range(network.n_layers)]
    if sp.issparse(values):
        means = rows.take(sp.hstack(blocks, format="csr"))
        return sp.csr_matrix(means) if sp.isspmatrix(X) else means
    means, is_vector = rows.take(np.hstack(blocks)), np.ndim(X) == 1
    if network.n_layers > 1:
        names = [
            layer if name is None else f"{name}[{layer}]"
            for layer in network.layer_names
            for name in names
        ]
    elif is_vector and library == "pandas":
        return sys.modules[library].Series(means[:, 0], X.index, name=names[0])
    elif is_vector and library == "polars":
        return sys.modules[library].Series(names[0], means[:, 0])
    elif is_vector:
        return means[:, 0]
    if library == "pandas":
        return sys.modules[library].DataFrame(means, X.index, names)
    if library == "polars":
        return sys.modules[library].DataFrame(means, schema=names, orient="row")
    return means


def _read(X: Any) -> tuple[list[Any], Matrix]:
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
                f"peer_mean needs numbers, but the column {name!r} has others. Encode "
                "it first, for example with pandas.get_dummies."
            ) from None
    if np.isinf(values).any():
        raise ValueError("X contains infinity. Use NaN for a missing value.")
    return [name for name, _ in columns], values
