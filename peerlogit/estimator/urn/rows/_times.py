"""Columns of times, as numbers that compare as the times do."""

from datetime import datetime, timedelta
from typing import Any, NamedTuple, Self

import numpy as np

from peerlogit.estimator.heads._scorer import take_table_rows
from peerlogit.estimator.inputs._group_columns import GroupColumns, column_names
from peerlogit.model import UNKNOWN
from peerlogit.utils import (
    Array,
    as_column,
    distinct_values,
    label_key,
    loose_key,
    show,
    warn,
)

#: Times this many of the fit's spans before it, or after it, are suspect. Later ones
#: must also have grown as they would in a finer unit, such as minutes for hours.
_FAR_BEFORE, _FAR_AFTER, _LEAST_UNIT = 1, 20, 20
#: Fewer rows than this, whose outcomes may still be open, cannot mislead a fit.
_LEAST_OPEN_SHARE, _LEAST_OPEN_ROWS = 0.01, 30
_MICROSECOND = np.timedelta64(1, "us")
_NUMBERS, _DURATIONS = "numbers", "durations"
_NAIVE, _AWARE = "dates without a time zone", "dates with a time zone"


class Clock(NamedTuple):
    """What kind of times the fit had, and a whole one of them to count from.

    Counting from there keeps nanoseconds, or integers beyond 2**53, apart as floats.
    """

    kind: str
    origin: int
    #: The fit's first and last time, as they are read. Format 4 did not keep them.
    first: float = -np.inf
    last: float = np.inf

    @classmethod
    def of(cls, column: Any, name: str) -> Self:
        kind, whole, parts = _read(column, name)
        if (is_missing := np.isnan(parts)).any():
            raise _missing_time(is_missing)
        times = (whole - whole.min()) + parts
        return cls(kind, int(whole.min()), float(times.min()), float(times.max()))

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

    def check_range(self, times: Array, name: str) -> None:
        """Warn of times that are too far from the fit's to be in the same unit."""
        span, last = self.last - self.first, self.origin + self.last
        if times.max() < self.first or times.min() < self.first - _FAR_BEFORE * span:
            warn(
                f"{name} has times before any of the fit's, so those rows can see no "
                "fitted outcome. Unless they are older history, check its unit, such "
                "as seconds for milliseconds. To score a model with time=, hold out "
                "later rows, as TimeSeriesSplit does."
            )
        is_far = times.max() > self.last + _FAR_AFTER * span
        has_grown = self.origin + times.max() > _LEAST_UNIT * last > 0
        if self.kind == _NUMBERS and is_far and has_grown:
            warn(
                f"{name} has times that are many times the fit's last. Check its unit, "
                "such as milliseconds for seconds. If it is right, fit again."
            )


def read_times(
    columns: GroupColumns, clock: Clock | None, X: Any, outcomes: Array | None
) -> tuple[Array, Array]:
    """Return each row's time, and when its outcome was known, or NaN if it has none.

    Without a clock, every outcome is known before every row's time.
    """
    if clock is None:
        return np.ones(X.shape[0]), np.zeros(X.shape[0])
    given, known_at = columns.times(X), np.full(X.shape[0], np.nan)
    times = clock.read(given["time"], "time")
    if (is_missing := np.isnan(times)).any():
        raise _missing_time(is_missing)
    clock.check_range(times, name_of("time", columns, X))
    if outcomes is None or not len(rows := np.flatnonzero(outcomes != UNKNOWN)):
        return times, known_at
    column = given["known_at"]
    column = column if len(rows) == len(times) else take_table_rows(column, rows)
    known_at[rows] = clock.read(column, "known_at")
    if (is_undated := np.isnan(known_at[rows])).any():
        raise ValueError(
            f"known_at is missing at row {rows[is_undated.argmax()]}, whose outcome is "
            "given. Say when it became known, or leave that outcome missing too."
        )
    if (is_early := known_at < times).any():
        raise ValueError(
            f"known_at is before time in {is_early.sum()} row(s), first row "
            f"{is_early.argmax()}, which would show a row its own outcome. Correct "
            "those times."
        )
    if not np.array_equal(known_at[rows], times[rows]):
        clock.check_range(known_at[rows], name_of("known_at", columns, X))
    return times, known_at


def warn_of_open_outcomes(
    times: Array, known_at: Array, outcomes: Array, name: str
) -> None:
    """Warn where the latest rows lack a class only because it is slow to be known."""
    known = outcomes != UNKNOWN
    times, known_at, outcomes = times[known], known_at[known], outcomes[known]
    waits = [
        np.median((known_at - times)[outcomes == each]) for each in np.unique(outcomes)
    ]
    is_slow = outcomes == np.unique(outcomes)[np.argmax(waits)]
    is_open = times + max(waits) > known_at.max()
    if is_open.all() or is_open.sum() < max(
        _LEAST_OPEN_SHARE * len(times), _LEAST_OPEN_ROWS
    ):
        return
    if is_slow[is_open].mean() < is_slow[~is_open].mean() / 2 and 2 * min(waits) < max(
        waits
    ):
        warn(
            f"By {name}, one class takes far longer to be known, and the last "
            f"{is_open.sum()} rows lack most of it, as it could not be known yet. That "
            "misleads the fit badly. Fit only the rows that are old enough for either "
            "outcome to be known, and then pass the later ones to update."
        )


def name_of(parameter: str, columns: GroupColumns, X: Any) -> str:
    """Spell a column of times as it would be passed, as in ``time='due'``."""
    position, names = columns.time_positions[parameter == "known_at"], column_names(X)
    return f"{parameter}={show(names[position] if names else position)}"


def _missing_time(is_missing: Array) -> ValueError:
    return ValueError(
        f"time is missing at row {is_missing.argmax()}. Give every row its time."
    )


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
