"""One layer's running sums, from which any group's sums before any time are read."""

from typing import Any, NamedTuple, Self

import numpy as np

from peerlogit.utils import Array

NO_GROUP = 0
#: More keys than this are sorted before a search, which then stays in the cache.
_MOST_UNSORTED = 512


class Tally(NamedTuple):
    """One layer's running sums, ordered by group and then by time.

    A *cell* is a group's place among ``keys``, times ``span``, plus the rank of a time.
    An amount's ``sums[i]`` adds up all the cells before ``cells[i]``, and ``starts``
    has each group's first cell. So a group's sum before some time is a difference.

    Say that group 0 gets outcomes at the ranks 0 and 2, and group 1 at rank 1, with a
    span of 4. The cells are 0, 2 and 5. Group 0's sum before rank 2 ends at cell 2, in
    place 1, and so is ``sums[1] - sums[0]``.
    """

    keys: Array
    starts: Array
    cells: Array
    #: An array for each amount. Counts take half the bits that chances do.
    sums: list[Array]
    span: int

    @classmethod
    def of(
        cls, keys: Array, ranks: Array, span: int, amounts: Array
    ) -> tuple[Self, Array]:
        """Take rows in order of key and then of rank. Also return each one's group."""
        is_first = np.diff(keys, prepend=np.uint64(NO_GROUP)) != 0
        groups = np.cumsum(is_first) - 1
        cells = groups * span + ranks
        firsts = np.flatnonzero(np.diff(cells, prepend=-1))
        ends, sums = np.append(firsts, len(keys)), []
        for at, amount in enumerate(amounts):
            is_count = 2 * at < len(amounts)
            running = np.zeros(len(keys) + 1, np.int32 if is_count else np.int64)
            np.cumsum(amount, dtype=running.dtype, out=running[1:])
            sums.append(running[ends] if len(firsts) < len(keys) else running)
        starts = np.flatnonzero(is_first[firsts]).astype(np.int32)
        return cls(keys[is_first], starts, cells[firsts], sums, span), groups

    def of_keys(self, keys: Array, ranks: Array) -> Array:
        """Return each key's sums over the times of a lower rank than its own."""
        if not len(self.keys):
            return np.zeros((len(self.sums), len(keys)), dtype=np.int64)
        groups = np.minimum(search_sorted(self.keys, keys), len(self.keys) - 1)
        return self.of_groups(
            groups, ranks * (self.keys[groups] == keys), search_sorted
        )

    def of_groups(
        self, groups: Array, ranks: Array, search: Any = np.searchsorted
    ) -> Array:
        """Return each group's sums before a rank, given its place among ``keys``."""
        starts = self.starts[groups].astype(np.intp)
        if self.span > 1:
            ends = search(self.cells, groups * np.int64(self.span) + ranks)
        else:  # each group has one cell
            ends = starts + ranks
        return np.array([each[ends] - each[starts] for each in self.sums])

    def rank_of_last(self, count: int, groups: Array, ranks: Array) -> Array:
        """Return the rank at which a group's last ``count`` outcomes began, or -1."""
        running = np.sum(self.sums[: (len(self.sums) + 1) // 2], axis=0)
        ends = self.cells.searchsorted(groups * np.int64(self.span) + ranks)
        firsts = np.searchsorted(running, running[ends] - count, side="right") - 1
        began = self.cells[firsts.clip(0)] % self.span
        return np.where(firsts >= self.starts[groups], began, -1)

    def totals(self) -> Array:
        """Return amounts × groups, over all time."""
        bounds = np.append(self.starts, len(self.cells))
        return np.diff([each[bounds] for each in self.sums])


def order_of(keys: Array, *, is_stable: bool) -> Array:
    """Sort keys. Two quick sorts are faster than numpy's stable one."""
    order = np.argsort(keys)
    if not is_stable:
        return order
    groups = np.cumsum(np.diff(keys[order], prepend=keys[order[:1]]) != 0)
    return np.sort(groups * len(keys) + order) % max(len(keys), 1)


def search_sorted(ordered: Array, values: Array) -> Array:
    """Find each value's place, as ``np.searchsorted`` does."""
    if len(values) <= _MOST_UNSORTED:
        return ordered.searchsorted(values)
    order, places = np.argsort(values), np.empty(len(values), dtype=np.intp)
    places[order] = ordered.searchsorted(values[order])
    return places


class Members(NamedTuple):
    """A tally's own rows and each one's group, in its order, which suits a search."""

    tally: Tally
    rows: Array
    groups: Array

    def sums(self, ranks: Array) -> Array:
        """Return the members' sums, given the rank of a time for each of all rows."""
        return self.tally.of_groups(self.groups, ranks[self.rows])

    def among(self, places: Array) -> "Members":
        """Keep the rows that have a place, which is not -1, and number them by it."""
        rows = places[self.rows]
        return Members(self.tally, rows[rows >= 0], self.groups[rows >= 0])
