"""The one path by which every builder and reader checks its input."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from peerlogit.network import (
    COUNTED_FROM_ONE,
    DEFAULT_LAYER,
    MAX_INFERRED_NODES,
    Network,
    as_row_numbers,
    find_rows,
    index_beside,
    read_nodes,
)
from peerlogit.utils import (
    Array,
    Labels,
    Matrix,
    NodeIds,
    Weights,
    as_weights,
    canonical,
    factorize,
    first_few,
    is_missing,
    show,
    starts_of,
    warn,
    warn_if_rounded,
)


class Nodes(NamedTuple):
    """A network's nodes: their number, any ids, and any index of their table."""

    size: int
    ids: Array | None
    table_index: Labels | None
    are_implicit: bool = False


@dataclass(frozen=True)
class Memberships:
    """Unchecked input: the node ``members[k]`` belongs to the edge ``edges[k]``.

    ``locate`` says where an edge stood in the user's input, for messages.
    """

    edges: Array
    members: Array
    n_edges: int
    weights: Weights = None
    edge_ids: Array | None = None
    locate: Callable[[int], str] | None = None

    def place(self, edge: int) -> str:
        if self.locate is not None:
            return self.locate(edge)
        return f"edge {show(edge if self.edge_ids is None else self.edge_ids[edge])}"

    def describe(self, position: int) -> str:
        """Name one membership's id and where it stood."""
        return f"{show(self.members[position])} in {self.place(self.edges[position])}"


def assemble(given: Memberships, nodes: NodeIds, drop_unknown: bool = False) -> Network:
    """Build a network from memberships whose members are node ids."""
    warn_if_rounded(given.members, "the edges")
    missing = np.flatnonzero(is_missing(given.members))
    if len(missing) and not drop_unknown:
        raise ValueError(
            f"A member is missing: {given.describe(missing[0])}. Remove it, or pass "
            "drop_unknown=True."
        )
    n_nodes, ids = (None, None) if nodes is None else read_nodes(nodes)
    if ids is None:
        rows = as_row_numbers(given.members)
        _check_row_numbers(given, rows, missing)
    if n_nodes is None:
        n_nodes = _infer_count(given, rows)
    else:
        rows = find_rows(given.members, n_nodes, ids)
    if not drop_unknown:
        _check_known(given, rows, n_nodes, ids)
    return assemble_rows(given, rows, Nodes(n_nodes, ids, index_beside(nodes, ids)))


def assemble_rows(given: Memberships, rows: Array, nodes: Nodes) -> Network:
    """Build a network once each member's row is known; a row of -1 is left out."""
    (n_nodes, ids, index, are_implicit), weights = nodes, _checked_weights(given)
    incidence = _incidence(given, rows, n_nodes, ids)
    edge_ids = None if given.edge_ids is None else canonical(given.edge_ids).copy()
    return Network(
        n_nodes=n_nodes,
        indptr=incidence.indptr,
        members=incidence.indices,
        weights=weights,
        layer_starts=starts_of([len(weights)]),
        layer_names=(DEFAULT_LAYER,),
        ids=ids,
        edge_ids=edge_ids,
        index=index,
        has_implicit_ids=are_implicit,
    ).without_singles()


def _check_row_numbers(given: Memberships, rows: Array, missing: Array) -> None:
    invalid = np.setdiff1d(np.flatnonzero(rows < 0), missing)
    if len(invalid):
        raise ValueError(
            f"The id {given.describe(invalid[0])} is not a row number (0, 1, 2, ...). "
            "For other ids, pass nodes= with the ids in the order of X's rows."
        )


def _infer_count(given: Memberships, rows: Array) -> int:
    count = int(rows.max(initial=-1)) + 1
    if count > MAX_INFERRED_NODES:
        raise ValueError(
            f"The id {given.describe(int(rows.argmax()))} is over the limit of "
            f"{MAX_INFERRED_NODES:,} for a row number. Pass nodes= with the ids in "
            "the order of X's rows, or with the number of rows."
        )
    return count


def _check_known(
    given: Memberships, rows: Array, n_nodes: int, ids: Array | None
) -> None:
    unknown = np.flatnonzero(rows < 0)
    if not len(unknown):
        return
    outsiders = canonical(factorize(given.members[unknown], "members")[1])
    if ids is None and outsiders.tolist() == [n_nodes] and not (rows == 0).any():
        hint = COUNTED_FROM_ONE.format(n=n_nodes)
    elif ids is None:
        hint = (
            f"The rows are numbered 0 to {n_nodes - 1}; for ids counted from 1, or "
            "any others, pass them as nodes=."
        )
    else:
        hint = f"The nodes are {first_few(ids, 3)}."
    raise ValueError(
        f"{len(outsiders)} member(s) are not in nodes: {first_few(outsiders)} (first "
        f"{given.describe(unknown[0])}). {hint} Add them to nodes, or pass "
        "drop_unknown=True to leave them out."
    )


def _checked_weights(given: Memberships) -> Array:
    if given.weights is None:
        return np.ones(given.n_edges)
    weights = as_weights(given.weights)
    if len(weights) != given.n_edges:
        raise ValueError(
            f"There are {len(weights)} weights for {given.n_edges} edges. Pass one "
            "weight for each edge."
        )
    invalid = np.flatnonzero(~np.isfinite(weights))
    if len(invalid):
        raise ValueError(
            f"The weight of {given.place(invalid[0])} is {weights[invalid[0]]}. "
            "Weights must be finite: correct it, or remove the edge."
        )
    return weights


def _incidence(
    given: Memberships, rows: Array, n_nodes: int, ids: Array | None
) -> Matrix:
    edges = given.edges
    if rows.min(initial=0) < 0:
        edges, rows = edges[rows >= 0], rows[rows >= 0]
    small = max(len(rows), given.n_edges) < 2**31
    coordinates = [
        part.astype(np.int32 if small else np.int64) for part in (edges, rows)
    ]
    ones = np.ones(len(rows), dtype=np.int32)
    incidence = sp.csr_array((ones, tuple(coordinates)), shape=(given.n_edges, n_nodes))
    incidence.sum_duplicates()
    if incidence.nnz < len(rows):
        first = int(np.argmax(incidence.data > 1))
        edge = int(np.searchsorted(incidence.indptr, first, side="right")) - 1
        row = incidence.indices[first]
        warn(
            f"{len(rows) - incidence.nnz} repeated member(s) were counted once, first "
            f"{show(row if ids is None else ids[row])} in {given.place(edge)}. Nobody "
            "is their own peer; remove the repeats to silence this warning."
        )
    return incidence
