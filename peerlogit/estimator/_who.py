"""Who the rows of X are, at prediction.

scikit-learn's scorers pass nothing but X, so the rows have to be recognised. Each rule
returns a node for each row, or None if it does not apply. The first that applies wins.
"""

from typing import Any, NamedTuple

import numpy as np

from peerlogit._columns import counts_from_zero, pandas_index
from peerlogit._messages import warn
from peerlogit._typing import Array
from peerlogit.estimator._fingerprint import Likeness
from peerlogit.estimator._memory import Memory
from peerlogit.exceptions import UnknownRowsWarning
from peerlogit.hypergraph._hypergraph import rows_of
from peerlogit.hypergraph._network import Network
from peerlogit.hypergraph._rows import Rows

NOBODY = -1


class Clues(NamedTuple):
    """What is known of the rows to identify."""

    table: Any  # X as the user passed it
    scores: Array
    likeness: Likeness


class Who(NamedTuple):
    """The rows' network, and each row's node in it or NOBODY."""

    network: Network
    nodes: Array
    is_fitted_network: bool


def index_names_nodes(rows: Rows, X: Any) -> bool:
    """Tell, at fit, whether X's pandas index holds the ids of its rows."""
    index = pandas_index(X)
    return index is not None and np.array_equal(rows.find(index), rows.nodes)


def identify(memory: Memory, clues: Clues, hypergraph: Any = None) -> Who:
    """Apply the rules in order."""
    fitted, n_rows = memory.rows.network, len(clues.scores)
    if hypergraph is not None:
        rows = rows_of(hypergraph, n_rows)
        rows.check_aligned("X", clues.table, n_rows)
        return Who(rows.network, rows.nodes, rows.network.has_same_content(fitted))
    for rule in (_by_index, _as_training_rows, _as_whole_network, _as_left_out):
        nodes = rule(memory, clues)
        if nodes is not None:
            return Who(fitted, nodes, True)
    return Who(fitted, np.full(n_rows, NOBODY), True)


def _by_index(memory: Memory, clues: Clues) -> Array | None:
    index = pandas_index(clues.table) if memory.index_named_nodes else None
    if index is None or (counts_from_zero(index) and not _is_first_fold(memory, index)):
        return None
    nodes = memory.rows.find(index)
    if memory.row_scores is not None and not _vouched_for(
        memory.row_scores, nodes, clues
    ):
        return None if clues.likeness is Likeness.SAME else np.full(len(nodes), NOBODY)
    return nodes


def _is_first_fold(memory: Memory, index: Array) -> bool:
    """Tell whether 0, 1, ..., k - 1 is what an in-order slice skipped at its start.

    New tables count from 0 too, so such an index names nobody otherwise.
    """
    rows = memory.rows
    skipped = rows.network.ids is None and rows.nodes[0] == len(index)
    return bool(skipped and rows.left_out() is not None)


def _vouched_for(row_scores: Array, nodes: Array, clues: Clues) -> bool:
    """Tell part of a training table with a default index from part of a new table."""
    if nodes.min() < 0:
        return False
    is_everyone = np.array_equal(np.sort(nodes), np.arange(len(row_scores)))
    return is_everyone or np.allclose(row_scores[nodes], clues.scores, 1e-5, 1e-6)


def _as_training_rows(memory: Memory, clues: Clues) -> Array | None:
    # Before the whole network, as the training rows may be all the nodes, reordered.
    if clues.likeness is Likeness.SAME:
        return memory.rows.nodes
    if clues.likeness is Likeness.OTHER:
        return None
    rows, nobody = memory.rows, np.full(len(clues.scores), NOBODY)
    if clues.likeness is Likeness.COLUMNS_PERMUTED:
        # A held-out half can share a column with the training half, as in a trial.
        return rows.nodes if _as_left_out(memory, clues) is None else nobody
    # Shuffled training rows are lost, unless the fit itself was given them shuffled.
    return None if rows.is_complete and rows.selected is not None else nobody


def _as_whole_network(memory: Memory, clues: Clues) -> Array | None:
    n_nodes = memory.rows.network.n_nodes
    return np.arange(n_nodes) if len(clues.scores) == n_nodes else None


def _as_left_out(memory: Memory, clues: Clues) -> Array | None:
    nodes = memory.rows.left_out()
    return nodes if nodes is not None and len(nodes) == len(clues.scores) else None


def warn_if_unknown(who: Who) -> None:
    """Say that some rows get no peer effect, and how to give them one."""
    n_unknown = np.count_nonzero(who.nodes == NOBODY)
    if n_unknown:
        warn(
            f"{n_unknown} of {len(who.nodes)} rows could not be matched to the fitted "
            "network, so they are predicted as people in no group. To say who they "
            "are, pass hypergraph=H[rows] (or a new network's Hypergraph), or fit and "
            "predict on DataFrames indexed by the node ids, with "
            "set_output(transform='pandas') on a Pipeline. For people who are in no "
            "group, pass hypergraph=[].",
            UnknownRowsWarning,
        )
