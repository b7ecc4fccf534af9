"""Find a table's rows among the fitted people: by id, or by every column both have."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from peerlogit.formula._columns import as_frame, require_columns
from peerlogit.hypergraph import rows_of
from peerlogit.identity import (
    BEYOND_CHANCE,
    NOBODY,
    Description,
    RowIdentity,
    RowMatch,
    RowMatcher,
    advice_on,
    are_ids,
    check_groups,
    doubt_of,
    doubt_of_ids,
    hash_column,
    hash_rows,
    read_ids,
)
from peerlogit.network import Rows, directory_of
from peerlogit.utils import Array, LabelIndex, as_column, is_default, labels_of

if TYPE_CHECKING:
    from pandas import DataFrame

#: A hash of each value, for each column by name.
Hashes = dict[Any, Array]


@dataclass(frozen=True)
class TableMatcher:
    """The fields are those of ``HeldTable``. Indexes of them all are kept."""

    table: "DataFrame"
    rows: Rows
    groups: list[Any]
    outcome: list[Any]
    key: Any
    id: Any
    has_own_index: bool
    has_own_network: bool
    _matchers: dict[Any, RowMatcher] = field(default_factory=dict)
    _chances: dict[Any, float] = field(default_factory=dict)

    def rows_at(self, nodes: Array) -> Array:
        """Return each node's row of the table, or NOBODY."""
        return np.where(nodes == NOBODY, NOBODY, self._row_of_node[nodes])

    def rows_of(self, identity: RowIdentity) -> Array:
        """Return the row of the table that each identified row is, or NOBODY."""
        return self.rows_at(identity.fitted_nodes)

    def ids_in(self, frame: "DataFrame") -> Array:
        """Return a table's ids, of which none may be missing or repeated."""
        require_columns(frame.columns, [self.id])
        return read_ids(frame[self.id], "Pass one row for each person.")

    @cached_property
    def by_id(self) -> LabelIndex:
        """Finds the rows of the table by their ids."""
        return LabelIndex(as_column(self.table[self.id], "the ids"))

    def groups_in(self, frame: "DataFrame") -> dict[str, Any]:
        """Return those of the columns of group labels that a table has."""
        return {str(name): frame[name] for name in self.groups if name in frame.columns}

    def identity(self, frame: "DataFrame") -> RowIdentity:
        """Say who another table's rows are, and which groups they name."""
        network = self.rows.network
        match, groups = self.find(frame), self.groups_in(frame)
        is_new, doubt = match.nodes == NOBODY, advice_on(match)
        nodes = np.where(is_new, NOBODY, self.rows.nodes[match.nodes])
        if is_new.any() and self.has_own_network:
            by_id = self._nodes_by_id(frame)  # they may be nodes that had no row
            nodes = np.where(is_new & (self.rows_at(by_id) == NOBODY), by_id, nodes)
            if self.id is None:
                doubt = doubt_of(RowMatch(nodes)) or doubt
            else:
                doubt = doubt_of_ids(self.ids_in(frame)[nodes == NOBODY])
        elif is_new.any() and not self.groups:  # there are no peers to lose
            return RowIdentity(rows_of([], len(nodes)).network, np.arange(len(nodes)))
        elif is_new.any() and len(groups) < len(self.groups):
            lacking = next(name for name in self.groups if str(name) not in groups)
            doubt = (
                f"{is_new.sum()} of {len(nodes)} rows are new people, but the table "
                f"has no column {lacking!r}, so they get no peers in that layer. Add "
                "it, with None for people who are in no group."
            )
        identity = RowIdentity(network, nodes, groups, network.n_nodes, doubt)
        check_groups(identity)
        return identity

    def find(self, frame: "DataFrame") -> RowMatch:
        """Return the row of ``table`` that each of another table's rows is."""
        if self.id is not None:
            return RowMatch(self.by_id.find(self.ids_in(frame)))
        frame = as_frame(frame, self.table.columns)
        if (
            self.has_own_network
            and self.rows.network.ids is not None
            and self._is_named
        ):
            rows = self.rows_at(self._nodes_by_id(frame))
            if (rows != NOBODY).any():
                return RowMatch(rows)
        labels, groups = labels_of(frame), self.groups_in(frame)
        hashes = _hashes_of(frame, but=self.groups)
        is_copy_of = partial(self._shares_a_column, hashes)

        def compare(columns: list[Any]) -> tuple[RowMatcher, Description]:
            values = _hash_rows(hashes, columns, len(frame))
            matcher = self._matcher(tuple(columns), tuple(groups), frame.index.names)
            return matcher, Description(labels, groups, values, is_copy_of)

        if self.outcome and set(self.outcome) <= set(hashes):
            for columns in (hashes, [name for name in hashes if name != self.key]):
                matcher, given = compare(list(columns))
                if (everyone := matcher.find_all(given)) is not None:
                    return RowMatch(everyone)
        # Row by row, whether someone is found must not depend on their own outcome.
        matcher, given = compare([name for name in hashes if name not in self.outcome])
        return matcher.find(given)

    def _nodes_by_id(self, frame: "DataFrame") -> Array:
        if self.id is not None:
            return (
                directory_of(self.rows.network)
                .find_ids(self.ids_in(frame))
                .clip(NOBODY)
            )
        if is_unnamed(frame):
            return np.full(len(frame), NOBODY)
        return directory_of(self.rows.network).find_labels(labels_of(frame) or ())

    @cached_property
    def _row_of_node(self) -> Array:
        return self.rows.spread(np.arange(len(self.table)), NOBODY)

    @cached_property
    def _is_named(self) -> bool:
        return not is_unnamed(self.table)

    @cached_property
    def _hashes(self) -> Hashes:
        return _hashes_of(self.table, but=self.groups)

    def _matcher(
        self, columns: tuple[Any, ...], layers: tuple[str, ...], index_names: Any
    ) -> RowMatcher:
        # Whole numbers are ids too, where both tables call their index by one name.
        has_ids = None not in index_names and index_names == self.table.index.names
        has_ids |= self.has_own_network and self._is_named
        key = columns, layers, has_ids
        if key not in self._matchers:
            labels = labels_of(self.table) if self.has_own_index else None
            hashes, n_rows = self._hashes, len(self.table)
            self._matchers[key] = RowMatcher(
                rows=self.rows,
                labels=labels,
                layers=layers,
                values=_hash_rows(hashes, columns, n_rows),
                outcomes=_hash_rows(hashes, set(self.outcome) & set(hashes), n_rows),
                has_ids=has_ids or are_ids(labels),
            )
        return self._matchers[key]

    def _shares_a_column(self, hashes: Hashes, rows: Array) -> bool:
        """Tell whether some column agrees at these rows, as it would not by chance."""
        known = self._hashes
        agree = [name for name in hashes if (hashes[name] == known[name][rows]).all()]
        if not any(self._chance(name) ** len(rows) < BEYOND_CHANCE for name in agree):
            return False
        if self.key not in hashes or self.key in agree:
            return True
        return not np.isin(
            hashes[self.key], known[self.key]
        ).all()  # or they are shuffled

    def _chance(self, name: Any) -> float:
        """Return how often a newcomer would share a fitted peer's value in a column."""
        if name not in self._chances:
            hashes, network = self._hashes[name], self.rows.network
            counts = np.unique(hashes, return_counts=True)[1]
            chance = counts @ (counts - 1) / max(len(hashes) * (len(hashes) - 1), 1)
            pairs = self.rows_at(network.members[network.indptr[:-1, None] + [0, 1]])
            if len(pairs := pairs[(pairs != NOBODY).all(axis=1)]):
                chance = max(chance, np.mean(np.equal(*hashes[pairs.T])))
            self._chances[name] = float(chance)
        return self._chances[name]


def is_unnamed(frame: "DataFrame") -> bool:
    """Tell whether a table's index says nothing of who its rows are."""
    return not frame.index.is_unique or is_default(labels_of(frame) or ())


def has_twins(frame: "DataFrame") -> bool:
    """Tell whether any two rows are alike in every column."""
    hashes = _hashes_of(frame, but=[])
    return len(np.unique(_hash_rows(hashes, hashes, len(frame)))) < len(frame)


def _hashes_of(frame: "DataFrame", but: list[Any]) -> Hashes:
    return {name: hash_column(each) for name, each in frame.items() if name not in but}


def _hash_rows(hashes: Hashes, columns: Iterable[Any], n_rows: int) -> Array:
    return hash_rows([np.zeros(n_rows, dtype=int), *(hashes[name] for name in columns)])
