"""Every builder and reader, on the inputs that mislead neighbouring libraries."""

import io
import itertools
import json

import libpysal
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse as sp
import xgi
from numpy.testing import assert_allclose

from peerlogit import Hypergraph
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.io import read_hif, read_hyperedges
from tests import oracles


def long_table(edges):
    return [(at, member) for at, edge in enumerate(edges) for member in edge]


def constructor(edges, nodes, weights=None, **options):
    return Hypergraph(edges, weights, nodes=nodes, **options)


def mapping(edges, nodes, weights=None, **options):
    named = {f"edge {at}": edge for at, edge in enumerate(edges)}
    return Hypergraph(named, weights, nodes=nodes, **options)


def memberships(edges, nodes, weights=None, **options):
    table = pd.DataFrame(long_table(edges), columns=["group", "member"])
    weights = weights and dict(enumerate(weights))
    return Hypergraph.from_memberships(
        table["group"], table["member"], nodes=nodes, weights=weights, **options
    )


def hif(edges, nodes, weights=None, **options):
    document = {
        "incidences": [{"edge": at, "node": node} for at, node in long_table(edges)],
        "edges": [{"edge": at, "weight": w} for at, w in enumerate(weights or [])],
    }
    return read_hif(io.StringIO(json.dumps(document)), nodes=nodes, **options)


def lines(edges, nodes, **options):
    text = "\n".join(",".join(map(str, edge)) for edge in edges)
    return read_hyperedges(io.StringIO(text), nodes=nodes, **options)


def networkx(edges, nodes, weights=None, **options):
    graph = nx.MultiGraph()
    for edge, weight in zip(edges, weights or [1] * len(edges), strict=True):
        graph.add_edge(*edge, w=weight)
    return Hypergraph.from_networkx(graph, nodes=nodes, weight="w", **options)


def row_of(nodes):
    return list(range(nodes) if isinstance(nodes, int) else nodes).index


def n_rows(nodes):
    return nodes if isinstance(nodes, int) else len(nodes)


def incidence(edges, nodes, weights=None):
    matrix = np.zeros((n_rows(nodes), len(edges)))
    for at, member in long_table(edges):
        matrix[row_of(nodes)(member), at] += 1
    return Hypergraph.from_incidence(matrix, weights, nodes=nodes)


def adjacency(edges, nodes, weights=None):
    matrix = np.zeros((n_rows(nodes),) * 2)
    for edge, weight in zip(edges, weights or [1] * len(edges), strict=True):
        matrix[tuple(map(row_of(nodes), edge))] += weight
    return Hypergraph.from_adjacency(matrix + matrix.T, nodes=nodes)


BY_ID = [constructor, mapping, memberships, hif, lines, networkx]
EVERY = [*BY_ID, incidence, adjacency]
OF_GROUPS = [build for build in EVERY if build not in (networkx, adjacency)]
WEIGHTED = [build for build in EVERY if build is not lines]


def each(builders):
    return pytest.mark.parametrize("build", builders)


@each(EVERY)
@pytest.mark.parametrize("seed", range(5))
def test_every_builder_gives_the_brute_force_field(build, seed):
    rng = np.random.default_rng(seed)
    edges, weights = oracles.random_edges(rng, 12, 15, 5 if build in OF_GROUPS else 2)
    ids = (rng.permutation(12) * 10**seed).tolist()
    ids = list(map(str, ids)) if seed % 2 else ids
    options = {"weights": weights.tolist()} if build in WEIGHTED else {}
    H = build([[ids[i] for i in edge] for edge in edges], ids, **options)
    y = rng.choice([-1, 1], 12)
    expected = oracles.field(y, edges, options.get("weights", [1] * 15), "pairwise")
    assert_allclose(H.local_field(y, "pairwise"), expected, atol=1e-12)
    assert H.nodes.tolist() == ids


@pytest.mark.parametrize("seed", range(5))
def test_labels_and_arrays_give_the_same_field_as_lists(seed):
    rng = np.random.default_rng(seed)
    groups, y = rng.permutation(30).reshape(-1, 3), rng.choice([-1, 1], 30)
    expected = oracles.field(y, groups, [1] * 10, "product")
    labels = np.argsort(groups.ravel()) // 3
    for H in (Hypergraph(groups), Hypergraph.from_groups(labels)):
        assert_allclose(H.local_field(y), expected)


