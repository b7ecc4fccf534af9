"""The columns of X that hold group labels, ids and times, which are no covariates."""

import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from peerlogit.hypergraph import (
    LabelReader,
    as_hypergraph,
    from_groups,
    read_groups,
    rows_by_id,
)
from peerlogit.identity import read_ids
from peerlogit.network import DEFAULT_LAYER, Network, Rows
from peerlogit.utils import (
    Array,
    Matrix,
    as_column,
    collect_matrix,
    first_few,
    labels_of,
    library_of,
    show,
    warn,
)

#: How many pairs of peers are compared to find the columns that differ within groups.
_PAIRS_COMPARED = 512
_IDS_THAT_REPEAT = (
    "id= names each row once. If these rows share a user or a place, name that column "
    "in groups= instead."
)


class GroupColumns(NamedTuple):
    """Where the labels are among X's columns, and the layer that each gives."""

    positions: tuple[int, ...] = ()
    layers: tuple[str, ...] = ()
    id_position: int | None = None
    #: The columns of each row's time and of when its outcome was known, or neither.
    time_positions: tuple[int, ...] = ()

    @classmethod
    def of(cls, groups: Any, id: Any, X: Any) -> Self:
        """Read the parameters ``groups`` and ``id``."""
        columns = cls() if groups is None else cls._of_groups(groups, X)
        if id is None:
            return columns
        position = find_column("id", id, X)
        if position in columns.positions:
            raise ValueError(
                f"The column {show(id)} is both id and one of groups. An id names one "
                "row, and a group several. Name it in only one of them."
            )
        return columns._replace(id_position=position)

    @classmethod
    def _of_groups(cls, groups: Any, X: Any) -> Self:
        wanted = [groups] if isinstance(groups, str | numbers.Integral) else groups
        is_list = isinstance(wanted, Sequence | np.ndarray) or hasattr(
            wanted, "nlevels"
        )
        if len(X.shape) != 2 or not is_list or not 0 < len(wanted) <= X.shape[1]:
            raise ValueError(
                "groups must be the name or position of a column of X, or a list of "
                f"them; got {show(groups)}. For labels that are not in X, pass "
                "hypergraph=Hypergraph.from_groups(labels) to fit."
            )
        names = column_names(X)
        positions = tuple(find_column("groups", each, X) for each in wanted)
        if len(set(positions)) < len(positions):
            raise ValueError(
                f"groups names a column twice: {show(groups)}. Name it once."
            )
        layers = (
            each if isinstance(each, str) else names[at] if names else f"x{at}"
            for each, at in zip(wanted, positions, strict=True)
        )
        return cls(positions, tuple(map(str, layers)))

    def with_times(self, time: Any, known_at: Any, X: Any) -> Self:
        """Read the parameters ``time`` and ``known_at``."""
        if time is None:
            if known_at is not None:
                raise ValueError(
                    "known_at= needs time=, the column of each row's own time."
                )
            return self
        named = {"time": time, "known_at": time if known_at is None else known_at}
        positions = (find_column(name, each, X) for name, each in named.items())
        return self._replace(time_positions=tuple(positions))

    def layer_called(self, name: Any) -> Any:
        """Translate a position, or a lone layer's usual name, to a layer's name."""
        if isinstance(name, numbers.Integral) and name in self.positions:
            return self.layers[self.positions.index(int(name))]
        return (
            self.layers[0] if len(self.layers) == 1 and name == DEFAULT_LAYER else name
        )

    @property
    def taken(self) -> tuple[int, ...]:
        """The positions of all the columns that are no covariates."""
        ids = () if self.id_position is None else (self.id_position,)
        return tuple(dict.fromkeys(self.positions + ids + self.time_positions))

    def others(self, n_columns: int) -> Array:
        """Return the positions of the covariates."""
        return np.delete(np.arange(n_columns), np.array(self.taken, dtype=np.intp))

    def covariates(self, X: Any) -> Any:
        """Return X without these columns, in its own kind of table."""
        if not self.taken:
            return X
        kept = self.others(X.shape[1]).tolist()
        if library_of(X) == "pandas":
            return X.take(kept, axis=1)
        if library_of(X) == "pyarrow":
            return X.select(kept)
        if library_of(X) == "polars" and not kept:
            return np.empty((len(X), 0))
        return (X.tocsr() if sp.issparse(X) else X)[:, kept]

    def labels(self, X: Any) -> dict[str, Any]:
        """Return each layer's column of labels."""
        columns = [_column(X, at) for at in self.positions]
        return dict(zip(self.layers, columns, strict=True))

    def ids(self, X: Any) -> Array | None:
        """Return the column of ids, if there is one."""
        at = self.id_position
        return None if at is None else as_column(_column(X, at), "the ids")

    def times(self, X: Any) -> dict[str, Any]:
        """Return the columns of times, by their parameters' names."""
        columns = (_column(X, at) for at in self.time_positions)
        return dict(zip(("time", "known_at"), columns, strict=False))

    def with_known_at(self, X: Any, names: Array | None) -> Any:
        """Give a named table that lacks only ``known_at`` an empty column for it."""
        if names is None or not self.time_positions:
            return X
        at = self.time_positions[1]
        has_other_use = at in (
            *self.positions,
            self.id_position,
            self.time_positions[0],
        )
        if has_other_use or column_names(X) != np.delete(names, at).tolist():
            return X
        gaps = np.full(X.shape[0], np.nan)
        if library_of(X) == "pyarrow":
            return X.add_column(at, names[at], [gaps])
        if library_of(X) == "polars":
            return X.with_columns(**{names[at]: np.nan}).select(names.tolist())
        return X.assign(**{names[at]: gaps})[names.tolist()]

    def hypergraph(self, X: Any, given: Any, read: LabelReader = read_groups) -> Any:
        """Return the network to fit: that of these columns, or else the given one."""
        ids = self.ids(X)
        ids = None if ids is None else read_ids(ids, _IDS_THAT_REPEAT)
        if not self.positions:
            if given is None or ids is None:
                return given
            return as_hypergraph(rows_by_id(given, ids, labels_of(X)))
        if given is not None:
            raise ValueError(
                "The model has groups=, and fit also got hypergraph=. Use one. For "
                "both kinds of layer, join them with Hypergraph.stack and drop the "
                "columns."
            )
        labels = self.labels(X)
        if ids is not None:  # which the index then has no say in
            labels = {
                name: getattr(each, "array", each) for name, each in labels.items()
            }
        elif library_of(X) == "pandas" and not _names_rows(X.index):
            labels = {
                name: each.reset_index(drop=True) for name, each in labels.items()
            }
        return as_hypergraph(Rows(from_groups(labels, ids, read)))


