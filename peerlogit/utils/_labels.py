"""Which labels are equal. Ids, groups, waves, levels and classes all go by this.

Each value is read on its own, so that no row decides for another:

* The *same* label may come in several types. 7, 7.0, "7" and "7.0" are one, and so are
  a date, its midnight and the text of either. ``label_key`` gives them one spelling.
* A *looser* spelling, such as "07" or " 7" for 7, may be another label altogether. It
  is accepted only in place of a known label, and only where one could be meant.
"""

import numbers
import re
from collections.abc import Callable, Hashable
from contextlib import suppress
from datetime import UTC, date, datetime, time
from decimal import Decimal
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np

from peerlogit.utils._columns import (
    as_column,
    canonical,
    is_missing,
    is_missing_value,
    library_of,
    narrowed,
)
from peerlogit.utils._messages import show, warn
from peerlogit.utils._typing import Array

_WHOLE = re.compile(r"(0|-?[1-9][0-9]{0,49})(?:\.0)?")
_LOOSELY_WHOLE = re.compile(r"([+-]?[0-9]{1,50})(?:\.0*)?")
_DECIMAL = re.compile(r"[+-]?[0-9]{0,50}\.[0-9]{1,50}")
_ISO_TIME = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}([T ][0-9]{2}:[0-9:.+Z-]+)?")
_TRUTHS = {"True": 1, "TRUE": 1, "true": 1, "False": 0, "FALSE": 0, "false": 0}


def label_key(value: Any) -> Hashable:
    """Spell a label one way: as an integer, a float, a datetime, or else as it is."""
    if isinstance(value, str):
        return _key_of_text(value) if "-" <= value[:1] <= "9" else value
    if isinstance(value, tuple):
        return tuple(map(label_key, value))
    if is_missing_value(value):
        return None
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = _plain_values(np.array([value]))[0]
    elif isinstance(value, numbers.Real | Decimal):
        number: Any = value
        is_whole = abs(number) < np.inf and number == int(number)
        return int(number) if is_whole else float(number)
    if isinstance(value, datetime):
        # Equal instants do not hash alike in the hour that clocks repeat, but in UTC.
        return value if value.tzinfo is None else value.astimezone(UTC)
    return datetime.combine(value, time()) if isinstance(value, date) else value


def _key_of_text(text: str) -> Hashable:
    """Read back what a number or a time prints as. "1.10" is not how 1.1 prints."""
    if whole := _WHOLE.fullmatch(text):
        return int(whole[1])
    if _DECIMAL.fullmatch(text) and repr(float(text)) == text:
        return float(text)
    if _ISO_TIME.fullmatch(text):
        with suppress(ValueError):
            moment = datetime.fromisoformat(text)
            if not re.search(r"\.[0-9]{6}0*[1-9]", text):  # no nanoseconds were lost
                return label_key(moment)
    return text


def loose_key(value: Any) -> Hashable:
    """Also drop padding, leading zeros and the type of an object such as a UUID."""
    key = label_key(value)
    if isinstance(key, tuple):
        return tuple(map(loose_key, key))
    if isinstance(key, datetime):  # polars and numpy give UTC's clock, without a zone
        return key.replace(tzinfo=None)
    if key is None or isinstance(key, int | float | np.bool_):
        return key
    text = (key.decode("latin-1") if isinstance(key, bytes) else str(key)).strip()
    if whole := _LOOSELY_WHOLE.fullmatch(text):
        return int(whole[1])
    if _DECIMAL.fullmatch(text):
        return float(text)
    return _TRUTHS.get(text, text) if text == key else loose_key(text)


def _plain_values(column: Array) -> list[Any]:
    """List a column's values, without numpy's turning nanoseconds into integers."""
    if column.dtype.kind in "mM":
        in_microseconds = column.astype(f"{column.dtype.kind}8[us]")
        values = in_microseconds.astype(object)
        is_finer = (in_microseconds != column) & ~np.isnat(column)
        values[is_finer] = column[is_finer].astype(str)
        return values.tolist()
    if column.dtype == np.float32 and (column % 1).any():  # its 0.1 is not float64's
        return column.astype(str).astype(float).tolist()
    return column.tolist()


def keys_of(column: Array, key: Callable[[Any], Hashable] = label_key) -> Array:
    """Return each value's key."""
    return np.fromiter(map(key, _plain_values(column)), object, len(column))


