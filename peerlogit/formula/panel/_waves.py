"""Which person and which wave each row of a long table is."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from peerlogit.identity import NOBODY
from peerlogit.utils import (
    Array,
    LabelIndex,
    canonical,
    factorize,
    first_few,
    keys_of,
    loose_key,
    show,
    warn_if_rounded,
)

if TYPE_CHECKING:
    from pandas import DataFrame, Series

_MONTH = re.compile(r"[0-9]{4}-[0-9]{2}")


@dataclass(frozen=True)
class Waves:
    """Row r has the id ``ids[persons[r]]``, and the wave ``labels[numbers[r]]``.

    ``moments`` has each wave's place in time, in any unit.
    """

    persons: Array
    ids: Array
    numbers: Array
    labels: Array
    moments: Array

    @classmethod
    def of(cls, table: "DataFrame", id: Any, time: Any) -> Self:
        """Without ``time``, there is one wave."""
        persons, ids = _numbered(table[id], "id")
        warn_if_rounded(ids, f"the column {id!r}")
        numbers, labels = np.zeros(len(table), dtype=np.intp), np.zeros(1, dtype=int)
        moments = np.zeros(1)
        if time is not None:
            numbers, labels = _numbered(table[time], "wave")
            moments = _moments_of(table[time], labels)
            order = np.argsort(moments, kind="stable")
            moments = moments[order].astype(float)
            numbers, labels = np.argsort(order)[numbers], labels[order]
        waves = cls(persons, canonical(ids), numbers, canonical(labels), moments)
        repeats = np.flatnonzero(
            waves.rows_of(persons, numbers) != np.arange(len(table))
        )
        if len(repeats):
            where = (
                ""
                if time is None
                else f" in the wave {show(labels[numbers[repeats[0]]])}"
            )
            advice = (
                "For several waves, pass time=."
                if time is None
                else "Merge or drop the repeats."
            )
            raise ValueError(
                f"The person {show(ids[persons[repeats[0]]])} has more than one "
                f"row{where}, and {len(repeats)} row(s) repeat another in all. {advice}"
            )
        return waves

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def _cells(self) -> LabelIndex:
        return LabelIndex(self.persons * len(self) + self.numbers)

    def rows_of(self, persons: Array, numbers: Array | int) -> Array:
        """Return each person's row in the wave beside them, or NOBODY."""
        cells = self._cells.find(persons * len(self) + numbers)
        is_outside = (persons < 0) | (numbers < 0) | (numbers >= len(self))
        return np.where(is_outside, NOBODY, cells)

    def find_persons(self, ids: Any) -> Array:
        """Return the number of each id, or -1."""
        return _find(self._lookups[0], ids)

    def find_waves(self, labels: Any) -> Array:
        """Return the number of each wave, or -1."""
        return _find(self._lookups[1], labels)

    @cached_property
    def _lookups(self) -> tuple[LabelIndex, LabelIndex]:
        return LabelIndex(self.ids), LabelIndex(self.labels)

    @cached_property
    def _studies(self) -> Array:
        """Number the runs of waves. A new one has none of the earlier ones' people."""
        last = np.zeros(len(self.ids), dtype=np.intp)
        np.maximum.at(last, self.persons, self.numbers)
        reach = np.zeros(len(self), dtype=np.intp)
        np.maximum.at(reach, self.numbers, last[self.persons])
        is_end = np.maximum.accumulate(reach) == np.arange(len(self))
        return np.cumsum(is_end) - is_end

    @cached_property
    def ages(self) -> Array:
        """How many waves of its own run come before each wave."""
        return np.arange(len(self)) - np.searchsorted(self._studies, self._studies)

    @cached_property
    def ends(self) -> Array:
        """The last wave of each wave's run."""
        return np.searchsorted(self._studies, self._studies, side="right") - 1

    @cached_property
    def rows_by_wave(self) -> list[Array]:
        return split_by(self.numbers, len(self))

    @cached_property
    def places(self) -> Array:
        """Each row's place among those of its wave."""
        places = np.empty(len(self.numbers), dtype=np.intp)
        for rows in self.rows_by_wave:
            places[rows] = np.arange(len(rows))
        return places


def split_by(numbers: Array, count: int) -> list[Array]:
    """List the places of each number from 0 to ``count`` - 1."""
    order = np.argsort(numbers.astype(np.min_scalar_type(count)), kind="stable")
    return np.split(order, np.cumsum(np.bincount(numbers, minlength=count))[:-1])


def _find(lookup: LabelIndex, values: Any) -> Array:
    codes, distinct = factorize(values, "the ids")
    return np.append(lookup.find(distinct), -1)[codes]


def _numbered(column: "Series", what: str) -> tuple[Array, Array]:
    codes, labels = factorize(column, str(column.name))
    if codes.min(initial=0) < 0:
        raise ValueError(
            f"The column {column.name!r} is missing at row {codes.argmin()}. Give "
            f"every row its {what}."
        )
    return codes.astype(np.intp), labels


def _moments_of(column: "Series", labels: Array) -> Array:
    """Return a number for each wave, which rises with time."""
    if getattr(column.dtype, "ordered", False):
        return column.dtype.categories.get_indexer(labels)
    moments = keys_of(labels, _moment)
    kinds = {isinstance(each, datetime) for each in moments}
    if not any(isinstance(each, str) for each in moments) and len(kinds) == 1:
        first = moments.min()
        return keys_of(moments, lambda each: _as_number(each - first))
    if not any(isinstance(each, str) for each in labels):
        with suppress(TypeError):  # such as intervals, which have only an order
            return np.argsort(np.argsort(labels))
    raise ValueError(
        f"The waves of {column.name!r} are named by text whose order is unclear: "
        f"{first_few(labels, 10)}. Use numbers or dates, or give the order, as in "
        "pd.Categorical(column, [first, second, ...], ordered=True), with the fitted "
        "waves among them."
    )


def _moment(label: Any) -> Any:
    """Read a wave's label as a number or a time, or else as text."""
    key = loose_key(getattr(label, "ordinal", label))  # a pandas Period counts itself
    if isinstance(label, timedelta):
        return label.total_seconds()
    if isinstance(key, str) and _MONTH.fullmatch(key):
        return loose_key(f"{key}-01")
    return key if isinstance(key, int | float | datetime) else str(key)


def _as_number(span: Any) -> float:
    return span.total_seconds() if isinstance(span, timedelta) else span
