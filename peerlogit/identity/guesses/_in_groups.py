"""Tell fitted people from newcomers, where each row brings its own groups.

A fitted person who is taken for a newcomer would see their own outcome. A newcomer who
is taken for a fitted person would lose that peer's. So a row is a fitted person only on
evidence that chance would not give: its index label together with its values, or values
that are all its own.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from peerlogit.identity._evidence import NOBODY, RowMatch
from peerlogit.identity._hashes import hash_rows
from peerlogit.utils import (
    Array,
    Labels,
    RowIndex,
    is_default,
    locate,
    names_people,
    ranks_within,
)

#: What is less likely than this is taken not to have happened by chance.
BEYOND_CHANCE = 1e-4
#: Where more of the people than this have a twin, as in repeated measures, a twin of
#: theirs is as likely to be a newcomer.
_MOST_TWINS, _FEW_TWINS = 0.2, 0.001
#: Chance does not fill this share of so many groups with just their fitted numbers.
_FEWEST_FILLED, _FILLED_SHARE = 10, 0.9
NEW_GROUP = -2


class Description(NamedTuple):
    """Some rows' index, their labels in each layer, and a hash of their values."""

    labels: Labels | None
    groups: Mapping[str, Array]
    values: Array
    #: Whether a column shows the rows to be an edited copy of these fitted ones.
    is_copy_of: Callable[[Array], bool] = lambda rows: False
    #: Whether the columns hold the training values, in another order.
    is_permuted: bool = False


