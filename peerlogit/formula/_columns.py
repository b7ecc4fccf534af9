"""Read a table's columns for what they mean, whatever types they arrived in."""

import difflib
import numbers
from collections.abc import Collection, Hashable, Iterable
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import numpy as np

from peerlogit.utils import Array, as_column, first_few, library_of

if TYPE_CHECKING:
    from pandas import DataFrame, Series


def column_names(table: Any) -> list[Any]:
    """Return the names of a pandas or polars table, and refuse anything else."""
    is_table = len(getattr(table, "shape", ())) == 2
    if not is_table or library_of(table) not in ("pandas", "polars"):
        raise TypeError(
            f"A formula reads a pandas or polars DataFrame; got {type(table).__name__}."
        )
    return list(table.columns)


def require_rows(table: Any) -> None:
    """Refuse an empty table, as scikit-learn does."""
    column_names(table)  # which refuses what is no table
    if not len(table):
        raise ValueError("The table has no rows. Pass at least one.")


def require_columns(names: Collection[Any], wanted: Iterable[Any]) -> None:
    """Refuse a column that is absent or is there twice."""
    names = list(names)
    for name in wanted:
        if names.count(name) > 1:
            raise ValueError(f"The table has two columns {name!r}. Rename or drop one.")
        if name not in names:
            texts = list(map(str, names))
            hint = f"It has {first_few(texts, 20)}."
            if close := difflib.get_close_matches(str(name), texts, n=1):
                hint = f"Did you mean {close[0]!r}?"
            raise ValueError(f"The table has no column {name!r}. {hint}")


def as_frame(table: Any, wanted: Iterable[Hashable]) -> "DataFrame":
    """Return those of the wanted columns that the table has, as pandas.

    No other column is read.
    """
    import pandas as pd

    names = column_names(table)
    present = [name for name in dict.fromkeys(wanted) if name in names]
    require_columns(names, present)
    if isinstance(table, pd.DataFrame):
        # Selecting by name costs as much as the rest of a request for one row.
        places = list(map(names.index, present))
        return table if present == names else table.take(places, axis=1)
    columns = {name: _from_polars(table[name]) for name in present}
    return pd.DataFrame(columns, index=range(len(table)))


def _from_polars(column: Any) -> Any:
    import pandas as pd

    values = pd.Series(as_column(column, column.name))
    if str(column.dtype).startswith("Enum"):
        return pd.Categorical(values, column.dtype.categories.to_list(), ordered=True)
    if zone := getattr(column.dtype, "time_zone", None):
        return pd.to_datetime(values, utc=True).dt.tz_convert(zone)
    if column.dtype.is_integer() and column.null_count():
        return pd.array(column.to_list())  # as floats, large ids would be rounded
    return values


def read_column(column: "Series") -> "Series":
    """Return a column in a type in which arithmetic means what it seems to.

    Integers get 64 bits, and decimals become floats. Text, categories and times stay as
    they are. The index runs 0, 1, 2, ...
    """
    import pandas as pd

    column = column.reset_index(drop=True)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    kind, has_gaps = _kind_of(column), column.hasnans
    if kind == "b":
        return column.astype("boolean" if has_gaps else bool)
    if kind in "iu" and not has_gaps and (column.empty or column.max() < 2**63):
        return column.astype(np.int64)
    if kind in "iuf" and column.dtype != np.float32:
        # float32 stays, so that x > 0.1 compares as it does in the user's own code.
        values = column.astype(object) if column.dtype.kind == "O" else column
        floats = values.to_numpy(float, na_value=np.nan)
        # R's NA is a NaN at which numpy's arithmetic warns.
        return pd.Series(np.where(np.isnan(floats), np.nan, floats), name=column.name)
    return column


def _kind_of(column: "Series") -> str:
    """Return numpy's letter for a column's values, looking inside one of objects."""
    import pandas as pd

    if column.dtype.kind != "O" or isinstance(column.dtype, pd.StringDtype):
        return str(column.dtype.kind)
    types = set(map(type, column.dropna()))
    if types and types <= {bool, np.bool_}:
        return "b"
    for kind, classes in (("i", numbers.Integral), ("f", (numbers.Real, Decimal))):
        if all(issubclass(each, classes) for each in types):
            return kind
    return "O"


def is_number(column: "Series") -> bool:
    """Tell whether a column that was read holds numbers or booleans."""
    return column.dtype.kind in "bif"


def merged(held: "DataFrame", given: "DataFrame", rows: Array) -> "DataFrame":
    """Put a table's values at these rows of another, which may lie beyond its end."""
    import pandas as pd

    n_rows = max(len(held), int(rows.max(initial=-1)) + 1)
    sources = np.arange(n_rows)
    sources[rows] = len(held) + np.arange(len(rows))
    columns = {
        name: _end_to_end(column, given[name]).take(sources).reset_index(drop=True)
        if name in given.columns
        else _with_gaps(column, n_rows)
        for name, column in held.items()
    }
    return pd.DataFrame(columns)


def _with_gaps(column: "Series", n_rows: int) -> "Series":
    """Lengthen a column with missing values, without turning integers into floats."""
    if n_rows > len(column) and column.dtype.kind in "biu":
        column = column.convert_dtypes()
    return column.reset_index(drop=True).reindex(range(n_rows))


def _end_to_end(first: "Series", second: "Series") -> "Series":
    """Keep the order of the categories of whichever column has them all."""
    import pandas as pd

    if second.isna().all():
        return _with_gaps(first, len(first) + len(second))
    if {first.dtype.kind, second.dtype.kind} == {"i", "f"}:  # keep long ids exact
        first, second = (
            each.astype(object) if (each.abs() >= 2**53).any() else each
            for each in (first, second)
        )
    both = pd.concat([first, second], ignore_index=True)
    for dtype in (second.dtype, first.dtype):
        if (
            isinstance(dtype, pd.CategoricalDtype)
            and both.dropna().isin(dtype.categories).all()
        ):
            return both.astype(dtype)
    return both
