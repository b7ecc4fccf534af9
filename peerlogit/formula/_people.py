"""The people of a table: the columns that a formula reads, and their network."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from peerlogit.exceptions import UnknownRowsWarning
from peerlogit.formula._column_record import ColumnRecord
from peerlogit.formula._columns import as_frame, column_names, require_columns
from peerlogit.formula._parsing import Parsed
from peerlogit.formula._sampled_groups import Sizes, read_sizes, with_sampled_newcomers
from peerlogit.formula._storage import table_from_state, table_to_state
from peerlogit.formula._table_matcher import TableMatcher, has_twins, is_unnamed
from peerlogit.formula.terms._outcome import Outcome
from peerlogit.formula.terms._peer_terms import PeerTerm, source_values
from peerlogit.hypergraph import Hypergraph, from_groups, rows_by_id, rows_of
from peerlogit.identity import (
    NOBODY,
    Placement,
    RowIdentity,
    attach_rows,
    check_length,
    hash_column,
    is_grown,
    is_same_network,
    read_ids,
    warn_if_it_looks_grown,
)
from peerlogit.model import UNKNOWN, find_layer
from peerlogit.network import Averager, GroupAverager, Network, Reach, Rows, with_layers
from peerlogit.utils import (
    Array,
    Groups,
    labels_of,
    library_of,
    locate,
    show,
    upgraded,
    warn,
)

if TYPE_CHECKING:
    from pandas import DataFrame

_ONE_WAVE = "For several waves, pass time=. If they are a group, name it in groups=."
OTHER_ROWS = (
    "The column {!r} differs between the two tables. Pass the same rows in the same "
    "order."
)


@dataclass(frozen=True, repr=False)
class People:
    """``table`` holds the columns that the model reads. Its row r is ``places[r]``.

    ``groups`` are the columns that layers were built from. ``key`` is a further column
    that tells apart rows which are alike in all of those, where the index does not.
    """

    hypergraph: Hypergraph
    table: "DataFrame"
    places: Array
    groups: list[Any]
    outcome: list[Any]
    weights: Array | None = None
    key: Any = None
    #: The layers that are there only for their fixed or random effects.
    effects_only: tuple[str, ...] = ()
    #: The columns that a later formula read from only some rows. They identify nobody.
    added: tuple[Any, ...] = ()
    #: False where the user's index had repeats, so that ``table`` has another.
    has_own_index: bool = True
    #: For each layer whose groups were sampled, their size or the column that has it.
    sizes: Sizes | None = None
    #: The column that says who each row is, and the one that ``weights`` came from.
    id: Any = None
    weight_column: Any = None
    #: The rows that the user did not list, but that are there for their peers' sake.
    absent: Array | None = None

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
            hypergraph = Hypergraph._of(rows_by_id(hypergraph, ids))
            table = table.set_axis(hypergraph.nodes)
            hypergraph = _with_groups(hypergraph, table[groups], places)
        elif hypergraph is not None:
            hypergraph = Hypergraph._of(rows_of(hypergraph, len(table)))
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

    @property
    def has_own_network(self) -> bool:
        """Whether the network was given as a hypergraph, and not as columns."""
        layers = self.hypergraph.layer_names
        return self.hypergraph.n_edges > 0 and len(layers) > len(self.groups)

    @property
    def labels(self) -> list[Any]:
        """The columns that say who a row is, and so are no covariates."""
        return self.groups if self.id is None else [self.id, *self.groups]

    def __sklearn_clone__(self) -> Self:
        return self

    def __getstate__(self) -> dict[str, Any]:
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        return state | {"table": table_to_state(self.table)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = upgraded(self, state)
        vars(self).update(state, table=table_from_state(state["table"]))

    def __repr__(self) -> str:
        return repr(self.hypergraph)

    @cached_property
    def rows(self) -> Rows:
        """The node of each of the table's rows."""
        rows = self.hypergraph._rows
        return Rows(rows.network, rows.nodes[self.places])

    @cached_property
    def matcher(self) -> TableMatcher:
        """Finds these people in other tables."""
        return TableMatcher(
            table=self.table.drop(columns=list(self.added)),
            rows=self.rows,
            groups=self.groups,
            outcome=self.outcome,
            key=self.key,
            id=self.id,
            has_own_index=self.has_own_index,
            has_own_network=self.has_own_network,
        )

    @cached_property
    def record(self) -> ColumnRecord:
        """What these people's columns are, through which any other table is read."""
        return ColumnRecord(self.table, self.labels)

    def outcome_of(self, parsed: Parsed) -> Outcome:
        """Return the left side as it is on these people."""
        kept = vars(self).setdefault("_outcomes", {})
        if parsed.formula not in kept:
            kept[parsed.formula] = Outcome(parsed, self.table)
        return kept[parsed.formula]

    def find(self, data: Any) -> Array:
        """Return the row of ``table`` that each row of another is, or NOBODY."""
        return self.matcher.find(self.record.read(data, self.table.columns)).nodes

    def edited_columns(self, frame: "DataFrame", rows: Array) -> list[Any]:
        """List the columns in which a table differs from these rows of the held one."""
        is_held = rows != NOBODY
        return [
            name
            for name, column in frame.items()
            if not np.array_equal(
                hash_column(column)[is_held],
                hash_column(self.table[name].iloc[rows[is_held]]),
            )
        ]

    def for_fit(self, parsed: Parsed, data: Any) -> tuple["People", Array]:
        """Return these people and a table's rows among them, or else its own."""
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
    ) -> "Reading":
        """Find who a table's rows are, unless ``hypergraph`` says so."""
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
            check_length(rows, "X", len(frame))
        else:
            rows = rows_by_id(hypergraph, self.matcher.ids_in(read))
        given = rows.network
        is_known = is_grown(network, given) or is_same_network(network, given)
        if self.id is not None and not is_known and outcomes is None:
            warn_if_it_looks_grown(network, given)
        n_fitted = network.n_nodes if is_known else 0
        return Reading(self, frame, RowIdentity(given, rows.nodes, n_fitted=n_fitted))

    def reread(self, parsed: Parsed, data: Any, like: "Reading") -> "Reading":
        """Read other values, and perhaps other groups, of the same rows."""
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
        """Place some rows among their direct peers."""
        layers = np.ones(identity.network.n_layers, dtype=bool)
        return attach_rows(
            identity, Reach(layers, lambda nodes: np.zeros(len(nodes), bool))
        )

    def averager(self, network: Network, layer: int) -> Averager:
        """Return the mean over peers, in a network that ``among_peers`` gave."""
        return GroupAverager(network, layer)

    def layers(self, key: PeerTerm) -> list[str]:
        """Name the layers that a mean is taken in."""
        network = self.rows.network
        names = network.layer_names
        if key.layer is not None:
            return [names[find_layer(network, key.layer, "peer_mean's layer")]]
        return [name for name in names if name not in self.effects_only] or [names[0]]

    def has_no_value(self, source: Hashable, nodes: Array) -> Array:
        """Mark the nodes where a peer term is undefined, and not 0."""
        return np.zeros(len(nodes), dtype=bool)

    def is_given(self, parsed: Parsed) -> Array:
        """Mark the table's rows whose outcomes the model does not explain."""
        return np.zeros(len(self.table), dtype=bool)

    def settled(self) -> Array:
        """Return each node's class where other waves settle it, and else UNKNOWN."""
        return np.full(self.rows.network.n_nodes, UNKNOWN)

    @property
    def n_listed(self) -> int:
        """How many of the table's rows, the first, came from the user's."""
        return len(self.table) - (0 if self.absent is None else len(self.absent))

    @property
    def notes(self) -> list[str]:
        """What a summary should say of how the table was read."""
        return []

    def values_of(self, source: Hashable) -> tuple[Array, float]:
        """Return a peer term's source by node, with NaN for unknown, and its mean."""
        kept = vars(self).setdefault("_values", {})  # for the next request
        if source not in kept:
            column = source_values(source, self.table, len(self.table))
            values = column.to_numpy(float, na_value=np.nan)
            mean = np.nan if np.isnan(values).all() else np.nanmean(values)
            kept[source] = self.rows.spread(values, np.nan), mean
        return kept[source]


class Reading(NamedTuple):
    """A table's rows: the people around them, their values, and who they are."""

    people: People
    frame: "DataFrame"
    identity: RowIdentity


def _places_in(hypergraph: Hypergraph, frame: "DataFrame") -> Array:
    """Match a table to a hypergraph's rows by its index, or else by their number."""
    rows, labels = hypergraph._rows, labels_of(frame) or ()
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
    rows = hypergraph._rows
    by_node = labels.set_axis(rows.nodes[places]).reindex(range(rows.network.n_nodes))
    layers = [(name, from_groups(column, None)) for name, column in by_node.items()]
    return Hypergraph._of(replace(rows, network=with_layers(rows.network, layers)))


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
    rows = hypergraph._rows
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