@dataclass(frozen=True)
class Matcher(ABC):
    """Some known people: their index and hashed values, and their outcomes.

    ``has_ids`` says that a label alone names a person, as a row number does not.
    """

    labels: Labels | None
    values: Array
    outcomes: Array
    has_ids: bool

    def find(self, given: Description) -> RowMatch:
        """Return each row's place among the fitted rows, or NOBODY for a newcomer."""
        groups = self._groups_of(given)
        found, doubt = np.full(len(groups), NOBODY), ""
        for claimed in self._claims(given):
            match = self._borne_out(claimed, given, groups)
            if np.count_nonzero(match.nodes >= 0) > np.count_nonzero(found >= 0):
                found = match.nodes
            doubt = doubt or match.doubt
        are_named = self._is_named and is_informative(given.labels)
        if NOBODY in found and not are_named:
            by_values = self._by_values(hash_rows([*groups.T, given.values]), found)
            found, doubt = by_values.nodes, by_values.doubt or doubt
        if NOBODY not in found and doubt != _TWINS:
            doubt = ""
        if not (doubt or (are_named and self.has_ids)) and self._fill_their_groups(
            groups, found == NOBODY
        ):
            doubt = _FILLED
        return RowMatch(found, doubt)

    def find_all(self, given: Description) -> Array | None:
        """Return the rows' places if every row is a fitted one, unchanged.

        This is for values that include the outcome, so that twins are interchangeable.
        """
        keys = hash_rows([*self._groups_of(given).T, given.values])
        for claimed in self._claims(given):
            if NOBODY not in claimed and (self._keys[claimed] == keys).all():
                return claimed
        if self._is_named and is_informative(given.labels):
            return None
        found = self._twins_of(keys, taken=np.zeros(0, dtype=np.intp))
        is_sure = self._is_whole(len(keys)) or self._is_beyond_chance(found)
        if (
            NOBODY in found
            or not is_sure
            or (not self._has_groups and self._has_twins(found))
        ):
            return None
        return found

    # By label

    @cached_property
    def _by_label(self) -> RowIndex:
        return RowIndex(self.labels or ())

    @cached_property
    def _is_named(self) -> bool:
        return self.labels is not None and len(self.labels[0]) == len(
            np.unique(self._by_label.find(self.labels))
        )

    def _claims(self, given: Description) -> Iterator[Array]:
        """Yield who the rows would be by their labels."""
        if given.labels and self._is_named:
            yield self._by_label.find(given.labels)

    def _borne_out(self, claimed: Array, given: Description, groups: Array) -> RowMatch:
        """Keep those of the claims that the rows' groups and values bear out.

        ``claimed`` is the fitted row that each would be, and ``groups`` is rows ×
        layers. Say that rows 5, 6 and 7 of the fit come back with those labels. If row
        6 has a new age but its old home, most rows are unchanged, so it is row 6
        edited. If all three have new ages, they may as well be a new table, and are
        taken for one.
        """
        is_claimed = claimed != NOBODY
        has_same_groups = is_claimed & (self._groups[claimed] == groups).all(axis=1)
        has_same_values = self.values[claimed] == given.values
        is_unchanged = has_same_groups & has_same_values

        # The whole table is borne out: as it was, shuffled within columns, or edited.
        if is_unchanged.all() or (given.is_permuted and has_same_groups.all()):
            return RowMatch(claimed)
        if is_claimed.all() and NEW_GROUP not in groups and given.is_copy_of(claimed):
            return RowMatch(claimed)

        # Some rows are. Someone whose label is an id may be edited or move, not both.
        if self.has_ids and is_informative(given.labels):
            return RowMatch(
                np.where(has_same_groups | has_same_values, claimed, NOBODY)
            )
        if 2 * is_unchanged.sum() >= is_claimed.sum():
            nobody_moved = self._has_groups and np.array_equal(
                has_same_groups, is_claimed
            )
            is_kept = has_same_groups if nobody_moved else is_unchanged
            return RowMatch(np.where(is_kept, claimed, NOBODY))

        # None is, though an edited copy of the fitted table would look like this too.
        could_be_copy = self._is_whole(len(claimed)) or is_informative(given.labels)
        is_in_doubt = could_be_copy and self._has_groups and has_same_groups.all()
        return RowMatch(np.full(len(claimed), NOBODY), _EDITED if is_in_doubt else "")

    # By values

    @property
    @abstractmethod
    def _groups(self) -> Array:
        """Rows × layers: the number of each known row's group, or -1 for none."""

    @abstractmethod
    def _groups_of(self, given: Description) -> Array:
        """Number the given rows' groups in the same way."""

    @abstractmethod
    def _is_whole(self, count: int) -> bool:
        """Tell whether so many rows could be the known ones' table, all of it."""

    @cached_property
    def _keys(self) -> Array:
        """A hash that only twins share: rows alike in groups and in values."""
        return hash_rows([*self._groups.T, self.values])

    @cached_property
    def _sorted(self) -> tuple[Array, Array]:
        order = np.argsort(self._keys, kind="stable")
        return order, self._keys[order]

    def _twins_of(self, keys: Array, taken: Array) -> Array:
        """Pair the rows with their fitted twins in order, each at most once."""
        order, known = self._sorted
        if len(taken):
            is_free = ~np.isin(order, taken)
            order, known = order[is_free], known[is_free]
        if not len(known):
            return np.full(len(keys), NOBODY)
        places = np.searchsorted(known, keys) + ranks_within(keys)
        is_twin = (places < len(known)) & (known.take(places, mode="clip") == keys)
        return np.where(is_twin, order.take(places, mode="clip"), NOBODY)

    @cached_property
    def _twin_sets(self) -> tuple[Array, Array]:
        """Mark the rows that have a twin, and those with one of another outcome."""
        _, sets, sizes = np.unique(self._keys, return_inverse=True, return_counts=True)
        one_outcome = np.empty(len(sizes), dtype=self.outcomes.dtype)
        one_outcome[sets] = self.outcomes
        differ = np.bincount(sets, self.outcomes != one_outcome[sets]) > 0
        return sizes[sets] > 1, differ[sets]

    @cached_property
    def _sizes(self) -> Array:
        """How many known rows each group has, and then 0 for any other."""
        return np.append(np.bincount(self._groups[self._groups >= 0]), 0)

    @property
    def _has_groups(self) -> bool:
        return bool(self._groups.shape[1])

    def _fill_their_groups(self, groups: Array, is_new: Array) -> bool:
        """Tell whether newcomers' groups have just as many rows as they had at fit."""
        if is_new.sum() < _FEWEST_FILLED:
            return False
        for column in groups.T:
            edges, counts = np.unique(column[column >= 0], return_counts=True)
            sizes = self._sizes.take(edges, mode="clip")
            is_filled = (counts == sizes)[np.isin(edges, column[is_new]) & (sizes > 1)]
            is_whole = self._is_whole(len(column)) and (counts == sizes).all()
            enough = 2 if is_whole else _FEWEST_FILLED
            if len(is_filled) >= enough and is_filled.mean() >= _FILLED_SHARE:
                return True
        return False

    def _has_twins(self, found: Array) -> bool:
        return bool(self._twin_sets[0][found[found != NOBODY]].any())

    @property
    def _are_values_distinct(self) -> bool:
        return len(np.unique(self.values)) > (1 - _MOST_TWINS / 10) * len(self.values)

    @cached_property
    def _chance_of_a_twin(self) -> float:
        """How often a newcomer would have a fitted twin: as often as the fitted do."""
        if self._are_values_distinct:
            return float(self._twin_sets[0].mean())  # the values are a person's own
        return max(float(self._twin_sets[0].mean()), min(3 / len(self.values), 1))

    @property
    def are_values_personal(self) -> bool:
        """Whether a row that equals another, in its groups and values, is that row."""
        return self._chance_of_a_twin < _FEW_TWINS

    def _is_beyond_chance(self, found: Array) -> bool:
        count = np.count_nonzero(found != NOBODY)
        chance = bdtrc(count - 1, len(found), self._chance_of_a_twin)
        return bool(count and chance < BEYOND_CHANCE)

    def _by_values(self, keys: Array, found: Array) -> RowMatch:
        """Find the rows that are still NOBODY, if more have twins than chance gives."""
        is_left = found == NOBODY
        twins = self._twins_of(keys[is_left], taken=found[~is_left])
        is_everyone = NOBODY not in twins and self._is_whole(len(found))
        if not (is_everyone or self._is_beyond_chance(twins)):
            return RowMatch(found)
        if not is_everyone and self._chance_of_a_twin > _MOST_TWINS:
            return RowMatch(found, "" if NOBODY in twins else _COPIES)
        if self._has_groups:
            is_unsure = self._twin_sets[1][twins[twins != NOBODY]].any()
        else:  # they may be alike in all but their ties
            is_unsure = self._has_twins(twins)
        found = found.copy()
        found[is_left] = twins
        return RowMatch(found, _TWINS if is_unsure else "")


