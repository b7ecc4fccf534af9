import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from peerlogit import Hypergraph


def test_it_neither_shares_nor_changes_the_callers_arrays():
    edges, weights, nodes = np.array([[7, 5], [5, 6]]), np.ones(2), np.array([5, 6, 7])
    H = Hypergraph(edges, weights, nodes=nodes)
    assert edges.tolist() == [[7, 5], [5, 6]]
    edges[:], weights[:], nodes[:], H.nodes[:], H.degrees[:] = 0, 0, 0, 0, 0
    assert (H.nodes.tolist(), H.degrees.tolist()) == ([5, 6, 7], [2, 1, 1])
    with pytest.raises(AttributeError):
        H.n_nodes = 5


def test_normalized_scales_each_layer_by_its_largest_absolute_load():
    first, second = Hypergraph([(0, 1), (1, 2)], [3, -1]), Hypergraph([(0, 1, 2)], [8])
    H = Hypergraph.stack({"a": first, "b": second}).normalized()
    assert_allclose(H.degrees, [[0.75, 1], [0.5, 1], [-0.25, 1]])


@pytest.mark.parametrize("table", [dict, pd.DataFrame, pl.DataFrame])
def test_a_table_of_labels_gives_a_layer_for_each_column(table):
    H = Hypergraph.from_groups(table({"home": [1, 1, 2], "work": ["a", "b", "b"]}))
    assert H.layer_names == ("home", "work")
    assert_array_equal(H.degrees, [[1, 0], [1, 1], [0, 1]])


def test_an_index_gives_the_ids_and_nodes_reorders_them():
    labels = pd.Series(["a", "a", "b"], index=["x", "y", "z"])
    assert Hypergraph.from_groups(labels).nodes.tolist() == ["x", "y", "z"]
    reordered = Hypergraph.from_groups(labels, nodes=["z", "x", "y"])
    assert reordered.degrees.tolist() == [0, 1, 1]


def test_layers_must_have_the_same_nodes():
    layers = {"a": Hypergraph([], nodes=["x", "y"]), "b": Hypergraph([], nodes=2)}
    with pytest.raises(ValueError, match="same nodes="):
        Hypergraph.stack(layers)


@pytest.mark.parametrize(
    "key", [[1, 3], np.array([False, True, False, True]), np.s_[1::2], ([1, -1], ...)]
)
def test_a_slice_keeps_the_whole_network(key):
    H = Hypergraph([("a", "b"), ("b", "c", "d")], nodes=list("abcd"))
    for part in (H[key], pickle.loads(pickle.dumps(H[key]))):
        assert (part.nodes.tolist(), part.shape) == (["b", "d"], (2, 2))
        assert part.degrees.tolist() == [2, 1]
        assert part[[1]].nodes.tolist() == ["d"]


def test_a_slice_cannot_repeat_a_row():
    with pytest.raises(ValueError, match=r"repeat the node 1.*without replacement"):
        Hypergraph([(0, 1, 2)])[[0, 1, 1]]


@pytest.mark.parametrize(
    "weights", [[2, 2, 5, 5], {"b": 2, "a": 5}, pd.Series({"a": 5, "b": 2})]
)
def test_a_long_table_takes_weights_by_row_or_by_group(weights):
    H = Hypergraph.from_memberships(
        list("bbaa"), [0, 1, 1, 2], nodes=3, weights=weights
    )
    assert H.degrees.tolist() == [2, 7, 5]


def test_a_group_cannot_have_two_weights():
    with pytest.raises(ValueError, match="'a' has the weights"):
        Hypergraph.from_memberships(["a", "a"], [0, 1], nodes=2, weights=[1, 2])


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        (["ab", "cd"], "from_groups"),
        ([0, 0, 1], "from_groups"),
        (np.eye(4), "from_adjacency"),
        ([(0, 1, {"weight": 2})], "weights="),
    ],
)
def test_other_formats_are_pointed_to_their_builder(edges, message):
    with pytest.raises(TypeError, match=message):
        Hypergraph(edges)
