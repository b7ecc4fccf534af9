"""Read a column of labels from a list, numpy, pandas or polars, without loss."""

import numbers
from itertools import repeat
from typing import Any

import numpy as np

from peerlogit._typing import Array


def library_of(value: Any) -> str:
    """Name the package that a value's type comes from, without importing it."""
    known = ("pandas", "polars", "networkx", "xgi", "libpysal", "distributed")
    packages = (cls.__module__.partition(".")[0] for cls in type(value).__mro__)
    return next((package for package in packages if package in known), "")


def pandas_index(value: Any) -> Array | None:
    """Return the index of a pandas table or column, else None."""
    if library_of(value) == "pandas" and hasattr(value, "iloc"):
        return as_column(value.index, "the index")
    return None


def counts_from_zero(values: Array) -> bool:
    """Tell whether the values run 0, 1, 2, ..."""
    if values.dtype.kind not in "iu" or len(values) == 0:
        return values.dtype.kind in "iu"
    ends_fit = values[0] == 0 and values[-1] == len(values) - 1
    return bool(ends_fit and (values[1:] > values[:-1]).all())


def as_column(values: Any, name: str) -> Array:
    """Return a 1-D array in which no label has been rounded or turned into text."""
    if isinstance(values, range):
        return np.arange(values.start, values.stop, values.step)
    if isinstance(values, str | bytes) or not (
        hasattr(values, "__iter__") or hasattr(values, "__array__")
    ):
        raise TypeError(f"{name} must be a column of values; got {values!r}.")
    if np.ma.isMaskedArray(values):
        values = values.tolist()
    if not hasattr(values, "__array__"):
        return narrowed(np.fromiter(values, dtype=object))
    column = np.asarray(values)
    if column.ndim != 1:
        raise ValueError(f"{name} must be one column; got the shape {column.shape}.")
    if column.dtype.kind == "f" and (np.abs(column) >= 2.0**53).any():
        # Nullable integers arrive as floats, which merge large neighbouring ids.
        column = np.fromiter(getattr(values, "array", values), dtype=object)
    return narrowed(column.astype(object) if column.dtype.kind == "T" else column)


def narrowed(column: Array) -> Array:
    """Give an object array a numeric dtype if all its values are of one such kind."""
    if column.dtype != object:
        return column
    types = set(map(type, column))
    if types and types <= {bool, np.bool_}:
        return column.astype(bool)
    if types and types <= {float, np.float64}:
        return column.astype(float)
    if all(issubclass(kind, numbers.Integral) for kind in types):
        try:
            return column.astype(np.int64)
        except OverflowError:
            pass
    return column


def is_missing(column: Array) -> Array:
    """Mark None, NaN, NaT and pandas' NA."""
    if column.dtype.kind in "fmM":
        return np.isnan(column)
    if column.dtype != object:
        return np.zeros(len(column), dtype=bool)
    return np.fromiter(map(_is_missing_value, column), bool, len(column))


def _is_missing_value(value: Any) -> bool:
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas' NA has no truth value
        return True


def positions_in(table: dict[Any, int], column: Array) -> Array:
    """Look each value up, with -1 for those not in the table."""
    found = map(table.get, column.tolist(), repeat(-1))
    return np.fromiter(found, np.intp, len(column))


def factorize(values: Any, name: str) -> tuple[Array, Array]:
    """Number the distinct labels by first appearance; missing or blank ones get -1."""
    if library_of(values) == "pandas" and hasattr(values, "factorize"):
        codes, distinct = values.factorize()
        labels = as_column(distinct, name)
    else:
        codes, labels = _factorize_array(as_column(values, name))
    absent = is_missing(labels)
    if labels.dtype.kind in "OU":
        absent |= positions_in({"": 0}, labels) == 0
    if not absent.any():
        return codes, labels
    renumbered = np.append(np.where(absent, -1, np.cumsum(~absent) - 1), -1)
    return renumbered[codes], narrowed(labels[~absent])


def _factorize_array(column: Array) -> tuple[Array, Array]:
    if column.dtype == object:
        labels = np.fromiter(dict.fromkeys(column), dtype=object)
        table = dict(zip(labels, range(len(labels)), strict=True))
        return positions_in(table, column), labels
    labels, codes = np.unique(column, return_inverse=True)
    first = np.full(len(labels), len(column))
    np.minimum.at(first, codes, np.arange(len(column)))
    order = np.argsort(first)
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    return rank[codes], labels[order]
