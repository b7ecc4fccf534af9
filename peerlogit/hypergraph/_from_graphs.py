"""Networks from incidence matrices, adjacency matrices and networkx graphs."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from peerlogit._columns import as_column, library_of, pandas_index
from peerlogit._messages import first_few, show, warn
from peerlogit._typing import Array, Matrix
from peerlogit.hypergraph._assembly import Memberships, assemble, assemble_rows
from peerlogit.hypergraph._from_lists import refuse_other_formats, rows_and_ids
from peerlogit.hypergraph._ids import MAX_INFERRED_NODES, find_rows
from peerlogit.hypergraph._network import Network

_SYMMETRY_TOLERANCE = 1e-12


def from_incidence(matrix: Any, weights: Any, nodes: Any) -> Network:
    """Read a nodes × edges matrix."""
    entries = _nonzero_entries(matrix)
    odd = np.flatnonzero(entries.data != 1)
    if len(odd):
        warn(
            f"{len(odd)} entries of the incidence matrix are not 0 or 1, first "
            f"{_describe(entries, odd[0])}. Each was counted once, as a membership: "
            "the model weighs whole edges, through weights=."
        )
    rows, ids = rows_and_ids(entries.shape[0], pandas_index(matrix), nodes)
    names = as_column(matrix.columns, "columns") if hasattr(matrix, "columns") else None
    given = Memberships(
        entries.col, rows[entries.row], entries.shape[1], weights, names
    )
    return assemble_rows(given, given.members, len(rows), ids)


def from_adjacency(matrix: Any, nodes: Any) -> Network:
    """Read a symmetric nodes × nodes matrix of weights."""
    entries = _nonzero_entries(matrix)
    if entries.shape[0] != entries.shape[1]:
        raise ValueError(
            f"An adjacency matrix is square; got the shape {entries.shape}. For nodes "
            "by groups, use Hypergraph.from_incidence."
        )
    index = pandas_index(matrix)
    if index is not None:
        _check_same_order(index, as_column(matrix.columns, "columns"))
    _check_symmetric(entries)
    rows, ids = rows_and_ids(entries.shape[0], index, nodes)
    upper = sp.triu(entries, format="coo")  # assembly warns about the diagonal
    members = rows[np.column_stack([upper.row, upper.col]).ravel()]
    given = Memberships(
        np.repeat(np.arange(upper.nnz), 2),
        members,
        upper.nnz,
        upper.data,
        locate=lambda edge: f"row {upper.row[edge]}, on the diagonal",
    )
    return assemble_rows(given, members, len(rows), ids)


def _nonzero_entries(matrix: Any) -> Matrix:
    if library_of(matrix) in ("networkx", "xgi", "libpysal"):
        refuse_other_formats(matrix)
    if not sp.issparse(matrix):
        matrix = np.asarray(matrix)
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


def _check_same_order(index: Array, columns: Array) -> None:
    rows, names = (list(map(str, axis.tolist())) for axis in (index, columns))
    if rows != names and set(rows) == set(names):
        raise ValueError(
            "The matrix's columns are its rows in another order. Pass "
            "matrix[matrix.index]."
        )


def _check_symmetric(entries: Matrix) -> None:
    matrix = entries.tocsr()
    excess = (abs(matrix - matrix.T) - _SYMMETRY_TOLERANCE * abs(matrix)).tocoo()
    if excess.data.max(initial=0) > 0:
        worst = excess.data.argmax()
        i, j = excess.row[worst], excess.col[worst]
        raise ValueError(
            f"Weights must be symmetric, but [{i}, {j}] is {matrix[i, j]:g} and "
            f"[{j}, {i}] is {matrix[j, i]:g}. Row-normalised and nearest-neighbour "
            "matrices are not. Use the ties before normalising, or (A + A.T) / 2."
        )


def from_networkx(graph: Any, nodes: Any, weight: Any, drop_unknown: bool) -> Network:
    """Read an undirected graph or multigraph."""
    if library_of(graph) != "networkx" or not hasattr(graph, "is_directed"):
        raise TypeError(f"Expected a networkx graph; got {type(graph).__name__}.")
    if graph.is_directed():
        raise ValueError(
            "The graph is directed, but weights must be symmetric. Pass "
            "graph.to_undirected(), with reciprocal=True to keep only mutual ties."
        )
    if nodes is None:
        nodes = _row_count(as_column(graph, "the graph's nodes"))
    ends = list(graph.edges())
    given = Memberships(
        np.repeat(np.arange(len(ends)), 2),
        as_column((node for pair in ends for node in pair), "the graph's nodes"),
        len(ends),
        None if weight is None else _edge_weights(graph, weight),
        locate=lambda edge: f"the edge {show(ends[edge])}",
    )
    return assemble(given, nodes, drop_unknown)


def _row_count(ids: Array) -> int:
    if find_rows(ids, len(ids), None).min(initial=0) < 0:
        raise ValueError(
            f"The graph's nodes ({first_few(ids)}) are not the row numbers 0 to "
            f"{len(ids) - 1}. Pass nodes= with the ids in the order of X's rows: for "
            f"ids counted from 1, nodes=range(1, {len(ids)} + 1). The limit for a row "
            "number is the number of nodes."
        )
    return len(ids)


def _edge_weights(graph: Any, weight: Any) -> list[Any]:
    attributes = [data for *_, data in graph.edges(data=True)]
    n_without = sum(weight not in data for data in attributes)
    if n_without == len(attributes) > 0:
        raise ValueError(
            f"No edge has the attribute {show(weight)}. Check the name, or pass "
            "weight=None."
        )
    if n_without:
        warn(f"{n_without} edge(s) have no {show(weight)} and were given the weight 1.")
    return [data.get(weight, 1.0) for data in attributes]
