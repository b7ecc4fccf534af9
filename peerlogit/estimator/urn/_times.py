"""Columns of times, as numbers that compare as the times do."""

from datetime import datetime, timedelta
from typing import Any, NamedTuple, Self

import numpy as np

from peerlogit.utils import (
    Array,
    as_column,
    distinct_values,
    label_key,
    loose_key,
    show,
)

_MICROSECOND = np.timedelta64(1, "us")
_NUMBERS, _DURATIONS = "numbers", "durations"
_NAIVE, _AWARE = "dates without a time zone", "dates with a time zone"


class Clock(NamedTuple):
    """What kind of times the fit had, and a whole one of them to count from.

    Counting from there keeps nanoseconds, or integers beyond 2**53, apart as floats.
    """

    kind: str
    origin: int

    @classmethod
    def of(cls, column: Any, name: str) -> Self:
        kind, whole, parts = _read(column, name)
        known = whole[~np.isnan(parts)]
        return cls(kind, int(known[0]) if len(known) else 0)

    def read(self, column: Any, name: str) -> Array:
        """Return a column's times, with NaN where one is missing."""
        kind, whole, parts = _read(column, name)
        if kind != self.kind and not np.isnan(parts).all():
            raise ValueError(
                f"{name} holds {kind}, but the fit's times were {self.kind}, so they "
                "cannot be compared. Give all of them as one kind; in pandas, "
                "dt.tz_localize adds a zone."
            )
        return (whole - self.origin) + parts


def _read(column: Any, name: str) -> tuple[str, Array, Array]:
    """Return the kind, and each time as a whole number and a rest, NaN if missing."""
    dtype = getattr(column, "dtype", getattr(column, "type", None))
    has_zone = bool(getattr(dtype, "tz", None) or getattr(dtype, "time_zone", None))
    if has_zone and hasattr(column, "iloc"):  # far faster than one Timestamp each
        column = column.dt.tz_convert(None)
    values = as_column(column, name)
    if values.dtype.kind in "mM":
        kind = _AWARE if has_zone else _NAIVE
        return _DURATIONS if values.dtype.kind == "m" else kind, *_microseconds(values)
    if values.dtype.kind in "iuf":
        return _NUMBERS, *_whole_and_rest(values, name)
    return _read_objects(values, name)


def _microseconds(values: Array) -> tuple[Array, Array]:
    whole = values.astype(f"{values.dtype.kind}8[us]")
    return whole.astype(np.int64), (values - whole) / _MICROSECOND


def _whole_and_rest(values: Array, name: str) -> tuple[Array, Array]:
    if values.dtype.kind != "f":
        return values.astype(np.int64), np.zeros(len(values))
    if np.isinf(values).any():
        raise ValueError(
            f"{name} holds infinity. Use NaN for a time that is not known."
        )
    whole = np.floor(np.nan_to_num(values)).clip(-(2.0**62), 2.0**62)
    return whole.astype(np.int64), (values - whole).astype(float)


def _read_objects(values: Array, name: str) -> tuple[str, Array, Array]:
    """Read each distinct value on its own. Text must be a number or an ISO date."""
    codes, distinct = distinct_values(values, name)
    times = [_read_one(each, name) for each in distinct]
    kinds = sorted({kind for kind, _, _ in times}) or [_NUMBERS]
    if kinds[1:]:
        raise ValueError(f"{name} mixes {' and '.join(kinds)}. Give it one kind.")
    whole = np.array([*(each[1] for each in times), 0], dtype=np.int64)
    return (
        kinds[0],
        whole[codes],
        np.array([*(each[2] for each in times), np.nan])[codes],
    )


def _read_one(value: Any, name: str) -> tuple[str, int, float]:
    exact = label_key(value)
    key = loose_key(exact)  # which has UTC's clock, and no zone
    if isinstance(value, timedelta):
        return _DURATIONS, value // timedelta(microseconds=1), 0.0
    if isinstance(key, datetime):
        kind = _AWARE if getattr(exact, "tzinfo", None) else _NAIVE
        whole = int(np.datetime64(key, "us").astype(np.int64))
        return kind, whole, getattr(key, "nanosecond", 0) / 1000
    if isinstance(key, int | float):
        return _NUMBERS, int(key // 1), key % 1
    raise ValueError(
        f"{name} must hold numbers or dates, but it has {show(value)}. Convert it, as "
        "with pandas.to_datetime."
    )
