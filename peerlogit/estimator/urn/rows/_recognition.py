"""Who a row is, where no column of ids says.

One rule decides, which is ``Matcher.find``: first among the fitted rows, and then among
those of updates. Under ``time``, a row's time is one more of its values.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from peerlogit.estimator._fitted_rows import FittedRows
from peerlogit.estimator._identification import describe
from peerlogit.estimator.urn.rows._keys import HASH_BIT, NO_PERSON
from peerlogit.exceptions import UnknownRowsWarning
from peerlogit.identity import (
    NOBODY,
    Description,
    LaterMatcher,
    RowEvidence,
    RowMatcher,
    advice_on,
    hash_column,
    hash_rows,
    is_informative,
)
from peerlogit.model import UNKNOWN
from peerlogit.utils import Array, State, warn

#: Where values are a person's own, chance gives a batch far fewer twins than this.
_MOST_TWINS = 0.05


class Asked(NamedTuple):
    """A call's rows, with their groups' keys and their times."""

    evidence: RowEvidence
    groups: Array
    times: Array


class LaterRows(NamedTuple):
    """What tells apart the rows that updates have added."""

    #: A hash of each row's label in the index, or 0 where that did not name rows.
    labels: Array
    groups: Array
    values: Array
    outcomes: Array


@dataclass(frozen=True)
class Recogniser:
    """The rows that a model holds. It never changes: more rows give a new one."""

    record: FittedRows
    #: The fitted rows' times, if they had any.
    times: Array | None = None
    later: LaterRows | None = None
    #: The keys of the updated rows that a model of format 4 holds.
    hashes: Array = field(default_factory=lambda: np.zeros(0, dtype=np.uint64))
    #: The fitted rows' matchers, by ``has_ids``, which an update passes on.
    _matchers: dict[bool, RowMatcher] = field(default_factory=dict)

    def find(self, asked: Asked) -> Array:
        """Return each row's person, or NO_PERSON."""
        persons, doubt = self._find(asked)
        # Under time, a row that is taken for new cannot see its own later outcome.
        if doubt and not self._are_later_rows(asked, persons != NO_PERSON):
            warn(doubt, UnknownRowsWarning)
        return persons

    def enter(self, asked: Asked, outcomes: Array) -> tuple[Array, Self]:
        """Return the people of an update, and a recogniser that knows the new ones.

        A row takes a held one's place only where chance could not have made them alike.
        """
        persons, doubt = self._find(asked)
        is_given, evidence = outcomes != UNKNOWN, asked.evidence
        is_sure = not doubt and (
            self._fitted(evidence).are_values_personal
            or is_informative(evidence.labels)
        )
        later = [] if self.later is None else [self.later]
        held = np.concatenate(
            [[UNKNOWN], self.record.outcomes, *(each.outcomes for each in later), [0]]
        )
        is_held = held[np.minimum(persons, len(held) - 1)] != UNKNOWN
        if (count := int(np.sum(is_held & is_given))) or doubt:
            _warn_of_repeats(count, len(outcomes), is_sure=is_sure)

        persons[~(is_given & is_sure)] = NO_PERSON
        rows = np.flatnonzero(is_given & (persons == NO_PERSON))
        if not len(rows):
            return persons, self
        persons[rows] = len(held) - 1 + np.arange(len(rows))
        values = self._describe(asked).values
        keys = hash_rows([*asked.groups.T, values])[rows]
        n_copies = len(keys) - len(np.unique(keys))
        if (
            n_copies > _MOST_TWINS * len(keys)
            and self._fitted(evidence).are_values_personal
        ):
            _warn_of_repeats(n_copies, len(outcomes), is_sure=False)
        new = _hashed_index(evidence), _numbered(asked.groups), values, outcomes
        parts = zip(*later, (each[rows] for each in new), strict=True)
        return persons, replace(self, later=LaterRows(*map(np.concatenate, parts)))

    def _find(self, asked: Asked) -> tuple[Array, str]:
        given = self._describe(asked)
        match = self._fitted(asked.evidence).find(given)
        places, left = match.nodes.copy(), match.nodes == NOBODY
        if self._later is not None and left.any():
            labels = _hashed_index(asked.evidence)[left]
            groups = dict(
                zip(given.groups, _numbered(asked.groups[left]).T, strict=True)
            )
            index = (labels,) if labels.any() else None
            found = self._later.find(Description(index, groups, given.values[left]))
            is_found = found.nodes != NOBODY
            places[left] = np.where(
                is_found, len(self.record.rows) + found.nodes, NOBODY
            )
            match = found if is_found.all() or not match.doubt else match
        if match.doubt and self._are_later_rows(asked, places != NOBODY):
            # The same shops may well come each day, but not with the very same times.
            held = () if self.later is None else self.later.values
            if not np.isin(given.values, held).all():
                match = match._replace(doubt="")
        persons = (places + 1).astype(np.uint64)
        if len(self.hashes):
            values = hash_column(asked.evidence.signatures)
            keys = hash_rows([*asked.groups.T, values]) | HASH_BIT
            is_old = (persons == NO_PERSON) & np.isin(keys, self.hashes)
            persons[is_old] = keys[is_old]
        return persons, advice_on(match)

    def _are_later_rows(self, asked: Asked, is_found: Array) -> bool:
        """Tell whether all the rows were taken for new, and come after the fit's."""
        if self.times is None or is_found.any():
            return False
        return bool(asked.times.min() > self.times.max())

    def _describe(self, asked: Asked) -> Description:
        given = describe(self.record, asked.evidence)
        if not self.record.group_columns.time_positions:
            return given
        values = _with_times(given.values, asked.times)
        if self.times is not None and np.array_equal(asked.times, self.times):
            return given._replace(values=values)
        return Description(given.labels, given.groups, values)

    def _fitted(self, evidence: RowEvidence) -> RowMatcher:
        matcher = self.record.matcher_for(evidence.index_names)
        if self.times is None:
            return matcher
        if matcher.has_ids not in self._matchers:
            values = _with_times(matcher.values, self.times)
            self._matchers[matcher.has_ids] = replace(matcher, values=values)
        return self._matchers[matcher.has_ids]

    @cached_property
    def _later(self) -> LaterMatcher | None:
        if (later := self.later) is None:
            return None
        fitted = self._matchers.get(True) or self._matchers.get(False)
        fitted = fitted or self.record.matcher
        return LaterMatcher(
            labels=(later.labels,) if later.labels.all() else None,
            values=later.values,
            outcomes=later.outcomes,
            has_ids=self.record.matcher_for(self.record.index_names).has_ids,
            groups=later.groups,
            has_own_values=fitted.are_values_personal,
        )

    def to_state(self) -> State:
        later = self.later and tuple(self.later)
        return {"times": self.times, "later": later, "hashes": self.hashes}

    @classmethod
    def from_state(cls, state: State, record: FittedRows) -> Self:
        later = state["later"] and LaterRows(*state["later"])
        return cls(record, state["times"], later, state["hashes"])


def _with_times(values: Array, times: Array) -> Array:
    return hash_rows([values, hash_column(times)])


def _numbered(groups: Array) -> Array:
    """Turn keys into the numbers of a matcher, in which -1 is no group."""
    return groups.astype(np.int64) - 1


def _hashed_index(evidence: RowEvidence) -> Array:
    if evidence.labels is None or not is_informative(evidence.labels):
        return np.zeros(len(evidence.signatures), dtype=np.int64)
    return hash_rows(map(hash_column, evidence.labels)).view(np.int64)


def _warn_of_repeats(count: int, n_rows: int, *, is_sure: bool) -> None:
    which = f"{count} of these {n_rows} rows equal" if count else "These rows resemble"
    result = (
        "They were taken for those rows, so that none should count twice"
        if is_sure
        else "If they are the same, they now count twice"
    )
    warn(
        f"{which} rows whose outcomes were known already. {result}. With id=, a row "
        "that is sent again replaces itself, and nothing is guessed.",
        UnknownRowsWarning,
    )
