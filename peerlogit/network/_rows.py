"""A selection of a network's nodes, as the rows of a table."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from peerlogit.network._directory import directory_of
from peerlogit.network._ids import COUNTED_FROM_ONE
from peerlogit.network._network import Network
from peerlogit.utils import HYPERGRAPH_FORMAT, Array, Labels, as_labels, show


class Cut(NamedTuple):
    """The nodes that one slicing left out, and whether it kept the rest in order."""

    left_out: Array
    in_order: bool


@dataclass(frozen=True, eq=False)
class Rows:
    """Row ``r`` is the node ``selected[r]``, or node ``r`` if nothing is selected.

    ``ancestors`` are the selections that this one was cut from, the earliest first.
    """

    network: Network
    selected: Array | None = None
    ancestors: tuple[Array, ...] = ()

    def __len__(self) -> int:
        return self.network.n_nodes if self.selected is None else len(self.selected)

    @property
    def nodes(self) -> Array:
        return np.arange(len(self)) if self.selected is None else self.selected

    @property
    def is_complete(self) -> bool:
        """Whether every node is a row, in whatever order."""
        return len(self) == self.network.n_nodes

    @property
    def has_everyone(self) -> bool:
        """Whether every person in the data is a row. Unsampled members never are."""
        return len(self) == self.network.n_nodes - self.network.n_unsampled

    @property
    def has_row(self) -> Array:
        """Mark the nodes that are rows."""
        return self.spread(np.ones(len(self), dtype=bool))

    @property
    def labels(self) -> list[Labels]:
        """The rows' ids, and then their table's index where that is known."""
        network = self.network
        ids = as_labels(network.ids_of(self.nodes))
        if network.index is None:
            return [ids]
        return [ids, tuple(map(self.take, network.index))]

    def take(self, by_node: Array) -> Array:
        """Turn values for each node into values for each row."""
        return by_node if self.selected is None else by_node[self.selected]

    def spread(self, by_row: Array, fill: float | Array = 0) -> Array:
        """Turn values for each row into values for each node. Others get ``fill``."""
        if self.selected is None:
            return by_row
        by_node = np.full(
            (self.network.n_nodes, *by_row.shape[1:]), fill, dtype=by_row.dtype
        )
        by_node[self.selected] = by_row
        return by_node

    def cut(self, key: Any) -> "Rows":
        """Select rows by position, mask or slice."""
        if isinstance(key, tuple) and len(key) == 2 and key[1] is Ellipsis:
            key = key[0]  # how scikit-learn's splitters index
        places = _as_positions(key, len(self))
        selected = places if self.selected is None else self.selected[places]
        ordered = np.sort(selected)
        if (is_repeat := ordered[1:] == ordered[:-1]).any():
            repeated = self.network.ids_of(ordered[1:][is_repeat])[0]
            raise ValueError(
                f"The rows repeat the node {show(repeated)}, but a person is in a "
                "network once. Sample without replacement, use sample_weight, or for "
                "standard errors use summarize(model, X, method='bootstrap')."
            )
        parent = () if self.selected is None else (self.selected,)
        return Rows(self.network, selected, (*self.ancestors, *parent))

    def sources(self) -> list[Array]:
        """List the selections that led to this one, from its parent to the network."""
        if self.selected is None:
            return []
        if self.network.n_unsampled:  # no table ever had a row for each node
            return list(self.ancestors[::-1])
        return [*self.ancestors[::-1], np.arange(self.network.n_nodes)]

    def positions(self) -> Iterator[Array]:
        """Yield the rows' places in each of the sources."""
        for source in self.sources():
            yield Rows(self.network, source).spread(np.arange(len(source)))[self.nodes]

    def cuts(self) -> list[Cut]:
        """List what each cut left out, the latest first."""
        cuts = []
        for part, source in pairwise([self.nodes, *self.sources()]):
            kept = Rows(self.network, part).has_row[source]
            cuts.append(Cut(source[~kept], np.array_equal(source[kept], part)))
        return cuts

    def require_length(self, n_rows: int) -> None:
        """Refuse an X that has another number of rows."""
        if n_rows != len(self):
            hint = (
                COUNTED_FROM_ONE.format(n=n_rows)
                if len(self) == n_rows + 1 and self.network.ids is None
                else "If the last rows are in no edge, build it with nodes=len(X)."
            )
            raise ValueError(
                f"X has {n_rows} rows but the hypergraph has {len(self)}. Row i of "
                "one must be row i of the other: slice both alike, as X[rows] and "
                f"hypergraph[rows]. {hint}"
            )

    def require_complete(self, action: str) -> None:
        if not self.has_everyone:
            raise ValueError(
                f"{action} needs the whole network, but this slice has {len(self)} of "
                f"its {self.network.n_nodes} nodes. Use the hypergraph it was cut from."
            )

    def find(self, ids: Array) -> Array:
        """Return the node of each id, or -1."""
        return directory_of(self.network).find_ids(ids)

    def to_state(self) -> dict[str, Any]:
        return {
            "format": HYPERGRAPH_FORMAT,
            "network": self.network.to_state(),
            "selected": self.selected,
            "ancestors": self.ancestors,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Rows":
        network = Network.from_state(state["network"])
        return cls(network, state["selected"], state["ancestors"])


def _as_positions(key: Any, n_rows: int) -> Array:
    """Index ``arange(n_rows)`` without building it, so that one row costs little."""
    if isinstance(key, slice):
        return np.arange(*key.indices(n_rows))
    given = None if isinstance(key, tuple) else np.asarray(key)
    if (
        given is None
        or given.ndim != 1
        or (given.dtype.kind not in "biu" and given.size)
    ):
        raise TypeError(
            "A Hypergraph is sliced by a list of row positions, a boolean mask or a "
            f"slice, as in hypergraph[[0, 1]]; got {show(key)}. For ids, use select."
        )
    if given.dtype.kind == "b":
        return np.arange(n_rows)[given]
    if (is_outside := (given < -n_rows) | (given >= n_rows)).any():
        raise IndexError(
            f"The position {given[is_outside][0]} is out of bounds for a hypergraph of "
            f"{n_rows} rows. For ids, use select."
        )
    positions = given.astype(np.intp)
    return np.where(positions < 0, positions + n_rows, positions)
