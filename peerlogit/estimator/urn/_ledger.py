"""The known outcomes of every group, by when they became known.

A ledger never changes. Adding rows gives a new one that shares the old one's segments,
so an update costs what its batch costs, and one that fails leaves nothing behind. A row
is replaced by entering its old self again with the sign -1.

A group is known by a 64-bit key, and 0 is no group. A *layer* is a tuple of columns:
one for a column of labels, and more for a cross.

For example, say that a shop's outcomes 1, 0, 1 became known at the times 1, 2, 5. Its
running counts are (0, 1), (1, 1), (1, 2). A row at time 4 finds its place among those
times, and reads one peer of each class.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from peerlogit.identity import hash_rows
from peerlogit.model import UNKNOWN
from peerlogit.utils import Array

NO_GROUP = 0
#: Chances are summed as integers in this unit, so that no sum depends on its order.
CHANCE_UNIT = 2**30
#: A segment is merged into the one before it, unless that is this many times as long.
_GROWTH = 4
#: More keys than this are sorted before a search, which then stays in the cache.
_MOST_UNSORTED = 512


class Entries(NamedTuple):
    """Some rows, as the ledger holds them."""

    #: A key for who each row is.
    persons: Array
    #: Rows × columns of groups' keys.
    groups: Array
    #: Each row's class, or UNKNOWN.
    outcomes: Array
    #: When that became known; 0 in a model without time.
    known_at: Array
    #: Rows × classes: what the covariates alone expect, in ``CHANCE_UNIT``.
    chances: Array
    signs: Array

    def take(self, rows: Array | slice) -> "Entries":
        return Entries(*(each[rows] for each in self))

    def amounts(self) -> Array:
        """Return what each row adds to its groups, as (2 classes - 1) × rows.

        That is 1 for its class, and then its chance of each class but the first.
        """
        counts = self.outcomes == np.arange(self.chances.shape[1])[:, None]
        signs = self.signs * (self.outcomes != UNKNOWN)
        return np.multiply(np.vstack([counts, self.chances.T[1:]]), signs, order="C")


def joined(parts: Sequence[Entries]) -> Entries:
    """Put entries end to end."""
    return Entries(*map(np.concatenate, zip(*parts, strict=True)))


def keys_in(groups: Array, layers: Sequence[tuple[int, ...]]) -> Array:
    """Return layers × rows of keys. Whoever lacks one of a cross's groups has none."""
    keys = groups.T[[layer[0] for layer in layers]]
    for place in range(1, max(map(len, layers))):
        longer = [at for at, layer in enumerate(layers) if len(layer) > place]
        first, more = keys[longer], groups.T[[layers[at][place] for at in longer]]
        has_both = (first != NO_GROUP) & (more != NO_GROUP)
        keys[longer] = hash_rows([first, more]) * has_both
    return keys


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
        groups = np.minimum(_search(self.keys, keys), len(self.keys) - 1)
        return self.of_groups(groups, ranks * (self.keys[groups] == keys), _search)

    def of_groups(
        self, groups: Array, ranks: Array, search: Any = np.searchsorted
    ) -> Array:
        """Return each group's sums before a rank, given its place among ``keys``."""
        starts = self.starts[groups].astype(np.intp)
        if self.span > 1:
            ends = search(self.cells, groups * self.span + ranks)
        else:  # each group has one cell
            ends = starts + ranks
        return np.array([each[ends] - each[starts] for each in self.sums])

    def totals(self) -> Array:
        """Return amounts × groups, over all time."""
        bounds = np.append(self.starts, len(self.cells))
        return np.diff([each[bounds] for each in self.sums])


def _order_of(keys: Array, *, is_stable: bool) -> Array:
    """Sort keys. Two quick sorts are faster than numpy's stable one."""
    order = np.argsort(keys)
    if not is_stable:
        return order
    groups = np.cumsum(np.diff(keys[order], prepend=keys[order[:1]]) != 0)
    return np.sort(groups * len(keys) + order) % max(len(keys), 1)


def _search(ordered: Array, values: Array) -> Array:
    if len(values) <= _MOST_UNSORTED:
        return ordered.searchsorted(values)
    order, places = np.argsort(values), np.empty(len(values), dtype=np.intp)
    places[order] = ordered.searchsorted(values[order])
    return places


