"""Which rows an intervention changed, apart from rounding."""

import numpy as np
import scipy.sparse as sp

from peerlogit.estimator import FittedModel
from peerlogit.exceptions import UnknownRowsWarning
from peerlogit.identity import Fingerprint, check_labels, check_same_ids
from peerlogit.inference.effects._responses import Move
from peerlogit.utils import (
    Array,
    Features,
    LabelIndex,
    Matrix,
    agree,
    as_column,
    collect_matrix,
    first_difference,
    is_default,
    is_missing,
    labels_of,
    table_columns,
    warn,
)

#: How many units in the last place a copy, a cast or a transform may move a value.
_INPUT_ROUNDING, _TRANSFORM_ROUNDING = 1, 8


def changed_rows(before: FittedModel, after: FittedModel) -> Array:
    """Mark the rows that differ both as they were given and as the model sees them."""
    changed = _differs(before.matrix, after.matrix)
    old, new = (
        None if sp.issparse(each.X) else table_columns(each.X)
        for each in (before, after)
    )
    if old and new and [name for name, _ in old] == [name for name, _ in new]:
        pairs = zip(old, new, strict=True)
        changed &= np.any([_column_differs(a[1], b[1]) for a, b in pairs], axis=0)
    if changed.mean() > 0.5 and not labels_of(after.X):
        first, second = Fingerprint.of(before.matrix), Fingerprint.of(after.matrix)
        if first.suggests_shuffling(second):
            warn(
                "A column of X_new seems to be that of X in another order, and no "
                "column is in the same order. Row i of both must be the same person: "
                "edit a copy of X, without sorting it.",
                UnknownRowsWarning,
            )
    return changed


def move_between(old: Matrix, new: Matrix) -> Move:
    """Return the change in the columns that the model sees."""
    if sp.issparse(old) != sp.issparse(new):
        old, new = sp.csr_array(old), sp.csr_array(new)
    difference = new.astype(float) - old
    columns = np.flatnonzero(abs(difference).sum(axis=0))
    return Move(columns, difference[:, columns])


def moved_rows(before: FittedModel, after: FittedModel) -> Array:
    """Mark the rows whose groups differ."""
    moved = np.zeros(before.matrix.shape[0], dtype=bool)
    for name, labels in before.groups.items():
        moved |= _column_differs(labels, after.groups[name], exactly=True)
    return moved


def with_same_people(before: FittedModel, X_new: Features) -> FittedModel:
    """Return the model on other values of the same people, or refuse other people."""
    X_new = collect_matrix(X_new, "A change in X")
    n_rows, n_new_rows = before.matrix.shape[0], np.shape(X_new)[0]
    if n_rows != n_new_rows:
        raise ValueError(
            f"X has {n_rows} rows but X_new has {n_new_rows}. Pass a copy of all of X, "
            "with some values changed."
        )
    after = before.with_rows(X_new)
    old, new = labels_of(before.X), labels_of(after.X)
    check_same_ids(before.evidence.ids, after.evidence.ids)
    if old and new and not is_default(new) and not agree(old, new):
        at, first, second = first_difference(old, new)
        raise ValueError(
            f"Row {at} is {first} in the index of X but {second} in that of X_new. "
            "Pass the same people in the same order: X_new.loc[X.index]."
        )
    check_labels({"X": before.X, "X_new": after.X})
    return after


def _epsilon(*arrays: Matrix) -> float:
    floats = [each.dtype for each in arrays if each.dtype.kind == "f"]
    return max((float(np.finfo(dtype).eps) for dtype in floats), default=0.0)


def _differs(old: Matrix, new: Matrix) -> Array:
    if sp.issparse(old) != sp.issparse(new):
        old, new = sp.csr_array(old), sp.csr_array(new)
    slack = _TRANSFORM_ROUNDING * _epsilon(old, new) * abs(old)
    if not sp.issparse(old):
        slack += slack.mean(axis=0)  # centring leaves errors of the column's own size
    return np.ravel((abs(new - old) > slack).sum(axis=1)) > 0


def _column_differs(first: object, second: object, *, exactly: bool = False) -> Array:
    old, new = as_column(first, "X"), as_column(second, "X_new")
    gaps = is_missing(old), is_missing(new)
    differs, both = gaps[0] != gaps[1], ~(gaps[0] | gaps[1])
    old, new = old[both], new[both]
    if old.dtype.kind in "fiu" and new.dtype.kind in "fiu" and not exactly:
        slack = _INPUT_ROUNDING * _epsilon(old, new)
        differs[both] = ~np.isclose(old, new, rtol=slack, atol=0)
    elif exactly:  # labels, which may be the same in another type
        known = LabelIndex(old)
        differs[both] = known.find(old) != known.find(new)
    else:
        differs[both] = old != new
    return differs
