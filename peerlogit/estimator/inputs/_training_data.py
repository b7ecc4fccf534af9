"""What both estimators read beside the covariates: outcomes, weights and peers."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from peerlogit.estimator._fitted_rows import FittedRows
from peerlogit.estimator.inputs._group_columns import GroupColumns, personal_columns
from peerlogit.estimator.inputs._outcomes import (
    find_classes,
    read_labels,
    read_weights,
    to_outcomes,
    warn_if_order_is_lost,
)
from peerlogit.hypergraph import rows_of
from peerlogit.identity import Fingerprint, check_index_against_ids, check_labels
from peerlogit.utils import (
    Array,
    Column,
    Groups,
    Matrix,
    RemoteMatrix,
    first_with_index,
)

#: The fields of all the layers are compared with each other, which costs their cube.
_MOST_LAYERS = 2000


def read_training_data(
    X: Any,
    y: Any,
    hypergraph: Groups | None,
    sample_weight: Any,
    columns: GroupColumns,
    matrix: Matrix,
    fingerprint: Fingerprint,
) -> tuple[Array, FittedRows]:
    """Return the classes and the rows, having checked that all inputs line up.

    ``matrix`` is the covariates, by which later calls will recognise the rows.
    """
    has_peers, n_rows = hypergraph is not None, matrix.shape[0]
    classes, outcomes, weights = _read_outcomes(y, sample_weight, n_rows, has_peers)
    warn_if_order_is_lost(y, classes)
    rows = rows_of([] if hypergraph is None else hypergraph, n_rows)
    rows.require_length(n_rows)
    check_layer_count(rows.network.n_layers)
    fitted = FittedRows(
        rows=rows,
        has_peers=has_peers,
        outcomes=outcomes,
        weights=weights,
        n_classes=len(classes),
        outcome_name=str(getattr(y, "name", None) or "y"),
        fingerprint=fingerprint,
        group_columns=columns,
        personal_columns=personal_columns(matrix, rows.network)
        if columns.positions
        else None,
    )
    X = X.index_carrier if isinstance(X, RemoteMatrix) else X
    if first_with_index(X, y, sample_weight) is not None:
        inputs = {"X": X, "y": y, "sample_weight": sample_weight}
        check_labels(inputs, rows if has_peers and not columns.taken else None)
        check_index_against_ids(columns.ids(X), inputs)
        if has_peers:  # y keeps its index through a Pipeline that drops X's
            fitted = fitted.with_index_of(first_with_index(X, y))
    return classes, fitted


def check_layer_count(count: int) -> None:
    """Refuse more layers than a fit could tell apart in any useful time."""
    if count > _MOST_LAYERS:
        raise ValueError(
            f"The model would have {count:,} layers, but the limit is "
            f"{_MOST_LAYERS:,}, as each has a column and a beta of its own. Groups of "
            "one kind belong in one layer: pass one column of their labels, and not a "
            "column for each."
        )


def _read_outcomes(
    y: Column, sample_weight: ArrayLike | None, n_rows: int, has_peers: bool
) -> tuple[Array, Array, Array | None]:
    labels, known = read_labels(y, "y", n_rows)
    if not has_peers and not known.all():
        raise ValueError(
            f"Input y contains NaN or None, first at row {np.argmin(known)}. Unknown "
            "outcomes need a hypergraph; without one, drop those rows."
        )
    classes = find_classes(labels)
    outcomes = to_outcomes(labels, known, classes, "y")
    if sample_weight is None:
        return classes, outcomes, None
    weights = read_weights(sample_weight, outcomes)
    totals = np.bincount(outcomes[known], weights[known], len(classes))
    if np.count_nonzero(totals) == 1:
        raise ValueError("sample_weight leaves only one class. Fitting needs two.")
    return classes, outcomes, weights
