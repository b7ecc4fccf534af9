"""A design whose X stays in Dask's chunks.

Each pass over it is a local design's pass over each chunk, on the worker that has it.
"""

from collections.abc import Callable, Iterable
from dataclasses import fields, replace
from functools import partial
from itertools import chain
from typing import Any, ClassVar, TypeVar

import numpy as np

from peerlogit.fitting.design._class_design import ClassDesign
from peerlogit.fitting.design._design import Design, add_up, rows_of_each
from peerlogit.utils import Array, Matrix, RemoteMatrix

R = TypeVar("R")


class RemoteDesign(Design):
    """X is a ``RemoteMatrix``. The few other values of a row stay on the client."""

    _local_kind: ClassVar[type[Design]] = Design
    #: A pass may read all of X from a disk, which costs more than any Hessian.
    passes_worth_a_hessian: ClassVar[float] = 1e6

    @property
    def subsample_size(self) -> int:
        return 0  # the client gets only the fewest rows that a start needs

    def _as_local(self, design: Design) -> Design:
        return self._local_kind(
            **{f.name: getattr(design, f.name) for f in fields(design)}
        )

    def take(self, rows: Array) -> Any:
        return self._as_local(super().take(rows))

    def select(self, columns: Array) -> Any:
        kept = super().select(columns)
        return kept if isinstance(kept.X, RemoteMatrix) else self._as_local(kept)

    def _on_chunks(self, work: Callable[..., R], *by_row: Array | None) -> list[R]:
        """Run ``work(a chunk's design, *its rows of by_row)`` where each chunk is."""
        tasks = []
        for rows in self.X.runs:
            design = self._as_local(self._of_rows(rows))
            tasks.append(partial(_on_chunk, work, design, rows_of_each(by_row, rows)))
        return self.X.map(tasks)

    def sum_blocks(
        self, function: Callable[..., tuple[Any, ...]], *by_row: Array | None
    ) -> tuple[Any, ...]:
        sums = self._on_chunks(
            lambda part, *own: part.sum_blocks(function, *own), *by_row
        )
        return add_up(iter(sums))

    def matvec(self, params: Array) -> Array:
        return np.concatenate(self._on_chunks(lambda part: part.matvec(params)))

    def _cluster_sums(
        self, values: Array, clusters: Array
    ) -> Iterable[tuple[Array, Array]]:
        sums = self._on_chunks(
            lambda part, *own: list(part._cluster_sums(*own)), values, clusters
        )
        return chain(*sums)

    def within_chunks(self, c: Matrix) -> Array:
        return np.sum(self._on_chunks(Design.within_chunks, c), axis=0)


class RemoteClassDesign(RemoteDesign, ClassDesign):
    """A remote design for more than two classes."""

    _local_kind: ClassVar[type[Design]] = ClassDesign


def _on_chunk(
    work: Callable[..., R], design: Design, by_row: list[Array | None], chunk: Array
) -> R:
    return work(replace(design, X=chunk), *by_row)
