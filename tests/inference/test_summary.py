import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler

from peerlogit import Hypergraph
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.datasets import make_peer_classification
from peerlogit.diagnostics import diagnose, goodness_of_fit
from peerlogit.exceptions import SeparationWarning
from peerlogit.inference import marginal_effects, simulate, spillover, summarize


def test_the_table_follows_from_the_estimates_and_errors(data):
    model = Model().fit(*data)
    summary = summarize(model, data[0], level=0.9)
    estimate = np.hstack([model.intercept_, *model.coef_, model.beta_])
    error, table = np.diag(summary.covariance) ** 0.5, summary.to_frame()
    assert table.index.tolist() == ["intercept", "x0", "x1", "x2", "beta"]
    assert_array_equal(table["estimate"], estimate)
    assert_allclose(table["p_value"], 2 * norm.sf(abs(estimate / error)))
    assert_allclose(summary.conf_int.T, norm.interval(0.9, estimate, error))
    assert_allclose(table["odds_ratio"], np.exp(2 * estimate))
    assert f"{model.beta_:.3f}" in str(summary).splitlines()[-1]


def test_names_come_through_a_search_over_a_pipeline():
    X, y, _ = make_peer_classification(900, 1, random_state=0)
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": X[:, 0], "sex": rng.choice(["f", "m"], 900)})
    H = Hypergraph.from_groups({key: rng.integers(700, size=900) for key in "ab"})
    columns = make_column_transformer(
        (OneHotEncoder(drop="first"), ["sex"]),
        remainder="passthrough",
        verbose_feature_names_out=False,
    )
    model = Model(fit_intercept=False, fit_degree=True, n_sweeps=10)
    steps = [
        ("a", columns),
        ("b", "passthrough"),
        ("c", StandardScaler()),
        ("m", model),
    ]
    search = GridSearchCV(Pipeline(steps), {"m__interaction": ["pairwise"]}, cv=2)
    summary = summarize(search.fit(X, y, m__hypergraph=H), X)
    names = ["sex_m", "age", "degree[a]", "degree[b]", "beta[a]", "beta[b]"]
    assert summary.names.tolist() == names
    pipe = search.best_estimator_
    inner = summarize(pipe[-1], pipe[:-1].transform(X))
    assert_array_equal(summary.covariance, inner.covariance)


def test_a_step_that_names_nothing_gives_numbered_features(data):
    X = pd.DataFrame(data[0], columns=list("abc"))
    pipe = Pipeline([("f", FunctionTransformer(np.fliplr)), ("m", Model())])
    pipe.fit(X, data[1], m__hypergraph=data[2])
    assert summarize(pipe, X).names[1] == "x0"


@pytest.mark.parametrize(
    "function",
    [
        summarize,
        diagnose,
        goodness_of_fit,
        lambda model, X: marginal_effects(model, X, n_samples=8),
        lambda model, X: spillover(model, X, X + 1, n_samples=8),
    ],
)
def test_every_result_has_views_in_which_names_stay_text(function):
    X, y, H = make_peer_classification(600, 1, random_state=0)
    name = r"<script>$\oops$ & co"
    X, pairs = pd.DataFrame({name: X[:, 0]}), Hypergraph(np.arange(600).reshape(-1, 2))
    result = function(Model().fit(X, y, Hypergraph.stack({name: H, "b": pairs})), X)
    names = result.names.tolist()
    assert result.to_frame().index.tolist() == names
    assert all(each in str(result) for each in names)
    assert "<script>" not in result._repr_html_()
    assert result.to_html().count("<tr>") == 1 + len(names)
    ax = Figure().subplots()
    assert result.plot(ax) is ax
    ax.figure.draw_without_rendering()
    escaped = [each.replace("$", r"\$") for each in names]
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert [label.removeprefix("peer term, ") for label in labels] == escaped
    for view in (str(result), result.to_html(), ax.get_title()):
        assert "Positive class: 1" in view
    assert result.to_frame().attrs["positive_class"] == result.positive_class == 1


@pytest.mark.parametrize("function", [summarize, diagnose, goodness_of_fit])
def test_only_the_training_matrix_will_do(data, function):
    X, model = data[0], Model().fit(*data)
    edited = X.copy()
    edited[17, 1] += 0.01
    for other in (X[:-1], X[::-1], edited, X[:, ::-1]):
        with pytest.raises(ValueError, match="needs the training matrix"):
            function(model, other)


def test_other_models_are_refused(data):
    with pytest.raises(TypeError, match="got LogisticRegression"):
        simulate(LogisticRegression().fit(*data[:2]), data[0])
    with pytest.raises(NotFittedError):
        summarize(Model(), data[0])


@pytest.mark.parametrize(
    ("options", "reason"), [({"C": 1}, "penalty"), ({"beta_bound": 0.1}, "bound")]
)
def test_the_sandwich_is_refused_where_it_fails(data, options, reason):
    X, y, H = data
    model = Model(interaction="pairwise", **options).fit(X, y, H)
    with pytest.raises(ValueError, match=f"{reason}.*method='bootstrap'"):
        summarize(model, X)


def test_a_bound_that_is_not_reached_changes_nothing(data):
    bounded, free = Model(beta_bound=5, coef_bound=5), Model()
    assert_allclose(
        *(summarize(model.fit(*data), data[0]).std_error for model in (bounded, free))
    )


def test_a_separated_fit_has_no_errors(data):
    X = np.column_stack(data[:2])
    with pytest.warns(SeparationWarning):
        model = Model().fit(X, *data[1:])
    with pytest.raises(ValueError, match=r"no standard errors\. Separation"):
        summarize(model, X)


@pytest.mark.parametrize("method", ["sandwich", "bootstrap"])
def test_collinear_columns_get_no_errors_and_spoil_no_others(data, method):
    X, y, H = data
    dummy = np.arange(240) % 2
    wide = np.column_stack([X, dummy, 1 - dummy])
    options = {"method": method, "n_bootstrap": 20}
    with pytest.warns(UserWarning, match="'intercept', 'x3', 'x4'.*collinear"):
        errors = summarize(Model().fit(wide, y, H), wide, **options).std_error
    narrow = summarize(Model().fit(wide[:, :4], y, H), wide[:, :4], **options).std_error
    assert np.isnan(errors[[0, 4, 5]]).all()
    assert_allclose(errors[[1, 2, 3, 6]], narrow[[1, 2, 3, 5]], rtol=1e-5)


def test_few_groups_warn():
    options = {"interaction": "pairwise", "random_state": 0}
    X, y, H = make_peer_classification(2000, edge_size=100, degree=1, **options)
    with pytest.warns(UserWarning, match="about 20 independent groups"):
        summarize(Model(**options).fit(X, y, H), X, method="bootstrap", n_bootstrap=5)


def test_a_hypothesis_may_have_negative_factors(data):
    X, y, H = data
    summary = summarize(Model(interaction="pairwise").fit(X, y, H), X)
    for written, plain in [
        ("x0 = x1 * -1", "x0 + x1"),
        ("x0 = x1 / -2", "2 * x0 + x1"),
    ]:
        expected = summary.wald_test(plain).statistic
        assert summary.wald_test(written).statistic == pytest.approx(expected)
    for text in ("x0 = x1 *", "x0 2 = 1", "x0 ** 2", "x0 / 0"):
        with pytest.raises(ValueError, match=r"Cannot read|divides by 0"):
            summary.wald_test(text)
