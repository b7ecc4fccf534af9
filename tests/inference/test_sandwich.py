import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from peerlogit import Hypergraph
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.datasets import make_peer_classification
from peerlogit.inference import summarize
from peerlogit.inference.covariance import _score_dependence as _dependence
from tests import oracles
from tests.studies import coverage

few_groups = pytest.mark.filterwarnings("ignore:.*independent groups")


def brute_force(model, X, y, H, edges, weights):
    """Flip each person, and recompute the score of everyone who shares an edge."""
    params = np.hstack(
        [model.intercept_, *model.coef_, model.degree_coef_, model.beta_]
    )

    def parts(y):
        field = H.local_field(y, model.interaction)
        Z = np.column_stack([np.ones(len(y)), X, H.degrees, field])
        mean = np.tanh(Z @ params)
        return Z * weights[:, None], 1 - mean**2, Z * (weights * (y - mean))[:, None], Z

    weighted, variance, _, Z = parts(y)
    J = (weighted.T * variance) @ weighted
    for i in range(len(y)):
        peers = list({j for edge in edges if i in edge for j in edge} - {i})
        up, down = (parts(oracles.flipped(y, i, sign))[2][peers] for sign in (1, -1))
        term = np.outer(variance[i] * weighted[i], (up - down).sum(axis=0) / 2)
        J += (term + term.T) / 2
    bread = np.linalg.inv((weighted.T * variance) @ Z)
    return bread @ J @ bread


@few_groups
@pytest.mark.parametrize("interaction", oracles.EVERY_INTERACTION)
@pytest.mark.parametrize("largest_small_edge", [0, 3, 16])
@pytest.mark.parametrize("container", [np.asarray, sp.csr_array])
def test_it_matches_brute_force(
    interaction, largest_small_edge, container, monkeypatch
):
    monkeypatch.setattr(_dependence, "_LARGEST_SMALL_EDGE", largest_small_edge)
    monkeypatch.setattr(_dependence, "_PAIRS_PER_BLOCK", 500)
    rng, n = np.random.default_rng(0), 300
    first, weights = oracles.random_edges(rng, n, 130, largest=6)
    # Edges that overlap others in two or more members, within and across the layers.
    first[:20] = [edge[:3] for edge in first[20:40]]
    second = [edge[:2] for edge in first[:70]] + oracles.random_edges(rng, n, 50)[0]
    H = Hypergraph.stack(
        {"a": Hypergraph(first, weights, nodes=n), "b": Hypergraph(second, nodes=n)}
    )
    X, y, w = rng.normal(3, 2, (n, 2)), rng.choice([-1, 1], n), rng.uniform(0.5, 2, n)
    order = rng.permutation(n)
    model = Model(interaction=interaction, fit_degree=True)
    model.fit(container(X[order]), y[order], H[order], sample_weight=w[order])
    assert_allclose(
        summarize(model, container(X[order])).covariance,
        brute_force(model, X, y, H, first + second, w),
        atol=1e-10,
    )


def test_without_peers_it_is_the_inverse_information(data):
    X, y, _ = data
    model, Z = Model().fit(X, y), np.column_stack([np.ones(len(y)), X])
    information = 4 * (Z.T * model.predict_proba(X).prod(axis=1)) @ Z
    assert_allclose(summarize(model, X).covariance, np.linalg.inv(information))


def test_groups_that_are_wholly_left_out_hide_nothing():
    X, y, _ = make_peer_classification(600, random_state=0)
    groups = np.arange(600) // 3
    part = Model().fit(X[:450], y[:450], Hypergraph.from_groups(groups)[:450])
    alone = Model().fit(X[:450], y[:450], Hypergraph.from_groups(groups[:450]))
    assert_allclose(*(summarize(model, X[:450]).covariance for model in (part, alone)))


@few_groups
def test_households_in_giant_districts_take_linear_memory():
    X, y, _ = make_peer_classification(200_000, 2, random_state=0)
    people = np.arange(len(y))
    H = Hypergraph.from_groups({"home": people // 4, "district": people // 50_000})
    X[:, 0] += people // 50_000  # the districts' outcomes must differ
    y = np.where(people % 10 < people // 50_000, 1, y)
    model = Model(interaction="pairwise").fit(X, y, H)
    tracemalloc.start()
    errors = summarize(model, X).std_error
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.isfinite(errors).all()
    assert peak < 1000 * len(y)


def test_crossed_giant_groups_are_pointed_to_the_bootstrap():
    X, y, _ = make_peer_classification(250_000, 1, random_state=0)
    H = Hypergraph.from_groups(np.column_stack(np.divmod(np.arange(len(y)), 500)))
    with pytest.raises(ValueError, match=r"limit of 150,000,000.*bootstrap"):
        summarize(Model(interaction="pairwise").fit(X, y, H), X)


def test_an_indefinite_estimate_is_pointed_to_the_bootstrap():
    y = np.concatenate([np.arange(40) < count for count in (19, 20, 21)])
    X = np.random.default_rng(0).normal(size=(120, 1))
    H = Hypergraph.from_groups(np.arange(120) // 40)
    model = Model(interaction="pairwise").fit(X, y, H)
    model.beta_ = 2.0  # the intercept's entry of J is about n (1 - beta)
    with pytest.raises(ValueError, match=r"not positive definite.*bootstrap"):
        summarize(model, X)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["triples", "two layers"])
@pytest.mark.filterwarnings("ignore:Members of the groups")
def test_intervals_cover_the_truth_more_often_than_naive_ones(design):
    result = coverage.measure(design, n_samples=300)
    # Three standard errors of a share of 95% among 300.
    assert_allclose(result.sandwich, 0.95, atol=0.038)
    assert result.naive[-1] < result.sandwich[-1]


def test_hydrocotyle_matches_the_published_bootstrap(reference):
    X, y, H = reference.hydrocotyle()
    model, published = Model().fit(X, y, H), [0.319, 0.0150, 0.0361, 0.0180]
    assert_allclose(summarize(model, X).std_error, published, rtol=0.12)
    assert_allclose(summarize(model, X, method="bootstrap").std_error, published, 0.1)


def test_pigmentosa_matches_exact_maximum_likelihood(reference):
    X, y, H = reference.pigmentosa()
    summary = summarize(Model().fit(X, y, H), X)
    assert summary.estimate[-1] == pytest.approx(0.8180, abs=1e-4)
    assert summary.std_error[-1] == pytest.approx(0.0656, abs=0.002)
