"""Outcomes and weights: from the user's labels to class numbers."""

from typing import Any

import numpy as np
from sklearn.utils import column_or_1d

from peerlogit.hypergraph import Hypergraph
from peerlogit.model import UNKNOWN
from peerlogit.utils import (
    Array,
    as_column,
    as_weights,
    first_few,
    is_missing,
    narrowed,
    positions_of,
    show,
    table_columns,
    warn,
)

#: The first number of classes is always allowed, and the second never passed. Between
#: them, rows × classes may fill an array of about a gigabyte.
_MOST_CLASSES, _MOST_CHANCES = (1000, 10_000), 2**27
_NO_ANSWER = {
    *("", ".", "?", "na", "n/a", "n.a.", "nan", "<na>", "null", "missing", "unknown"),
    *("dk", "don't know", "dont know", "refused", "no answer"),
}
#: On a scale that runs beyond 5, a 7, 8 or 9 may be an answer. A class that the fit
#: never saw passes as rare up to this share, and beyond it means other labels.
_LONGEST_SCALE, _RARE_SHARE = 5, 0.1
#: What surveys write for no answer.
_CODES = (7, 8, 9, 66, 77, 88, *range(95, 100), 777, 888, *range(995, 1000), 9998, 9999)
_NUMERIC_CODES = {*_CODES, *(-code for code in (*range(1, 7), *_CODES))}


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
    """Return the distinct labels, sorted."""
    if len(labels) == 0:
        raise ValueError("Every outcome in y is missing. Fitting needs two classes.")
    if labels.dtype.kind == "c":
        raise ValueError("Complex data not supported. Use real or text labels in y.")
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
            "Use only numbers or only strings."
        ) from None
    if len(classes) == 1:
        raise ValueError(
            f"y has only one class, {show(classes[0])}. Fitting needs rows of two."
        )
    if len(classes) == 2:
        return classes
    if classes.dtype.kind == "f" and (classes % 1).any():
        raise ValueError(
            f"Unknown label type: continuous. y has {len(classes)} values: "
            f"{first_few(classes)}. Recode it to classes, with NaN or None for unknown."
        )
    most = max(_MOST_CLASSES[0], min(_MOST_CHANCES // len(labels), _MOST_CLASSES[1]))
    if len(classes) > most:
        raise ValueError(
            f"y has {len(classes):,} classes, but the limit for {len(labels):,} rows "
            f"is {most:,}, as each row has a chance for each class. If y is an id or a "
            "measurement, pass the outcome instead; otherwise merge its classes."
        )
    if codes := _missing_codes(classes.tolist()):
        warn(
            f"y has the label(s) {first_few(codes)}, which will be fitted as a class "
            "but may be a code for a missing answer. If so, recode it to NaN or None; "
            "if not, give that class another name."
        )
    elif len(labels) > 20 and 2 * len(classes) > len(labels):
        warn(
            f"y has {len(classes)} classes in {len(labels)} rows, so it may be an id "
            "or a measurement. Check it, or merge its classes."
        )
    return classes


def warn_if_order_is_lost(y: Any, classes: Array) -> None:
    """Warn where sorting the classes, as scikit-learn's scorers require, moves them."""
    dtype = getattr(y, "dtype", None)
    if not getattr(dtype, "ordered", str(dtype).startswith("Enum")):
        return
    in_order = classes.tolist()
    declared = [each for each in getattr(dtype, "categories", ()) if each in in_order]
    if len(declared) < len(in_order) or declared[0] == in_order[0]:
        return
    if len(classes) > 2:
        warn(
            f"y's categories start with {show(declared[0])}, but classes are in sorted "
            f"order, so each is set against {show(in_order[0])}. The model uses no "
            "order. To choose the first class, pass y's codes, or number its labels."
        )
        return
    low, high = in_order
    warn(
        f"y's categories put {show(low)} last, but classes are in sorted order, so "
        f"the coefficients are those of {show(high)}. To model {show(low)}, pass "
        f"y == {show(low)}; in a formula, write I(column == {show(low)}) left of ~."
    )


def _missing_codes(classes: list[Any]) -> list[Any]:
    """Find the labels that surveys use for no answer."""
    texts = {label: str(label).strip().lower().removesuffix(".0") for label in classes}
    codes = [label for label, text in texts.items() if text in _NO_ANSWER]
    others = {text for label, text in texts.items() if label not in codes}
    if others - {"none"} in ({"yes", "no"}, {"true", "false"}, {"y", "n"}, {"0", "1"}):
        return codes + [label for label, text in texts.items() if text == "none"]
    numbers = {
        label: int(text)
        for label, text in texts.items()
        if text.removeprefix("-").isdecimal()
    }
    # A code stands apart from a short scale that starts at -1, 0 or 1.
    values = set(numbers.values())
    scale = {-1, 1} if {-1, 1} <= values and not values & {0, 2} else {0, 1} & values
    for step in (1, -1):
        while (
            scale
            and (end := step * max(step * each for each in scale) + step) in values
        ):
            scale.add(end)
    is_apart = all(
        abs(code) > 9 or max(scale, default=0) <= _LONGEST_SCALE
        for code in values - scale
    )
    if len(scale) >= 2 and values - scale <= _NUMERIC_CODES and is_apart:
        codes += [label for label, value in numbers.items() if value not in scale]
    return codes


def to_outcomes(labels: Array, known: Array, classes: Array, name: str) -> Array:
    """Return each row's place in ``classes``, or UNKNOWN."""
    found = np.full(len(labels), UNKNOWN, dtype=np.min_scalar_type(-len(classes) - 1))
    for number, label in enumerate(classes, 1):
        found += number * np.asarray(labels == label, dtype=found.dtype)
    if UNKNOWN in found:  # they may be the same labels, in another type
        found[found == UNKNOWN] = positions_of(labels[found == UNKNOWN], classes)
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


def read_truth(y: Any, n_rows: int, classes: Array) -> Array:
    """Read the outcomes to score. A rare class that the fit never saw is missed."""
    labels, known = read_labels(y, "y", n_rows)
    is_new = positions_of(labels, classes) < 0
    if not 0 < is_new.sum() <= _RARE_SHARE * len(labels):
        return to_outcomes(labels, known, classes, "y")
    warn(
        f"y has {show(labels[is_new][0])}, which was not among the classes at fit, "
        f"{first_few(classes)}. Its rows count as wrong. Use a stratified split, merge "
        "rare classes, or use NaN for an unknown outcome."
    )
    outcomes = np.full(n_rows, UNKNOWN)
    rows = np.flatnonzero(known)
    outcomes[rows] = len(classes)
    outcomes[rows[~is_new]] = to_outcomes(
        labels[~is_new], ~is_new[~is_new], classes, "y"
    )
    return outcomes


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
