"""Intervals on effects, their baseline, and what a summary can be asked."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import chi2, f
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.class_weight import compute_sample_weight

from peerlogit import Hypergraph, HypergraphIsingSampler, PeerGroupLogisticRegression
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.exceptions import MixingWarning
from peerlogit.inference import marginal_effects, plot_peer_effect, spillover, summarize
from peerlogit.inference.effects import _analysis
from tests.studies.rings import enumerated, rings
from tests.studies.shocks import households, schools


@pytest.fixture
def fitted():
    X, y, H = rings(np.random.default_rng(0))
    return Model(interaction="pairwise").fit(X, y, H), X


@pytest.mark.parametrize("cluster", [None, "peers"])
def test_intervals_are_the_delta_method_of_the_enumerated_effects(
    fitted, is_exact, cluster
):
    model, X = fitted
    X_new = X + np.outer(np.arange(len(X)) % 4 == 0, [1, 0])
    summary = summarize(model, X, cluster=cluster)
    slopes = [
        (
            enumerated(summary.estimate + step, X, X_new)
            - enumerated(summary.estimate - step, X, X_new)
        )
        / 2e-5
        for step in 1e-5 * np.eye(4)
    ]
    errors = np.einsum("ai,ab,bi->i", slopes, summary.covariance, slopes) ** 0.5
    effects, spill = (
        marginal_effects(model, X, cluster=cluster),
        spillover(model, X, X_new, cluster=cluster),
    )
    parts = effects.direct_conf_int, effects.indirect_conf_int, effects.total_conf_int
    ends = np.vstack([*parts, effects.multiplier_conf_int, spill.total_conf_int])
    quantile = np.diff(summary.conf_int[0]) / 2 / summary.std_error[0]
    assert_allclose(
        np.diff(ends)[:, 0] / 2 / quantile, errors, rtol=0.01 if is_exact else 0.15
    )


@pytest.mark.parametrize("kind", ["random_effects", "fixed_effects"])
def test_with_group_effects_the_intervals_ignore_a_columns_origin(kind):
    build, layer = (
        (households, "peers") if kind == "random_effects" else (schools, "school")
    )
    X, y, H = build(np.random.default_rng(0), 0.3)
    model = Model(interaction="pairwise", **{kind: layer})
    near, far = (
        marginal_effects(model.fit(Z, y, H), Z).total_conf_int for Z in (X, X + 50)
    )
    assert_allclose(np.diff(near), np.diff(far), rtol=0.1)
    assert_allclose(near, far, atol=0.005)


def test_without_a_covariance_the_intervals_are_nan_with_a_note(data):
    effects = marginal_effects(Model(interaction="pairwise", C=1).fit(*data), data[0])
    assert np.isnan(effects.total_conf_int).all()
    assert np.isfinite(effects.total).all()
    assert "penalty" in str(effects)


def test_variables_go_through_any_pipeline(data):
    X = pd.DataFrame({"age": 40 + 10 * data[0][:, 0], "kind": np.arange(240) % 3 + 1})
    step = make_column_transformer(
        (StandardScaler(), ["age"]), (OneHotEncoder(drop="first"), ["kind"])
    )
    pipe = make_pipeline(step, Model(interaction="pairwise"))
    pipe.fit(X, data[1], peergrouplogisticregression__hypergraph=data[2])
    effects = marginal_effects(pipe, X, variables=["age", "kind"])
    assert effects.names.tolist() == ["age", "kind[2 vs 1]", "kind[3 vs 1]"]
    assert effects.total[0] * X["age"].std(ddof=0) == pytest.approx(
        marginal_effects(pipe, X).total[0]
    )
    change = [spillover(pipe, X, X.assign(kind=kind)).change.mean() for kind in (1, 3)]
    assert effects.total[2] == pytest.approx(change[1] - change[0])
    with pytest.raises(ValueError, match="'agee'"):
        marginal_effects(pipe, X, variables=["agee"])


def test_a_wrong_baseline_is_named(fitted):
    model, X = fitted
    model.intercept_ = model.intercept_ + 0.3
    for call in (marginal_effects, lambda *given: spillover(*given, X + 1)):
        with pytest.warns(UserWarning, match="simulates a rate.*likelihood='full'"):
            call(model, X)


def test_balancing_weights_and_a_tipping_point_are_named():
    rng = np.random.default_rng(0)
    X, y, H = households(rng, 0.3, 0.0)
    y = np.where(rng.random(len(y)) < 0.6, -1, y)
    model = Model(interaction="pairwise").fit(
        X, y, H, compute_sample_weight("balanced", y)
    )
    with pytest.warns(UserWarning, match="weights move the outcome's rate"):
        marginal_effects(model, X)
    X, y, H = households(rng, 1.6, 0.0, np.full(100, 30))
    with pytest.warns(UserWarning, match="tipping point"):
        marginal_effects(
            Model(interaction="pairwise", likelihood="full").fit(X, y, H), X
        )


def test_wald_tests_and_the_log_odds_scale(fitted):
    half, doubled = summarize(*fitted), summarize(*fitted, scale="log-odds")
    assert_allclose(doubled.conf_int, 2 * half.conf_int)
    assert_allclose(doubled.odds_ratio, half.odds_ratio)
    assert half.wald_test("intercept").p_value == pytest.approx(half.p_value[0])
    for summary in (doubled, summarize(*fitted, cluster="peers")):
        estimate = summary.estimate[:2]
        statistic = estimate @ np.linalg.inv(summary.covariance[:2, :2]) @ estimate
        tail = (
            f.sf(statistic / 2, 2, summary.df) if summary.df else chi2.sf(statistic, 2)
        )
        assert_allclose(summary.wald_test(["intercept", "x0"]), [statistic, 2, tail])
    with pytest.raises(ValueError, match="no row 'x9'"):
        half.wald_test(["x0", "x9"])


def test_the_bootstrap_keeps_its_replicates(fitted):
    summary = summarize(
        *fitted, method="bootstrap", n_bootstrap=40, interval="percentile"
    )
    assert_allclose(np.cov(summary.replicates.T), summary.covariance)
    assert_allclose(
        summary.conf_int.T, np.percentile(summary.replicates, [2.5, 97.5], axis=0)
    )


def test_plots_choose_their_rows(fitted):
    ax = summarize(*fitted).plot(Figure().subplots(), keep=["^x", "beta"], drop="x0")
    assert [label.get_text() for label in ax.get_yticklabels()] == ["x1", "beta"]
    with pytest.raises(ValueError, match="No row matches"):
        summarize(*fitted).plot(keep="I(age**2")


def test_the_curve_ends_where_all_peers_agree(fitted):
    model, X = fitted
    ax = plot_peer_effect(model, X, ax=Figure().subplots())
    h = X @ model.coef_[0] + model.intercept_
    expected = [expit(2 * (h + 2 * side * model.beta_)).mean() for side in (-1, 1)]
    assert_allclose(ax.lines[0].get_ydata()[[0, -1]], expected)
    assert_allclose(ax.collections[-1].get_offsets()[:, 0], [0, 0.5, 1])


def frustrated(n_people, n_groups, beta):
    """Overlapping groups of seven whose members pull apart, in 20 components."""
    rng = np.random.default_rng(0)
    edges = [rng.choice(n_people, 7, replace=False) for _ in range(n_groups)]
    edges = [edge + n_people * copy for copy in range(20) for edge in edges]
    X, H = rng.normal(size=(20 * n_people, 1)), Hypergraph(edges, nodes=20 * n_people)
    options = {"interaction": "pairwise", "random_state": 0}
    y = HypergraphIsingSampler(H, [0.5], beta, **options).sample(X)
    return PeerGroupLogisticRegression(interaction="pairwise").fit(X, y, H), X


def test_slopes_run_until_an_interval_is_as_wide_as_the_exact_one(simulate_cycles):
    exact = np.ptp(marginal_effects(*frustrated(12, 8, -0.8)).total_conf_int)
    simulate_cycles()
    model, X = frustrated(12, 8, -0.8)
    for seed in range(4):
        found = marginal_effects(model, X, random_state=seed)
        assert np.ptp(found.total_conf_int) == pytest.approx(exact, rel=0.3)


def test_slopes_that_cannot_settle_are_a_warning(simulate_cycles, monkeypatch):
    simulate_cycles()
    model, X = frustrated(12, 8, -0.8)
    monkeypatch.setattr(_analysis, "_EFFORTS", ())
    monkeypatch.setattr(_analysis, "_TOLERATED", 0)
    with pytest.warns(MixingWarning, match="have not settled"):
        found = marginal_effects(model, X)
    assert "have not settled" in " ".join(found.notes)
