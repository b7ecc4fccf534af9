"""Which person and which wave each row of a long table is."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from peerlogit.identity import NOBODY
from peerlogit.utils import (
    Array,
    Lookup,
    NameLookup,
    canonical,
    factorize,
    first_few,
    show,
    warn_if_rounded,
)

if TYPE_CHECKING:
    from pandas import DataFrame, Series

_NUMBER = re.compile(r"\s*[+-]?[0-9]+\s*")
_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}(-[0-9]{2})?")


@dataclass(frozen=True)
class Waves:
    """Row r has the id ``ids[persons[r]]``, and the wave ``labels[numbers[r]]``."""

    persons: Array
    ids: Array
    numbers: Array
    labels: Array

    @classmethod
    def of(cls, table: "DataFrame", id: Any, time: Any) -> Self:
        """Without ``time``, there is one wave."""
        persons, ids = _numbered(table[id], "id")
        warn_if_rounded(ids, f"the column {id!r}")
        numbers, labels = np.zeros(len(table), dtype=np.intp), np.zeros(1, dtype=int)
        if time is not None:
            numbers, labels = _numbered(table[time], "wave")
            order = _order_of(table[time], labels)
            numbers, labels = np.argsort(order)[numbers], labels[order]
        waves = cls(persons, canonical(ids), numbers, canonical(labels))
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
    def _cells(self) -> Lookup:
        return Lookup(self.persons * len(self) + self.numbers)

    def rows_of(self, persons: Array, numbers: Array) -> Array:
        """Return each person's row in the wave beside them, or NOBODY."""
        cells = self._cells.find(persons * len(self) + numbers)
        return np.where((persons < 0) | (numbers < 0), NOBODY, cells)

    def find_persons(self, ids: Any) -> Array:
        """Return the number of each id, or -1."""
        return _find(self._lookups[0], ids)

    def find_waves(self, labels: Any) -> Array:
        """Return the number of each wave, or -1."""
        return _find(self._lookups[1], labels)

    @cached_property
    def _lookups(self) -> tuple[NameLookup, NameLookup]:
        return NameLookup(self.ids), NameLookup(self.labels)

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


def _find(lookup: NameLookup, values: Any) -> Array:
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


def _order_of(column: "Series", labels: Array) -> Array:
    """Return the places of the waves' labels, from the earliest on."""
    if getattr(column.dtype, "ordered", False):
        return np.argsort(column.dtype.categories.get_indexer(labels))
    texts = [each for each in labels.tolist() if isinstance(each, str)]
    if len(texts) == len(labels) and all(map(_NUMBER.fullmatch, texts)):
        return np.argsort(list(map(int, texts)))
    if not texts or (
        len(texts) == len(labels) and all(map(_ISO_DATE.fullmatch, texts))
    ):
        return np.argsort(labels)
    raise ValueError(
        f"The waves of {column.name!r} are named by text whose order is unclear: "
        f"{first_few(labels, 10)}. Use numbers or dates, or give the order, as in "
        "pd.Categorical(column, [first, second, ...], ordered=True)."
    )
