import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from peerlogit import Hypergraph
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.datasets import make_peer_classification
from peerlogit.diagnostics import goodness_of_fit
from peerlogit.diagnostics._calibration import calibrate
from peerlogit.engine import _sampler
from tests import oracles


@pytest.mark.parametrize("edge_size", [3, 4, 5])
@pytest.mark.filterwarnings("ignore:Members of the groups")
def test_it_rejects_the_wrong_interaction_and_not_the_true_one(edge_size):
    X, y, H = make_peer_classification(
        edge_size=edge_size, interaction="majority", random_state=0
    )
    wrong, true = (
        goodness_of_fit(Model(interaction=interaction).fit(X, y, H), X)
        for interaction in ("product", "majority")
    )
    assert wrong.overall_p_value < 0.01 < 0.05 < true.overall_p_value
    assert wrong.names[wrong.p_value < 0.01].tolist() == [
        f"agreement, size {edge_size}"
    ]
    assert "does not reproduce" in str(wrong)


@pytest.mark.parametrize("n_hidden", [0, 15])
def test_the_observed_statistics_count_only_known_outcomes(n_hidden):
    rng = np.random.default_rng(0)
    edges, weights = oracles.random_edges(rng, 80, 40, largest=4)
    X, y = rng.normal(size=(80, 1)), rng.choice([-1.0, 1.0], 80)
    y[:n_hidden] = np.nan
    model = Model(interaction="majority").fit(
        X, y, Hypergraph(edges, weights, nodes=80)
    )
    whole = [at for at, edge in enumerate(edges) if min(edge) >= n_hidden]

    def agreement(size):
        groups = (y[edge] for edge in edges if len(edge) == size)
        products = [a * b for g in groups for a, b in itertools.combinations(g, 2)]
        return (1 + np.nanmean(products)) / 2

    f = oracles.f(y, [edges[at] for at in whole], weights[whole], "majority")
    expected = [(y > 0).sum(), f, *map(agreement, (2, 3, 4))]
    assert_allclose(goodness_of_fit(model, X, n_samples=5).observed, expected)


def test_the_simulated_statistics_follow_the_enumerated_law():
    X, edges = np.linspace(-1, 2, 5)[:, None], [(0, 1, 2), (2, 3, 4)]
    model = oracles.model_with(X, edges, None, [0.5], 0.7, "product")
    states, probabilities = oracles.law(0.5 * X[:, 0], edges, [0.7, 0.7], "product")
    values = [[(y > 0).sum(), oracles.f(y, edges, [1, 1], "product")] for y in states]
    one, two = (goodness_of_fit(model, X, n_samples=20_000, n_jobs=n) for n in (1, 2))
    assert_allclose(one.simulated.mean(axis=0)[:2], probabilities @ values, atol=0.04)
    assert_array_equal(one.simulated, two.simulated)


def test_a_model_without_peers_has_only_its_positives(data):
    result = goodness_of_fit(Model().fit(*data[:2]), data[0])
    assert result.names.tolist() == ["positives"]
    assert result.overall_p_value > 0.5


def test_the_calibration_keeps_its_level_after_a_fit():
    """A normal mean is fitted, and the statistic is mostly that mean."""
    rng, overall = np.random.default_rng(0), []
    for _ in range(1000):
        fitted, noise = rng.normal(size=(2, 200, 1))
        fitted[0] = 0  # the fit has made the observed value the expected one
        overall.append(
            calibrate(np.hstack([fitted, 3 * fitted + noise]), fitted).overall
        )
    assert 0.03 < np.mean(np.array(overall) <= 0.05) < 0.07


def test_chains_that_go_on_give_the_law_of_fresh_ones(monkeypatch):
    X, y, H = make_peer_classification(600, interaction="pairwise", random_state=0)
    model = Model(interaction="pairwise").fit(X, y, H)
    fresh = goodness_of_fit(model, X, n_samples=1010).simulated
    monkeypatch.setattr(_sampler, "_MOST_FRESH_STATES", 0)
    chained = goodness_of_fit(model, X, n_samples=1010).simulated
    assert chained.shape == fresh.shape
    assert not np.array_equal(chained, fresh)
    spread = fresh.std(axis=0)
    assert (abs(chained.mean(axis=0) - fresh.mean(axis=0)) < 0.25 * spread).all()
    assert_allclose(chained.std(axis=0), spread, rtol=0.15)