class LabelIndex:
    """Finds values among known labels. After the first call, each costs only its own.

    An identical value wins, then the same label in another type, and then a looser
    spelling. So labels that were two when they became known stay two.

    Examples
    --------
    >>> known = LabelIndex(np.array(["7", "07", "008"], dtype=object))
    >>> known.find(np.array(["07", 7.0, 8, 9], dtype=object)).tolist()
    [1, 0, 2, -1]
    """

    def __init__(self, labels: Array) -> None:
        self.labels = canonical(narrowed(labels))

    def find(self, values: Array) -> Array:
        """Return each value's place among the labels, or -1."""
        values = canonical(values)
        if not (len(values) and len(self.labels)):
            return np.full(len(values), -1)
        if values.dtype.kind == self.labels.dtype.kind == "i":
            return self._among_integers(values)
        places = _look_up(self._identical, _plain_values(values))
        if len(left := np.flatnonzero(places < 0)):
            codes, distinct = _factorize_exactly(values[left])
            places[left] = self._by_meaning(distinct)[codes]
        return places

    def _by_meaning(self, values: Array) -> Array:
        places = _look_up(self._same, keys_of(values))
        left = np.flatnonzero(places < 0)
        loose, shared = self._loose if len(left) else ({}, set())
        for at, key in zip(left, keys_of(values[left], loose_key), strict=True):
            if shared and isinstance(values[at], str):
                continue  # the known labels show that spelling tells texts apart
            places[at] = loose.get(key, -1)
            if key in shared:
                warn(
                    f"The label {show(values[at])} could be any of several known ones, "
                    "which differ only in their zeros or padding, so it was taken for "
                    "a new one. Read the column as text, as with dtype=str."
                )
        return places

    @cached_property
    def _identical(self) -> dict[Hashable, int]:
        return _table_of(_plain_values(self.labels))

    @cached_property
    def _same(self) -> dict[Hashable, int]:
        return _table_of(keys_of(self.labels))

    @cached_property
    def _loose(self) -> tuple[dict[Hashable, int], set[Hashable]]:
        """The loose keys that only one label has, and those that several share."""
        table: dict[Hashable, int] = {}
        shared = set()
        for key, place in self._same.items():
            if table.setdefault(loose := loose_key(key), place) != place:
                shared.add(loose)
        return table | dict.fromkeys(shared, -1), shared

    def _among_integers(self, values: Array) -> Array:
        if self._by_offset is not None:
            low, table = self._by_offset
            places = table.take(values.astype(np.int64) - low, mode="clip")
        else:
            order, ordered = self._by_order
            places = order.take(np.searchsorted(ordered, values), mode="clip")
        return np.where(self.labels[places] == values, places, -1)

    @cached_property
    def _by_offset(self) -> tuple[int, Array] | None:
        """For compact integers, a table is far faster than a search."""
        low, high = int(self.labels.min()), int(self.labels.max())
        if high - low >= 8 * len(self.labels):
            return None
        table = np.full(high - low + 1, -1)
        table[self.labels.astype(np.int64) - low] = np.arange(len(self.labels))
        return low, table

    @cached_property
    def _by_order(self) -> tuple[Array, Array]:
        order = np.argsort(self.labels)
        return order, self.labels[order]


def positions_of(values: Array, labels: Array) -> Array:
    """Return each value's place among the labels, or -1."""
    return LabelIndex(labels).find(values)


def _table_of(keys: Any) -> dict[Hashable, int]:
    return dict(zip(keys, range(len(keys)), strict=True))


def _look_up(table: dict[Hashable, int], keys: Any) -> Array:
    return np.fromiter(map(table.get, keys, repeat(-1)), np.intp, len(keys))


def factorize(values: Any, name: str) -> tuple[Array, Array]:
    """Number the labels by first appearance; missing or blank ones get -1.

    A label that comes in several types is listed as it first appears.
    """
    codes, labels = distinct_values(values, name)
    if not _may_repeat(labels):
        return codes, labels
    merged, _ = _factorize_exactly(keys_of(labels))
    firsts = np.unique(merged, return_index=True)[1]
    return np.append(merged, -1)[codes], narrowed(labels[firsts])


def _may_repeat(labels: Array) -> bool:
    """Rule out quickly that two distinct values are one label."""
    if labels.dtype.kind not in "OU":
        return False
    try:
        text = "\n".join(labels.tolist()) + "\n"
    except TypeError:  # not all are text
        return True
    return ".0\n" in text or ":" in text


def distinct_values(values: Any, name: str) -> tuple[Array, Array]:
    """Number values as ``factorize`` does, but let text differ from a number."""
    if library_of(values) == "pandas" and hasattr(values, "factorize"):
        codes, distinct = values.factorize()
        labels = as_column(distinct, name)
    else:
        codes, labels = _factorize_exactly(as_column(values, name))
    absent = is_missing(labels)
    if labels.dtype.kind in "OUS":
        absent |= np.fromiter(map(_is_blank, labels.tolist()), bool, len(labels))
    if not absent.any():
        return codes, labels
    renumbered = np.append(np.where(absent, -1, np.cumsum(~absent) - 1), -1)
    return renumbered[codes], narrowed(labels[~absent])


def _is_blank(label: object) -> bool:
    return isinstance(label, str | bytes) and not label.strip()


def _in_utc_if_repeated(value: Any) -> Any:
    is_repeated = type(value) is datetime and value.fold and value.tzinfo
    return value.astimezone(UTC) if is_repeated else value


def _factorize_exactly(column: Array) -> tuple[Array, Array]:
    if column.dtype == object:
        if datetime in set(map(type, column)):
            # In one zone, the two passes of the hour that clocks repeat compare equal.
            column = np.fromiter(map(_in_utc_if_repeated, column), object, len(column))
        labels = np.fromiter(dict.fromkeys(column), dtype=object)
        return _look_up(_table_of(labels), column), labels
    labels, codes = np.unique(column, return_inverse=True)
    first = np.full(len(labels), len(column))
    np.minimum.at(first, codes, np.arange(len(column)))
    order = np.argsort(first)
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    return rank[codes], labels[order]