@dataclass(frozen=True)
class Segment:
    """Some entries, and the indexes that are built from them when first needed."""

    entries: Entries
    layers: tuple[tuple[int, ...], ...]

    def __len__(self) -> int:
        return len(self.entries.persons)

    @cached_property
    def times(self) -> Array:
        """The distinct times at which outcomes became known."""
        return np.unique(self.entries.known_at[self.entries.outcomes != UNKNOWN])

    @cached_property
    def tallies(self) -> list[Tally]:
        return [tally for tally, *_ in self._tallied()]

    def _tallied(self) -> Iterator[tuple[Tally, Array, Array, Array]]:
        """Yield each tally, and in its order the rows, their groups and amounts."""
        known = np.flatnonzero(self.entries.outcomes != UNKNOWN)
        known = known[np.argsort(self.entries.known_at[known], kind="stable")]
        span = len(self.times)
        ranks = self.times.searchsorted(self.entries.known_at[known])
        amounts = self.entries.amounts().take(known, axis=1)
        columns = np.asfortranarray(self.entries.groups[known])
        for layer in self.layers:
            keys = keys_in(columns, [layer])[0]
            order = _order_of(keys, is_stable=span > 1)
            order = order[np.count_nonzero(keys == NO_GROUP) :]
            own = amounts.take(order, axis=1)
            tally, groups = Tally.of(keys[order], ranks[order], span, own)
            yield tally, known[order], groups, own

    def own_sums(self, times: Array) -> Iterator[tuple[Tally, Array, Array]]:
        """Yield each layer's tally, its rows, and their peers' sums before their times.

        ``Ledger.sums`` gives the same, but this builds the tallies on the way, and so
        knows each row's group without a search.
        """
        ranks, tallies = _search(self.times, times), []
        sees_itself = self.entries.known_at < times
        for tally, rows, groups, own in self._tallied():
            sums = tally.of_groups(groups, ranks[rows])
            if sees_itself.any():
                sums -= own * sees_itself[rows]
            tallies.append(tally)
            yield tally, rows, sums
        vars(self)["tallies"] = tallies

    @cached_property
    def _by_person(self) -> tuple[Array, Array]:
        rows = np.flatnonzero(self.entries.signs > 0)
        rows = rows[np.argsort(self.entries.persons[rows], kind="stable")]
        return rows, self.entries.persons[rows]

    def rows_of(self, persons: Array) -> Array:
        """Return each person's latest row, or -1."""
        rows, known = self._by_person
        places = known.searchsorted(persons, side="right") - 1
        return np.where(known[places] == persons, rows[places], -1)


@dataclass(frozen=True)
class Ledger:
    """The fitted rows, and then those of later updates in ever shorter segments."""

    segments: tuple[Segment, ...]

    @property
    def layers(self) -> tuple[tuple[int, ...], ...]:
        return self.segments[0].layers

    def find(self, persons: Array) -> Entries:
        """Return what is held of each person. Anyone else gets an unknown outcome."""
        found = self.segments[0].entries.take(np.zeros(len(persons), dtype=np.intp))
        found.outcomes[:] = UNKNOWN
        for segment in self.segments:
            rows = segment.rows_of(persons)
            if (is_held := rows >= 0).any():
                for column, held in zip(found, segment.entries, strict=True):
                    column[is_held] = held[rows[is_held]]
        return found

    def with_entries(self, new: Entries, replaced: Entries) -> "Ledger":
        """Return a ledger with some rows added, and others taken out."""
        replaced = replaced.take(replaced.outcomes != UNKNOWN)
        parts = [replaced._replace(signs=-replaced.signs), new]
        segments = list(self.segments)
        # The fitted rows are never merged, so that no update costs what they do.
        while segments[1:] and len(segments[-1]) < _GROWTH * sum(
            len(p.signs) for p in parts
        ):
            parts.insert(0, segments.pop().entries)
        return replace(self, segments=(*segments, Segment(joined(parts), self.layers)))

    def sums(self, groups: Array, times: Array, own: Entries) -> Array:
        """Return amounts × layers × rows, over the peers known before a row's time.

        ``own`` has each row's own entry, which is left out.
        """
        keys = keys_in(groups, self.layers)
        sums = np.zeros((2 * own.chances.shape[1] - 1, *keys.shape), dtype=np.int64)
        for segment in self.segments:
            ranks = _search(segment.times, times)
            for at, tally in enumerate(segment.tallies):
                sums[:, at] += tally.of_keys(keys[at], ranks)
        if (is_counted := (own.outcomes != UNKNOWN) & (own.known_at < times)).any():
            is_among = (keys_in(own.groups, self.layers) == keys) & (keys != NO_GROUP)
            sums -= (is_among & is_counted) * own.amounts()[:, None]
        return sums

    def current(self) -> Entries:
        """Return the entries that stand, each with a known outcome."""
        entries = joined([segment.entries for segment in self.segments])
        persons, signs = entries.persons, entries.signs * (entries.outcomes != UNKNOWN)
        # Whatever came before a person's last removal has been taken out.
        _, people = np.unique(persons, return_inverse=True)
        last_removal = np.full(len(persons), -1)
        np.maximum.at(last_removal, people[signs < 0], np.flatnonzero(signs < 0))
        return entries.take(
            (signs > 0) & (np.arange(len(signs)) > last_removal[people])
        )
