"""Outcomes and weights: from the user's labels to class numbers."""

from typing import Any

import numpy as np
from sklearn.utils import column_or_1d

from peerlogit._columns import as_column, is_missing, narrowed, table_columns
from peerlogit._messages import first_few, show
from peerlogit._typing import Array
from peerlogit.hypergraph._assembly import as_weights
from peerlogit.hypergraph._field import UNKNOWN
from peerlogit.hypergraph._hypergraph import Hypergraph


def read_labels(y: Any, name: str, n_rows: int) -> tuple[Array, Array]:
    """Return the known labels, and a mask of the rows that they belong to."""
    if y is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None."
        )
    array = (
        y
        if hasattr(y, "shape")
        else np.asarray(y, None if hasattr(y, "__array__") else object)
    )
    shape = array.shape
    if len(shape) == 2 and shape[1] == 1 and (columns := table_columns(array)):
        column_or_1d(np.empty((1, 1)), warn=True)  # for scikit-learn's own warning
        y = columns[0][1]
    elif len(shape) != 1:
        raise ValueError(f"{name} should be a 1d array; got the shape {shape}.")
    labels = as_column(y, name)
    if len(labels) != n_rows:
        raise ValueError(
            f"Found inconsistent numbers of samples: X has {n_rows} rows but {name} "
            f"has {len(labels)}. Pass one outcome for each row, NaN if it is unknown."
        )
    known = ~is_missing(labels)
    return (labels if known.all() else narrowed(labels[known])), known


def find_classes(labels: Array) -> Array:
    """Return the two labels, sorted."""
    if len(labels) == 0:
        raise ValueError("Every outcome in y is missing. Fitting needs both classes.")
    if labels.dtype.kind == "c":
        raise ValueError(
            "Complex data not supported. Use two real or text labels in y."
        )
    if labels.dtype.kind == "f" and np.isinf(labels).any():
        raise ValueError("Input y contains infinity. Use NaN for an unknown outcome.")
    other = labels[np.argmax(labels != labels[0])]
    if ((labels == labels[0]) | (labels == other)).all():  # far faster than a sort
        labels = np.array([labels[0], other], dtype=labels.dtype)
    try:
        classes = np.unique(labels)
    except TypeError:
        raise ValueError(
            f"Unknown label type: y mixes kinds of label, such as {first_few(labels)}. "
            "Use two numbers or two strings."
        ) from None
    if len(classes) == 1:
        raise ValueError(
            f"y has only one class, {show(classes[0])}. Fitting needs rows of both."
        )
    if len(classes) > 2:
        continuous = classes.dtype.kind == "f" and (classes % 1).any()
        raise ValueError(
            f"{'Unknown label type: continuous. ' if continuous else ''}Only binary "
            f"classification is supported. y has {len(classes)} labels: "
            f"{first_few(classes)}. Recode it to two, with NaN or None for unknown."
        )
    return classes


def to_outcomes(labels: Array, known: Array, classes: Array, name: str) -> Array:
    """Return each row's place in ``classes``, or UNKNOWN."""
    found = np.full(len(labels), UNKNOWN, dtype=np.min_scalar_type(-len(classes) - 1))
    for number, label in enumerate(classes, 1):
        found += number * np.asarray(labels == label, dtype=found.dtype)
    if UNKNOWN in found:
        at = int(np.argmin(found))
        raise ValueError(
            f"{name} has {show(labels[at])} at row {np.flatnonzero(known)[at]}, but "
            f"the classes are {first_few(classes)}. Use those, with NaN or None for "
            "unknown."
        )
    if len(found) == len(known):
        return found
    outcomes = np.full(len(known), UNKNOWN, dtype=found.dtype)
    outcomes[known] = found
    return outcomes


def read_outcomes(y: Any, name: str, n_rows: int, classes: Array) -> Array:
    """Read outcomes that are given in a fitted model's labels."""
    return to_outcomes(*read_labels(y, name, n_rows), classes, name)


def check_not_a_hypergraph(sample_weight: object) -> None:
    """Catch ``score(X, y, H)``, which looks right beside ``fit(X, y, H)``."""
    if isinstance(sample_weight, Hypergraph):
        raise TypeError(
            "The third argument of score is sample_weight, but it got a Hypergraph. "
            "Pass score(X, y, hypergraph=H)."
        )


def read_weights(sample_weight: Any, outcomes: Array) -> Array:
    """Return a checked copy of the sample weights."""
    weights = np.asarray(sample_weight)
    if weights.ndim == 0:
        weights = np.full(len(outcomes), weights, dtype=float)
    elif weights.ndim == 1:
        weights = as_weights(sample_weight)
    if weights.shape != outcomes.shape:
        raise ValueError(
            f"sample_weight has the shape {weights.shape}, but X has {len(outcomes)} "
            "rows. Pass one weight for each row."
        )
    invalid = np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))
    if len(invalid):
        raise ValueError(
            f"sample_weight is {weights[invalid[0]]} at row {invalid[0]}. Weights must "
            "be finite and not negative, with none missing or masked; use 0 to leave "
            "a row out."
        )
    if not weights[outcomes != UNKNOWN].any():
        raise ValueError(
            "Every sample weight of a known outcome is zero. Make some positive."
        )
    return weights
