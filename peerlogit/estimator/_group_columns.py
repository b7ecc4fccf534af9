"""The columns of X that hold group labels, which are no covariates."""

import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from peerlogit.hypergraph import Hypergraph
from peerlogit.network import DEFAULT_LAYER, Network
from peerlogit.utils import Array, Matrix, first_few, gathered, library_of, show

#: How many pairs of peers are compared to find the columns that differ within groups.
_PAIRS_COMPARED = 512


class GroupColumns(NamedTuple):
    """Where the labels are among X's columns, and the layer that each gives."""

    positions: tuple[int, ...] = ()
    layers: tuple[str, ...] = ()

    @classmethod
    def of(cls, groups: Any, X: Any) -> Self:
        """Read the parameter ``groups``."""
        if groups is None:
            return cls()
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
        names = _names_of(X)
        positions = tuple(_position(each, names, X.shape[1]) for each in wanted)
        if len(set(positions)) < len(positions):
            raise ValueError(
                f"groups names a column twice: {show(groups)}. Name it once."
            )
        layers = (
            each if isinstance(each, str) else names[at] if names else f"x{at}"
            for each, at in zip(wanted, positions, strict=True)
        )
        return cls(positions, tuple(map(str, layers)))

    def layer_called(self, name: Any) -> Any:
        """Translate a position, or a lone layer's usual name, to a layer's name."""
        if isinstance(name, numbers.Integral) and name in self.positions:
            return self.layers[self.positions.index(int(name))]
        return (
            self.layers[0] if len(self.layers) == 1 and name == DEFAULT_LAYER else name
        )

    def others(self, n_columns: int) -> Array:
        """Return the positions of the covariates."""
        return np.delete(np.arange(n_columns), np.array(self.positions, dtype=np.intp))

    def covariates(self, X: Any) -> Any:
        """Return X without these columns, in its own kind of table."""
        if not self.positions:
            return X
        kept = self.others(X.shape[1]).tolist()
        if library_of(X) == "pandas":
            return X.iloc[:, kept]
        if library_of(X) == "pyarrow":
            return X.select(kept)
        if library_of(X) == "polars" and not kept:
            return np.empty((len(X), 0))
        return (X.tocsr() if sp.issparse(X) else X)[:, kept]

    def labels(self, X: Any) -> dict[str, Any]:
        """Return each layer's column of labels."""
        columns = [_column(X, at) for at in self.positions]
        return dict(zip(self.layers, columns, strict=True))

    def hypergraph(self, X: Any, given: Any) -> Any:
        """Return the network to fit: that of these columns, or else the given one."""
        if not self.positions:
            return given
        if given is not None:
            raise ValueError(
                "The model has groups=, and fit also got hypergraph=. Use one. For "
                "both kinds of layer, join them with Hypergraph.stack and drop the "
                "columns."
            )
        labels = self.labels(X)
        if library_of(X) == "pandas" and not _names_rows(X.index):
            labels = {
                name: each.reset_index(drop=True) for name, each in labels.items()
            }
        return Hypergraph.from_groups(labels)


def as_table(X: Any) -> Any:
    """Give a list of rows a shape, without turning its numbers into text."""
    X = gathered(X, "groups=")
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


def _names_of(X: Any) -> list[Any]:
    if library_of(X) == "pyarrow":
        return list(X.column_names)
    return list(getattr(X, "columns", ()))


def _position(wanted: Any, names: list[Any], n_columns: int) -> int:
    if isinstance(wanted, numbers.Integral) and not isinstance(wanted, bool):
        if not -n_columns <= int(wanted) < n_columns:
            raise ValueError(
                f"groups has the position {wanted}, but X has {n_columns} columns. "
                "Count from 0, or from -1 at the end."
            )
        return int(wanted) % n_columns
    if not names:
        raise ValueError(
            f"groups has {show(wanted)}, but X has no column names. Give a position, "
            "such as -1 for the last column; or in a Pipeline, call "
            "set_output(transform='pandas')."
        )
    # A ColumnTransformer puts its step's name in front, as in "remainder__home".
    found = [at for at, name in enumerate(names) if name == wanted] or [
        at for at, name in enumerate(names) if str(name).endswith(f"__{wanted}")
    ]
    if len(found) != 1:
        raise ValueError(
            f"groups has {show(wanted)}, but X has {len(found)} columns of that name, "
            f"among {first_few(names, 20)}. Name one that it has once. A "
            "ColumnTransformer must pass it through."
        )
    return found[0]


def _column(X: Any, at: int) -> Any:
    if library_of(X) == "pandas":
        return X.iloc[:, at]
    if library_of(X) == "pyarrow":
        return X.column(at)
    return X.tocsr()[:, [at]].toarray().ravel() if sp.issparse(X) else X[:, at]
