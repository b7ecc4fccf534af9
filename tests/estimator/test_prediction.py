import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

from peerlogit import Hypergraph
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.engine import hidden_peers_of
from peerlogit.exceptions import MixingWarning
from peerlogit.hypergraph import rows_of
from tests import oracles


@pytest.mark.parametrize("interaction", oracles.EVERY_INTERACTION)
@pytest.mark.parametrize("seed", range(4))
def test_averaging_over_hidden_peers_matches_enumeration(interaction, seed):
    rng = np.random.default_rng(seed)
    edges, weights = oracles.random_edges(rng, 10, 9)
    X = rng.normal(size=(10, 1))
    outcomes = rng.choice([-1, 1, np.nan, np.nan], 10)
    model = oracles.model_with(X, edges, weights, [0.5], 0.6, interaction)
    expected = [
        oracles.marginals(
            0.5 * X[:, 0],
            edges,
            0.6 * weights,
            interaction,
            oracles.flipped(outcomes, i, np.nan),
        )[i]
        for i in range(10)
    ]
    chances = model.predict_proba(X, outcomes=outcomes)[:, 1]
    assert_allclose(chances, expected, atol=1e-10)
    assert_array_equal(chances, model.predict_proba(X, outcomes=outcomes)[:, 1])


def test_no_nodes_own_outcome_enters_its_prediction(data):
    X, y, H = data
    model = Model(interaction="pairwise").fit(X, y, H)
    before = model.predict_proba(X)
    for node in range(10):
        after = model.predict_proba(X, outcomes=oracles.flipped(y, node, -y[node]))
        assert_allclose(after[node], before[node], atol=1e-12)
        assert not np.allclose(after, before)


def test_a_new_network_knows_only_the_outcomes_it_is_given(data):
    X, y, H = data
    model = Model(interaction="pairwise").fit(X, y, H)
    edges, h = [(0, 1, 2), (2, 3)], X[:4] @ model.coef_[0] + model.intercept_
    law = (edges, [model.beta_] * 2, "pairwise")
    unknown = model.predict_proba(X[:4], Hypergraph(edges))
    assert_allclose(unknown[:, 1], oracles.marginals(h, *law), atol=0.02)
    known = model.predict_proba(X[:4], Hypergraph(edges), outcomes=[1, -1, -1, 1])
    field = oracles.field(np.array([1, -1, -1, 1]), *law)
    assert_allclose(known[:, 1], expit(2 * (h + field)))


def test_a_new_networks_layers_are_matched_by_name(data):
    X, y, H = data
    pairs = Hypergraph(np.arange(240).reshape(-1, 2))
    model = Model().fit(X, y, Hypergraph.stack({"a": H, "b": pairs}))
    swapped = Hypergraph.stack({"b": pairs, "a": H})
    assert_allclose(model.predict_proba(X, swapped, y), model.predict_proba(X))
    with pytest.raises(ValueError, match="Name the layers alike"):
        model.predict_proba(X, Hypergraph.stack({"a": H, "c": pairs}))


def test_only_hidden_nodes_that_can_matter_are_simulated():
    path = rows_of([(i, i + 1) for i in range(6)], 7).network
    hidden, target = np.isin(range(7), [1, 2, 4, 5]), np.arange(7) == 0
    assert np.flatnonzero(hidden_peers_of(path, hidden, target)).tolist() == [1, 2]


def test_chains_that_have_not_mixed_warn():
    X, ring = np.zeros((30, 1)), [(i, (i + k) % 30) for i in range(30) for k in (1, 2)]
    model = oracles.model_with(X, ring, None, [0.0], 4.0, "pairwise")
    with pytest.warns(MixingWarning, match="Raise n_sweeps"):
        model.predict_proba(X, outcomes=np.full(30, np.nan))


def ring_log_z(h, beta):
    """Return log Z of a ring of pairs, by its transfer matrices."""
    signs, product, log_scale = np.array([-1, 1]), np.eye(2), 0.0
    for field in h:
        product = product @ np.exp(beta * np.outer(signs, signs) + field * signs)
        log_scale += np.log(product.max())
        product /= product.max()
    return log_scale + np.log(np.trace(product))


@pytest.mark.parametrize(("n_peers", "beta"), [(20, 0.05), (60, 0.3)])
def test_a_hub_whose_hidden_peers_form_a_ring(n_peers, beta):
    edges = [(0, i) for i in range(1, n_peers + 1)]
    edges += [(i, i % n_peers + 1) for i in range(1, n_peers + 1)]
    X = np.random.default_rng(0).normal(0, 0.1, size=(n_peers + 1, 1))
    model = oracles.model_with(X, edges, None, [1.0], beta, "pairwise")
    up, down = (ring_log_z(X[1:, 0] + sign * beta, beta) for sign in (1, -1))
    for own in (1, -1):
        found = model.predict_proba(X, outcomes=[own] + [np.nan] * n_peers)[0, 1]
        assert found == pytest.approx(expit(2 * X[0, 0] + up - down), abs=0.02)


@pytest.mark.parametrize("own", [1, -1])
@pytest.mark.parametrize("ties", [[], [range(1, 201)], [(1, 2), (2, 3), (3, 1)]])
def test_a_hub_ignores_its_own_outcome_exactly(own, ties):
    X, star = np.zeros((201, 1)), [(0, leaf) for leaf in range(1, 201)]
    model = oracles.model_with(X, star + ties, None, [0.0], 0.5, "pairwise")
    found = model.predict_proba(X, outcomes=[own] + [np.nan] * 200)[0, 1]
    assert found == pytest.approx(0.5, abs=1e-9)


def test_outcomes_must_be_in_the_class_labels(data):
    with pytest.raises(ValueError, match="outcomes has 0 at row 0"):
        Model().fit(*data).predict(data[0], outcomes=np.zeros(240, int))


def test_a_hidden_peers_covariates_are_remembered():
    X, edges = np.array([[0.0], [3.0], [-1.0], [0.5]]), [(0, 1), (2, 3)]
    y = np.array([1, np.nan, -1, 1])
    model = Model(coef_bound=0.5, beta_bound=0.1).fit(X, y, Hypergraph(edges))
    model.beta_, h = 1.0, X[:, 0] * model.coef_[0, 0] + model.intercept_
    expected = oracles.marginals(h[:2], edges[:1], [1.0], "product")[0]
    found = model.predict_proba(X[:1], Hypergraph(edges)[:1])[0, 1]
    assert found == pytest.approx(expected, abs=0.02)
