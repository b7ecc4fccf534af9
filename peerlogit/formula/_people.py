"""The people of a table: their network, and which of them another table's rows are."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from peerlogit.exceptions import UnknownRowsWarning
from peerlogit.formula._columns import as_frame, column_names, is_number, read_column
from peerlogit.formula._storage import table_from_state, table_to_state
from peerlogit.hypergraph import Hypergraph, from_groups, rows_of
from peerlogit.network import with_layers
from peerlogit.utils import Array, is_default, labels_of, library_of, locate, show, warn

if TYPE_CHECKING:
    from pandas import DataFrame

_FORMAT_2_WEIGHTS = "(sample weight)"
_FORMAT_2_COLUMNS = [_FORMAT_2_WEIGHTS, "(the other columns)"]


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

    @classmethod
    def of(
        cls,
        data: Any,
        columns: list[Any],
        outcome: list[Any],
        groups: list[Any],
        hypergraph: Any,
    ) -> "People":
        table = as_frame(data, [*columns, *groups]).copy()
        table = table if table.index.is_unique else table.reset_index(drop=True)
        places = np.arange(len(table))
        if hypergraph is not None:
            hypergraph = Hypergraph._of(rows_of(hypergraph, len(table)))
            places = _places_in(hypergraph, table)
            _warn_of_an_id_column(hypergraph, data, table, places)
            hypergraph = _with_groups(hypergraph, table[groups], places)
        elif groups:
            hypergraph = Hypergraph.from_groups({name: table[name] for name in groups})
        else:
            hypergraph = Hypergraph([], nodes=len(table))
        key = None
        if _is_unnamed(table) and len(
            np.unique(_hashes(table.drop(columns=outcome, errors="ignore")))
        ) < len(table):
            others = [name for name in column_names(data) if name not in table.columns]
            key, values = next(_distinct_columns(data, others), (None, None))
            if key is not None:
                table[key] = values
        return cls(hypergraph, table, places, groups, outcome, key=key)

    @property
    def has_own_network(self) -> bool:
        """Whether the network was given as a hypergraph, and not as columns."""
        layers = self.hypergraph.layer_names
        return self.hypergraph.n_edges > 0 and len(layers) > len(self.groups)

    def __sklearn_clone__(self) -> Self:
        return self

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"table": table_to_state(self.table)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if "rest" in state:  # format 2, which held a pandas table
            table = state["table"]
            if _FORMAT_2_WEIGHTS in table:
                state["weights"] = table[_FORMAT_2_WEIGHTS].to_numpy()
            state["table"] = table.drop(columns=_FORMAT_2_COLUMNS, errors="ignore")
            del state["rest"]
        else:
            state["table"] = table_from_state(state["table"])
        vars(self).update(state)

    def __repr__(self) -> str:
        return repr(self.hypergraph)

    def find(self, data: Any) -> Array:
        """Return the row of ``table`` that each of another table's rows is, or -1."""
        named = [name for name in self.table.columns if name not in self.added]
        frame = as_frame(data, named)
        table, nobody = self.table, np.full(len(frame), -1)
        if frame.index.nlevels != table.index.nlevels:
            rows = nobody
        else:
            rows = table.index.get_indexer(frame.index)
        if not _is_unnamed(table) and not _is_unnamed(frame) and (rows >= 0).any():
            return rows
        # An index that merely counts is believed only as far as the values agree.
        shared = [name for name in table.columns if name in frame.columns]
        agree = []
        if (rows >= 0).all():
            agree = [
                name for name in shared if _same(table[name].iloc[rows], frame[name])
            ]
            if set(shared) - {self.key} <= set(agree) and not self._is_shuffled(frame):
                return rows
        for columns in (shared, [name for name in shared if name != self.key]):
            if (found := self._by_values(frame, columns)) is not None:
                return found
        # An edited copy keeps its groups, and some other column that varies.
        groups = [name for name in self.groups if name in shared]
        others = [
            name for name in agree if name not in groups and frame[name].nunique() > 1
        ]
        return rows if others and set(groups) <= set(agree) else nobody

    def _is_shuffled(self, frame: "DataFrame") -> bool:
        """Tell whether the key holds the fitted rows' values, in other places."""
        if self.key not in frame.columns:
            return False
        known, given = self.table[self.key], frame[self.key]
        return given.isin(known).all() and not _same(known.loc[frame.index], given)

    def _by_values(self, frame: "DataFrame", shared: list[Any]) -> Array | None:
        import pandas as pd

        if not shared or not set(self.groups) <= set(shared):
            return None
        known, given = (
            pd.Series(_hashes(each[shared])) for each in (self.table, frame)
        )
        # Twins in the same groups with the same outcome can stand for each other.
        are_alike = bool(self.groups) and set(self.outcome) <= set(shared)
        if not are_alike and known[known.isin(given)].duplicated().any():
            return None
        known, given = (
            pd.MultiIndex.from_arrays([each, each.groupby(each).cumcount()])
            for each in (known, given)
        )
        rows = known.get_indexer(given)
        return rows if (rows >= 0).all() else None


def _is_unnamed(frame: "DataFrame") -> bool:
    return not frame.index.is_unique or is_default(labels_of(frame) or ())


def _same(first: Any, second: Any) -> bool:
    return bool((_hashes(first.to_frame()) == _hashes(second.to_frame())).all())


def _hashes(frame: "DataFrame") -> Array:
    """Hash each row by its values, whatever types hold them."""
    import pandas as pd

    columns = [read_column(column) for _, column in frame.items()]
    plain = {
        place: column.astype(float)
        if is_number(column)
        else column.astype(str).where(column.notna(), "")
        for place, column in enumerate(columns)
    }
    if not plain:
        return np.zeros(len(frame), dtype=np.uint64)
    return pd.util.hash_pandas_object(pd.DataFrame(plain), index=False).to_numpy()


def _places_in(hypergraph: Hypergraph, frame: "DataFrame") -> Array:
    """Match a table to a hypergraph's rows by its index, or else by their number."""
    rows, labels = hypergraph._rows, labels_of(frame) or ()
    for known in rows.labels if rows.network.ids is not None else rows.labels[::-1]:
        places = locate(labels, known)
        if (places >= 0).all():
            return places
    if _is_unnamed(frame) and len(frame) == len(rows):
        return np.arange(len(frame))
    raise ValueError(
        f"The table's index has {show(frame.index[places.argmin()])}, which is no node "
        "of the hypergraph. Set the index to the nodes' ids, with table.set_index, or "
        "build the hypergraph with nodes=table.index."
    )


def _with_groups(
    hypergraph: Hypergraph, labels: "DataFrame", places: Array
) -> Hypergraph:
    """Add a layer for each column, whose rows are these rows of the hypergraph."""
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
    if rows.network.ids is None or not _is_unnamed(table):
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
            f"table.set_index({at_odds[0]!r}), from a pandas table.",
            UnknownRowsWarning,
        )
