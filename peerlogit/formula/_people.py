"""The people of one survey: a row each, and one network."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from peerlogit.exceptions import UnknownRowsWarning
from peerlogit.formula._columns import as_frame, column_names, require_columns
from peerlogit.formula._held_table import OTHER_ROWS, HeldTable, Reading
from peerlogit.formula._parsing import Parsed
from peerlogit.formula._sampled_groups import Sizes, read_sizes, with_sampled_newcomers
from peerlogit.formula._table_matcher import has_twins, is_unnamed
from peerlogit.hypergraph import (
    Hypergraph,
    as_hypergraph,
    from_groups,
    rows_by_id,
    rows_in,
    rows_of,
)
from peerlogit.identity import (
    NOBODY,
    Placement,
    RowIdentity,
    attach_rows,
    is_of_fitted_people,
    read_ids,
    warn_if_it_looks_grown,
)
from peerlogit.model import UNKNOWN
from peerlogit.network import Averager, GroupAverager, Network, Reach, with_layers
from peerlogit.utils import Array, Groups, labels_of, library_of, locate, show, warn

if TYPE_CHECKING:
    from pandas import DataFrame

_ONE_WAVE = "For several waves, pass time=. If they are a group, name it in groups=."


@dataclass(frozen=True, repr=False)
class People(HeldTable):
    """A table with a row for each person, in a hypergraph or in columns of groups."""

    @property
    def labels(self) -> list[Any]:
        return self.groups if self.id is None else [self.id, *self.groups]

    @classmethod
    def of(
        cls,
        data: Any,
        columns: list[Any],
        outcome: list[Any],
        groups: list[Any],
        hypergraph: Any,
        sizes: Sizes | None = None,
        id: Any = None,
    ) -> "People":
        table = as_frame(data, [*columns, *groups, id]).copy()
        has_own_index = table.index.is_unique
        table = table if has_own_index else table.reset_index(drop=True)
        places = np.arange(len(table))
        ids = None if id is None else read_ids(table[id], _ONE_WAVE)
        if hypergraph is not None and ids is not None:
            hypergraph = as_hypergraph(rows_by_id(hypergraph, ids, labels_of(data)))
            table = table.set_axis(hypergraph.nodes)
            hypergraph = _with_groups(hypergraph, table[groups], places)
        elif hypergraph is not None:
            hypergraph = as_hypergraph(rows_of(hypergraph, len(table)))
            places = _places_in(hypergraph, table)
            _warn_of_an_id_column(hypergraph, data, table, places)
            hypergraph = _with_groups(hypergraph, table[groups], places)
        elif groups:
            labels = {name: table[name] for name in groups}
            hypergraph = Hypergraph.from_groups(labels, sizes=read_sizes(data, sizes))
        else:
            is_whole = table.index.nlevels > 1 or not table.index.hasnans
            hypergraph = Hypergraph([], nodes=table.index if is_whole else len(table))
        key = None
        if (
            id is None
            and is_unnamed(table)
            and has_twins(table.drop(columns=outcome, errors="ignore"))
        ):
            others = [name for name in column_names(data) if name not in table.columns]
            key, values = next(_distinct_columns(data, others), (None, None))
            if key is not None:
                table[key] = values
        return cls(
            hypergraph,
            table,
            places,
            groups,
            outcome,
            key=key,
            has_own_index=has_own_index,
            sizes=sizes,
            id=id,
        )

    def find(self, data: Any) -> Array:
        return self.matcher.find(self.record.read(data, self.table.columns)).nodes

    def for_fit(self, parsed: Parsed, data: Any) -> tuple["People", Array]:
        frame = self.record.read(data, self.table.columns)
        rows = self.matcher.find(frame).nodes
        # An id names a person, whose values and groups may since have changed.
        if NOBODY not in rows and not (self.id and self.edited_columns(frame, rows)):
            return self, rows
        require_columns(column_names(data), self.labels)
        given = self.hypergraph if self.has_own_network else None
        others = People.of(
            data, parsed.columns, self.outcome, self.groups, given, self.sizes, self.id
        )
        kept = {"effects_only": self.effects_only, "weight_column": self.weight_column}
        return replace(others, **kept), np.arange(len(rows))

    def read(
        self, parsed: Parsed, data: Any, hypergraph: Groups | None, outcomes: Any
    ) -> Reading:
        require_columns(column_names(data), parsed.variables)
        read = self.record.read(data, self.table.columns)
        frame, network = as_frame(read, parsed.variables), self.rows.network
        if hypergraph is None:
            identity = self.matcher.identity(read)
            has_groups = len(identity.groups) == len(self.groups)
            if self.sizes and has_groups and NOBODY in identity.nodes:
                identity = with_sampled_newcomers(
                    identity, self.table[self.groups], read, data, self.sizes
                )
            return Reading(self, frame, identity)
        if self.id is None:
            rows = rows_of(hypergraph, len(frame))
            rows.require_length(len(frame))
        else:
            rows = rows_by_id(
                hypergraph, self.matcher.ids_in(read), labels_of(data), network
            )
        given = rows.network
        is_known = is_of_fitted_people(network, given)
        if self.id is not None and not is_known and outcomes is None:
            warn_if_it_looks_grown(network, given)
        n_fitted = network.n_nodes if is_known else 0
        return Reading(self, frame, RowIdentity(given, rows.nodes, n_fitted=n_fitted))

    def reread(self, parsed: Parsed, data: Any, like: Reading) -> Reading:
        require_columns(column_names(data), parsed.variables)
        read, identity = self.record.read(data, self.table.columns), like.identity
        if self.id in read.columns:
            ids, fitted = self.matcher.ids_in(read), self.matcher.rows_of(identity)
            if not np.array_equal(self.matcher.by_id.find(ids), fitted):
                raise ValueError(OTHER_ROWS.format(self.id))
        if identity.groups:
            groups = {**identity.groups, **self.matcher.groups_in(read)}
            identity = identity._replace(groups=groups)
        return Reading(self, as_frame(read, parsed.variables), identity)

    def among_peers(self, identity: RowIdentity) -> Placement:
        layers = np.ones(identity.network.n_layers, dtype=bool)
        return attach_rows(
            identity, Reach(layers, lambda nodes: np.zeros(len(nodes), bool))
        )

    def averager(self, network: Network, layer: int) -> Averager:
        return GroupAverager(network, layer)

    def values_of(self, source: Hashable) -> tuple[Array, float]:
        return self.values_and_mean(source)

    # One wave has no past, so that nothing is lagged, given or settled.

    def has_no_value(self, source: Hashable, nodes: Array) -> Array:
        return np.zeros(len(nodes), dtype=bool)

    def is_given(self, parsed: Parsed) -> Array:
        return np.zeros(len(self.table), dtype=bool)

    def settled(self) -> Array:
        return np.full(self.rows.network.n_nodes, UNKNOWN)

    @property
    def notes(self) -> list[str]:
        return []


def _places_in(hypergraph: Hypergraph, frame: "DataFrame") -> Array:
    """Match a table to a hypergraph's rows by its index, or else by their number."""
    rows, labels = rows_in(hypergraph), labels_of(frame) or ()
    for known in rows.labels if rows.network.ids is not None else rows.labels[::-1]:
        places = locate(labels, known)
        if (places >= 0).all():
            return places
    if is_unnamed(frame) and len(frame) == len(rows):
        return np.arange(len(frame))
    raise ValueError(
        f"The table's index has {show(frame.index[places.argmin()])}, which is no node "
        "of the hypergraph. Set the index to the nodes' ids, with table.set_index, or "
        "build the hypergraph with nodes=table.index."
    )


