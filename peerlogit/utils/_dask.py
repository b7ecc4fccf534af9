"""A matrix whose rows stay in Dask's chunks. Dask is imported only when one is met."""

import math
import re
import sys
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from peerlogit.utils._columns import counts_from_zero, is_dask
from peerlogit.utils._messages import first_few, warn
from peerlogit.utils._typing import Array

R = TypeVar("R")

_MOST_ROWS_KEPT = 2**10
#: An X above this may not fit on the client, so gathering it is left to the user.
_MOST_BYTES_GATHERED = 2**31
_ROWS_IN_A_CHECKSUM = 256
#: The tasks of Dask's shuffles that deliver rows in the order of their arrival.
_UNORDERED_SHUFFLE = re.compile("diskshuffle|p2p|shuffle-(transfer|barrier)")
_ROWS_MOVE = (
    "The rows of this Dask X change each time that it is computed, as they do after "
    "set_index, merge or shuffle, so they cannot be paired with y or the hypergraph. "
    "Pin them first, with frame = frame.persist(), and take X, y and the groups from "
    "that frame."
)
_GRAPH_WARNING = "distributed.admin.large-graph-warning-threshold"


def is_remote(X: object) -> bool:
    return isinstance(X, RemoteMatrix) or is_dask(X)


def collect_vector(values: Any) -> Any:
    """Bring a few values for each row, such as y or groups' labels, to the client."""
    if isinstance(values, dict) and is_dask(next(iter(values.values()), None)):
        return {name: collect_vector(each) for name, each in values.items()}
    return values.compute() if is_dask(values) else values


def collect_matrix(X: Any, what: str) -> Any:
    """Bring a Dask X to the client, for work that cannot be done where X is."""
    if not is_dask(X):
        return X
    sizes = sys.modules["dask"].compute(*X.shape)
    if np.isnan(sizes).any():
        sizes = X.copy().compute_chunk_sizes().shape
    n_bytes = 8 * math.prod(sizes)
    if n_bytes > _MOST_BYTES_GATHERED:
        raise TypeError(
            f"{what} needs X on one machine, but this Dask X has about "
            f"{n_bytes / 2**30:.0f} GiB. If that fits here, pass X.compute()."
        )
    warn(
        f"{what} needs X on one machine, so the Dask X was gathered here. To do that "
        "once, and without this warning, pass X.compute()."
    )
    return X.compute()


