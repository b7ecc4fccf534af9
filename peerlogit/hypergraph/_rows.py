"""A selection of a network's nodes, as the rows of a table."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from peerlogit._columns import counts_from_zero, pandas_index
from peerlogit._messages import show
from peerlogit._typing import Array
from peerlogit.hypergraph._assembly import COUNTED_FROM_ONE
from peerlogit.hypergraph._ids import find_rows
from peerlogit.hypergraph._network import Network

STATE_FORMAT = 1


@dataclass(frozen=True, eq=False)
class Rows:
    """Row ``r`` is the node ``selected[r]``, or node ``r`` if nothing is selected.

    ``parent`` is the selection that this one was cut from, likewise.
    """

    network: Network
    selected: Array | None = None
    parent: Array | None = None

    def __len__(self) -> int:
        return self.network.n_nodes if self.selected is None else len(self.selected)

    @property
    def nodes(self) -> Array:
        return np.arange(len(self)) if self.selected is None else self.selected

    @property
    def is_complete(self) -> bool:
        """Whether every node is a row, in whatever order."""
        return len(self) == self.network.n_nodes

    def take(self, by_node: Array) -> Array:
        """Turn values for each node into values for each row."""
        return by_node if self.selected is None else by_node[self.selected]

    def spread(self, by_row: Array, fill: float = 0) -> Array:
        """Turn values for each row into values for each node."""
        if self.selected is None:
            return by_row
        by_node = np.full(self.network.n_nodes, fill, dtype=by_row.dtype)
        by_node[self.selected] = by_row
        return by_node

    def cut(self, key: Any) -> "Rows":
        """Select rows by position, mask or slice."""
        if isinstance(key, tuple) and len(key) == 2 and key[1] is Ellipsis:
            key = key[0]  # how scikit-learn's splitters index
        if not isinstance(key, slice):
            key = _as_positions(key)
        selected = self.nodes[key]
        counts = np.bincount(selected)
        if counts.max(initial=0) > 1:
            repeated = self.network.ids_of(np.flatnonzero(counts > 1))[0]
            raise ValueError(
                f"The rows repeat the node {show(repeated)}, but a person is in a "
                "network once. Sample without replacement, use sample_weight, or for "
                "standard errors use summarize(model, X, method='bootstrap')."
            )
        return Rows(self.network, selected, self.selected)

    def left_out(self) -> Array | None:
        """Return the parent's other nodes in order, or None if the cut reordered."""
        if self.selected is None:
            return None
        parent = Rows(self.network, self.parent).nodes
        kept = self.spread(np.ones(len(self), dtype=bool))[parent]
        return parent[~kept] if np.array_equal(parent[kept], self.selected) else None

    def require_complete(self, action: str) -> None:
        if not self.is_complete:
            raise ValueError(
                f"{action} needs the whole network, but this slice has {len(self)} of "
                f"its {self.network.n_nodes} nodes. Use the hypergraph it was cut from."
            )

    def check_aligned(self, name: str, data: Any, n_rows: int) -> None:
        """Refuse data that plainly does not have these rows in this order."""
        if n_rows != len(self):
            hint = (
                COUNTED_FROM_ONE.format(n=n_rows)
                if len(self) == n_rows + 1 and self.network.ids is None
                else "If the last rows are in no edge, build it with nodes=len(X)."
            )
            raise ValueError(
                f"{name} has {n_rows} rows but the hypergraph has {len(self)}. Row i "
                f"of one must be row i of the other: slice both alike, as X[rows] and "
                f"hypergraph[rows]. {hint}"
            )
        index = pandas_index(data)
        if index is not None and self._is_reordered(index):
            ids = self.network.ids_of(self.nodes)
            at = int(np.argmax(index != ids))
            raise ValueError(
                f"The index of {name} holds the hypergraph's ids in another order: row "
                f"{at} is {show(index[at])} there and {show(ids[at])} in the "
                f"hypergraph. Reorder it with {name}.loc[hypergraph.nodes], and y "
                "likewise. If the rows do line up, build the hypergraph with "
                "nodes=X.index, or use reset_index(drop=True)."
            )

    def _is_reordered(self, index: Array) -> bool:
        if counts_from_zero(index):
            return False
        named = self.find(index)
        if (named < 0).any() or np.array_equal(named, self.nodes):
            return False
        if np.bincount(named).max() > 1:
            return False  # an index that repeats, such as a group label, is no id
        # Against bare row numbers, an index that rises with them was only filtered.
        rises = (np.diff(named[np.argsort(self.nodes)]) > 0).all()
        return self.network.ids is not None or not rises

    def find(self, ids: Array) -> Array:
        """Return the node of each id, or -1."""
        return find_rows(ids, self.network.n_nodes, self.network.ids)

    def to_state(self) -> dict[str, Any]:
        return {
            "format": STATE_FORMAT,
            "network": self.network.to_state(),
            "selected": self.selected,
            "parent": self.parent,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Rows":
        check_format("hypergraph", state["format"], STATE_FORMAT)
        return cls(Network(**state["network"]), state["selected"], state["parent"])


def check_format(what: str, found: Any, newest: int) -> None:
    """Refuse something that a later release saved."""
    if found not in range(1, newest + 1):
        raise ValueError(
            f"This {what} was saved in format {show(found)}, but this peerlogit reads "
            f"formats up to {newest}. Upgrade to a newer peerlogit to open it."
        )


def _as_positions(key: Any) -> Array:
    positions = None if isinstance(key, tuple) else np.asarray(key)
    if positions is not None and positions.ndim == 1:
        if positions.dtype.kind in "biu":
            return positions
        if len(positions) == 0:
            return positions.astype(np.intp)
    raise TypeError(
        "A Hypergraph is sliced by a list of row positions, a boolean mask or a "
        f"slice, as in hypergraph[[0, 1]]; got {show(key)}."
    )
