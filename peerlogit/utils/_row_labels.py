"""Compare the indexes of two tables, whichever of their levels holds the ids."""

from functools import cached_property
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from peerlogit.utils._columns import (
    as_column,
    canonical,
    counts_from_zero,
    first_with_index,
    narrowed,
)
from peerlogit.utils._labels import LabelIndex, factorize, keys_of, label_key, loose_key
from peerlogit.utils._messages import show
from peerlogit.utils._typing import Array

#: One array for each level of an index.
Labels: TypeAlias = tuple[Array, ...]

#: Labels that share less than this are two numberings, which say nothing of each other.
RELATED_SHARE = 0.25
#: With fewer distinct values than this, a level holds groups and not people.
_DISTINCT_SHARE = 0.6
#: Two indexes that differ mostly do so at once, so this many labels are compared first.
_SCREENED = 256


def labels_of(data: object) -> Labels | None:
    """Return the index of a pandas table or column, else None."""
    if first_with_index(data) is None:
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

    def plain(value: object) -> object:
        key = label_key(value)
        return key if isinstance(key, int | float | str | None) else str(key)

    return tuple(
        narrowed(keys_of(level, plain))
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


class RowIndex:
    """Finds labels among some others, by the reading of the levels that finds most."""

    def __init__(self, among: Labels) -> None:
        self._among = among

    def find(self, labels: Labels) -> Array:
        """Return each label's place, or -1."""
        found = []
        if len(labels) == len(self._among):
            found.append(self._of_all_levels.find(_joined(labels)))
        if len(labels) > 1 or len(self._among) > 1:
            levels = [level for level in labels if names_people(level)]
            found += [each.find(level) for level in levels for each in self._by_level]
        nowhere = np.full(len(labels[0]), -1)
        return max(found, key=lambda places: (places >= 0).sum(), default=nowhere)

    @cached_property
    def _of_all_levels(self) -> LabelIndex:
        return LabelIndex(_joined(self._among))

    @cached_property
    def _by_level(self) -> list[LabelIndex]:
        return [LabelIndex(level) for level in self._among if names_people(level)]


def locate(labels: Labels, among: Labels) -> Array:
    """Find each label's place among the others, or -1."""
    return RowIndex(among).find(labels)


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
        return labels[0]
    rows = zip(*(canonical(level).tolist() for level in labels), strict=True)
    return np.fromiter(rows, dtype=object)


def _equal(first: Array, second: Array) -> bool:
    if first is second:
        return True
    try:
        if first.dtype == second.dtype and np.array_equal(first, second):
            return True
    except TypeError:  # pandas' NA has no truth value
        pass
    starts = (keys_of(each[:_SCREENED], loose_key).tolist() for each in (first, second))
    if next(starts) != next(starts):
        return False
    known = LabelIndex(second)
    return np.array_equal(known.find(first), known.find(second))


def index_names(data: Any) -> tuple[str, ...]:
    """Return the names of a pandas index's levels, if it has them and no repeats."""
    if (
        first_with_index(data) is None
        or None in data.index.names
        or not data.index.is_unique
    ):
        return ()
    return tuple(map(str, data.index.names))
