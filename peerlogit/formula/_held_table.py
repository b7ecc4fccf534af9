"""The table that a formula's Pipeline holds: the columns that it reads, and a network.

It is either ``People``, of one survey, or a ``Panel``, of people by wave.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from peerlogit.formula._column_record import ColumnRecord
from peerlogit.formula._parsing import Parsed
from peerlogit.formula._sampled_groups import Sizes
from peerlogit.formula._storage import table_from_state, table_to_state
from peerlogit.formula._table_matcher import TableMatcher
from peerlogit.formula.terms._outcome import Outcome
from peerlogit.formula.terms._peer_terms import PeerTerm, source_values
from peerlogit.hypergraph import Hypergraph, rows_in
from peerlogit.identity import NOBODY, Placement, RowIdentity, hash_column
from peerlogit.model import find_layer
from peerlogit.network import Averager, Network, Rows, likeness_in_sampled_groups
from peerlogit.utils import Array, Groups, upgraded

if TYPE_CHECKING:
    from pandas import DataFrame

OTHER_ROWS = (
    "The column {!r} differs between the two tables. Pass the same rows in the same "
    "order."
)


@dataclass(frozen=True, repr=False)
class HeldTable(ABC):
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
    #: Whether unsampled members have the sample's means in peer terms. Format 4 left
    #: them out, and its models keep the columns that they were fitted to.
    fills_unsampled: bool = True

    # What differs between one survey and a panel

    @property
    @abstractmethod
    def labels(self) -> list[Any]:
        """The columns that say who a row is, and so are no covariates."""

    @abstractmethod
    def find(self, data: Any) -> Array:
        """Return the row of ``table`` that each row of another is, or NOBODY."""

    @abstractmethod
    def for_fit(self, parsed: Parsed, data: Any) -> tuple["HeldTable", Array]:
        """Return these people and a table's rows among them, or else its own."""

    @abstractmethod
    def read(
        self, parsed: Parsed, data: Any, hypergraph: Groups | None, outcomes: Any
    ) -> "Reading":
        """Find who a table's rows are, unless ``hypergraph`` says so."""

    @abstractmethod
    def reread(self, parsed: Parsed, data: Any, like: "Reading") -> "Reading":
        """Read other values, and perhaps other groups, of the same rows."""

    @abstractmethod
    def among_peers(self, identity: RowIdentity) -> Placement:
        """Place some rows among their direct peers."""

    @abstractmethod
    def averager(self, network: Network, layer: int) -> Averager:
        """Return the mean over peers, in a network that ``among_peers`` gave."""

    @abstractmethod
    def values_of(self, source: Hashable) -> tuple[Array, float]:
        """Return a peer term's source by node or NaN, and what stands in for a NaN."""

    @abstractmethod
    def has_no_value(self, source: Hashable, nodes: Array) -> Array:
        """Mark the nodes where a peer term is undefined, and not 0."""

    @abstractmethod
    def is_given(self, parsed: Parsed) -> Array:
        """Mark the table's rows whose outcomes the model does not explain."""

    @abstractmethod
    def settled(self) -> Array:
        """Return each node's class where other waves settle it, and else UNKNOWN."""

    @property
    @abstractmethod
    def notes(self) -> list[str]:
        """What a summary should say of how the table was read."""

    # What both have

    @property
    def has_own_network(self) -> bool:
        """Whether the network was given as a hypergraph, and not as columns."""
        layers = self.hypergraph.layer_names
        return self.hypergraph.n_edges > 0 and len(layers) > len(self.groups)

    @property
    def n_listed(self) -> int:
        """How many of the table's rows, the first, came from the user's."""
        return len(self.table) - (0 if self.absent is None else len(self.absent))

    def __sklearn_clone__(self) -> Self:
        return self

    def __getstate__(self) -> dict[str, Any]:
        state = {
            field.name: getattr(self, field.name)
            for field in fields(self)
            if field.metadata.get("is_stored", True)
        }
        return state | {"table": table_to_state(self.table)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = upgraded(self, state)
        state.setdefault("fills_unsampled", False)
        vars(self).update(state, table=table_from_state(state["table"]))

    def __repr__(self) -> str:
        return repr(self.hypergraph)

    @cached_property
    def rows(self) -> Rows:
        """The node of each of the table's rows."""
        rows = rows_in(self.hypergraph)
        return Rows(rows.network, rows.nodes[self.places])

    @cached_property
    def has_row(self) -> Array:
        """Mark the nodes that are in the table."""
        return self.rows.has_row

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
        kept = self._outcomes
        if parsed.formula not in kept:
            kept[parsed.formula] = Outcome(parsed, self.table)
        return kept[parsed.formula]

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

    def layers(self, key: PeerTerm) -> list[str]:
        """Name the layers that a mean is taken in."""
        network = self.rows.network
        names = network.layer_names
        if key.layer is not None:
            return [names[find_layer(network, key.layer, "peer_mean's layer")]]
        return [name for name in names if name not in self.effects_only] or [names[0]]

    def values_and_mean(self, source: Hashable) -> tuple[Array, float]:
        """Return a peer term's source by node, with NaN for unknown, and its mean."""
        if source not in self._values:
            column = source_values(source, self.table, len(self.table))
            values = column.to_numpy(float, na_value=np.nan)
            mean = np.nan if np.isnan(values).all() else np.nanmean(values)
            self._values[source] = self.rows.spread(values, np.nan), mean
        return self._values[source]

    def likeness_of(self, source: Hashable) -> float:
        """Return how alike a peer term's source is within the sampled groups."""
        if not (self.fills_unsampled and self.rows.network.n_unsampled):
            return 0.0
        if source not in self._likenesses:
            values = self.values_and_mean(source)[0]
            self._likenesses[source] = likeness_in_sampled_groups(self.rows, values)
        return self._likenesses[source]

    # Caches, which keep one row's prediction from costing what the table does.

    @cached_property
    def _outcomes(self) -> dict[str, Outcome]:
        return {}

    @cached_property
    def _likenesses(self) -> dict[Hashable, float]:
        return {}

    @cached_property
    def _values(self) -> dict[Hashable, tuple[Array, float]]:
        return {}


class Reading(NamedTuple):
    """A table's rows: the people around them, their values, and who they are."""

    people: HeldTable
    frame: "DataFrame"
    identity: RowIdentity
