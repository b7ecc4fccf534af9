"""Simulations, marginal effects and spillovers, against enumeration."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import Normalizer, StandardScaler

from peerlogit import Hypergraph
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.diagnostics import goodness_of_fit
from peerlogit.exceptions import (
    IdentifiabilityWarning,
    SeparationWarning,
    UnknownRowsWarning,
)
from peerlogit.inference import marginal_effects, simulate, spillover
from tests import oracles

COEF = np.array([0.5, -0.3])


def small(interaction, beta, y=None):
    rng = np.random.default_rng(2)
    edges, weights = oracles.random_edges(rng, 8, 7)
    X = rng.normal(size=(8, 2))
    model = oracles.model_with(X, edges, weights, COEF, beta, interaction, y)
    return model, X, (edges, beta * weights, interaction)


def test_simulate_draws_the_users_labels_around_the_fixed_ones():
    model, X, network = small("majority", 0.5, np.resize(["yes", "no", "no"], 8))
    samples = simulate(model, X, 20_000, outcomes=["yes", "no"] + [None] * 6)
    assert set(samples.ravel()) == {"yes", "no"}
    law = oracles.law(X @ COEF, *network, np.array([1, -1] + [np.nan] * 6))
    assert oracles.frequency_p_value(samples == "yes", *law) > 1e-4
    assert simulate(model, X).shape == (8,)


def test_simulate_on_another_network():
    model, X, _ = small("product", 0.5)
    samples = simulate(model, X[:3], 20_000, hypergraph=Hypergraph([(0, 1, 2)]))
    law = oracles.law(X[:3] @ COEF, [(0, 1, 2)], [0.5], "product")
    assert oracles.frequency_p_value(samples, *law) > 1e-4


def test_simulate_follows_the_rows_ids(data):
    X = pd.DataFrame(data[0], index=np.arange(240) + 1000)
    H = Hypergraph.from_groups(np.arange(240) // 3, nodes=X.index)
    model = Model().fit(X, data[1], H)
    assert_array_equal(simulate(model, X[::-1]), simulate(model, X)[::-1])


def test_a_simulation_needs_everyone(data):
    model = Model().fit(*data)
    for other in (data[0][:100], data[0][::-1]):
        with pytest.raises(ValueError, match="one row of X for each person"):
            simulate(model, other)


@pytest.mark.parametrize("interaction", oracles.EVERY_INTERACTION)
@pytest.mark.parametrize("beta", [0.4, -0.4])
def test_marginal_effects_match_the_enumerated_covariance(interaction, beta, is_exact):
    model, X, network = small(interaction, beta)
    states, probabilities = oracles.law(X @ COEF, *network)
    covariance = np.cov(states.T, aweights=probabilities, ddof=0)
    effects = marginal_effects(model, X)
    assert_allclose(
        effects.direct, COEF * covariance.trace() / 16, rtol=1e-7 if is_exact else 0.01
    )
    assert_allclose(
        effects.total, COEF * covariance.sum() / 16, rtol=1e-7 if is_exact else 0.03
    )
    assert_allclose(effects.multiplier, effects.total / effects.direct)


def test_without_a_peer_effect_nothing_is_indirect(data):
    X, y, H = data
    for model in (Model(beta_bound=0).fit(X, y, H), Model().fit(X, y)):
        effects = marginal_effects(model, X, n_samples=4)
        slope = 2 * model.predict_proba(X).prod(axis=1).mean()
        assert_allclose(effects.direct, slope * model.coef_[0], rtol=1e-5)
        assert (effects.indirect.tolist(), effects.multiplier) == ([0, 0, 0], 1)
        result = spillover(model, X, X + (np.arange(240) < 9)[:, None], n_samples=4)
        assert not result.change[9:].any()


@pytest.mark.parametrize("interaction", oracles.EVERY_INTERACTION)
@pytest.mark.usefixtures("is_exact")
def test_spillovers_match_enumeration_within_their_errors(interaction):
    model, X, network = small(interaction, 0.5)
    changed = np.isin(range(8), [1, 4])
    X_new = X + np.outer(changed, [1.5, 0])
    old, new = (oracles.marginals(each @ COEF, *network) for each in (X, X_new))
    result, change = spillover(model, X, X_new), new - old
    assert_array_equal(result.is_changed, changed)
    assert (abs(result.change - change) <= 4 * result.change_error + 1e-6).all()
    totals = [change[changed].sum(), change[~changed].sum(), change.sum()]
    assert (abs(result.total - totals) <= 4 * result.total_error + 1e-12).all()
    assert result.total_error.max() < 0.01


def test_n_jobs_and_the_container_change_nothing(data):
    X, model = data[0], Model().fit(*data)
    X_new, options = X * (np.arange(240) > 9)[:, None], {"n_samples": 4200}
    first = spillover(model, X, X_new, **options)
    second = spillover(model, sp.csr_array(X), sp.csr_array(X_new), n_jobs=2, **options)
    assert_allclose(first.change, second.change, atol=1e-6)
    assert_array_equal(first.is_changed, second.is_changed)


def test_a_spillover_compares_the_same_people(data):
    X = pd.DataFrame(data[0])
    model = Model().fit(X, *data[1:])
    with pytest.raises(ValueError, match=r"X_new\.loc\[X\.index\]"):
        spillover(model, X, X[::-1])
    with pytest.raises(ValueError, match="X_new has 5"):
        spillover(model, X, X[:5])


def test_effects_average_with_the_weights_of_the_fit():
    X, edges = np.array([[0.0], [3.0], [-1.0], [0.5]]), [(0, 1), (1, 2, 3)]
    weights = np.array([1.0, 9, 0.5, 2])
    model = Model(interaction="pairwise", coef_bound=0.1, beta_bound=0.1)
    model.fit(X, [1, -1, -1, 1], Hypergraph(edges), weights)
    model.coef_, model.intercept_, model.beta_ = np.array([[0.5]]), np.zeros(1), 0.6
    states, p = oracles.law(0.5 * X[:, 0], edges, [0.6, 0.6], "pairwise")
    slopes = 0.25 * np.cov(states.T, aweights=p, ddof=0)
    effects = marginal_effects(model, X)
    assert_allclose(
        effects.direct, np.average(slopes.diagonal(), weights=weights), 0.02
    )
    assert_allclose(effects.total, np.average(slopes.sum(1), weights=weights), 0.02)
    result = spillover(model, X, X + 1)
    mean = result.to_frame().loc["everyone", "mean"]
    assert mean == pytest.approx(np.average(result.change, weights=weights))


@pytest.mark.parametrize("step", [StandardScaler(), Normalizer(), "passthrough"])
@pytest.mark.parametrize("types", [("f4", "f8"), ("f8", "f4"), ("f8", "f8")])
def test_rounding_is_no_change(data, step, types):
    X = np.asfortranarray(data[0] + [2000, 0, 0]).astype(types[0])
    X_new = X.astype(types[1], order="C")
    X_new[:30, 1] += 1
    pipe = Pipeline([("step", step), ("clf", Model(C=1))])
    pipe.fit(X, data[1], clf__hypergraph=data[2])
    changed = spillover(pipe, X, X_new, n_samples=2).is_changed
    assert np.flatnonzero(changed).tolist() == list(range(30))


def test_a_sorted_copy_is_not_an_intervention(data):
    X, model = data[0], Model().fit(*data)
    with pytest.warns(UnknownRowsWarning, match="X_new seems to be that of X"):
        spillover(model, X, X[::-1] + np.eye(3)[0], n_samples=2)


@pytest.mark.parametrize("function", [marginal_effects, goodness_of_fit, simulate])
@pytest.mark.parametrize(
    "category", [SeparationWarning, ConvergenceWarning, IdentifiabilityWarning]
)
def test_results_of_a_failed_fit_say_so(data, function, category):
    X, y, H = data
    model = Model(max_iter=1 if category is ConvergenceWarning else 100)
    if category is SeparationWarning:
        X = np.column_stack([X, (y > 0) & (np.arange(240) < 60)])
    with pytest.warns(category):
        model.fit(X, y, [] if category is IdentifiabilityWarning else H)
    with pytest.warns(category, match="fit cannot be trusted"):
        result = function(model, X, n_samples=4)
    assert function is simulate or "cannot be trusted" in result.notes[0]
