import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from peerlogit import Hypergraph
from tests import oracles
from tests.oracles import smoother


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


@pytest.mark.parametrize("seed", range(4))
def test_peer_features_match_a_loop_over_peers(seed):
    rng = np.random.default_rng(seed)
    edges = [rng.choice(12, rng.integers(2, 6), replace=False) for _ in range(7)]
    weights = rng.uniform(0.5, 2, 7)
    H = Hypergraph(edges, weights, nodes=14)
    X = pd.DataFrame({"a": rng.integers(0, 3, 14), "b": 1e6 + rng.normal(size=14)})
    found = H.peer_features(X, hops=2)
    X["log_degree"] = np.log1p(H.degrees)
    for node in range(14):
        pairs = [
            (peer, weight / (len(edge) - 1))
            for edge, weight in zip(edges, weights, strict=True)
            for peer in edge
            if node in edge and peer != node
        ]
        if not pairs:
            assert not found.loc[node].any()
            continue
        peers, shares = map(list, zip(*pairs, strict=True))
        for name, column in X.items():
            values = column[peers]
            mean = np.average(values, weights=shares)
            expected = {
                "mean": mean,
                "min": values.min(),
                "max": values.max(),
                "std": np.average((values - mean) ** 2, weights=shares) ** 0.5,
                "mean2": np.average(found[f"{name}_mean"][peers], weights=shares),
            }
            for stat, value in expected.items():
                assert found.loc[node, f"{name}_{stat}"] == pytest.approx(
                    value, rel=1e-12, abs=1e-7
                )


def test_peer_features_skip_gaps_and_name_layers():
    H = Hypergraph.from_groups({"home": [0, 0, 0, 1, 1], "club": [None, 1, 1, 1, None]})
    found = H.peer_features(
        pl.DataFrame({"age": [1, None, 5, None, 2]}), ["max", "std"]
    )
    assert_allclose(found["age_max[home]"], [5, 5, 1, 2, np.nan])
    assert_allclose(found["age_std[home]"], [0, 2, 0, 0, np.nan])
    assert_allclose(found["age_max[club]"], [0, 5, np.nan, 5, 0])
    with pytest.raises(ValueError, match="stats must be one of"):
        H.peer_features(np.ones(5), ["median"])


def test_peer_features_of_one_giant_group():
    values = np.arange(300_000.0)
    found = Hypergraph.from_groups(np.zeros(len(values))).peer_features(values, "max")
    assert found[[0, -1], 0].tolist() == [values[-1], values[-2]]


def test_an_outlier_costs_nobody_their_standard_deviation():
    x, home = np.random.default_rng(0).normal(size=40), np.arange(40) // 4
    x[0] = 999_999_999
    expected = [x[(home == home[at]) & (np.arange(40) != at)].std() for at in range(40)]
    found = Hypergraph.from_groups(home).peer_features(x, stats=["std"])
    assert_allclose(found[:, 0], expected)


def tangle(n=60):
    rng = np.random.default_rng(0)
    layers = {
        name: Hypergraph(
            [rng.choice(n - 3, rng.integers(2, 6), replace=False) for _ in range(25)],
            rng.uniform(0.2, 30, 25),
            nodes=n,
        )
        for name in "ab"
    }
    return Hypergraph.stack(layers), rng.normal(size=(n, 20))


@pytest.mark.parametrize("restart", [0.01, 0.25, 0.9, 1])
def test_smoothing_is_a_direct_solve_that_passes_over_gaps(restart):
    H, X = tangle()
    M = smoother(H, restart)
    assert_allclose(H.smooth(X, restart), M @ X, atol=1e-8)
    X[::4, 0] = X[-1, 0] = np.nan
    sums, weights = M @ np.nan_to_num(X[:, 0]), M @ ~np.isnan(X[:, 0])
    expected = sums / np.where(weights > 1e-14, weights, np.nan)
    assert_allclose(H.smooth(X, restart)[:, 0], expected, atol=1e-8)


def test_smoothing_keeps_the_container_and_follows_a_slices_order():
    H, X = tangle()
    expected, order = H.smooth(X), np.random.default_rng(1).permutation(len(X))
    assert_allclose(H.smooth(sp.csr_array(X)), expected)
    table = pd.DataFrame(X).add_prefix("x")
    found = H[order].smooth(table.iloc[order])
    pd.testing.assert_frame_equal(found, (0 * table + expected).iloc[order])
    assert H.smooth(table["x3"]).name == "x3"
    assert H.smooth(pl.from_pandas(table)).columns == list(table)


def test_what_cannot_be_smoothed_is_refused():
    with pytest.raises(ValueError, match=r"8 GiB.*TruncatedSVD"):
        Hypergraph([(0, 1)], nodes=2**10).smooth(sp.csr_array((2**10, 2**20)))
    with pytest.raises(ValueError, match="not negative"):
        Hypergraph([(0, 1)], [-1]).smooth([1, 2])
    with pytest.raises(ValueError, match="restart must be"):
        Hypergraph([(0, 1)]).smooth([1, 2], restart=0)