def _with_groups(
    hypergraph: Hypergraph, labels: "DataFrame", places: Array
) -> Hypergraph:
    """Add any layer that is lacking, from columns for these rows of the hypergraph."""
    labels = labels[
        [name for name in labels if str(name) not in hypergraph.layer_names]
    ]
    if labels.columns.empty:
        return hypergraph
    rows = rows_in(hypergraph)
    by_node = labels.set_axis(rows.nodes[places]).reindex(range(rows.network.n_nodes))
    layers = [(name, from_groups(column, None)) for name, column in by_node.items()]
    return as_hypergraph(replace(rows, network=with_layers(rows.network, layers)))


def _distinct_columns(data: Any, names: list[Any]) -> Iterator[tuple[Any, Array]]:
    """Yield the columns of plain numbers or text in which no two rows are alike."""
    import pandas as pd

    for name in names:
        if names.count(name) > 1:
            continue
        dtype = data[name].dtype
        if library_of(data) == "polars":
            is_plain = dtype.is_integer() or dtype.is_float() or str(dtype) == "String"
        else:
            is_plain = (
                dtype.kind in "iuf" or pd.api.types.infer_dtype(data[name]) == "string"
            )
        if is_plain:
            column = as_frame(data, [name])[name]
            if column.is_unique and not column.hasnans:
                yield name, column.to_numpy()


def _warn_of_an_id_column(
    hypergraph: Hypergraph, data: Any, table: "DataFrame", places: Array
) -> None:
    """A merge resets the index, and may leave the nodes' ids in a reordered column."""
    rows = rows_in(hypergraph)
    if rows.network.ids is None or not is_unnamed(table):
        return
    at_odds = []
    for name, values in _distinct_columns(data, column_names(data)):
        named = locate((values,), rows.labels[0])
        if np.array_equal(named, places):
            return
        if (named >= 0).all():
            at_odds.append(name)
    if at_odds:
        warn(
            f"The column {at_odds[0]!r} holds the hypergraph's ids, but the table's "
            "index paired its rows with other nodes. To match them by those ids, pass "
            f"id={at_odds[0]!r}.",
            UnknownRowsWarning,
        )
