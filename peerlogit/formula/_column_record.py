"""What a fit learnt of each column, through which every later table is read.

A table that has been through a CSV file, a database or a form has the same values in
other types: "17" for 17, text for a category, a date for a timestamp. Each column is
put back into the type, the spelling and the order of levels that it had at fit. What
cannot be put back stays as it is, for whoever reads it to refuse by name.
"""

from collections.abc import Hashable, Iterable
from contextlib import suppress
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from peerlogit.formula._columns import as_frame, is_number, read_column
from peerlogit.utils import (
    Array,
    LabelIndex,
    as_column,
    keys_of,
    label_key,
    loose_key,
    narrowed,
    warn_if_rounded,
)

if TYPE_CHECKING:
    from pandas import DataFrame, Series


class ColumnRecord:
    """The fitted table's columns. ``labels`` names those of ids, groups and waves."""

    def __init__(self, table: "DataFrame", labels: Iterable[Hashable]) -> None:
        labels = set(labels)
        self._columns = {
            name: Column(column, is_label=name in labels)
            for name, column in table.items()
        }

    def __getitem__(self, name: Hashable) -> "Column":
        return self._columns[name]

    def read(self, data: Any, names: Iterable[Hashable]) -> "DataFrame":
        """Return those of the named columns that a table has, as the fit had them."""
        frame = given = as_frame(data, names)
        for name, column in given.items():
            if (read := self._columns[name].read(column)) is not column:
                frame = frame.copy(deep=False) if frame is given else frame
                frame[name] = read.array
        return frame


class Column:
    """One fitted column."""

    def __init__(self, fitted: "Series", *, is_label: bool) -> None:
        self._fitted, self._is_label = fitted, is_label

    @cached_property
    def values(self) -> "Series":
        """Its values at fit, without the missing ones."""
        return read_column(self._fitted.dropna())

    @cached_property
    def _levels(self) -> Array:
        """Its categories, or else its distinct values."""
        dtype = self._fitted.dtype
        distinct = getattr(dtype, "categories", None)
        distinct = self._fitted.dropna().unique() if distinct is None else distinct
        return as_column(distinct, "the column")

    @cached_property
    def _index(self) -> LabelIndex:
        return LabelIndex(self._levels)

    def read(self, column: "Series") -> "Series":
        """Return another table's column as this one was, or itself if it already is."""
        import pandas as pd

        dtype = self._fitted.dtype
        if (column.dtype == dtype and dtype.kind != "O") or self.values.empty:
            return column
        if isinstance(dtype, pd.PeriodDtype) or dtype.kind == "m":
            with suppress(TypeError, ValueError):
                return column.astype(dtype) if column.dtype.kind == "O" else column
        if dtype.kind == "M":
            return _as_times(column, dtype)
        if is_number(self.values) and not self._is_label:
            return _as_numbers(column, is_boolean=self.values.dtype.kind == "b")
        codes, distinct = pd.factorize(column)
        values = as_column(distinct, "the column")
        warn_if_rounded(values, f"the column {self._fitted.name!r}")
        values = self._respelled(values)
        if isinstance(dtype, pd.CategoricalDtype):
            return pd.Series(
                self._as_categories(values, column).take(codes, allow_fill=True)
            )
        as_fitted = pd.array(values, dtype if _can_hold(dtype, values) else None)
        return pd.Series(as_fitted.take(codes, allow_fill=True))

    def _respelled(self, values: Array) -> Array:
        """Spell known values as the fit did. Among numbers, read new ones so too."""
        places = self._index.find(values)
        spelled = np.empty(len(values), dtype=object)
        spelled[places >= 0] = list(self._levels[places[places >= 0]])
        new = values[places < 0]
        spelled[places < 0] = (
            keys_of(new) if self._levels.dtype.kind in "if" else list(new)
        )
        return narrowed(spelled)

    def _as_categories(self, values: Array, column: "Series") -> Any:
        """Keep the fitted order. New levels have one only if the table declares it."""
        import pandas as pd

        dtype = self._fitted.dtype
        known = dtype.categories
        new = pd.Index(values[known.get_indexer(values) < 0]).unique()
        if not len(new):
            return pd.Categorical(values, dtype=dtype)
        if dtype.ordered and getattr(column.dtype, "ordered", False):
            declared = self._respelled(as_column(column.dtype.categories, "the column"))
            places = pd.Index(declared).unique().get_indexer(known)
            if places[0] >= 0 and (np.diff(places) > 0).all():
                return pd.Categorical(values, pd.Index(declared).unique(), ordered=True)
        return pd.Categorical(values, known.append(new))


def _can_hold(dtype: Any, values: Array) -> bool:
    """Tell whether a type would keep these values, and gaps, as they are."""
    import pandas as pd

    if isinstance(dtype, pd.StringDtype):
        return all(isinstance(each, str) for each in values)
    return pd.api.types.is_object_dtype(dtype)


def _as_numbers(column: "Series", *, is_boolean: bool) -> "Series":
    import pandas as pd

    numbers = column
    if not is_number(read_column(column)):
        codes, distinct = pd.factorize(column)
        keys = keys_of(as_column(distinct, "the column"), loose_key)
        try:
            parsed = np.array([np.nan if key == "" else key for key in keys], float)
        except (TypeError, ValueError):
            return column
        numbers = pd.Series(np.append(parsed, np.nan)[codes])
    if is_boolean and numbers.dtype.kind != "b" and numbers.dropna().isin([0, 1]).all():
        return numbers.astype("boolean")
    return numbers


def _as_times(column: "Series", dtype: Any) -> "Series":
    """Read times in the fitted zone. One that has no zone is on that zone's clock."""
    import pandas as pd

    codes, distinct = pd.factorize(column)
    zone, times = getattr(dtype, "tz", None), []
    for value in distinct:
        moment = label_key(value.strip() if isinstance(value, str) else value)
        if not isinstance(moment, datetime):
            return column
        time = pd.Timestamp(moment)
        times.append(time.tz_convert(zone) if time.tz else time.tz_localize(zone))
    return pd.Series(
        pd.DatetimeIndex(times, tz=zone).array.take(codes, allow_fill=True)
    )