@dataclass(frozen=True, eq=False)
class RemoteMatrix:
    """``chunks`` holds the delayed pieces of each run of rows, from left to right.

    ``index_carrier`` stands in for X wherever its index is compared, and ``template``
    where its columns are.
    """

    chunks: list[list[Any]]
    starts: list[int]
    template: Any
    index_carrier: Any
    columns: Array | None = None
    _kept: dict[bytes, Array] = field(default_factory=dict)
    #: What each chunk held when it was first read.
    _checksums: dict[int, int] = field(default_factory=dict)

    @classmethod
    def of(cls, X: Any) -> "RemoteMatrix":
        """Find the chunks' lengths, with one pass if Dask does not know them."""
        import dask
        from dask.array.utils import meta_from_array

        if X.ndim == 1:
            raise ValueError(
                "X must have two dimensions, but this Dask collection has one. For a "
                "single covariate, pass series.to_frame() or array[:, None]."
            )
        if hasattr(X, "columns"):
            import pandas as pd

            if others := [
                name for name, kind in X.dtypes.items() if kind.kind not in "biuf"
            ]:
                raise ValueError(
                    f"X must hold numbers, but the column(s) {first_few(others)} do "
                    "not. Drop them, or encode them with dask.dataframe.get_dummies."
                )
            chunks = [[each] for each in X.to_delayed()]
            template = pd.DataFrame(columns=X.columns)
            indexes = dask.compute(*(each.index for (each,) in chunks))
            lengths = list(map(len, indexes))
            index = indexes[0].append(list(indexes[1:]))
            tasks = {str(key) for key in chunks[0][0].__dask_graph__()}
            if not index.is_unique and any(map(_UNORDERED_SHUFFLE.search, tasks)):
                raise ValueError(_ROWS_MOVE)
            # Each file's rows may count from 0, which names nobody.
            restarts = sum(
                len(each) > 1 and counts_from_zero(np.asarray(each)) for each in indexes
            )
            index_carrier = pd.DataFrame(index=index) if restarts < 2 else None
        else:
            is_dense = isinstance(meta_from_array(X), np.ndarray)
            if (
                X.ndim != 2
                or np.isnan(X.shape[1])
                or X.dtype.kind not in "biuf"
                or not is_dense
            ):
                raise ValueError(
                    "A Dask X must be a dense matrix of numbers with a known number of "
                    f"columns; got {X}. Try X.compute_chunk_sizes(), or a scipy matrix."
                )
            chunks, template = X.to_delayed().tolist(), np.empty((0, X.shape[1]))
            lengths, index_carrier = list(X.chunks[0]), None
            if np.isnan(lengths).any():
                lengths = list(
                    dask.compute(*(dask.delayed(len)(row[0]) for row in chunks))
                )
        if not sum(lengths):
            raise ValueError("X has no rows.")
        chunks = [row for row, length in zip(chunks, lengths, strict=True) if length]
        starts = np.cumsum([0, *filter(None, lengths)]).tolist()
        return cls(chunks, starts, template, index_carrier)

    @property
    def shape(self) -> tuple[int, int]:
        width = self.template.shape[1] if self.columns is None else len(self.columns)
        return self.starts[-1], width

    def __len__(self) -> int:
        return self.starts[-1]

    @property
    def runs(self) -> Iterator[slice]:
        """The rows of each chunk."""
        return (slice(*ends) for ends in pairwise(self.starts))

    def map(self, functions: Sequence[Callable[[Array], R] | None]) -> list[R]:
        """Run each chunk's function, where it has one, as a task on that chunk."""
        import dask

        tasks = {
            at: dask.delayed(partial(_run, function, self.columns), pure=False)(
                *self.chunks[at]
            )
            for at, function in enumerate(functions)
            if function is not None
        }
        # A task carries its rows' part of a few vectors, which is meant to be large.
        # Set before distributed is imported, this would undo its defaults on leaving.
        has_cluster = "distributed" in sys.modules
        with dask.config.set({_GRAPH_WARNING: "1TB"} if has_cluster else {}):
            answers = dask.compute(*tasks.values())
        for at, (checksum, _) in zip(tasks, answers, strict=True):
            if self._checksums.setdefault(at, checksum) != checksum:
                raise ValueError(_ROWS_MOVE)
        return [result for _, result in answers]

    def __getitem__(self, key: Any) -> Any:
        """Choose columns, lazily, or fetch a sample of the rows."""
        if isinstance(key, tuple):
            columns = (
                np.asarray(key[1]) if self.columns is None else self.columns[key[1]]
            )
            return replace(self, columns=columns, _kept={})
        rows = np.asarray(key, dtype=np.intp)
        if rows.tobytes() in self._kept:
            return self._kept[rows.tobytes()]
        order = np.argsort(rows, kind="stable")
        parts = np.split(rows[order], np.searchsorted(rows[order], self.starts[1:-1]))
        takers = [
            partial(np.take, indices=part - start, axis=0) if len(part) else None
            for part, start in zip(parts, self.starts, strict=False)
        ]
        sample = np.empty((len(rows), self.shape[1]))
        if len(rows):
            sample[order] = np.concatenate(self.map(takers))
        if len(rows) <= _MOST_ROWS_KEPT:  # a fit asks for the same few again and again
            self._kept[rows.tobytes()] = sample
        return sample


def _run(
    function: Callable[[Array], R], columns: Array | None, *pieces: Any
) -> tuple[int, R]:
    """Return a checksum of some of a chunk's rows, and the function's result."""
    arrays = list(map(_as_numbers, pieces))
    chunk = arrays[0] if len(arrays) == 1 else np.hstack(arrays)
    # Half precision hides the last digits, which a threaded sum may change.
    sample = chunk[:: len(chunk) // _ROWS_IN_A_CHECKSUM + 1].astype(float)
    checksum = zlib.crc32(np.frexp(sample)[0].astype(np.float16).tobytes())
    return checksum, function(chunk if columns is None else chunk[:, columns])


def _as_numbers(piece: Any) -> Array:
    """Return a plain array, with NaN for whatever is missing or masked."""
    if hasattr(piece, "to_numpy"):
        return piece.to_numpy(float, na_value=np.nan)
    if np.ma.is_masked(piece):
        return piece.astype(float).filled(np.nan)
    return np.asarray(piece)


def as_remote(X: Any) -> Any:
    """Wrap a Dask X, and leave any other as it is."""
    return RemoteMatrix.of(X) if is_dask(X) else X


def index_carrier(X: Any) -> Any:
    """Return whatever carries X's index."""
    return X.index_carrier if isinstance(X, RemoteMatrix) else X
