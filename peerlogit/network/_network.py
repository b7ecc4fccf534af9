"""The arrays behind a hypergraph."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from datetime import datetime
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from peerlogit.utils import Array, Labels, Matrix, is_aware, owners_of, starts_of

T = TypeVar("T")

DEFAULT_LAYER = "peers"
_MOST_KEPT = 5


@dataclass(frozen=True, eq=False)
class Network:
    """A whole network, already checked.

    Edge ``e`` holds the nodes ``members[indptr[e]:indptr[e + 1]]``: two or more,
    distinct and sorted. Layer ``l`` holds the edges from ``layer_starts[l]`` up to
    ``layer_starts[l + 1]``. ``ids`` is None where nodes are known by row number, and
    ``edge_ids`` where edges have no names. ``index`` is that of the table which the
    nodes came from, where that is known.

    ``singles`` and the two fields after it serve only to let new people join.
    """

    n_nodes: int
    indptr: Array
    members: Array
    weights: Array
    layer_starts: Array
    layer_names: tuple[str, ...]
    ids: Array | None
    edge_ids: Array | None
    index: Labels | None = None
    #: The named groups of one member, as a network of such edges. It is None where
    #: there are no names, and where those groups were not kept.
    singles: "Network | None" = None
    #: The layers whose ``edge_ids`` are mere positions, beside others that have names.
    unnamed_layers: tuple[str, ...] = ()
    #: The ``digest`` of each network that this one extends. Their nodes come first.
    grown_from: tuple[str, ...] = ()
    #: How many nodes stand for members of the groups who are not in the data.
    n_unsampled: int = 0
    #: Whether the nodes are merely the rows of some table, as no ids were given.
    has_implicit_ids: bool = False

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    @property
    def n_edges(self) -> int:
        return len(self.weights)

    @property
    def n_layers(self) -> int:
        return len(self.layer_names)

    @property
    def sizes(self) -> Array:
        return np.diff(self.indptr)

    @cached_property
    def distinct_sizes(self) -> list[Array]:
        """The sizes that occur in each layer."""
        sizes = self.sizes
        return [np.flatnonzero(np.bincount(sizes[edges])) for edges in self.layers]

    @property
    def layers(self) -> list[slice]:
        """The edges of each layer."""
        return [slice(*ends) for ends in pairwise(self.layer_starts.tolist())]

    @property
    def edge_layers(self) -> Array:
        """The layer of each edge."""
        return owners_of(self.layer_starts)

    @property
    def edge_names(self) -> Array:
        """Each edge's name, or else its position."""
        return np.arange(self.n_edges) if self.edge_ids is None else self.edge_ids

    def is_named(self, layer: int) -> bool:
        """Tell whether a layer's edges have names, by which people can join them."""
        is_unnamed = self.layer_names[layer] in self.unnamed_layers
        return self.edge_ids is not None and not is_unnamed

    @cached_property
    def digest(self) -> str:
        """A hash of the nodes and edges, which stays the same after pickling."""
        hashed = hashlib.sha256(repr((self.n_nodes, self.layer_names)).encode())
        for array in (self.layer_starts, self.indptr, self.members):
            hashed.update(array.astype(np.int64).data)
        for values in (self.weights, self.ids, self.edge_ids):
            if values is not None and values.dtype.kind in "if":
                hashed.update(values.astype(values.dtype.kind + "8").data)
            elif values is not None:
                hashed.update(ascii(list(map(str, values.tolist()))).encode())
        return hashed.hexdigest()

    @property
    def nbytes(self) -> int:
        return sum(getattr(value, "nbytes", 0) for value in vars(self).values())

    def remember(self, key: tuple[object, ...], build: Callable[[], T]) -> T:
        """Keep what depends only on the network, for later folds and candidates.

        Only the last few are kept, and none is pickled.
        """
        kept = vars(self).setdefault("_kept", {})
        found = kept[key] = kept.pop(key, None) or build()
        for old in list(kept)[:-_MOST_KEPT]:
            kept.pop(old, None)
        return found

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def ids_of(self, nodes: Array) -> Array:
        return nodes if self.ids is None else self.ids[nodes]

    def incidence(self, dtype: DTypeLike = np.int8) -> Matrix:
        """Return the edges × nodes matrix of ones."""
        ones = np.ones(len(self.members), dtype=dtype)
        shape = (self.n_edges, self.n_nodes)
        return sp.csr_array((ones, self.members, self.indptr), shape=shape)

    def count(self, marked: Array) -> Array:
        """Count the marked members of each edge."""
        return np.add.reduceat(marked[self.members], self.indptr[:-1], dtype=np.intp)

    def spans(self, labels: Array) -> Array:
        """Mark the edges whose members do not all have the same label."""
        lowest, highest = (
            extreme.reduceat(labels[self.members], self.indptr[:-1])
            for extreme in (np.minimum, np.maximum)
        )
        return lowest != highest

    def node_sums(self, edge_values: Array) -> Array:
        """Add up a value over each node's edges, as a nodes × layers array."""
        return self.member_sums(np.repeat(edge_values, self.sizes))

    def member_sums(self, values: Array) -> Array:
        """Add up a value over each node's memberships, as a nodes × layers array."""
        sums = np.zeros((self.n_layers, self.n_nodes))
        for total, edges in zip(sums, self.layers, strict=True):
            part = slice(self.indptr[edges.start], self.indptr[edges.stop])
            np.add.at(total, self.members[part], values[part])
        return sums.T

    def degrees(self) -> Array:
        """Return the nodes × layers sums of weights."""
        return self._degrees

    @cached_property
    def _degrees(self) -> Array:
        degrees = self.node_sums(self.weights)
        degrees.flags.writeable = False
        return degrees

    def regrouped(self, edge_layers: Array, layer_names: tuple[str, ...]) -> "Network":
        """Move each edge into the given layer."""
        order = np.argsort(edge_layers, kind="stable")
        incidence = self.incidence()[order]
        return replace(
            self,
            indptr=incidence.indptr,
            members=incidence.indices,
            weights=self.weights[order],
            layer_starts=starts_of(
                np.bincount(edge_layers, minlength=len(layer_names))
            ),
            layer_names=layer_names,
            edge_ids=None if self.edge_ids is None else self.edge_ids[order],
            singles=None,
            grown_from=(),
        )

    def only_edges(self, is_kept: Array) -> "Network":
        """Keep the marked edges."""
        sizes, layers = self.sizes, self.edge_layers[is_kept]
        return replace(
            self,
            indptr=starts_of(sizes[is_kept]).astype(self.indptr.dtype),
            members=self.members[np.repeat(is_kept, sizes)],
            weights=self.weights[is_kept],
            layer_starts=starts_of(np.bincount(layers, minlength=self.n_layers)),
            edge_ids=None if self.edge_ids is None else self.edge_ids[is_kept],
        )

    def without_singles(self) -> "Network":
        """Set aside the edges of fewer than two members, which are no peer groups."""
        sizes, singles = self.sizes, None
        if self.edge_ids is not None:
            singles = replace(self.only_edges(sizes == 1), ids=None, index=None)
        groups = self if (sizes >= 2).all() else self.only_edges(sizes >= 2)
        return replace(groups, singles=singles)

    def without_names(self) -> "Network":
        return replace(self, edge_ids=None, singles=None)

    def only_layers(self, kept: Array) -> "Network":
        """Empty the layers that are not marked."""
        if kept.all():
            return self
        return self.remember(
            tuple(kept), lambda: self.without_names().only_edges(kept[self.edge_layers])
        )

    def has_same_nodes(self, other: "Network") -> bool:
        return self.n_nodes == other.n_nodes and _equal(self.ids, other.ids)

    def has_same_layout(self, other: "Network") -> bool:
        """Compare by value, so that a network is still itself after pickling."""
        return (
            self.has_same_nodes(other)
            and (self.n_layers == 1 or self.layer_names == other.layer_names)
            and all(
                _equal(getattr(self, name), getattr(other, name))
                for name in ("layer_starts", "indptr", "members", "weights")
            )
        )

    def to_state(self) -> dict[str, Any]:
        state = self.__getstate__()
        state["singles"] = self.singles and self.singles.to_state()
        return state | {name: _packed(state[name]) for name in ("ids", "edge_ids")}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Network":
        state = state | {name: _unpacked(state[name]) for name in ("ids", "edge_ids")}
        if state.get("singles"):
            state["singles"] = cls.from_state(state["singles"])
        return cls(**state)


def _packed(ids: Array | None) -> Array | dict[str, Array] | None:
    """Write times that have a zone as text, as skops cannot restore such objects."""
    if ids is None or ids.dtype != object or not len(ids):
        return ids
    if not all(is_aware(each) and not getattr(each, "nanosecond", 0) for each in ids):
        return ids
    return {"times": np.array([each.isoformat() for each in ids])}


def _unpacked(ids: Array | dict[str, Array] | None) -> Array | None:
    if not isinstance(ids, dict):
        return ids
    return np.fromiter(map(datetime.fromisoformat, ids["times"]), dtype=object)


def _equal(first: Array | None, second: Array | None) -> bool:
    if first is second:
        return True
    return first is not None and second is not None and np.array_equal(first, second)
