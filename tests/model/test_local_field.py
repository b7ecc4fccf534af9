import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from peerlogit import Hypergraph
from tests import oracles


@pytest.mark.parametrize("interaction", oracles.EVERY_INTERACTION)
@pytest.mark.parametrize("seed", range(12))
def test_field_matches_brute_force(interaction, seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 12)
    edges, weights = oracles.random_edges(rng, n, rng.integers(1, 12), largest=8)
    y = rng.choice([-1, 1], n)
    assert_allclose(
        Hypergraph(edges, weights, nodes=n).local_field(y, interaction),
        oracles.field(y, edges, weights, interaction),
        atol=1e-12,
    )


def test_each_layer_has_its_own_field():
    rng = np.random.default_rng(0)
    edges, weights = oracles.random_edges(rng, 9, 20, largest=4)
    y = rng.choice([-1, 1], 9)
    H = Hypergraph(edges, weights, nodes=9).by_size()
    assert H.layer_names == ("size 2", "size 3", "size 4")
    for size, column in enumerate(H.local_field(y, "majority").T, 2):
        masked = weights * [len(edge) == size for edge in edges]
        assert_allclose(column, oracles.field(y, edges, masked, "majority"), atol=1e-12)


def test_many_blocks_of_edges_match_a_direct_sum():
    rng = np.random.default_rng(0)
    pairs = rng.permutation(80_000).reshape(-1, 2)
    weights, y = rng.normal(size=len(pairs)), rng.choice([-1, 1], pairs.size)
    field = Hypergraph(pairs, weights).local_field(y)
    assert_allclose(field[pairs], weights[:, None] * y[pairs[:, ::-1]])


def test_several_runs_of_edges_match_a_direct_sum():
    rng, n = np.random.default_rng(0), 100_000
    first = rng.integers(n, size=300_000)
    pairs = np.column_stack([first, (first + rng.integers(1, n, len(first))) % n])
    weights, y = rng.normal(size=len(pairs)), rng.choice([-1, 1], n)
    pulls = weights[:, None] * y[pairs[:, ::-1]]
    assert_allclose(
        Hypergraph(pairs, weights, nodes=n).local_field(y),
        np.bincount(pairs.ravel(), pulls.ravel(), n),
        atol=1e-12,
    )


def test_a_giant_group_gives_the_mean_of_the_others():
    y = np.random.default_rng(0).choice([-1, 1], 100_000)
    field = Hypergraph.from_groups(np.zeros(len(y))).local_field(y, "pairwise")
    assert_allclose(field, (y.sum() - y) / (len(y) - 1), atol=1e-10)


def test_product_on_a_large_edge_names_the_alternatives():
    with pytest.warns(UserWarning, match="11 members.*'pairwise'"):
        Hypergraph([range(11)]).local_field(np.ones(11))


@pytest.mark.parametrize(
    ("y", "interaction", "message"),
    [
        ([1, 0, 1], "product", r"row 1 is 0.*2 \* y - 1"),
        ([1, np.nan, 1], "product", "row 1 is missing"),
        ([1, 1], "product", "2 values for 3 nodes"),
        ([1, 1, 1], "mean", "must be one of.*'mean'"),
        ([1, 1, 1], lambda c, k: 1.0, "their shape"),
        ([1, 1, 1], lambda c, k: np.where(c, 1, np.inf), "n_positive=0, size=3"),
        ([1, 1, 1], lambda c, k: 1 if c else 0, "np.vectorize"),
    ],
)
def test_bad_input_is_named(y, interaction, message):
    with pytest.raises(ValueError, match=message):
        Hypergraph([(0, 1, 2)]).local_field(y, interaction)


def test_a_slice_gives_its_own_rows():
    H, y = Hypergraph([(0, 1), (1, 2, 3)]), np.array([1, -1, 1, 1])
    assert_array_equal(H[[3, 0]].local_field(y), H.local_field(y)[[3, 0]])
    order = [2, 0, 3, 1]
    assert_array_equal(H[order].local_field(y[order]), H.local_field(y)[order])