_EDITED = (
    "The rows are in the same groups as the fitted people of their index or place, but "
    "have other values, so they were taken for newcomers. If they are those people, "
    "each has now seen their own outcome"
)
_FILLED = (
    "The rows were taken for newcomers, but they fill the fitted groups just as the "
    "training rows did. If they are those people, with values that were rounded or "
    "edited, each has now seen their own outcome"
)
_COPIES = (
    "Every row equals a fitted one, but so many fitted people are alike that the rows "
    "were taken for newcomers. If they are fitted people, each has now seen their own "
    "outcome"
)
_TWINS = (
    "The rows were recognised as fitted people by their values, but some of those "
    "people are alike, so a row may have been taken for its twin and have seen its own "
    "outcome"
)


def advice_on(match: RowMatch) -> str:
    """Return the warning for a match that a matcher is not sure of, or ""."""
    return match.doubt and (
        f"{match.doubt}. To say who is who, add a column of ids to the table, and name "
        "it in id=."
    )


def is_informative(labels: Labels | None) -> bool:
    """Tell whether an index names rows. A default one does not, nor one of groups."""
    if labels is None or is_default(labels):
        return False
    return len(labels) > 1 or names_people(labels[0])


def are_ids(labels: Labels | None) -> bool:
    """Tell whether labels name people by themselves. Any table has whole numbers."""
    if labels is None or all(level.dtype.kind in "iuf" for level in labels):
        return False
    return len(np.unique(locate(labels, labels))) == len(labels[0])