def as_table(X: Any) -> Any:
    """Give a list of rows a shape, without turning its numbers into text."""
    X = collect_matrix(X, "A column of groups or ids")
    if library_of(X) or sp.issparse(X) or np.ma.isMaskedArray(X):
        return X
    array = np.asarray(X)
    is_text = array.dtype.kind == "U" and not isinstance(X, np.ndarray)
    return np.asarray(X, dtype=object) if is_text else array


def personal_columns(matrix: Matrix, network: Network) -> Array:
    """Mark the columns in which the members of some group differ."""
    starts = network.indptr[: -1 : network.n_edges // _PAIRS_COMPARED + 1]
    first, second = (matrix[network.members[starts + at]] for at in (0, 1))
    return np.ravel((first != second).sum(axis=0)) > 0


def _names_rows(index: Any) -> bool:
    return bool(index.is_unique and (index.nlevels > 1 or not index.hasnans))


def column_names(X: Any) -> list[Any]:
    """Return a table's names, and none for an array."""
    if library_of(X) == "pyarrow":
        return list(X.column_names)
    return list(getattr(X, "columns", ()))


def find_column(parameter: str, wanted: Any, X: Any) -> int:
    """Return the position of the column that a parameter names."""
    if len(X.shape) != 2 or not isinstance(wanted, str | numbers.Integral):
        raise ValueError(
            f"{parameter} takes the name or position of a column of X; got "
            f"{show(wanted)}."
        )
    names, n_columns = column_names(X), X.shape[1]
    if isinstance(wanted, numbers.Integral) and not isinstance(wanted, bool):
        # A table that was read without a header has numbers for names.
        named = [at for at, name in enumerate(names) if name == wanted]
        is_position = -n_columns <= int(wanted) < n_columns
        if named and not is_position:
            return named[0]
        if named and int(wanted) % n_columns not in named:
            warn(
                f"{parameter} has {wanted}, which was read as a position: the column "
                f"named {show(names[int(wanted)])}. But X also has a column named "
                f"{wanted}. Give the columns text names, as with "
                "X.rename(columns=str), and use those."
            )
        if not is_position:
            raise ValueError(
                f"{parameter} has the position {wanted}, but X has {n_columns} "
                "columns. Count from 0, or from -1 at the end."
            )
        return int(wanted) % n_columns
    if not names:
        raise ValueError(
            f"{parameter} has {show(wanted)}, but X has no column names. Give a "
            "position, such as -1 for the last column; or in a Pipeline, call "
            "set_output(transform='pandas')."
        )
    # A ColumnTransformer puts its step's name in front, as in "remainder__home".
    found = [at for at, name in enumerate(names) if name == wanted] or [
        at for at, name in enumerate(names) if str(name).endswith(f"__{wanted}")
    ]
    if len(found) != 1:
        raise ValueError(
            f"{parameter} has {show(wanted)}, but X has {len(found)} columns of that "
            f"name, among {first_few(names, 20)}. Name one that it has once. A "
            "ColumnTransformer must pass it through."
        )
    return found[0]


def _column(X: Any, at: int) -> Any:
    if library_of(X) == "pandas":
        is_quick = X.columns.is_unique and X.columns.nlevels == 1
        return X[X.columns[at]] if is_quick else X.iloc[:, at]
    if library_of(X) == "pyarrow":
        return X.column(at)
    return X.tocsr()[:, [at]].toarray().ravel() if sp.issparse(X) else X[:, at]
