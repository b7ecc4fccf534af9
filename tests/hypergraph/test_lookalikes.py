"""What is not a list of groups is named, and the advised call is run."""

import gzip
import io
import json
import re
import warnings

import igraph
import libpysal
import networkx
import numpy as np
import pandas
import polars as pl
import pytest
import scipy.io
import scipy.sparse as sp
import xgi

from peerlogit import Hypergraph
from peerlogit.io import read_hif, read_hyperedges

GRAPH = networkx.gnm_random_graph(60, 150, seed=0)
PAIRS = np.array(sorted(map(sorted, GRAPH.edges)))
NEIGHBOURS = networkx.to_dict_of_lists(GRAPH)
RNG = np.random.default_rng(0)
W = libpysal.weights.W(NEIGHBOURS, silence_warnings=True)


def message_of(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            call()
        except (ValueError, TypeError) as error:
            return str(error)
    return " ".join(str(each.message) for each in caught)


def follow(message, **names):
    """Run the message's assignment, if any, and then its first call."""
    names |= {"Hypergraph": Hypergraph, "libpysal": libpysal, "networkx": networkx}
    names |= {"pandas": pandas, "scipy": scipy}
    if assignment := re.search(r"(\w+ = .*?), and then", message):
        exec(assignment[1], names)
    return eval(
        re.search(r"Hypergraph[.\w]*\((?:[^()]|\((?:[^()]|\(\w*\))*\))*\)", message)[0],
        names,
    )


def assert_is_the_graph(H):
    assert H.n_edges == 150
    assert H.degrees.tolist() == [degree for _, degree in GRAPH.degree]


@pytest.mark.parametrize(
    "thing",
    [
        GRAPH,
        igraph.Graph(60, PAIRS.tolist()),
        xgi.Hypergraph(PAIRS.tolist()),
        W,
        libpysal.graph.Graph.from_W(W),
        W.sparse,
        NEIGHBOURS,
        networkx.to_dict_of_dicts(GRAPH),
        list(NEIGHBOURS.values()),
        PAIRS.T,
        PAIRS.T.tolist(),
    ],
    ids=lambda thing: type(thing).__name__,
)
def test_the_call_advised_for_an_object_gives_its_network(thing):
    message = message_of(lambda: Hypergraph(thing, nodes=60))
    names = dict.fromkeys(["graph", "w", "matrix", "mapping", "lists", "edges"], thing)
    assert_is_the_graph(follow(message, ids=range(60), **names))


def gal():
    blocks = (
        f"{node + 1} {len(others)}\n{' '.join(str(i + 1) for i in others)}\n"
        for node, others in NEIGHBOURS.items()
    )
    return "".join(blocks)


def matrix_market():
    file = io.BytesIO()
    scipy.io.mmwrite(file, sp.coo_array(W.sparse))
    return file.getvalue().decode()


TEXT_IDS = [str(node) for node in range(1, 61)]
FILES = {
    "ties.mtx": (matrix_market(), None),
    "ties.gal": ("60\n" + gal(), TEXT_IDS),
    "geoda.gal": ("0 60 areas ID\n" + gal(), TEXT_IDS),
    "ties.net": ("\n".join(networkx.generate_pajek(GRAPH)), list(map(str, range(60)))),
    "out.ties": (
        "% sym positive\n" + "".join(f"{i + 1} {j + 1} 1 99{i}\n" for i, j in PAIRS),
        range(1, 61),
    ),
    "out.clubs": (
        "% bip unweighted\n"
        + "".join(f"{i + 1} {at // 2 + 1}\n" for at, i in enumerate(PAIRS.flat)),
        range(1, 61),
    ),
}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("drop_unknown", [False, True])
@pytest.mark.filterwarnings("ignore:The weights matrix is not fully connected")
def test_the_call_advised_for_a_file_gives_its_network(name, drop_unknown, tmp_path):
    (text, ids), path = FILES[name], tmp_path / name
    path.write_text(text)
    message = message_of(
        lambda: read_hyperedges(path, nodes=ids, drop_unknown=drop_unknown)
    )
    assert_is_the_graph(follow(message, path=str(path), ids=ids))


def as_file(rows, **options):
    text = "\n".join(" ".join(f"{cell:.10g}" for cell in row) for row in rows)
    return read_hyperedges(io.StringIO(text), **options)


@pytest.mark.parametrize("build", [Hypergraph, as_file])
@pytest.mark.parametrize("options", [{}, {"nodes": 60, "drop_unknown": True}])
@pytest.mark.parametrize(
    "column",
    [
        np.ones(150),
        RNG.integers(1, 10, 150),
        RNG.random(150),
        RNG.choice([-1, 1], 150),
        RNG.integers(1990, 2020, 150),
        RNG.integers(40, 43, 150),
        1_200_000_000 + np.arange(150),
    ],
)
def test_a_weight_or_time_column_is_named(build, options, column):
    message = message_of(lambda: build(np.column_stack([PAIRS, column]), **options))
    assert "Column 3 of 3 looks like a weight or a time" in message
    ends = {"sources": PAIRS[:, 0], "targets": PAIRS[:, 1]}
    H = follow(message[message.index("Column 3") :], ids=60, weights=None, **ends)
    assert_is_the_graph(H)


def test_a_named_column_and_both_directions_are_named():
    with pytest.warns(UserWarning, match="column 'Weight' looks like"):
        Hypergraph(pl.DataFrame({"a": [0], "b": [1], "Weight": [2]}))
    with pytest.warns(UserWarning, match="both directions.*from_edgelist"):
        Hypergraph(np.vstack([PAIRS, PAIRS[:, ::-1]]))


@pytest.mark.parametrize(
    "build", [Hypergraph, as_file, lambda rows: Hypergraph(dict(enumerate(rows)))]
)
@pytest.mark.parametrize("shape", [(2, 30), (10, 3), (60, 3), (60, 4), (500, 5)])
@pytest.mark.parametrize("order", [list, sorted, lambda row: sorted(row)[::-1]])
def test_real_groups_stay_silent(build, shape, order):
    rng = np.random.default_rng(0)
    for _ in range(10):
        rows = [order(rng.choice(60, shape[1], replace=False)) for _ in range(shape[0])]
        assert build(rows).n_edges == build(sorted(rows)).n_edges == shape[0]


@pytest.mark.parametrize("code", [-9, -1.0, 999, "99", "nan", "NA", "Unknown", 0])
def test_a_missing_code_is_named(code):
    labels = [*(np.arange(200) // 4 + 100), *[code] * 100]
    with pytest.warns(UserWarning, match="has 100 of the 300 rows.*missing value"):
        Hypergraph.from_groups(labels)
    with pytest.warns(UserWarning, match="missing value"):
        Hypergraph.from_memberships(labels, range(300), nodes=300)


def test_ordinary_groups_may_have_such_names_or_be_large():
    assert Hypergraph.from_groups(np.arange(-40, 400) // 4).n_edges == 110
    assert Hypergraph.from_groups([*(np.arange(200) // 4), *[57] * 100]).n_edges == 51


BIG = [2**53 + k for k in range(4)]


@pytest.mark.parametrize("library", [pandas, pl])
def test_large_ids_in_columns_of_two_types_stay_apart(library):
    table = library.DataFrame({"a": np.uint64([BIG[1]]), "b": np.int64([BIG[3]])})
    assert Hypergraph(table, nodes=BIG).edges == [(BIG[1], BIG[3])]
    assert Hypergraph.from_edgelist(table["a"], table["b"], nodes=BIG).degrees[3] == 1


@pytest.mark.parametrize("ids", [np.float64(BIG), np.float32([2**24, 2**24 + 1] * 2)])
def test_ids_that_a_float_may_have_rounded_are_named(ids):
    with pytest.warns(UserWarning, match="may have been rounded"):
        Hypergraph.from_groups(ids)
    with pytest.warns(UserWarning, match="may have been rounded"):
        Hypergraph.from_memberships(range(4), ids, nodes=BIG, drop_unknown=True)


def test_weights_with_an_index_of_names_are_looked_up():
    weights = pandas.Series({"b": 2.0, "x": 7.0, "y": 7.0, "a": 5.0})
    matrix = pandas.DataFrame({"a": [1, 1, 0, 0], "b": [0, 0, 1, 1]})
    for H in (
        Hypergraph.from_memberships(list("aabb"), range(4), nodes=4, weights=weights),
        Hypergraph({"a": [0, 1], "b": [2, 3]}, weights),
        Hypergraph.from_incidence(matrix, weights[["b", "a"]]),
    ):
        assert H.degrees.tolist() == [5, 5, 2, 2]


@pytest.mark.parametrize(("listed", "used"), [(1, "1"), ("1", 1)])
def test_a_hif_id_may_be_spelled_two_ways(listed, used):
    document = {
        "nodes": [{"node": "a"}, {"node": listed}],
        "edges": [{"edge": listed, "weight": 2.5}],
        "incidences": [{"edge": used, "node": node} for node in ("a", used)],
    }
    assert read_hif(io.StringIO(json.dumps(document))).degrees.tolist() == [2.5, 2.5]
    document["incidences"].append({"edge": listed, "node": "b"})
    with pytest.warns(UserWarning, match="edge 1 both as a number and as text"):
        read_hif(io.StringIO(json.dumps(document)))


@pytest.mark.parametrize(
    ("reader", "line"), [(read_hyperedges, b"0 1\n"), (read_hif, b"{},")]
)
def test_a_small_file_of_too_many_memberships_is_refused(reader, line):
    with pytest.raises(
        ValueError, match="more memberships than the limit of 1,000,000"
    ):
        reader(io.BytesIO(gzip.compress(line * 4_000_000)))
