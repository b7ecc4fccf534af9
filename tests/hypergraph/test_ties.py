"""Ties that may have a direction, from every source, against dense matrices."""

from pathlib import Path

import igraph
import libpysal
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_allclose

from peerlogit import Hypergraph

IDS = list("qwertyui")
RNG = np.random.default_rng(0)
A = RNG.uniform(1, 2, (8, 8)) * (RNG.random((8, 8)) < 0.4) * (1 - np.eye(8))


def edgelist(A, **options):
    sources, targets = (np.take(IDS, ends) for ends in A.nonzero())
    return Hypergraph.from_edgelist(sources, targets, weights=A[A != 0], **options)


def neighbours(A, **options):
    rows = pd.DataFrame(A, IDS, IDS).iterrows()
    mapping = {name: row[row != 0].to_dict() for name, row in rows}
    return Hypergraph.from_neighbors(mapping, **options)


def adjacency(A, **options):
    return Hypergraph.from_adjacency(pd.DataFrame(A, columns=IDS), **options)


def networkx(A, **options):
    graph = nx.from_numpy_array(A, create_using=nx.DiGraph, nodelist=IDS)
    return Hypergraph.from_networkx(graph, weight="weight", **options)


def from_igraph(A, **options):
    graph = igraph.Graph.Weighted_Adjacency(A.tolist())
    graph.vs["name"] = IDS
    return Hypergraph.from_igraph(graph, weight="weight", **options)


def matrix_of(H):
    matrix = pd.DataFrame(0.0, IDS, IDS)
    for (i, j), weight in zip(H.edges, H.weights, strict=True):
        matrix.loc[i, j] = matrix.loc[j, i] = matrix.loc[i, j] + weight
    return matrix.to_numpy()


every_source = pytest.mark.parametrize(
    "build", [edgelist, neighbours, adjacency, networkx, from_igraph]
)


@every_source
@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("either", np.maximum(A, A.T)),
        ("both", np.minimum(A, A.T)),
        ("mean", (A + A.T) / 2),
    ],
)
def test_each_rule_of_symmetry(build, rule, expected):
    H = build(A, nodes=sorted(IDS), symmetrize=rule)
    assert H.nodes.tolist() == sorted(IDS)
    assert_allclose(matrix_of(H), expected)
    assert H.n_edges == np.count_nonzero(expected) / 2


@every_source
def test_without_a_rule_only_mutual_ties_will_do(build):
    assert_allclose(matrix_of(build(A + A.T, nodes=IDS, symmetrize=None)), A + A.T)
    assert build(0 * A, nodes=IDS, symmetrize=None).shape == (8, 0)
    with pytest.raises(ValueError, match=r"symmetric.*symmetrize='either'"):
        build(A, nodes=IDS, symmetrize=None)
    with pytest.raises(ValueError, match="must be one of"):
        build(A, nodes=IDS, symmetrize="max")


def test_an_edge_list_keeps_negative_ties_and_drops_outsiders_and_loops():
    with pytest.warns(UserWarning, match="counted once"):
        H = Hypergraph.from_edgelist(
            [1, 2, 2], [0, 2, 9], nodes=3, weights=[-2, 1, 1], drop_unknown=True
        )
    assert (H.edges, H.weights.tolist()) == ([(0, 1)], [-2])


def test_rows_without_nodes_are_numbers_or_in_the_sources_order():
    assert Hypergraph.from_neighbors({2: [1], 1: [2], 0: []}).nodes.tolist() == [
        0,
        1,
        2,
    ]
    assert Hypergraph.from_neighbors({3: [1]}, symmetrize="either").n_nodes == 4
    assert neighbours(A + A.T).nodes.tolist() == IDS
    assert from_igraph(A + A.T).nodes.tolist() == IDS
    numbered = igraph.Graph.TupleList([("2", "0"), ("2", "1")])
    assert Hypergraph.from_igraph(numbered).degrees.tolist() == [1, 1, 2]
    star = Hypergraph.from_igraph(igraph.Graph.Star(3), nodes=["c", "a", "b"])
    assert star.edges == [("c", "a"), ("c", "b")]


def test_masks_and_float32_rounding_in_a_matrix():
    masked = np.ma.masked_equal([[0, 1, -9], [1, 0, 1], [-9, 1, 0]], -9)
    assert Hypergraph.from_adjacency(masked).edges == [(0, 1), (1, 2)]
    rounded = sp.csr_array(np.float32([[0, 1], [1 + 2**-23, 0]]))
    assert Hypergraph.from_adjacency(rounded).n_edges == 1


def test_edges_weights_and_names_are_copies_that_rebuild_the_network():
    H = Hypergraph(
        {"x": ["b", "a"], "lone": ["a"], "y": list("abc")}, [2, 9, 3], nodes=list("abc")
    )
    assert H.edges == H[:1].edges == [("a", "b"), ("a", "b", "c")]
    assert H.edge_names.tolist() == ["x", "y"]
    assert_allclose(Hypergraph(H.edges, H.weights, nodes=H.nodes).degrees, [5, 5, 3])
    with pytest.raises(ValueError, match="read-only"):
        H.weights[0] = 0
    with pytest.raises(AttributeError):
        H.edges = []


def test_other_softwares_files_through_their_own_readers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("out.ties").write_text(
        "% sym posweighted\n0 1 3 1200000000\n1 2 1 1200000001\n"
    )
    table = pd.read_csv("out.ties", sep=r"\s+", comment="%", header=None)
    scipy.io.mmwrite("ties.mtx", nx.adjacency_matrix(nx.path_graph(3)))
    Path("areas.gal").write_text("3\n0 1\n1\n1 2\n0 2\n2 1\n1\n")
    nx.write_pajek(nx.path_graph(3), "ties.net")
    neighbors = libpysal.io.open("areas.gal").read().neighbors
    for H in (
        Hypergraph.from_edgelist(table[0], table[1], nodes=3),
        Hypergraph.from_adjacency(scipy.io.mmread("ties.mtx")),
        Hypergraph.from_neighbors(neighbors, nodes=list("012")),
        Hypergraph.from_networkx(nx.read_pajek("ties.net"), nodes=list("012")),
    ):
        assert [tuple(map(int, edge)) for edge in H.edges] == [(0, 1), (1, 2)]


def test_other_libraries_own_containers():
    import igraph
    import networkx as nx
    import polars as pl

    graph = nx.MultiGraph([(0, 1, {"weight": 5.0}), (0, 1), (1, 2, {"weight": 3.0})])
    for lists in (graph.adj, nx.to_dict_of_dicts(graph)):
        assert Hypergraph.from_neighbors(lists).degrees.tolist() == [6, 9, 3]
    assert Hypergraph.from_adjacency(igraph.Graph.Ring(4).get_adjacency()).n_edges == 4
    long = pl.Series([1, 1, 2**64 + 1, 2**64 + 1, 2], dtype=pl.Int128)
    assert Hypergraph.from_groups(long).edges == [(0, 1), (2, 3)]
