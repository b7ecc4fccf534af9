"""The ways to build a ``Hypergraph``. Each hands its input to one of the builders."""

from collections.abc import Mapping
from typing import Any, Self

from numpy.typing import ArrayLike

from peerlogit.hypergraph.builders import _from_groups, _from_matrices, _from_ties
from peerlogit.hypergraph.builders._unsampled import with_unsampled
from peerlogit.network import Network, Rows
from peerlogit.utils import Column, Features, NodeIds, Weights, collect_vector


class Constructors:
    """The class methods of ``Hypergraph``."""

    __slots__ = ("__weakref__", "_rows")
    _rows: Rows

    @classmethod
    def _of(cls, rows: Rows | Network) -> Self:
        hypergraph = cls.__new__(cls)
        hypergraph._rows = Rows(rows) if isinstance(rows, Network) else rows
        return hypergraph

    @classmethod
    def from_groups(
        cls,
        labels: Column | Mapping[str, Column],
        *,
        nodes: NodeIds = None,
        sizes: Column | Mapping[str, Column] | None = None,
    ) -> Self:
        """Build from a group label for each row.

        Parameters
        ----------
        labels : array-like, DataFrame or mapping of columns
            A missing or blank label means no group. A table gives a layer for each
            column.
        nodes : int or array-like, optional
            The rows' ids. The default is the pandas index, or the row numbers. If
            the index holds the same ids in another order, labels are matched by id.
        sizes : int, array-like, DataFrame or mapping of columns, optional
            The whole size of each row's group, where only some members are in the data.
            The others become peers with unknown outcomes; without them, β is too small.
            For several layers, name those that were sampled.

        Examples
        --------
        >>> from peerlogit import Hypergraph
        >>> Hypergraph.from_groups(["a", "b", "a", None, None]).degrees
        array([1., 0., 1., 0., 0.])
        """
        labels = collect_vector(labels)
        network = _from_groups.from_groups(labels, collect_vector(nodes))
        return cls._of(
            network
            if sizes is None
            else with_unsampled(network, collect_vector(sizes), labels)
        )

    @classmethod
    def from_memberships(
        cls,
        groups: Column,
        members: Column,
        *,
        nodes: NodeIds,
        weights: Weights = None,
        drop_unknown: bool = False,
    ) -> Self:
        """Build from a long table, with a row for each membership.

        Parameters
        ----------
        groups, members : array-like
            The table's two columns. A row with a missing group is no membership.
        nodes : int or array-like
            The number of rows of X, or their ids in order.
        weights : array-like or mapping, optional
            A third column, equal within each group, or a mapping from group to weight.
        drop_unknown : bool, default=False
            As in :class:`Hypergraph`.

        Examples
        --------
        >>> from peerlogit import Hypergraph
        >>> Hypergraph.from_memberships(
        ...     ["choir", "choir", "team", "team"], [7, 8, 8, 9], nodes=[9, 8, 7]
        ... ).degrees
        array([1., 2., 1.])
        """
        groups, members, nodes, weights = map(
            collect_vector, (groups, members, nodes, weights)
        )
        return cls._of(
            _from_groups.from_memberships(groups, members, nodes, weights, drop_unknown)
        )

    @classmethod
    def from_incidence(
        cls, matrix: Features, weights: Weights = None, *, nodes: NodeIds = None
    ) -> Self:
        """Build from a matrix with a row for each node and a column for each edge.

        Parameters
        ----------
        matrix : array-like or sparse matrix
            1 where the node is in the edge, else 0.
        weights : array-like, optional
            A weight for each column.
        nodes : array-like, optional
            The ids of the matrix's rows, as in :meth:`from_groups`.

        Examples
        --------
        >>> from peerlogit import Hypergraph
        >>> Hypergraph.from_incidence([[1, 0], [1, 1], [0, 1]], [1, 5]).degrees
        array([1., 6., 5.])
        """
        return cls._of(_from_matrices.from_incidence(matrix, weights, nodes))

    @classmethod
    def from_adjacency(
        cls, matrix: Features, *, nodes: NodeIds = None, symmetrize: str | None = None
    ) -> Self:
        """Build pairs from a square matrix of weights. Each pair counts once.

        Parameters
        ----------
        matrix : array-like or sparse matrix
            The weight of each pair, 0 or masked for no tie. The diagonal is left out.
        nodes : array-like, optional
            The ids of the matrix's rows, as in :meth:`from_groups`. A table's header
            serves where it has no index.
        symmetrize : {"either", "both", "mean"}, optional
            As in :meth:`from_edgelist`. By default a one-way tie is an error.

        Examples
        --------
        >>> from peerlogit import Hypergraph
        >>> Hypergraph.from_adjacency([[0, 2, 0], [2, 0, 1], [0, 1, 0]]).degrees
        array([2., 3., 1.])
        """
        return cls._of(_from_matrices.from_adjacency(matrix, nodes, symmetrize))

    @classmethod
    def from_networkx(
        cls,
        graph: Any,
        *,
        nodes: NodeIds = None,
        weight: str | None = None,
        drop_unknown: bool = False,
        symmetrize: str | None = None,
    ) -> Self:
        """Build pairs from a networkx graph.

        Parameters
        ----------
        graph : networkx.Graph
            The ties, of any of networkx's graph classes.
        nodes : int or array-like, optional
            The ids in the order of X's rows. Needed unless they are row numbers.
        weight : str, optional
            The edge attribute that holds the weights. By default all are 1.
        drop_unknown : bool, default=False
            As in :class:`Hypergraph`.
        symmetrize : {"either", "both", "mean"}, optional
            As in :meth:`from_edgelist`. By default a one-way tie is an error.

        Examples
        --------
        >>> from peerlogit import Hypergraph
        >>> import networkx as nx
        >>> Hypergraph.from_networkx(nx.path_graph(3)).degrees
        array([1., 2., 1.])
        """
        return cls._of(
            _from_ties.from_networkx(graph, nodes, weight, drop_unknown, symmetrize)
        )

    @classmethod
    def from_igraph(
        cls,
        graph: Any,
        *,
        nodes: NodeIds = None,
        weight: str | None = None,
        symmetrize: str | None = None,
    ) -> Self:
        """Build pairs from an igraph graph.

        Parameters
        ----------
        graph : igraph.Graph
            The ties. Vertices are known by their "name", or else by their number.
        nodes : int or array-like, optional
            The ids in the order of X's rows. By default the rows are the vertices in
            order, unless their names are row numbers.
        weight : str, optional
            The edge attribute that holds the weights. By default all are 1.
        symmetrize : {"either", "both", "mean"}, optional
            As in :meth:`from_edgelist`. By default a one-way tie is an error.

        Examples
        --------
        >>> from peerlogit import Hypergraph
        >>> import igraph
        >>> Hypergraph.from_igraph(igraph.Graph.Star(3)).degrees
        array([2., 1., 1.])
        """
        return cls._of(_from_ties.from_igraph(graph, nodes, weight, symmetrize))

    @classmethod
    def from_edgelist(
        cls,
        sources: Column,
        targets: Column,
        *,
        nodes: NodeIds,
        weights: ArrayLike | None = None,
        symmetrize: str | None = "either",
        drop_unknown: bool = False,
    ) -> Self:
        """Build pairs from a table of ties. One in both directions counts once.

        Parameters
        ----------
        sources, targets : array-like
            The two ends of each tie.
        nodes : int or array-like
            The number of rows of X, or their ids in order.
        weights : array-like, optional
            A third column. The default is 1, and repeats in one direction add.
        symmetrize : {"either", "both", "mean"} or None, default="either"
            "either" keeps every tie, with the larger of its directions' weights.
            "both" keeps mutual ties, with the smaller. "mean" averages them, with 0
            for a missing direction. None refuses ties that are not symmetric.
        drop_unknown : bool, default=False
            As in :class:`Hypergraph`.

        Examples
        --------
        >>> from peerlogit import Hypergraph
        >>> Hypergraph.from_edgelist([0, 1, 1], [1, 0, 2], nodes=3).edges
        [(0, 1), (1, 2)]
        """
        sources, targets, nodes, weights = map(
            collect_vector, (sources, targets, nodes, weights)
        )
        return cls._of(
            _from_ties.from_edgelist(
                sources, targets, nodes, weights, symmetrize, drop_unknown
            )
        )

    @classmethod
    def from_neighbors(
        cls,
        mapping: Any,
        *,
        nodes: NodeIds = None,
        symmetrize: str | None = None,
        drop_unknown: bool = False,
    ) -> Self:
        """Build pairs from each node's neighbours.

        Parameters
        ----------
        mapping : mapping
            From a node to its neighbours, or to a mapping from neighbour to weight.
        nodes : int or array-like, optional
            The ids in the order of X's rows. By default the rows are the keys in
            order, unless those are row numbers.
        symmetrize : {"either", "both", "mean"}, optional
            As in :meth:`from_edgelist`. By default a one-way tie is an error.
        drop_unknown : bool, default=False
            As in :class:`Hypergraph`.

        Examples
        --------
        >>> from peerlogit import Hypergraph
        >>> Hypergraph.from_neighbors({"a": ["b", "c"], "b": ["a"], "c": ["a"]}).edges
        [('a', 'b'), ('a', 'c')]
        """
        return cls._of(
            _from_ties.from_neighbors(mapping, nodes, symmetrize, drop_unknown)
        )
