"""Everyone whom a model knows, and their groups' labels."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from peerlogit.estimator._fitted_rows import FittedRows
from peerlogit.estimator._identification import evidence_in, identify_rows
from peerlogit.estimator.heads._head import Query
from peerlogit.estimator.urn._tally import NO_GROUP
from peerlogit.estimator.urn.rows._keys import (
    NO_PERSON,
    RowKeys,
    keys_in_network,
    read_labels,
)
from peerlogit.estimator.urn.rows._later_labels import LaterLabels
from peerlogit.estimator.urn.rows._recognition import Asked, Recogniser
from peerlogit.identity import NOBODY, check_index_against_ids, check_labels, read_ids
from peerlogit.network import directory_of
from peerlogit.utils import Array, State


@dataclass(frozen=True)
class Register:
    """It never changes. A call gets back one that has the call's own new labels too."""

    record: FittedRows
    groups: tuple[LaterLabels, ...]
    ids: LaterLabels
    #: For a model without ids.
    recogniser: Recogniser

    @classmethod
    def of(cls, record: FittedRows, times: Array) -> Self:
        columns, (of_groups, of_ids) = record.group_columns, _first_keys(record)
        needs_times = columns.time_positions and columns.id_position is None
        return cls(
            record,
            (LaterLabels(of_groups),) * len(columns.layers),
            LaterLabels(of_ids),
            Recogniser(record, times if needs_times else None),
        )

    def groups_in(self, X: Any) -> tuple[Array, Self]:
        """Return rows × columns of the groups' keys."""
        directory, labels = (
            directory_of(self.record.rows.network),
            self.record.group_columns.labels(X),
        )
        keys, later = [], list(self.groups)
        for at, (name, column) in enumerate(labels.items()):
            codes, names = read_labels(column, f"the column {name!r}")
            found, later[at] = later[at].keys(names, directory.find_groups(at, names))
            keys.append(np.append(found, np.uint64(NO_GROUP))[codes])
        return np.column_stack(keys), replace(self, groups=tuple(later))

    def place(self, query: Query, times: Array) -> tuple[RowKeys, Self]:
        """Find who the rows of a prediction are, and their groups."""
        record, X, inputs = self.record, query.X, query.inputs
        if query.hypergraph is not None:
            evidence = evidence_in(record, X, inputs)
            identity = identify_rows(record, evidence, query.hypergraph, inputs)
            return keys_in_network(record.rows.network, identity), self
        check_labels(inputs)
        groups, grown = self.groups_in(X)
        if (ids := record.group_columns.ids(X)) is not None:
            check_index_against_ids(ids, inputs)
            return grown._by_id(ids, groups)
        # Under time, only a classifier or outcomes= could make it matter who a row is.
        is_moot = not query.scorer.fits and inputs.get("outcomes") is None
        if record.group_columns.time_positions and is_moot:
            persons = np.full(len(groups), NO_PERSON, dtype=np.uint64)
        else:
            asked = Asked(evidence_in(record, X, inputs), groups, times)
            persons = self.recogniser.find(asked)
        return self._keys(persons, groups), grown

    def enter(
        self, query: Query, times: Array, outcomes: Array
    ) -> tuple[RowKeys, Self]:
        """Place the rows of an update. The new register is one to keep."""
        check_labels(query.inputs)
        groups, grown = self.groups_in(query.X)
        if (ids := self.record.group_columns.ids(query.X)) is not None:
            read_ids(ids, "Send each row once in a call.")
            check_index_against_ids(ids, query.inputs)
            keys, grown = grown._by_id(ids, groups)
        else:
            asked = Asked(
                evidence_in(self.record, query.X, query.inputs), groups, times
            )
            persons, recogniser = self.recogniser.enter(asked, outcomes)
            keys, grown = (
                self._keys(persons, groups),
                replace(grown, recogniser=recogniser),
            )
        merged = tuple(each.merged() for each in grown.groups)
        return keys, replace(grown, groups=merged, ids=grown.ids.merged())

    def _by_id(self, ids: Array, groups: Array) -> tuple[RowKeys, Self]:
        codes, distinct = read_labels(ids, "the column of ids")
        nodes = directory_of(self.record.rows.network).find_ids(distinct).clip(NOBODY)
        found, later = self.ids.keys(distinct, nodes)
        persons = np.append(found, np.uint64(NO_PERSON))[codes]
        return self._keys(persons, groups), replace(self, ids=later)

    def _keys(self, persons: Array, groups: Array) -> RowKeys:
        is_fitted = persons <= len(self.record.rows)
        nodes = np.where(is_fitted, persons.astype(np.intp) - 1, NOBODY)
        return RowKeys(nodes, persons, groups)

    def to_state(self) -> State:
        return {
            "groups": [each.to_state() for each in self.groups],
            "ids": self.ids.to_state(),
            "recogniser": self.recogniser.to_state(),
        }

    @classmethod
    def from_state(cls, state: State, record: FittedRows) -> Self:
        of_groups, of_ids = _first_keys(record)
        return cls(
            record,
            tuple(LaterLabels.from_state(each, of_groups) for each in state["groups"]),
            LaterLabels.from_state(state["ids"], of_ids),
            Recogniser.from_state(state["recogniser"], record),
        )


def _first_keys(record: FittedRows) -> tuple[int, int]:
    """Return the first key that no fitted group has, and that no fitted person has."""
    network = record.rows.network
    return directory_of(network).all_edges.n_edges + 1, network.n_nodes + 1
