"""One column of a user's table: its levels, and the table with other values in it."""

import sys
from typing import Any

import numpy as np
import scipy.sparse as sp

from peerlogit.utils import (
    Array,
    Matrix,
    as_column,
    first_few,
    is_missing,
    library_of,
    narrowed,
    table_columns,
)


def declared_levels(column: Any) -> list[Any]:
    """Return the categories of a column whose type gives them an order."""
    dtype = getattr(column, "dtype", None)
    is_ordered = library_of(column) == "pandas" or str(dtype).startswith("Enum")
    return list(getattr(dtype, "categories", ())) if is_ordered else []


def levels_of(column: Any) -> list[Any]:
    """List the values that occur, in their declared order or else sorted."""
    values = as_column(column, "the column")
    present = list(dict.fromkeys(narrowed(values[~is_missing(values)]).tolist()))
    if declared := declared_levels(column):
        return [each for each in declared if each in present]
    return sorted(present, key=lambda each: (isinstance(each, str), each))


def mixed_rows(first: Any, second: Any, is_second: Array) -> Any:
    """Return a table with each row from the first or the second."""
    rows = np.arange(len(is_second)) + len(is_second) * is_second
    library = library_of(first)
    if library == "pandas":
        return (
            sys.modules[library]
            .concat([first, second])
            .iloc[rows]
            .set_axis(first.index)
        )
    if library == "polars":
        return sys.modules[library].concat([first, second], how="diagonal_relaxed")[
            rows
        ]
    if sp.issparse(first):
        return sp.vstack([first, sp.csr_array(second)], format="csr")[rows]
    return np.concatenate([first, second])[rows]


class TableColumn:
    """A column of a table whose steps say nothing of how they read it."""

    levels: list[Any] | None = None
    has_jumps = False
    ties: Matrix | None = None

    def __init__(self, table: Any, name: Any) -> None:
        if library_of(table) not in ("pandas", "polars") and not isinstance(
            table, np.ndarray
        ):
            raise TypeError(
                "Effects of named columns need X as a pandas or polars table, or a "
                "dense array."
            )
        columns = dict(table_columns(table) or ())
        if name not in columns:
            raise ValueError(
                f"X has no column {name!r}. It has {first_few(list(columns), 20)}."
            )
        self._table, self._name = table, name
        self.column = self.seen = columns[name]

    def columns(self, own: Array | None = None, peers: Array | None = None) -> Any:
        """Levels come as objects, and numbers as floats."""
        table, name = self._table, self._name
        if own is None:
            return table
        # A category keeps its type if it can, for its order. Any other might round.
        categories = declared_levels(self.column)
        is_kept = own.dtype == object and set(own) <= set(categories)
        if library_of(table) == "polars":
            if own.dtype == object:
                dtype = self.column.dtype if is_kept else None
                column = type(self.column)(name, own.tolist(), dtype)
            else:
                column = type(self.column)(name, own, nan_to_null=True)
            return table.with_columns(column)
        if library_of(table) == "pandas":
            table = table.copy(deep=False)
            table[name] = narrowed(own)
            return table.astype({name: self.column.dtype}) if is_kept else table
        table = table.astype(float if table.dtype.kind in "fiub" else object)
        table[:, name] = own
        return table
