import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from peerlogit import Hypergraph
from tests import oracles


def by_hand(edges, weights, x, node):
    pairs = [
        (np.mean(known), weight)
        for edge, weight in zip(edges, weights, strict=True)
        if node in edge
        and (known := [x[i] for i in edge if i != node and not np.isnan(x[i])])
    ]
    if not pairs:
        return np.nan if any(node in edge for edge in edges) else 0.0
    return np.average([mean for mean, _ in pairs], weights=[w for _, w in pairs])


@pytest.mark.parametrize("gap", [0.0, np.nan])
def test_it_matches_its_definition(gap):
    rng = np.random.default_rng(0)
    edges, weights = oracles.random_edges(rng, 30, 12)
    H = Hypergraph(edges, abs(weights), nodes=30)
    X = np.where(rng.random((30, 3)) < 0.5, gap, rng.normal(size=(30, 3)))
    expected = np.array(
        [[by_hand(edges, abs(weights), x, i) for x in X.T] for i in range(30)]
    )
    assert_allclose(H.peer_mean(X), expected, atol=1e-12)
    assert_allclose(H[::-1].peer_mean(X[::-1, 0]), expected[::-1, 0], atol=1e-12)
    if gap == 0:
        found = H.peer_mean(sp.csr_array(X))
        assert_allclose(found.toarray(), expected, atol=1e-12)
        assert found.nnz == np.count_nonzero(expected)


def test_tables_keep_their_names_and_each_layer_gets_a_block():
    table = pd.DataFrame(
        {"age": [1, 2, 6, 9], "ill": [True, False, True, True]}, list("abcd")
    )
    one = Hypergraph.from_groups([0, 0, 1, 1], nodes=table.index)
    assert one.peer_mean(table["age"]).to_dict() == {"a": 2, "b": 1, "c": 9, "d": 6}
    assert one.peer_mean(pl.from_pandas(table)).columns == ["age", "ill"]
    two = Hypergraph.stack(
        {"home": one, "all": Hypergraph([list("abcd")], nodes=table.index)}
    )
    found = two.peer_mean(table)
    assert found.columns.tolist() == ["age[home]", "ill[home]", "age[all]", "ill[all]"]
    assert_allclose(found.loc["b"], [1, 1, 16 / 3, 1])
    for hypergraph, X, reason in [
        (one, table[::-1], "order"),
        (one[:2], table[:2], "whole"),
        (one, table.assign(job="x"), "'job'"),
    ]:
        with pytest.raises(ValueError, match=reason):
            hypergraph.peer_mean(X)
