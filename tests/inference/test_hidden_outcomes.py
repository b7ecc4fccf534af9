"""Errors of a pseudo-likelihood with hidden outcomes.

The test of random combinations holds the clustered ones against enumeration.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from peerlogit import Hypergraph
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.datasets import make_peer_classification
from peerlogit.inference import summarize
from peerlogit.inference.covariance import _hidden_outcomes
from tests.enumeration import HIDDEN, Copies, slopes
from tests.studies.surveys import DESIGNS


def test_the_sandwich_is_the_exact_variance_of_the_equation_that_em_solves():
    """Its middle is a sum over every outcome that the known people could have had."""
    rng, size, count = np.random.default_rng(0), 3, 4000
    copies = Copies(size, count, 2, [("pairwise", [[0, 1, 2]], [1.0])])
    X, weights = rng.normal(size=(size * count, 1)), rng.uniform(0.5, 2, size * count)
    y = copies.draw(
        copies.law(copies.energies(np.array([0.1, 0.5, 0, 0.6, 0]), X)), rng
    )
    is_hidden, H = (
        rng.random(len(y)) < 0.4,
        Hypergraph.from_groups(np.arange(len(y)) // 3),
    )
    model = Model(interaction="pairwise", n_sweeps=400)
    model.fit(X, np.where(is_hidden, np.nan, y), H, weights)
    estimate = np.r_[model.intercept_, model.coef_[0], model.beta_]

    def energies(params):
        return copies.energies(np.r_[params[:2], 0, params[2], 0], X)

    def scores(params, outcomes):
        law, seen = copies.law(energies(params)), np.where(is_hidden, HIDDEN, outcomes)
        objective = copies.expected_log_pseudolikelihoods
        counts = weights * ~is_hidden
        return slopes(lambda at: objective(energies(at), law, seen, counts), params)

    bread = np.linalg.inv(slopes(lambda at: scores(at, y).sum(axis=0), estimate, 1e-4))
    by_state = np.array([scores(estimate, np.tile(s, count)) for s in copies.states])
    chances = copies.law(energies(estimate))
    meat = np.einsum("cs,sci,scj->ij", chances, by_state, by_state)
    expected = np.diag(bread @ meat @ bread.T) ** 0.5
    assert_allclose(summarize(model, X).std_error, expected, rtol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["ties across the clusters", "the same, fixed effects"]
)
@pytest.mark.parametrize("method", ["sandwich", "jackknife"])
def test_errors_are_the_spread_of_the_estimates(name, method):
    design, rng, found = DESIGNS[name], np.random.default_rng(0), []
    for _ in range(80):
        X, y, H = design.sample(rng)
        model = Model(**design.options, n_sweeps=40)
        model.fit(X, np.where(rng.random(len(y)) < 0.3, np.nan, y), H)
        summary = summarize(model, X, cluster=design.cluster, method=method)
        found.append([summary.estimate[-3:], summary.std_error[-3:]])
    estimates, errors = np.swapaxes(found, 0, 1)
    # The spread of 80 estimates has an error of 8%.
    assert_allclose(errors.mean(axis=0), estimates.std(axis=0, ddof=1), rtol=0.25)


def test_errors_that_stay_noisy_are_a_warning(monkeypatch):
    X, y, H = make_peer_classification(1500, 1, edge_size=2, degree=3, random_state=0)
    model = Model().fit(X, np.where(np.arange(1500) % 2, y, np.nan), H)
    monkeypatch.setattr(_hidden_outcomes, "_TOLERATED", 0)
    with pytest.warns(UserWarning, match="errors are noisy.*n_sweeps"):
        assert "errors are noisy" in str(summarize(model, X))
