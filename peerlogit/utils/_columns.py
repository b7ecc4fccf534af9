"""Read a column of labels from a list, numpy, pandas or polars, without loss."""

import numbers
import sys
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np

from peerlogit.utils._typing import Array

_LIBRARIES = frozenset(
    (
        "pandas",
        "polars",
        "pyarrow",
        "networkx",
        "igraph",
        "xgi",
        "libpysal",
        "distributed",
    )
)


def library_of(value: object) -> str:
    """Name the package that a value's type comes from, without importing it."""
    packages = (cls.__module__.partition(".")[0] for cls in type(value).__mro__)
    return next((package for package in packages if package in _LIBRARIES), "")


def is_dask(value: object) -> bool:
    """Tell a Dask collection, without importing Dask."""
    return "dask" in sys.modules and hasattr(type(value), "__dask_graph__")


def first_with_index(*inputs: object) -> object:
    """Return the first input that has a pandas index, or None."""
    return next(
        (x for x in inputs if library_of(x) == "pandas" and hasattr(x, "iloc")), None
    )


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
    values = _with_gaps_as_none(values)
    if not hasattr(values, "__array__"):
        return narrowed(np.fromiter(values, dtype=object))
    column = np.asarray(values)
    if column.ndim != 1:
        raise ValueError(f"{name} must be one column; got the shape {column.shape}.")
    if column.dtype.kind == "f" and (gaps := np.isnan(column)).any():
        column = np.where(gaps, np.nan, column)  # R's NA makes numpy's arithmetic warn
    if column.dtype.kind == "f" and (np.abs(column, dtype=float) >= 2.0**53).any():
        # Nullable integers arrive as floats, which merge large neighbouring ids.
        column = np.fromiter(getattr(values, "array", column), dtype=object)
    return narrowed(column.astype(object) if column.dtype.kind == "T" else column)


def _with_gaps_as_none(values: Any) -> Any:
    """List a column that numpy would refuse, fill the gaps of, or turn to floats."""
    if np.ma.isMaskedArray(values) and values.ndim == 1:
        return values.tolist() if np.ma.is_masked(values) else values.data
    if library_of(values) == "pyarrow" and hasattr(values, "null_count"):
        # A dictionary's own values may be null, which null_count leaves out.
        is_coded = hasattr(values.type, "index_type")
        has_gaps = values.null_count and not _has_times(values.type)
        return values.to_pylist() if has_gaps or is_coded else values
    if library_of(values) == "polars" and hasattr(values, "has_nulls"):
        is_long = str(values.dtype).endswith("Int128")  # which numpy has no type for
        has_gaps = values.has_nulls() and not _has_times(values.dtype)
        return values.to_list() if is_long or has_gaps else values
    if hasattr(getattr(values, "dtype", None), "pyarrow_dtype") and values.isna().any():
        return values.tolist()
    return values


def _has_times(dtype: Any) -> bool:
    """Tell whether a type of polars or pyarrow is one whose gaps numpy makes NaT."""
    return str(dtype).lower().startswith(("datetime", "timestamp", "duration"))


def table_columns(table: Any) -> list[tuple[Any, Any]] | None:
    """Return a table's names and columns, each in its own type; None for a column."""
    if isinstance(table, Mapping):
        return list(table.items())
    if len(getattr(table, "shape", ())) != 2:
        return None
    if library_of(table) == "pandas":
        return list(table.items())
    if library_of(table) == "polars":
        return list(zip(table.columns, table.get_columns(), strict=True))
    if library_of(table) == "pyarrow":
        return list(zip(table.column_names, table.columns, strict=True))
    array = table if np.ma.isMaskedArray(table) else np.asarray(table)
    return list(enumerate(array.T))


def side_by_side(columns: list[Array]) -> Array:
    """Stack columns of ids, without the common type that would round some."""
    if len({column.dtype for column in columns}) == 1:
        return np.column_stack(columns)
    table = np.column_stack([canonical(column).astype(object) for column in columns])
    return narrowed(table.ravel()).reshape(table.shape)


def concatenate_labels(parts: list[Array]) -> Array:
    """Join columns of labels end to end, without a common type that rounds some."""
    parts = [part for part in parts if len(part)] or parts[:1]
    if len({part.dtype for part in parts}) == 1:
        return np.concatenate(parts)
    return narrowed(np.concatenate([part.astype(object) for part in parts]))


def canonical(ids: Array) -> Array:
    """Store whole numbers as integers: pandas turns 1002 into 1002.0 beside a NaN."""
    if ids.dtype.kind == "U":
        return ids.astype(object)
    if ids.dtype.kind == "M":
        # Equal instants must hash alike whatever their unit.
        coarse = ids.astype("datetime64[us]")
        return coarse if np.array_equal(coarse, ids, equal_nan=True) else ids
    if (
        ids.dtype.kind == "f"
        and (np.abs(ids, dtype=float) < 2.0**53).all()
        and not (ids % 1).any()
    ):
        return ids.astype(np.int64)
    if ids.dtype.kind == "u":
        return (
            ids.astype(np.int64) if ids.max(initial=0) < 2**63 else ids.astype(object)
        )
    return ids


def is_aware(value: object) -> bool:
    """Tell whether a value is a time with a time zone."""
    return isinstance(value, datetime) and value.tzinfo is not None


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
    return np.fromiter(map(is_missing_value, column), bool, len(column))


def is_missing_value(value: Any) -> bool:
    """Tell whether one value is None, NaN, NaT or pandas' NA."""
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas' NA has no truth value
        return True


def as_weights(values: Any) -> Array:
    """Copy a column of weights to floats, with NaN for the missing."""
    column = as_column(values, "weights")
    if column.dtype == object:
        column = np.where(is_missing(column), np.nan, column)
    try:
        return column.astype(
            float, casting="unsafe" if column.dtype.kind in "OU" else "same_kind"
        )
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"Weights must be real numbers: {error}") from None