@pytest.mark.parametrize("seed", range(5))
def test_renumbering_nodes_and_reordering_edges_leave_the_fit_unchanged(seed):
    rng = np.random.default_rng(seed)
    edges, weights = oracles.random_edges(rng, 200, 150)
    X, y = rng.normal(size=(200, 2)), rng.integers(2, size=200)
    rows, order = rng.permutation(200), rng.permutation(150)
    first = Model().fit(X, y, Hypergraph(edges, weights, nodes=200))
    H = Hypergraph([edges[at][::-1] for at in order], weights[order], nodes=rows)
    second = Model().fit(X[rows], y[rows], H)
    assert_allclose(second.beta_, first.beta_, atol=1e-8)
    assert_allclose(second.predict_proba(X[rows]), first.predict_proba(X)[rows], 1e-6)


@each(EVERY)
def test_rows_follow_nodes_and_never_insertion_or_sort_order(build):
    assert build([(2, 3), (0, 1)], 4).local_field([1, 1, 1, -1]).tolist() == [
        1,
        1,
        -1,
        1,
    ]
    assert build([("2", "1")], ["1", "10", "2"]).degrees.tolist() == [1, 0, 1]


@each(BY_ID)
def test_ids_counted_from_one_are_suggested(build):
    with pytest.raises(ValueError, match="counted from 1"):
        build([(1, 2), (2, 3)], 3)


def test_ids_counted_from_one_are_suggested_at_fit():
    for edges in ([(1, 2), (3, 4)], Hypergraph([(1, 2), (3, 4)])):
        with pytest.raises(ValueError, match="counted from 1"):
            Model().fit(np.eye(4), [0, 1, 1, 0], edges)


@each(EVERY)
def test_nodes_in_no_edge_are_kept(build):
    assert build([(0, 1)], 3).local_field([1, 1, 1]).tolist() == [1, 1, 0]
    assert build([], 3).local_field([1, 1, 1]).tolist() == [0, 0, 0]


@each(OF_GROUPS)
@pytest.mark.parametrize("interaction", oracles.EVERY_INTERACTION)
def test_edges_of_fewer_than_two_have_no_effect(build, interaction):
    H, plain = build([(), (2,), (0, 1)], 3), build([(0, 1)], 3)
    assert_allclose(*(each.local_field([1, -1, 1], interaction) for each in (H, plain)))
    assert H.degrees.tolist() == [1, 1, 0]


@each(EVERY)
def test_a_repeated_member_counts_once(build):
    edges = [(0, 0, 1)] if build in OF_GROUPS else [(0, 0), (0, 1)]
    with pytest.warns(UserWarning, match="counted once"):
        assert build(edges, 2).local_field([-1, 1]).tolist() == [1, -1]


@each(EVERY)
def test_the_weights_of_a_repeated_edge_add(build):
    assert build([(1, 2), (2, 1)], 3).local_field([1, 1, -1]).tolist() == [0, -2, 2]


@each(BY_ID)
def test_outsiders_are_counted_and_can_be_dropped(build):
    edges, nodes = [(10, 11), (11, 98), (99, 10)], [10, 11]
    with pytest.raises(ValueError, match=r"2 member.*9\d.*9\d.*drop_unknown=True"):
        build(edges, nodes)
    assert build(edges, nodes, drop_unknown=True).degrees.tolist() == [1, 1]


def test_kfamilys_outsiders(reference):
    table = reference.read_csv("networks/kfamily/groups_with_outsiders.csv")
    H = reference.network("kfamily")[2]
    columns = table["group"], table["member"]
    with pytest.raises(ValueError, match="236 member"):
        Hypergraph.from_memberships(*columns, nodes=H.nodes)
    dropped = Hypergraph.from_memberships(*columns, nodes=H.nodes, drop_unknown=True)
    assert_allclose(dropped.degrees, H.degrees)


@each(BY_ID)
def test_float_ids_are_the_same_as_integers(build):
    assert build([(1002.0, 7.0)], [7, 5, 1002]).degrees.tolist() == [1, 0, 1]
    assert build([(1002, 7)], [7.0, 5.0, 1002.0]).degrees.tolist() == [1, 0, 1]
    assert build([(2.0, 0.0)], 3).degrees.tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    "labels",
    [
        ["a", None, "a", None, "b"],
        ["a", float("nan"), "a", float("nan"), "b"],
        ["a", "", "a", "", "b"],
        np.array([1, np.nan, 1, np.nan, 2]),
        np.ma.masked_equal([1, 0, 1, 0, 2], 0),
        np.array(["2020", "NaT", "2020", "NaT", "2021"], dtype="datetime64[D]"),
        pd.Series([2**60, None, 2**60, None, 2**60 + 1], dtype="Int64"),
        pd.Series(["a", pd.NA, "a", pd.NA, "b"], dtype="string"),
        pd.Series(["a", None, "a", None, "b"], dtype="category"),
        pd.Categorical([1, None, 1, None, 2]),
        ["a", " ", "a", " ", "b"],
        pa.array([2**60, None, 2**60, None, 2**60 + 1]),
        pa.chunked_array([["a", None], ["a", None, "b"]]).dictionary_encode(),
        pa.array(["a", None, "a", None, "b"]).dictionary_encode("encode"),
        pd.Series([2**60, None, 2**60, None, 2**60 + 1], dtype="int64[pyarrow]"),
        pl.Series([2**60, None, 2**60, None, 2**60 + 1]),
        pl.Series(["a", None, "a", None, "b"], dtype=pl.Categorical),
    ],
)
def test_missing_labels_are_no_group(labels):
    assert Hypergraph.from_groups(labels).degrees.tolist() == [1, 0, 1, 0, 0]
    H = Hypergraph.from_memberships(labels, range(5), nodes=5)
    assert H.degrees.tolist() == [1, 0, 1, 0, 0]


