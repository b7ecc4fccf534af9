"""Cheap metrics reach the optimum of the Hessian's, and keep every guard."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression

from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.datasets import make_peer_classification
from peerlogit.exceptions import IdentifiabilityWarning, SeparationWarning
from peerlogit.fitting.solvers import _limited_memory, _solver


@pytest.fixture
def metrics(monkeypatch):
    """The metrics that a fit turns to, in order. It never starts from the Hessian."""
    used = []

    def spy(module, name):
        function = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a: used.append(name) or function(*a))

    spy(_limited_memory, "diagonal_metric")
    spy(_limited_memory, "gram_metric")
    spy(_solver, "hessian_steps")
    monkeypatch.setattr(_solver, "_UNNOTICED_COST", 0)
    return used


def columns(kind, n_classes, n=2000, d=120):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, d))
    if kind == "correlated":
        X = np.cumsum(X, axis=1) / np.sqrt(1 + np.arange(d))
    if kind == "sparse":  # every row adds up to the same, as dummies do
        X = 1.0 * (X.argsort(axis=1) < 5)
    logits = (X - X.mean(axis=0)) / X.std(axis=0) @ rng.normal(0, 0.06, (d, n_classes))
    y = (logits + rng.gumbel(size=logits.shape)).argmax(axis=1)
    if kind == "unscaled":
        X = (X + 1000) * np.geomspace(0.01, 100, d)
    return {"sparse": sp.csr_array, "float32": np.float32}.get(kind, np.asarray)(X), y


@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize(
    "kind", ["independent", "correlated", "unscaled", "sparse", "float32"]
)
def test_they_reach_newtons_optimum(kind, n_classes, metrics):
    X, y = columns(kind, n_classes)
    weights = np.random.default_rng(1).integers(3, size=len(y))
    model = Model(C=1.0).fit(X, y, sample_weight=weights)
    centred = X if kind == "sparse" else X.astype(float) - X.mean(axis=0)
    newton = LogisticRegression(solver="newton-cholesky", tol=1e-12)
    newton.fit(centred, y, sample_weight=weights)
    assert metrics[0] == "diagonal_metric"
    assert kind != "correlated" or "gram_metric" in metrics
    assert_allclose(model.predict_proba(X), newton.predict_proba(centred), atol=1e-5)
    assert_allclose(
        model.coef_ * (2 if n_classes == 2 else 1), newton.coef_, 1e-4, 1e-5
    )


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize(
    "options",
    [
        {"beta_bound": 0.1},
        {"beta_bound": 9.0, "C": 1.0},
        {"coef_bound": 0.3},
        {"coef_bound": 0.0},
        {"coef_bound": 0.3, "beta_bound": 0.1, "C": 0.1, "l1_ratio": 0.5},
    ],
    ids=str,
)
def test_bounds_bind_where_the_papers_fixed_step_has_them(options, n_classes, metrics):
    data = make_peer_classification(
        2000, 210, interaction="pairwise", n_classes=n_classes, random_state=0
    )
    ours, fixed = (
        Model(interaction="pairwise", tol=1e-8, solver=solver, **options).fit(*data)
        for solver in ("pgd", "pgd-fixed")
    )
    assert metrics[0] == "diagonal_metric"
    assert_allclose(ours.coef_, fixed.coef_, atol=1e-5)
    assert ours.beta_ == pytest.approx(fixed.beta_, abs=1e-5)


@pytest.mark.parametrize("tol", [1e-3, 1e-5, 1e-9])
def test_tol_bounds_the_error(tol, metrics):
    X, y = columns("independent", 4, d=300)
    model = Model(C=1.0, tol=tol).fit(X, y)
    residuals = softmax(model.decision_function(X), axis=1) - np.eye(4)[y]
    assert np.abs(residuals.T @ X + model.coef_).max() / len(y) < tol
    cold = model.n_iter_
    assert model.set_params(warm_start=True).fit(X, y).n_iter_ < cold


@pytest.mark.parametrize("tol", [1e-3, 3e-7])
@pytest.mark.parametrize("d", [300, 1100])
def test_a_rare_column_that_separates_is_named(d, tol, metrics):
    X, y = columns("independent", 2, n=8000, d=d)
    X[:, 7] = 0
    X[np.flatnonzero(y)[:3], 7] = 1
    with pytest.warns(SeparationWarning, match=r"by column 7 \(x7\)\."):
        Model(tol=tol).fit(X, y)
    assert metrics[0] == "diagonal_metric"


@pytest.mark.parametrize("d", [300, 1100])
def test_a_field_that_hides_in_two_columns_is_found(d):
    X, y, H = make_peer_classification(3000, d, random_state=0)
    X[:, 5] = H.local_field(y) + X[:, 9]
    with pytest.warns(IdentifiabilityWarning, match="is a combination"):
        Model(C=1.0).fit(X, y, H)


def test_threads_change_nothing():
    X, y = columns("correlated", 3, n=6000, d=300)
    one, two = (Model(C=1.0, n_jobs=count).fit(X, y).coef_ for count in (1, 2))
    assert_array_equal(one, two)


def with_a_flaw(flaw, d):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((3000, d))
    y = X @ rng.standard_normal(d) / d**0.5 + rng.logistic(size=len(X)) > 0
    if flaw == "a code for missing":
        X[:12:5, 3] = 99999999 * (1 - 2 * y[:12:5])
    elif flaw == "a row of codes":
        X[5] = -9999999
    elif flaw == "a common part":
        X += 1e4 * rng.standard_normal((len(X), 1))
    else:
        X *= 1e39
    return X, y


@pytest.mark.parametrize("d", [300, 1100])
@pytest.mark.parametrize(
    "flaw", ["a code for missing", "a row of codes", "a common part", "huge units"]
)
def test_short_steps_are_not_taken_for_the_optimum(flaw, d):
    X, y = with_a_flaw(flaw, d)
    model = Model(C=1).fit(X, y)
    ordinary = np.abs(X).max(axis=1) < 1e6 * np.median(np.abs(X))
    ordinary |= flaw == "a code for missing"
    # At the optimum the residuals balance the penalty, whatever the solver.
    residuals = (y - model.predict_proba(X)[:, 1])[ordinary]
    slopes = residuals @ X[ordinary] - 2 * model.coef_[0]
    contrasts = np.diff(slopes[4:]) / np.diff(X[ordinary, 4:]).std(axis=0)
    assert np.abs(contrasts).max() < 0.05


@pytest.mark.parametrize("kind", ["independent", "correlated", "unscaled", "float32"])
def test_a_tall_x_of_many_classes_is_rounded_block_by_block(kind, metrics):
    X, y = columns(kind, 12, n=4000, d=40)
    model, centred = Model(C=1.0).fit(X, y), X.astype(float) - X.mean(axis=0)
    newton = LogisticRegression(solver="newton-cholesky", tol=1e-12).fit(centred, y)
    assert metrics[0] == "diagonal_metric"
    assert_allclose(model.predict_proba(X), newton.predict_proba(centred), atol=1e-5)


@pytest.mark.parametrize("container", [np.asarray, sp.csr_array])
def test_one_column_that_separates_is_found_among_very_many_parameters(container):
    X, y = columns("independent", 12, n=4000, d=90)
    X[:, 7] = (y == 3) & (np.arange(4000) % 50 == 0)
    with pytest.warns(SeparationWarning, match=r"perfectly by column 7 \(x7\)\."):
        Model().fit(container(X), y)


def test_cheap_steps_need_no_column_of_x(metrics, monkeypatch):
    _, y, H = make_peer_classification(900, n_classes=5, random_state=0)
    blank = np.empty((900, 0))
    exact = Model(interaction="pairwise").fit(blank, y, H)
    monkeypatch.setattr(_solver, "MAX_FULL_METRIC", 0)
    cheap = Model(interaction="pairwise").fit(blank, y, H)
    assert metrics[-1] != "hessian_steps"
    assert_allclose(cheap.beta_, exact.beta_, atol=1e-5)
