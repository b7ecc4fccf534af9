"""What a formula's expressions read: the rows' own columns, and their peer terms."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from peerlogit.formula._columns import read_column
from peerlogit.formula._held_table import HeldTable
from peerlogit.formula.terms._peer_terms import PeerTerm, columns_behind, source_values
from peerlogit.identity import NOBODY, Placement, RowIdentity
from peerlogit.network import Averager, PeerAdder, mean_or_sum
from peerlogit.utils import Array, Matrix

if TYPE_CHECKING:
    from pandas import DataFrame, Series


#: For each column, what filled its gaps, and its levels if it had any.
Fills = dict[Any, tuple[Any, list[Any] | None]]


def filled_before_terms(frame: "DataFrame", fills: Fills) -> "DataFrame":
    """Fill and categorise the columns. Only a model that 0.2.0 saved has ``fills``."""
    import pandas as pd

    if fills:
        frame = frame.copy()
    for name, (typical, levels) in fills.items():
        column = frame[name].astype(object)
        column = column.where(column.notna(), typical)
        if levels is None:
            frame[name] = column.infer_objects()
        else:  # a new level comes last, and is then refused by name
            new = [each for each in column.unique() if each not in levels]
            frame[name] = pd.Categorical(column, [*levels, *new])
    return frame


@dataclass(frozen=True)
class Context:
    """Some rows, with values of their own, and who they are among the fitted people.

    Their own terms read ``frame``, and their peer terms read ``for_peers``.
    """

    frame: "DataFrame"
    for_peers: "DataFrame"
    people: HeldTable
    identity: RowIdentity
    #: Whether the call said who the rows are, with ``hypergraph=``.
    has_own_hypergraph: bool = False
    fills: Fills = field(default_factory=dict)
    #: The formula's columns, and the cells of those that were filled with their means.
    columns: Any = None
    gaps: Any = None
    #: Whether a column in a source's place also stands for the unsampled members.
    moves_unsampled: bool = True

    @classmethod
    def of_everyone(
        cls, people: HeldTable, frame: "DataFrame", fills: Fills | None = None
    ) -> "Context":
        """``frame`` has the first rows of the people's table, or all."""
        network, count = people.rows.network, len(frame)
        identity = RowIdentity(
            network, people.rows.nodes[:count], n_fitted=network.n_nodes
        )
        return cls(
            frame, people.table.iloc[:count], people, identity, fills=fills or {}
        )

    @property
    def rows(self) -> Array:
        """Each row's place in the people's table, or NOBODY."""
        return self.people.matcher.rows_of(self.identity)

    @cached_property
    def placement(self) -> Placement:
        """The rows among their direct peers."""
        return self.people.among_peers(self.identity)

    @cached_property
    def _is_unsampled(self) -> Array:
        """Mark the placement's nodes that have no row, here or in the fitted table."""
        nodes, origins = self.placement.nodes, self.placement.origins
        has_row = (origins != NOBODY) & self.people.has_row[origins]
        has_row[nodes[nodes != NOBODY]] = True
        return ~has_row

    def inputs(self, keys: list[Hashable]) -> dict[Hashable, Any]:
        return {key: self.input(key) for key in keys}

    def input(self, key: Hashable, column: "Series | None" = None) -> Any:
        """Compute an input, from the frame or from a column in its source's place."""
        if not isinstance(key, PeerTerm):
            return self.source(key) if column is None else column
        if column is None:
            return self._over_peers(key, self.source(key))
        return self._over_peers(key, column, is_edit=True)

    def source(self, key: Hashable, edits: Mapping[Any, Any] | None = None) -> "Series":
        """Return each row's own part in an input, perhaps with some columns edited."""
        table = self.for_peers if isinstance(key, PeerTerm) else self.frame
        columns = {name: table[name] for name in columns_behind(key)}
        columns.update(edits or {})
        if isinstance(key, PeerTerm):
            return source_values(key.source, columns, len(table))
        return read_column(columns[key])

    def layer_of(self, name: str) -> int | None:
        """Find one of the fitted layers in the rows' own network."""
        names = self.placement.network.layer_names
        if len(names) == self.people.rows.network.n_layers == 1:
            return 0
        return names.index(name) if name in names else None

    def gatherer(self, key: PeerTerm, name: str) -> Averager | PeerAdder | None:
        """Return the term's map over a layer's peers, if the rows' network has it."""
        if (layer := self.layer_of(name)) is None:
            return None
        averager = self.people.averager(self.placement.network, layer)
        return mean_or_sum(averager, is_sum=key.is_sum)

    def ties(self, keys: Iterable[Hashable]) -> Matrix | None:
        """Return edges × rows: the groups in which any of these inputs is gathered."""
        means = [key for key in keys if isinstance(key, PeerTerm)]
        if not means:
            return None
        network, nodes = self.placement[:2]
        found = (
            self.layer_of(name) for key in means for name in self.people.layers(key)
        )
        layers = [layer for layer in found if layer is not None]
        return network.incidence()[np.isin(network.edge_layers, layers)][:, nodes]

    def _over_peers(
        self, key: PeerTerm, column: "Series", *, is_edit: bool = False
    ) -> Any:
        import pandas as pd

        nodes, origins = self.placement.nodes, self.placement.origins
        # Someone whose peers all lack the value gets its mean, and still counts.
        known, typical = self.people.values_of(key.source)
        typical = self.fills.get(key.source, (typical,))[0]
        values = np.where(origins == NOBODY, np.nan, known[origins])
        is_placed = nodes != NOBODY
        values[nodes[is_placed]] = column.to_numpy(float, na_value=np.nan)[is_placed]
        # A value of whole groups, as in a cluster trial, holds for the unsampled too.
        is_of_groups = self.people.likeness_of(key.source) == 1
        has_unsampled = (
            self.people.fills_unsampled and self.identity.network.n_unsampled
        )
        if has_unsampled and not is_of_groups:
            is_moved = is_edit and self.moves_unsampled
            values[self._is_unsampled] = (
                column.astype(float).mean() if is_moved else typical
            )
        absent = self.people.absent
        if is_edit and absent is not None and column.nunique() == 1:
            values[absent[~np.isnan(values[absent])]] = column.max()
        if np.isinf(values).any():
            raise ValueError(
                f"{str(key.source)!r} holds infinity. Use NaN if it is missing."
            )
        means = {name: np.zeros(len(nodes)) for name in self.people.layers(key)}
        for name, found in means.items():
            if (gatherer := self.gatherer(key, name)) is not None:
                by_node = gatherer.over_peers(values[:, None])[:, 0]
                if (is_lost := np.isnan(by_node)).any():
                    alike = gatherer.over_peers(np.full((len(values), 1), typical))
                    by_node[is_lost] = alike[is_lost, 0]
                    if is_of_groups and not key.is_sum:  # for a group's only row
                        is_lost &= ~np.isnan(values)
                        by_node[is_lost] = values[is_lost]
                found[is_placed] = by_node[nodes[is_placed]]
                found[self.people.has_no_value(key.source, nodes)] = np.nan
        if len(means) > 1:
            return pd.DataFrame(means)
        return pd.Series(next(iter(means.values())), name=str(key.source))