@each([*EVERY, lambda _, nodes: Hypergraph.from_groups([0, 0, 1], nodes=nodes)])
def test_a_repeated_id_is_refused(build):
    with pytest.raises(ValueError, match="'a' is repeated, at positions 0 and 2"):
        build([("a", "b")], ["a", "b", "a"])


@each(BY_ID)
@pytest.mark.parametrize("member", [-1, 1.5])
def test_a_bad_row_number_is_refused(build, member):
    with pytest.raises(ValueError, match=str(member)):
        build([(0, member)], 3)


@each([build for build in BY_ID if build is not hif])
def test_a_huge_row_number_is_refused_under_a_stated_limit(build):
    with pytest.raises(ValueError, match="limit"):
        build([(0, 10**12)], None)
    assert build([(0, 10**12)], [10**12, 0]).n_edges == 1


@each(WEIGHTED)
@pytest.mark.parametrize("weight", [np.nan, np.inf])
def test_a_weight_must_be_finite(build, weight):
    with pytest.raises(ValueError, match=f"{weight}.*finite"):
        build([(0, 1), (1, 2)], 3, [1.0, weight])


@pytest.mark.parametrize("kind", ["coo", "csr", "csc", "lil", "dok", "dia", "bsr"])
@pytest.mark.parametrize("flavour", ["array", "matrix"])
def test_any_sparse_format(kind, flavour):
    container = getattr(sp, f"{kind}_{flavour}")
    matrix = container(np.array([[0, 2, 0], [2, 0, -1], [0, -1, 0]]))
    assert Hypergraph.from_adjacency(matrix).degrees.tolist() == [2, 1, -1]
    matrix = container(np.array([[1, 0], [1, 1], [0, 1]]))
    assert Hypergraph.from_incidence(matrix).degrees.tolist() == [1, 2, 1]


def test_libpysal_weights_must_be_symmetric():
    w = libpysal.weights.lat2W(3, 3)
    H = Hypergraph.from_adjacency(w.sparse, nodes=w.id_order)
    assert H.degrees.tolist() == [2, 3, 2, 3, 4, 3, 2, 3, 2]
    w.transform = "r"
    points = np.column_stack([[0, 1, 3, 7], np.zeros(4)])
    for lopsided in (w, libpysal.weights.KNN.from_array(points, k=1)):
        with pytest.raises(ValueError, match=r"symmetric.*\(A \+ A\.T\) / 2"):
            Hypergraph.from_adjacency(lopsided.sparse)


def test_networkx_weights_are_used_only_when_asked():
    graph = nx.karate_club_graph()
    for weight in (None, "weight"):
        H = Hypergraph.from_networkx(graph, weight=weight)
        assert H.degrees.tolist() == [d for _, d in graph.degree(weight=weight)]
    with pytest.raises(ValueError, match="No edge has the attribute 'wieght'"):
        Hypergraph.from_networkx(graph, weight="wieght")


def test_networkx_graphs_that_would_be_misread_are_refused():
    with pytest.raises(ValueError, match=r"symmetric.*symmetrize="):
        Hypergraph.from_networkx(nx.DiGraph([(0, 1)]))
    with pytest.raises(ValueError, match="Pass nodes="):
        Hypergraph.from_networkx(nx.Graph(itertools.pairwise("abc")))


def test_xgi_by_its_members_or_its_incidence_matrix():
    theirs = xgi.Hypergraph([["c", "a"], ["a", "b", "d"]])
    matrix, rows, _ = xgi.incidence_matrix(theirs, index=True)
    ids = [rows[at] for at in range(len(rows))]
    for H in (
        Hypergraph(theirs.edges.members(dtype=dict), nodes=ids),
        Hypergraph.from_incidence(matrix, nodes=ids),
    ):
        assert dict(zip(H.nodes, H.degrees, strict=True)) == theirs.degree()
