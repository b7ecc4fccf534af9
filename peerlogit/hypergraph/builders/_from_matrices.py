"""Networks from incidence and adjacency matrices."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from peerlogit.hypergraph.builders._assembly import Memberships, assemble_rows
from peerlogit.hypergraph.builders._lookalikes import refuse_other_formats
from peerlogit.hypergraph.builders._symmetry import check_symmetrize, undirected
from peerlogit.hypergraph.builders._table_order import (
    place_table,
    weights_of_named_edges,
)
from peerlogit.identity import warn_of_labels
from peerlogit.network import MAX_INFERRED_NODES, Network
from peerlogit.utils import (
    Array,
    Labels,
    Matrix,
    NodeIds,
    as_column,
    as_labels,
    disagree,
    is_permutation,
    labels_of,
    library_of,
    locate,
    table_columns,
    warn,
)


def from_incidence(matrix: Any, weights: Any, nodes: NodeIds) -> Network:
    """Read a nodes × edges matrix."""
    entries = _nonzero_entries(matrix)
    odd = np.flatnonzero(entries.data != 1)
    if len(odd):
        warn(
            f"{len(odd)} entries of the incidence matrix are not 0 or 1, first "
            f"{_describe(entries, odd[0])}. Each was counted once, as a membership: "
            "the model weighs whole edges, through weights=."
        )
    placed, names = place_table(matrix, entries.shape[0], nodes), _header(matrix)
    if names is not None:
        weights = weights_of_named_edges(weights, names)
    given = Memberships(
        entries.col, placed.rows[entries.row], entries.shape[1], weights, names
    )
    return assemble_rows(given, given.members, placed.nodes)


def from_adjacency(matrix: Any, nodes: NodeIds, symmetrize: str | None) -> Network:
    """Read a nodes × nodes matrix of weights."""
    check_symmetrize(symmetrize)
    entries = _nonzero_entries(matrix)
    if entries.shape[0] != entries.shape[1]:
        raise ValueError(
            f"An adjacency matrix is square; got the shape {entries.shape}. For nodes "
            "by groups, use Hypergraph.from_incidence."
        )
    index, header = labels_of(matrix), _header(matrix)
    if index and header is not None:
        _check_same_order(index, as_labels(header))
    placed = place_table(matrix, entries.shape[0], nodes, header)
    ends = placed.rows[np.column_stack([entries.row, entries.col])]
    given = Memberships(
        np.repeat(np.arange(entries.nnz), 2),
        ends.ravel(),
        entries.nnz,
        entries.data,
        locate=lambda edge: f"row {entries.row[edge]}, on the diagonal",
    )
    ties = assemble_rows(given, given.members, placed.nodes)  # it drops the diagonal
    rises = (ends[:, 0] < ends[:, 1])[entries.row != entries.col]
    return undirected(ties, rises, symmetrize)


def _nonzero_entries(matrix: Any) -> Matrix:
    if library_of(matrix) == "igraph" and hasattr(matrix, "shape"):  # its own Matrix
        matrix = matrix.data
    if library_of(matrix) in ("networkx", "igraph", "xgi", "libpysal"):
        refuse_other_formats(matrix)
    if not sp.issparse(matrix):
        matrix = np.asarray(matrix.filled(0) if np.ma.isMaskedArray(matrix) else matrix)
    if matrix.ndim != 2 or matrix.dtype.kind not in "biufO":
        raise ValueError(
            f"Expected a 2-D matrix of numbers; got the shape {matrix.shape} and the "
            f"dtype {matrix.dtype}."
        )
    if max(matrix.shape) > MAX_INFERRED_NODES:
        raise ValueError(
            f"The shape {matrix.shape} is over the limit of {MAX_INFERRED_NODES:,}. "
            "If ids were used as row numbers, use Hypergraph.from_memberships."
        )
    try:
        numbers = matrix.astype(float) if matrix.dtype == object else matrix
    except (TypeError, ValueError) as error:
        raise ValueError(f"The matrix must hold only numbers: {error}") from None
    compressed = sp.csr_array(numbers, dtype=float, copy=True)
    compressed.sum_duplicates()
    compressed.eliminate_zeros()
    entries = compressed.tocoo()
    invalid = np.flatnonzero(~np.isfinite(entries.data))
    if len(invalid):
        raise ValueError(
            f"The matrix has {_describe(entries, invalid[0])}. Entries must be "
            "finite: use 0 for no tie."
        )
    return entries


def _describe(entries: Matrix, position: int) -> str:
    row, column = entries.row[position], entries.col[position]
    return f"{entries.data[position]:g} at row {row}, column {column}"


def _header(matrix: Any) -> Array | None:
    columns = table_columns(matrix) if library_of(matrix) else None
    return None if columns is None else as_column((n for n, _ in columns), "columns")


def _check_same_order(index: Labels, header: Labels) -> None:
    if not disagree(index, header):
        return
    if is_permutation(locate(header, index)):
        raise ValueError(
            "The matrix's columns are its rows in another order. Pass "
            "matrix[matrix.index]."
        )
    warn_of_labels("the matrix", index, "its header", header)
