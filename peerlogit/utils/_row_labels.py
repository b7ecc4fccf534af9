"""Compare two sets of row labels, across spellings and the levels of a MultiIndex."""

import numbers
import re
from datetime import UTC, datetime
from functools import cached_property
from itertools import product
from typing import TypeAlias

import numpy as np

from peerlogit.utils._columns import (
    Lookup,
    as_column,
    canonical,
    counts_from_zero,
    factorize,
    is_aware,
    is_missing,
    library_of,
    narrowed,
)
from peerlogit.utils._messages import show
from peerlogit.utils._typing import Array

#: One array for each level of an index.
Labels: TypeAlias = tuple[Array, ...]

#: Labels that share less than this are two numberings, which say nothing of each other.
RELATED_SHARE = 0.25
#: With fewer distinct values than this, a level holds groups and not people.
_DISTINCT_SHARE = 0.6
_WHOLE_NUMBER = re.compile(r"\s*([+-]?[0-9]{1,30})(?:\.0*)?\s*")
_SCREENED = 256


def labels_of(data: object) -> Labels | None:
    """Return the index of a pandas table or column, else None."""
    if library_of(data) != "pandas" or not hasattr(data, "iloc"):
        return None
    index = data.index  # type: ignore[attr-defined]
    levels = map(index.get_level_values, range(index.nlevels))
    return tuple(as_column(level, "the index") for level in levels)


def as_labels(ids: Array) -> Labels:
    """Split ids that are tuples, as those of a MultiIndex are, into levels."""
    if ids.dtype == object and len(ids) and isinstance(ids[0], tuple):
        shapes = {len(each) if isinstance(each, tuple) else 0 for each in ids}
        if len(shapes) == 1 and ids[0]:
            return tuple(as_column(level, "ids") for level in zip(*ids, strict=True))
    return (ids,)


def as_plain(labels: Labels) -> Labels:
    """Copy labels as numbers, times and text, which any serialiser can store."""
    return tuple(
        _keys(level)
        if level.dtype == object and set(map(type, level)) != {str}
        else level.copy()
        for level in labels
    )


def take_labels(labels: Labels, rows: Array | slice) -> Labels:
    """Keep some rows of every level."""
    return tuple(level[rows] for level in labels)


def is_default(labels: Labels) -> bool:
    """Tell whether the labels run 0, 1, 2, ..., as those of any new table do."""
    return len(labels) == 1 and counts_from_zero(labels[0])


def agree(first: Labels, second: Labels) -> bool:
    """Tell whether the two name the same rows in the same order."""
    if len(first[0]) != len(second[0]):
        return False
    if len(first) == len(second) and all(map(_equal, first, second)):
        return True
    return any(_equal(a, b) and names_people(a) for a, b in product(first, second))


class LabelLookup:
    """Finds labels among some others, by the reading of the levels that finds most."""

    def __init__(self, among: Labels) -> None:
        self._among = among

    def find(self, labels: Labels) -> Array:
        """Return each label's place, or -1."""
        found = []
        if len(labels) == len(self._among):
            found.append(self._of_all_levels.find(_joined(labels)))
        if len(labels) > 1 or len(self._among) > 1:
            levels = [_keys(level) for level in labels if names_people(level)]
            found += [each.find(level) for level in levels for each in self._by_level]
        nowhere = np.full(len(labels[0]), -1)
        return max(found, key=lambda places: (places >= 0).sum(), default=nowhere)

    @cached_property
    def _of_all_levels(self) -> Lookup:
        return Lookup(_joined(self._among))

    @cached_property
    def _by_level(self) -> list[Lookup]:
        return [Lookup(_keys(level)) for level in self._among if names_people(level)]


def locate(labels: Labels, among: Labels) -> Array:
    """Find each label's place among the others, or -1."""
    return LabelLookup(among).find(labels)


class NameLookup:
    """Finds groups by name. "07" is not "7", but text may stand for a number."""

    def __init__(self, names: Array) -> None:
        self._names = narrowed(names)
        self._exact, self._loose = Lookup(self._names), LabelLookup((self._names,))

    def find(self, names: Array) -> Array:
        """Return each name's place, or -1."""
        if len(names) and len(self._names):
            is_text = isinstance(names[0], str), isinstance(self._names[0], str)
            if is_text[0] != is_text[1]:
                found = self._exact.find(canonical(names))
                return np.where(found < 0, self._loose.find((names,)), found)
        return self._exact.find(canonical(names))


def is_permutation(places: Array) -> bool:
    """Tell whether the places are 0 to n - 1, each once."""
    inside = len(places) > 0 and places.min() >= 0 and places.max() < len(places)
    return bool(inside and np.bincount(places).max() == 1)


def disagree(first: Labels, second: Labels) -> bool:
    """Tell whether two equally long inputs name the same people in other rows."""
    if len(first[0]) != len(second[0]) or agree(first, second):
        return False
    if is_default(second):
        first, second = second, first
    if is_default(first):
        # A reset index overlaps any other. Only a full shuffle of it is evidence.
        return is_permutation(locate(second, first))
    directions = ((first, second), (second, first))
    return all(np.mean(locate(*pair) >= 0) >= RELATED_SHARE for pair in directions)


def names_people(level: Array) -> bool:
    """Tell a level of ids, with at most a few repeats, from one of group labels."""
    return len(factorize(level, "the index")[1]) >= _DISTINCT_SHARE * len(level)


def first_difference(first: Labels, second: Labels) -> tuple[int, str, str]:
    """Return the first row at which two sets of labels differ, and both labels."""
    differs = locate(first, second) != locate(second, second)
    at = int(np.argmax(differs))
    shown = [", ".join(show(level[at]) for level in each) for each in (first, second)]
    return at, shown[0], shown[1]


def _joined(labels: Labels) -> Array:
    if len(labels) == 1:
        return _keys(labels[0])
    rows = zip(*(_keys(level).tolist() for level in labels), strict=True)
    return np.fromiter(rows, dtype=object)


def _equal(first: Array, second: Array) -> bool:
    if first is second:
        return True
    if not np.array_equal(_keys(first[:_SCREENED]), _keys(second[:_SCREENED])):
        return False
    try:
        if first.dtype == second.dtype and np.array_equal(first, second):
            return True
    except TypeError:  # pandas' NA has no truth value
        pass
    return np.array_equal(_keys(first), _keys(second))


def _keys(level: Array) -> Array:
    """Spell each label one way, so that 7, "7" and 7.0 are equal."""
    level = canonical(level)
    if level.dtype.kind in "ibmM":
        return level
    sample = level[:: len(level) // _SCREENED + 1].tolist()
    if all(type(each) is str and _key(each) == each for each in sample) and (
        set(map(type, level)) == {str}
    ):
        return level  # plain words, the usual kind of text id
    keys = np.fromiter(map(_key, level.tolist()), object, len(level))
    keys[is_missing(level)] = ""
    return narrowed(keys)


def _key(value: object) -> int | str:
    if isinstance(value, str):
        number = _WHOLE_NUMBER.fullmatch(value)
        return int(number[1]) if number else value.strip()
    if isinstance(value, bytes):
        return _key(value.decode("latin-1"))
    if isinstance(value, numbers.Real) and value % 1 == 0:
        return int(value)  # type: ignore[call-overload]
    if isinstance(value, datetime) and is_aware(value):
        return value.astimezone(UTC).isoformat()
    return str(value)
