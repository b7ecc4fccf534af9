"""Who a model's training rows were, so that later calls can tell them from others."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self, cast

from peerlogit.estimator.inputs._group_columns import GroupColumns
from peerlogit.identity import (
    Fingerprint,
    RowMatcher,
    are_ids,
    hash_scores,
    index_names_nodes,
)
from peerlogit.model import Family, family_of
from peerlogit.network import Rows
from peerlogit.utils import (
    Array,
    Labels,
    State,
    as_plain,
    index_names,
    is_default,
    labels_of,
)


@dataclass(frozen=True, kw_only=True)
class FittedRows:
    """The rows' network, outcomes and weights, and traces of X. Never X itself."""

    rows: Rows  # a network without edges where there was no hypergraph
    has_peers: bool
    outcomes: Array
    weights: Array | None
    n_classes: int = 2
    outcome_name: str = "y"
    group_columns: GroupColumns = GroupColumns()  # noqa: RUF009
    fingerprint: Fingerprint
    #: With ``group_columns``, marks the covariates that differ within groups.
    personal_columns: Array | None = None
    #: A hash of each row's covariates, in a model that takes values of any kind.
    row_hashes: Array | None = None
    #: The pandas index at fit, unless it equalled the ids.
    index: Labels | None = None
    #: The names of the levels of that index, which make its labels ids.
    index_names: tuple[str, ...] = ()
    #: Whether the index equalled the ids of the rows.
    index_named_nodes: bool = False
    #: Whether those ids ran 0, 1, 2, ..., as any table's do, so that values must agree.
    index_was_default: bool = False

    def with_index_of(self, table: object) -> Self:
        """Remember a pandas index, unless a column of ids has made it needless."""
        index = labels_of(table) if self.group_columns.id_position is None else None
        named = index_names_nodes(self.rows, index)
        return replace(
            self,
            index=as_plain(index) if index and not named else None,
            index_names=index_names(table),
            index_named_nodes=named,
            index_was_default=named
            and self.rows.has_everyone
            and is_default(index or ()),
        )

    @property
    def family(self) -> Family:
        return family_of(self.n_classes)

    @property
    def signatures(self) -> Array:
        """A number for each row that only a row of the same covariates would share."""
        return cast(Array, self.row_hashes)

    @cached_property
    def matcher(self) -> RowMatcher:
        """The fitted people, for a model whose groups are columns of X."""
        labels = self.rows.labels[0] if self.index_named_nodes else self.index
        return RowMatcher(
            rows=self.rows,
            labels=labels,
            layers=self.group_columns.layers,
            values=hash_scores(self.signatures),
            outcomes=self.outcomes,
            has_ids=are_ids(labels),
        )

    @cached_property
    def _matcher_of_ids(self) -> RowMatcher:
        return replace(self.matcher, has_ids=True)

    def matcher_for(self, index_names: tuple[str, ...]) -> RowMatcher:
        """Return the matcher. An index with the name that it had at fit holds ids."""
        has_ids = bool(index_names) and index_names == self.index_names
        return self._matcher_of_ids if has_ids else self.matcher

    @property
    def labelled_rows(self) -> Rows | None:
        """The rows, if an input's index is to be compared with their ids."""
        has_ids = self.group_columns.id_position is not None
        return self.rows if self.has_peers and not has_ids else None

    def to_state(self) -> State:
        """Return plain arrays and numbers: saved models name no private class."""
        return {field.name: getattr(self, field.name) for field in fields(self)} | {
            "rows": self.rows.to_state(),
            "fingerprint": self.fingerprint._asdict(),
            "group_columns": self.group_columns._asdict(),
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        rebuilt: State = {
            "rows": Rows.from_state(state["rows"]),
            "fingerprint": Fingerprint(**state["fingerprint"]),
            "group_columns": GroupColumns(**state["group_columns"]),
        }
        return cls(**(state | rebuilt))
