"""The mean of a person's peers' covariates."""

import sys
from typing import Any

import numpy as np
import scipy.sparse as sp

from peerlogit._columns import library_of, table_columns
from peerlogit._remote import gathered
from peerlogit._typing import Array, Matrix
from peerlogit.hypergraph._assembly import as_weights
from peerlogit.hypergraph._identity import check_labels, check_length
from peerlogit.hypergraph._network import Network, owners_of
from peerlogit.hypergraph._rows import Rows


def peer_sums(network: Network, layer: int, values: Matrix) -> Matrix:
    """Return Σ_e w_e × the other members' mean, given nodes × columns of values."""
    edges = network.layers[layer]
    incidence = network.incidence(float)[edges]
    shares = network.weights[edges] / (network.sizes[edges] - 1)
    # Eᵀ diag(shares) E has each node's own share on its diagonal, which is taken off.
    totals = incidence.T @ (sp.diags_array(shares) @ (incidence @ values))
    return totals - sp.diags_array(incidence.T @ shares) @ values


def peer_means(network: Network, layer: int, values: Matrix) -> Matrix:
    degrees = network.degrees()[:, layer]
    scale = sp.diags_array(1 / np.where(degrees == 0, np.inf, degrees))
    if sp.issparse(values):
        means = sp.csr_array(scale @ peer_sums(network, layer, values))
        # Where only the node itself has a value, the subtraction leaves rounding.
        sizes = abs(values).max(axis=0).toarray().ravel()
        means.data[np.abs(means.data) < 1e-13 * sizes[means.indices]] = 0
        means.eliminate_zeros()
        return means
    has_gaps = np.isnan(values).any(axis=0)
    means = scale @ peer_sums(network, layer, np.nan_to_num(values))
    for column in np.flatnonzero(has_gaps):
        means[:, column] = _mean_of_known(network, layer, values[:, column])
    return means


def _mean_of_known(network: Network, layer: int, values: Array) -> Array:
    """Leave out the missing peers, and any edge in which none is left."""
    edges = network.layers[layer]
    ends = network.indptr[edges.start : edges.stop + 1]
    members, owners = network.members[ends[0] : ends[-1]], owners_of(ends)
    totals, counts = (
        np.bincount(owners, each)[owners] - each
        for each in (np.nan_to_num(values)[members], 1.0 - np.isnan(values)[members])
    )
    weights = network.weights[edges][owners] * (counts > 0)
    sums, loads = (
        np.bincount(members, each, len(values))
        for each in (weights * totals / np.maximum(counts, 1), weights)
    )
    nobody = np.where(network.degrees()[:, layer] == 0, 0.0, np.nan)
    return np.divide(sums, loads, out=nobody, where=loads != 0)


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
