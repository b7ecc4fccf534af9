"""The public hypergraph class."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, Self

from numpy.typing import ArrayLike

from peerlogit.hypergraph._constructors import Constructors
from peerlogit.hypergraph._extension import extend, select
from peerlogit.hypergraph._peer_columns import peer_features, peer_mean, smooth
from peerlogit.hypergraph.builders import _from_lists
from peerlogit.identity import (
    check_ids_name_nodes,
    check_labels,
    is_of_fitted_people,
    rows_named,
)
from peerlogit.model import as_outcomes, local_field, tabulate, warn_if_parity
from peerlogit.network import Network, Rows, normalized, split_by_size, stack
from peerlogit.utils import (
    Array,
    Column,
    Features,
    Groups,
    Interactions,
    Labels,
    NodeIds,
    Weights,
    as_column,
    collect_vector,
    factorize,
    library_of,
    upgraded,
)


class Hypergraph(Constructors):
    """Who is in which peer group: weighted edges of any size, in one or more layers.

    A hypergraph is immutable and holds no outcomes. Its rows are the rows of X.
    ``hypergraph[rows]`` is a view that keeps the whole network and knows which nodes
    its rows are, so scikit-learn's splitters can slice it along with X.

    Parameters
    ----------
    edges : iterable of iterables, 2-D array or mapping
        The members of each edge. A mapping names its edges. Edges of fewer than two
        members are left out, a member listed twice counts once, and the weights of
        an edge listed twice add.
    weights : array-like or mapping, optional
        A finite weight for each edge, of either sign. The default is 1.
    nodes : int or array-like, optional
        The number of rows, or their ids in the order of X's rows. By default the
        ids are row numbers, from 0 to the largest one seen (below 100 million).
    drop_unknown : bool, default=False
        Leave out members that are not in ``nodes``, instead of raising an error.

    Examples
    --------
    >>> H = Hypergraph([("ann", "bo"), ("bo", "cy", "di")],
    ...                nodes=["ann", "bo", "cy", "di", "ed"])
    >>> H
    Hypergraph(5 nodes, 2 edges)
    >>> H[[1, 4]].nodes.tolist()
    ['bo', 'ed']
    """

    __slots__ = ()

    def __init__(
        self,
        edges: Groups,
        weights: Weights = None,
        *,
        nodes: NodeIds = None,
        drop_unknown: bool = False,
    ) -> None:
        edges, weights, nodes = map(collect_vector, (edges, weights, nodes))
        self._rows = Rows(_from_lists.from_edges(edges, weights, nodes, drop_unknown))

    @classmethod
    def stack(cls, layers: Mapping[str, "Hypergraph"]) -> Self:
        """Join hypergraphs on the same nodes as layers, each with its own beta.

        Parameters
        ----------
        layers : mapping from str to Hypergraph
            The layers, by name.

        Examples
        --------
        >>> home = Hypergraph([(0, 1)], nodes=3)
        >>> Hypergraph.stack({"home": home, "work": Hypergraph([(1, 2)])}).layer_names
        ('home', 'work')
        """
        if not isinstance(layers, Mapping) or not all(
            isinstance(layer, Hypergraph) for layer in layers.values()
        ):
            raise TypeError(
                "stack takes a mapping from name to Hypergraph, such as "
                "{'home': H1, 'work': H2}."
            )
        if any(layer._rows.selected is not None for layer in layers.values()):
            raise ValueError(
                "A layer is a slice, or was built with sizes=. Stack whole hypergraphs "
                "and then slice, or give from_groups all the layers at once."
            )
        named = [(name, layer._rows.network) for name, layer in layers.items()]
        return cls._of(stack(named))

    def extend(self, other: "Hypergraph") -> Self:
        """Add another hypergraph's people and edges, so that newcomers meet old peers.

        People match by id, and layers and groups by name. A named group gains the new
        members and keeps its weight. An unnamed edge that both have counts once.

        Parameters
        ----------
        other : Hypergraph
            The new people, with any old ones whom they are tied to.

        Returns
        -------
        Hypergraph
            These rows, then those of ``other`` that are new. A model takes
            ``model.hypergraph_.extend(other)`` for its own network, grown.

        Examples
        --------
        >>> H = Hypergraph.from_groups(["a", "a", "b"], nodes=["ann", "bo", "cy"])
        >>> H.extend(Hypergraph.from_groups(["b"], nodes=["di"])).edges
        [('ann', 'bo'), ('cy', 'di')]
        """
        if not isinstance(other, Hypergraph):
            raise TypeError(
                f"extend takes a Hypergraph; got {type(other).__name__}. Build one on "
                "the new people's ids, as in Hypergraph(edges, nodes=ids)."
            )
        return self._of(extend(self._rows, other._rows))

    def select(self, ids: ArrayLike) -> Self:
        """Take rows by their ids, as ``hypergraph[rows]`` does by position.

        Parameters
        ----------
        ids : array-like
            The ids, in the order of X's rows.

        Examples
        --------
        >>> Hypergraph([("ann", "bo")], nodes=["ann", "bo", "cy"]).select(["cy", "bo"])
        Hypergraph(2 rows of 3 nodes, 1 edges)
        """
        return self._of(select(self._rows, as_column(collect_vector(ids), "ids")))

    def by_size(self) -> Self:
        """Give each edge size a layer of its own, smallest first.

        Examples
        --------
        >>> Hypergraph([(0, 1, 2), (2, 3)]).by_size().layer_names
        ('size 2', 'size 3')
        """
        network = split_by_size(self._rows.network)
        return self._of(replace(self._rows, network=network))

    def normalized(self) -> Self:
        """Scale each layer so that the largest sum of absolute weights at a node is 1.

        Examples
        --------
        >>> Hypergraph([(0, 1), (1, 2)]).normalized().degrees
        array([0.5, 1. , 0.5])
        """
        network = normalized(self._rows.network)
        return self._of(replace(self._rows, network=network))

    def local_field(self, y: Column, interaction: Interactions = "product") -> Array:
        """Compute the pull of each row's peers. It never depends on the row's own y.

        Parameters
        ----------
        y : array-like of -1 and +1
            An outcome for each row. A slice that leaves nodes out needs one for each
            node of the whole network.
        interaction : str or callable, default="product"
            As in :class:`PeerGroupLogisticRegression`.

        Returns
        -------
        ndarray of shape (n_nodes,), or (n_nodes, n_layers) for several layers

        Examples
        --------
        >>> Hypergraph([(0, 1, 2)]).local_field([1, 1, -1], "pairwise")
        array([0., 0., 1.])
        """
        rows, network = self._rows, self._rows.network
        y = collect_vector(y)
        outcomes = as_outcomes(y, "y", network.n_nodes, allow_missing=False)
        if rows.is_complete:
            check_labels({"y": y}, rows)
            outcomes = rows.spread(outcomes)
        warn_if_parity(network, interaction)
        field = local_field(network, tabulate(network, interaction), outcomes)
        return squeeze_layers(rows.take(field))

    def peer_mean(self, X: Features) -> Any:
        """Average each row's peers' covariates, for contextual effects.

        It is Σ w (the other members' mean) / Σ w over a person's edges, and 0 in no
        group. Missing values are left out; with none known, the mean is NaN.

        Parameters
        ----------
        X : vector, matrix, sparse matrix or table
            A row for each node.

        Returns
        -------
        Of X's kind, with its index and names. With several layers there is a block of
        columns for each, named as in ``"age[home]"``.

        Examples
        --------
        >>> Hypergraph([(0, 1, 2)], nodes=4).peer_mean([1.0, 2.0, 6.0, 9.0])
        array([4. , 3.5, 1.5, 0. ])
        """
        return peer_mean(self._rows, X)

    def smooth(self, X: Features, restart: float = 0.25) -> Any:
        """Blend each row's covariates with those of its peers, near and far.

        The result Z solves Z = restart X + (1 - restart) (A Z + Z) / (degree + 1),
        where A Z adds up w × the other members' mean over a row's edges, in all the
        layers. It reads no outcome, so it may be computed once on everyone, before a
        split. It helps most where X has many noisy columns, such as words.

        Parameters
        ----------
        X : vector, matrix, sparse matrix or table
            A row for each node. Each value of Z is a weighted mean of X's column, from
            which missing values are left out. It is NaN where the nearest value is too
            far to count: about 90 ties away, at the default ``restart``.
        restart : float in (0, 1], default=0.25
            The share of a row's own values that is kept. Less reaches farther, and
            takes longer. 1 changes nothing.

        Returns
        -------
        Of X's shape and kind, with its index and names. It is dense even if X is
        sparse.

        Examples
        --------
        >>> Hypergraph([(0, 1)], nodes=3).smooth([8.0, 0.0, 1.0]).round(6)
        array([5., 3., 1.])
        """
        return smooth(self._rows, X, restart)

    def peer_features(
        self,
        X: Features,
        stats: Sequence[str] = ("mean", "min", "max", "std"),
        hops: int = 1,
    ) -> Any:
        """Describe each row's peers, as columns for any classifier.

        It reads no outcome, so it may be computed once on everyone, before a split.

        Parameters
        ----------
        X : vector, matrix or table
            A row for each node. The log of 1 + the degree is added as a last column.
        stats : sequence of str, default=("mean", "min", "max", "std")
            What to take over the peers. "mean" and "std" weigh them as
            :meth:`peer_mean` does. Missing values are left out, and someone with no
            peers gets 0.
        hops : {1, 2}, default=1
            2 adds "mean2", the peers' mean of their own peers' means.

        Returns
        -------
        A table of X's kind, with its index, or else an array. Its columns run by layer,
        then by statistic, then by X's column, and are named as in ``"age_mean"``, or
        with several layers ``"age_mean[home]"``.

        Examples
        --------
        >>> import pandas as pd
        >>> ages = pd.DataFrame({"age": [30, 40, 80]})
        >>> Hypergraph([(0, 1, 2)]).peer_features(ages, ["max"]).round(2)
           age_max  log_degree_max
        0     80.0            0.69
        1     80.0            0.69
        2     40.0            0.69
        """
        return peer_features(self._rows, X, stats, hops)

    @property
    def n_nodes(self) -> int:
        """The number of rows."""
        return len(self._rows)

    @property
    def n_edges(self) -> int:
        """The number of edges of two or more members, in the whole network."""
        return self._rows.network.n_edges

    @property
    def shape(self) -> tuple[int, int]:
        """``(n_nodes, n_edges)``."""
        return self.n_nodes, self.n_edges

    @property
    def nodes(self) -> Array:
        """The id of each row."""
        return self._rows.network.ids_of(self._rows.nodes).copy()

    @property
    def edges(self) -> list[tuple[Any, ...]]:
        """The ids of each edge's members, in the whole network, layer after layer."""
        network = self._rows.network
        ids = network.ids_of(network.members).tolist()
        return [tuple(ids[a:b]) for a, b in pairwise(network.indptr.tolist())]

    @property
    def weights(self) -> Array:
        """The weight of each of ``edges``."""
        return _read_only(self._rows.network.weights)

    @property
    def edge_names(self) -> Array:
        """The name of each of ``edges``, or its position if the edges have no names."""
        return _read_only(self._rows.network.edge_names)

    @property
    def layer_names(self) -> tuple[str, ...]:
        """The layers' names, in the order of their betas."""
        return self._rows.network.layer_names

    @property
    def degrees(self) -> Array:
        """The sum of each row's edge weights, with a column a layer if several."""
        return squeeze_layers(self._rows.take(self._rows.network.degrees()).copy())

    def __len__(self) -> int:
        return self.n_nodes

    def __getitem__(self, rows: Any) -> Self:
        return self._of(self._rows.cut(rows))

    def __repr__(self) -> str:
        network = self._rows.network
        part = "" if self._rows.selected is None else f"{len(self)} rows of "
        layers = f", layers={self.layer_names}" if network.n_layers > 1 else ""
        return (
            f"Hypergraph({part}{network.n_nodes} nodes, {self.n_edges} edges{layers})"
        )

    def __sizeof__(self) -> int:
        # Dask reads this to decide what to send to workers once, not with each task.
        return self._rows.network.nbytes

    def __getstate__(self) -> dict[str, Any]:
        return self._rows.to_state()

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._rows = Rows.from_state(upgraded(self, state))


def _read_only(values: Array) -> Array:
    values = values.copy()
    values.flags.writeable = False
    return values


def squeeze_layers(by_layer: Array) -> Array:
    """Drop the layer axis of a rows × layers array that has one layer."""
    return by_layer[..., 0] if by_layer.shape[-1] == 1 else by_layer


def as_hypergraph(rows: Rows | Network) -> Hypergraph:
    """Wrap a network, or some of its rows, in the public class."""
    return Hypergraph._of(rows)


def rows_in(hypergraph: Hypergraph) -> Rows:
    """Return the rows, and through them the network, behind the public class."""
    return hypergraph._rows


def rows_of(hypergraph: Groups, n_rows: int) -> Rows:
    """Read a ``hypergraph=`` argument: a Hypergraph, or edges over row numbers."""
    hypergraph = _fetched(hypergraph)
    if isinstance(hypergraph, Hypergraph):
        return hypergraph._rows
    try:
        return Hypergraph(hypergraph, nodes=n_rows)._rows
    except ValueError as error:
        raise ValueError(
            f"A bare list of edges must hold row numbers of X, which has {n_rows} "
            "rows, and it cannot follow X into a cross-validation fold. Pass "
            f"Hypergraph(edges, nodes=...), built on all the rows. In detail: {error}"
        ) from None


def rows_by_id(
    hypergraph: Groups, ids: Array, index: Labels | None, fitted: Network | None = None
) -> Rows:
    """Read a ``hypergraph=`` argument for rows that have ids.

    They are found anywhere in its network, even if it is a slice. ``index`` is the
    rows' own. ``fitted`` is a network whose ids have been checked already.
    """
    hypergraph = _fetched(hypergraph)
    if isinstance(hypergraph, Hypergraph):
        given = hypergraph._rows
        rows = rows_named(given.network, ids)
        if fitted is None or not is_of_fitted_people(fitted, given.network):
            check_ids_name_nodes(given, rows, index)
        return rows
    edges = Hypergraph(hypergraph, nodes=factorize(ids, "the ids")[1])
    if not edges.n_edges:  # nobody has peers, whoever they are
        return rows_of([], len(ids))
    return rows_named(edges._rows.network, ids)


def _fetched(hypergraph: Any) -> Any:
    """Dask resolves a scattered network on its workers, but a search refits locally."""
    is_future = library_of(hypergraph) == "distributed" and hasattr(
        hypergraph, "result"
    )
    return hypergraph.result() if is_future else hypergraph
