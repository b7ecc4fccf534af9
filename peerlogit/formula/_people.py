"""The people of a table: their network, and which of them another table's rows are."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from peerlogit import _labels
from peerlogit._columns import as_column, library_of
from peerlogit._messages import show, warn
from peerlogit._remote import is_dask, refuse
from peerlogit._typing import Array
from peerlogit.exceptions import UnknownRowsWarning
from peerlogit.hypergraph._hypergraph import Hypergraph, rows_of

if TYPE_CHECKING:
    from pandas import DataFrame

#: A hash of the columns that the model does not read, which tell twins apart.
_REST = "(the other columns)"


def as_frame(table: Any) -> "DataFrame":
    """Return a pandas table as it is, or a polars one as pandas."""
    import pandas as pd

    if isinstance(table, pd.DataFrame):
        return table
    if is_dask(table):
        refuse("A formula")
    if library_of(table) != "polars" or len(getattr(table, "shape", ())) != 2:
        raise TypeError(
            f"A formula reads a pandas or polars DataFrame; got {type(table).__name__}."
        )
    columns: dict[str, Any] = {}
    for column in table.get_columns():
        values = pd.Series(as_column(column, column.name))
        if str(column.dtype).startswith("Enum"):
            values = pd.Categorical(values, column.dtype.categories.to_list())
        elif column.dtype.is_numeric():
            values = (
                pd.to_numeric(values, dtype_backend="numpy_nullable")
                if column.null_count()
                else values
            )
        columns[column.name] = values
    return pd.DataFrame(columns, index=range(len(table)))


@dataclass(frozen=True, repr=False)
class People:
    """``table`` holds the columns that the model reads. Its row r is ``places[r]``.

    ``groups`` are the columns that the hypergraph was built from, if it was.
    """

    hypergraph: Hypergraph
    table: "DataFrame"
    places: Array
    groups: list[Any]
    outcome: list[str]
    rest: list[Any]

    @classmethod
    def of(
        cls,
        frame: "DataFrame",
        columns: list[Any],
        outcome: list[str],
        groups: list[Any],
        hypergraph: Any,
    ) -> "People":
        frame = frame if frame.index.is_unique else frame.reset_index(drop=True)
        places = np.arange(len(frame))
        if groups:
            hypergraph = Hypergraph.from_groups({name: frame[name] for name in groups})
        elif hypergraph is None:
            hypergraph = Hypergraph([], nodes=len(frame))
        else:
            hypergraph = Hypergraph._of(rows_of(hypergraph, len(frame)))
            places = _places_in(hypergraph, frame)
            _warn_of_an_id_column(hypergraph, frame, places)
        kept = [name for name in frame.columns if name in [*columns, *outcome, *groups]]
        rest = [name for name in frame.columns if name not in kept] * _is_unnamed(frame)
        table = frame[kept].copy()
        if rest:
            table[_REST] = _hashes(frame[rest])
        return cls(hypergraph, table, places, groups, outcome, rest)

    def __repr__(self) -> str:
        return repr(self.hypergraph)

    def find(self, frame: "DataFrame") -> Array:
        """Return the row of ``table`` that each of the frame's rows is, or -1."""
        table, nobody = self.table, np.full(len(frame), -1)
        if frame.index.nlevels != table.index.nlevels:
            rows = nobody
        else:
            rows = table.index.get_indexer(frame.index)
        if not _is_unnamed(table) and not _is_unnamed(frame) and (rows >= 0).any():
            return rows
        # An index that merely counts is believed only as far as the values agree.
        if self.rest and set(self.rest) <= set(frame.columns):
            frame = frame.assign(**{_REST: _hashes(frame[self.rest])})
        shared = [name for name in table.columns if name in frame.columns]
        agree = []
        if (rows >= 0).all():
            agree = [
                name for name in shared if _same(table[name].iloc[rows], frame[name])
            ]
            if agree == shared:
                return rows
        if (found := self._by_values(frame, shared)) is not None:
            return found
        # An edited copy keeps its groups, and some other column that varies.
        groups = [name for name in self.groups if name in shared]
        others = [
            name for name in agree if name not in groups and frame[name].nunique() > 1
        ]
        return rows if others and set(groups) <= set(agree) else nobody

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
    return not frame.index.is_unique or _labels.is_default(
        _labels.labels_of(frame) or ()
    )


def _same(first: Any, second: Any) -> bool:
    return bool((_hashes(first.to_frame()) == _hashes(second.to_frame())).all())


def _hashes(frame: "DataFrame") -> Array:
    """Hash each row by its values, whatever types hold them."""
    import pandas as pd

    plain = {
        place: column.astype(float)
        if column.dtype.kind in "biuf"
        else column.astype(str).where(column.notna(), "")
        for place, (_, column) in enumerate(frame.reset_index(drop=True).items())
    }
    return pd.util.hash_pandas_object(pd.DataFrame(plain), index=False).to_numpy()


def _places_in(hypergraph: Hypergraph, frame: "DataFrame") -> Array:
    """Match a table to a hypergraph's rows by its index, or else by their number."""
    rows, labels = hypergraph._rows, _labels.labels_of(frame)
    assert labels is not None
    for known in rows.labels if rows.network.ids is not None else rows.labels[::-1]:
        places = _labels.locate(labels, known)
        if (places >= 0).all():
            return places
    if _is_unnamed(frame) and len(frame) == len(rows):
        return np.arange(len(frame))
    raise ValueError(
        f"The table's index has {show(frame.index[places.argmin()])}, which is no node "
        "of the hypergraph. Set the index to the nodes' ids, with table.set_index, or "
        "build the hypergraph with nodes=table.index."
    )


def _warn_of_an_id_column(
    hypergraph: Hypergraph, frame: "DataFrame", places: Array
) -> None:
    """A merge resets the index, and may leave the nodes' ids in a reordered column."""
    rows = hypergraph._rows
    if rows.network.ids is None or not _is_unnamed(frame):
        return
    at_odds = []
    for name, column in frame.items():
        if column.is_unique and column.notna().all():
            named = _labels.locate((column.to_numpy(),), rows.labels[0])
            if np.array_equal(named, places):
                return
            at_odds += [name] * bool((named >= 0).all())
    if at_odds:
        warn(
            f"The column {at_odds[0]!r} holds the hypergraph's ids, but the table's "
            "index paired its rows with other nodes. To match them by those ids, pass "
            f"table.set_index({at_odds[0]!r}), from a pandas table.",
            UnknownRowsWarning,
        )
