"""The known outcomes of every group, by when they became known.

A ledger never changes. Adding rows gives a new one that shares the old one's segments,
so an update costs what its batch costs, and one that fails leaves nothing behind. A row
is replaced by entering its old self again with the sign -1. The two entries are dropped
when their segments merge.

A group is known by a 64-bit key, and 0 is no group. A *layer* is a tuple of columns:
one for a column of labels, and more for a cross.

For example, say that a shop's outcomes 1, 0, 1 became known at the times 1, 2, 5. Its
running counts are (0, 1), (1, 1), (1, 2). A row at time 4 finds its place among those
times, and reads one peer of each class.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from peerlogit.estimator.urn._tally import (
    NO_GROUP,
    Members,
    Tally,
    order_of,
    search_sorted,
)
from peerlogit.identity import hash_rows
from peerlogit.model import UNKNOWN
from peerlogit.utils import Array

#: Chances are summed as integers in this unit, so that no sum depends on its order.
CHANCE_UNIT = 2**30
#: A segment is merged into the one before it, unless that is this many times as long.
_GROWTH = 4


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


def _without_replaced(entries: Entries) -> Entries:
    """Drop each entry that a later one undoes, along with that one."""
    order = np.argsort(entries.persons, kind="stable")
    persons, signs = entries.persons[order], entries.signs[order]
    has_next = np.append(persons[1:] == persons[:-1], False)
    is_unknown = entries.outcomes[order] == UNKNOWN  # which needs no undoing
    is_undone = has_next & (signs > 0) & (np.roll(signs, -1) < 0) & ~is_unknown
    is_dropped = is_undone | np.roll(is_undone, 1) | (has_next & is_unknown)
    return entries.take(np.sort(order[~is_dropped]))


def keys_in(groups: Array, layers: Sequence[tuple[int, ...]]) -> Array:
    """Return layers × rows of keys. Whoever lacks one of a cross's groups has none."""
    keys = groups.T[[layer[0] for layer in layers]]
    for place in range(1, max(map(len, layers))):
        longer = [at for at, layer in enumerate(layers) if len(layer) > place]
        first, more = keys[longer], groups.T[[layers[at][place] for at in longer]]
        has_both = (first != NO_GROUP) & (more != NO_GROUP)
        keys[longer] = hash_rows([first, more]) * has_both
    return keys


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
    def net_counts(self) -> Array:
        """How many outcomes each of those times adds, less those that it takes out."""
        known = self.entries.outcomes != UNKNOWN
        ranks = self.times.searchsorted(self.entries.known_at[known])
        return np.bincount(ranks, self.entries.signs[known])

    @cached_property
    def tallies(self) -> list[Tally]:
        return [each.tally for each in self._tallied()]

    def members(self) -> list[Members]:
        """Build the tallies, and keep for a fit where each row lies in them."""
        members = list(self._tallied())
        vars(self)["tallies"] = [each.tally for each in members]
        return members

    def _tallied(self) -> Iterator[Members]:
        known = np.flatnonzero(self.entries.outcomes != UNKNOWN).astype(np.int32)
        known = known[np.argsort(self.entries.known_at[known], kind="stable")]
        span = len(self.times)
        ranks = self.times.searchsorted(self.entries.known_at[known])
        amounts = self.entries.amounts().take(known, axis=1)
        columns = np.asfortranarray(self.entries.groups[known])
        for layer in self.layers:
            keys = keys_in(columns, [layer])[0]
            order = order_of(keys, is_stable=span > 1)
            order = order[np.count_nonzero(keys == NO_GROUP) :]
            own = amounts.take(order, axis=1)
            tally, groups = Tally.of(keys[order], ranks[order], span, own)
            yield Members(tally, known[order], groups.astype(np.int32))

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
        merged = Segment(_without_replaced(joined(parts)), self.layers)
        return replace(self, segments=(*segments, merged))

    @cached_property
    def _standing_times(self) -> list[Array]:
        """Each segment's times, but for those whose outcomes were all taken out."""
        undone = np.concatenate(
            [[], *(each.times[each.net_counts <= 0] for each in self.segments[1:])]
        )
        if not len(undone):
            return [each.times for each in self.segments]
        counts = np.zeros(len(undone))
        for segment in filter(lambda each: len(each.times), self.segments):
            ranks = segment.times.searchsorted(undone).clip(max=len(segment.times) - 1)
            counts += segment.net_counts[ranks] * (segment.times[ranks] == undone)
        void = undone[counts == 0]
        return [each.times[~np.isin(each.times, void)] for each in self.segments]

    def latest_before(self, times: Array) -> Array:
        """Return when the last outcome before each time became known, or -infinity."""
        latest = np.full(len(times), -np.inf)
        for known in filter(len, self._standing_times):
            ranks = search_sorted(known, times)
            np.maximum(latest, known[ranks - 1], out=latest, where=ranks > 0)
        return latest

    def sums(
        self, groups: Array, times: Array, own: Entries, places: Sequence[int]
    ) -> Array:
        """Return amounts × layers × rows, over the peers known before a row's time.

        ``places`` picks the layers, and ``times`` is one line for all of them or one
        for each. ``own`` has each row's own entry, which is left out.
        """
        layers = [self.layers[at] for at in places]
        keys = keys_in(groups, layers)
        sums = np.zeros((2 * own.chances.shape[1] - 1, *keys.shape), dtype=np.int64)
        for segment in self.segments:
            ranks = search_sorted(segment.times, times.ravel()).reshape(times.shape)
            for line, of_layer in enumerate(np.broadcast_to(ranks, keys.shape)):
                tally = segment.tallies[places[line]]
                sums[:, line] += tally.of_keys(keys[line], of_layer)
        if (is_counted := (own.outcomes != UNKNOWN) & (own.known_at < times)).any():
            is_among = (keys_in(own.groups, layers) == keys) & (keys != NO_GROUP)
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
