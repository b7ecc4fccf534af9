"""The labels, of groups or of people, that have come since the fit."""

from typing import NamedTuple, Self

import numpy as np

from peerlogit.estimator.urn.rows._keys import HASH_BIT
from peerlogit.identity import hash_column, hash_rows
from peerlogit.utils import Array, LabelIndex, State, as_plain, keys_of

#: An index is merged into the one before it, unless that is this many times as long.
_GROWTH = 4


class LaterLabels(NamedTuple):
    """One column's later labels. Each has a key, which goes on from the fitted ones'.

    It never changes. More labels give a new one that shares most of its indexes.
    """

    first_key: int
    indexes: tuple[LabelIndex, ...] = ()
    #: The keys of the labels that a model of format 4 holds, which are their hashes.
    hashes: Array = np.zeros(0, dtype=np.uint64)

    def keys(self, labels: Array, fitted: Array) -> tuple[Array, Self]:
        """Return the keys of distinct labels, and an index that has all of them.

        ``fitted`` has each one's place in the fit, or -1.
        """
        keys, left = (fitted + 1).astype(np.uint64), np.flatnonzero(fitted < 0)
        first = self.first_key
        for index in self.indexes:
            places = index.find(labels[left])
            keys[left], left = first + places, left[places < 0]
            first += len(index.labels)
        if len(self.hashes) and len(left):
            new = labels[left]
            new = new if new.dtype.kind == "i" else keys_of(new)
            keys[left] = hash_rows([hash_column(new)]) | HASH_BIT
            left = left[~np.isin(keys[left], self.hashes)]
        if not len(left):
            return keys, self
        keys[left] = first + np.arange(len(left))
        return keys, self._replace(indexes=(*self.indexes, LabelIndex(labels[left])))

    def merged(self) -> Self:
        """Merge the last indexes, so that there are always few to look through."""
        indexes = list(self.indexes)
        while indexes[1:] and len(indexes[-2].labels) < _GROWTH * len(
            indexes[-1].labels
        ):
            parts = [each.labels for each in indexes[-2:]]
            if parts[0].dtype != parts[1].dtype:
                parts = list(map(keys_of, parts))
            indexes[-2:] = [LabelIndex(np.concatenate(parts))]
        return self._replace(indexes=tuple(indexes))

    def to_state(self) -> State:
        labels = as_plain(tuple(each.labels for each in self.indexes))
        return {"labels": labels, "hashes": self.hashes}

    @classmethod
    def from_state(cls, state: State, first_key: int) -> Self:
        return cls(first_key, tuple(map(LabelIndex, state["labels"])), state["hashes"])
