import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    RepeatedKFold,
    ShuffleSplit,
    TimeSeriesSplit,
)
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import parametrize_with_checks

from peerlogit import Hypergraph, HypergraphIsingSampler, PeerGroupClassifier
from peerlogit import PeerGroupLogisticRegression as Linear
from peerlogit.inference import marginal_effects, simulate, spillover, summarize
from tests import oracles

N = 1800
TREES = HistGradientBoostingClassifier(max_depth=2, max_iter=25, learning_rate=0.2)


def in_curved_homes(count):
    """Homes of three, where h is a parabola in a."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(count, 2)), columns=["a", "b"])
    X["home"] = rng.permutation(count) // 3
    H = Hypergraph.from_groups(X.home)
    sampler = HypergraphIsingSampler(
        H, [0.6], 0.6, interaction="pairwise", random_state=0
    )
    return X, sampler.sample(X[["a"]].to_numpy() ** 2 - 1), H


@pytest.fixture(scope="module")
def curved():
    return in_curved_homes(N)


@parametrize_with_checks(
    [
        PeerGroupClassifier(),
        PeerGroupClassifier(LogisticRegression()),
        PeerGroupClassifier(DecisionTreeClassifier(max_depth=3), cv=2),
    ]
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_it_finds_both_the_curve_and_the_peers():
    X, y, _ = in_curved_homes(18_000)
    train, test = slice(14_000), slice(14_000, None)
    ours = PeerGroupClassifier(TREES, groups="home", interaction="pairwise").fit(
        X[train], y[train]
    )
    linear = Linear(groups="home", interaction="pairwise").fit(X[train], y[train])
    aucs = [
        roc_auc_score(y[test], each.predict_proba(rows)[:, 1])
        for each, rows in (
            (pickle.loads(pickle.dumps(ours)), X[test]),
            (linear, X[test]),
            (ours.estimators_[0], X[test][["a", "b"]]),
        )
    ]
    assert aucs[0] > max(aucs[1:]) + 0.04
    assert len(ours.estimators_) == 5
    # On whole homes, as leaving people out of theirs pulls β towards 0.
    assert ours.fit(X, y).beta_ == pytest.approx(0.6, abs=0.06)


def test_a_newcomer_has_the_folds_mean_and_a_fitted_person_their_own_folds(curved):
    X, y, _ = curved
    model = PeerGroupClassifier(
        TREES, groups="home", cv=KFold(3), fit_degree=False, interaction="pairwise"
    ).fit(X, y)
    found, home = model._head.fit.coefficients, X.index[X.home == X.home[0]]
    new = pd.DataFrame({"a": [0.4], "b": 0.0, "home": X.home[0]}, index=["new"])
    score = np.mean(
        [each.decision_function(new[["a", "b"]]) for each in model.estimators_]
    )
    h = np.array([0, 0, 0, score * found.coef[0] + found.intercept[0]])
    expected = oracles.marginals(
        h, [(0, 1, 2, 3)], [model.beta_], "pairwise", np.append(y[home], np.nan)
    )
    assert model.predict_proba(new)[0, 1] == pytest.approx(expected[-1])
    own = model.estimators_[0].decision_function(X[["a", "b"]][:1])
    drive = own * found.coef + found.intercept + model.beta_ * y[home[1:]].mean()
    assert_allclose(model.predict_proba(X[:1])[:, 1], expit(2 * drive))


@pytest.mark.parametrize(
    "memoriser", [KNeighborsClassifier(1), RandomForestClassifier(10)]
)
@pytest.mark.parametrize("by_groups", [True, False])
def test_a_classifier_that_remembers_its_rows_leaks_nothing(
    curved, memoriser, by_groups
):
    X, _, H = curved
    y = np.random.default_rng(0).integers(2, size=N)
    model = PeerGroupClassifier(memoriser, groups="home" if by_groups else None)
    model.fit(X, y, None if by_groups else H)
    for rows in (np.arange(N), np.arange(1, N, 2)):
        chances = model.predict_proba(X.iloc[rows])[:, 1]
        assert roc_auc_score(y[rows], chances) == pytest.approx(0.5, abs=0.05)


def test_a_search_over_the_classifiers_own_parameters(curved):
    X, y, H = curved
    grid = {"estimator__max_iter": [1, 20]}
    search = GridSearchCV(
        PeerGroupClassifier(TREES, cv=2), grid, cv=3, scoring="neg_log_loss"
    )
    search.fit(X[["a", "b"]], y, hypergraph=H)
    assert search.best_params_ == {"estimator__max_iter": 20}
    assert simulate(search, X[["a", "b"]]).shape == (N,)


@pytest.mark.parametrize("library", [pd, pl])
def test_text_gaps_hidden_outcomes_and_three_classes(curved, library):
    X, y, _ = curved
    labels = np.where(y < 0, "no", np.where(X.b > 0, "yes", "maybe")).astype(object)
    labels[::7] = None
    table = library.DataFrame(
        {
            "a": X.a.where(X.index % 9 > 0).to_numpy(),
            "side": np.where(X.b > 0, "left", "right"),
            "home": X.home.map("h{}".format).tolist(),
        }
    )
    encoder = make_column_transformer(
        (OneHotEncoder(), ["side"]), remainder="passthrough"
    )
    model = PeerGroupClassifier(
        make_pipeline(encoder, TREES), groups="home", cv=2, interaction="pairwise"
    )
    model.fit(table, labels)
    assert model.classes_.tolist() == ["maybe", "no", "yes"]
    truth = np.where(y < 0, "no", np.where(X.b > 0, "yes", "maybe"))
    assert np.mean(model.predict(table)[::7] == truth[::7]) > 0.7
    assert set(simulate(model, table)) == set(model.classes_)


def test_a_column_of_documents(curved):
    X, y, H = curved
    documents = np.where(X.a.abs() > 1, "far out", "near by").tolist()
    model = PeerGroupClassifier(make_pipeline(CountVectorizer(), LogisticRegression()))
    assert model.fit(documents, y, H).score(documents, y) > 0.7


def test_a_spillover_is_the_difference_of_two_predictions(curved):
    X, y, _ = curved
    model = PeerGroupClassifier(TREES, groups="home", cv=2, interaction="pairwise").fit(
        X, y
    )
    changed, unknown = X.assign(a=X.a.where(X.index >= 300, 2.0)), np.full(N, np.nan)
    result = spillover(model, X, changed)
    before, after = (
        model.predict_proba(each, outcomes=unknown)[:, 1] for each in (X, changed)
    )
    assert_allclose(result.change, after - before, atol=1e-9)
    assert result.total[1] > 5
    assert np.isnan(result.total_conf_int).all()
    assert [name[0] for name in marginal_effects(model, X).names] == ["a", "b"]
    with pytest.raises(ValueError, match="no valid interval"):
        summarize(model, X)


def test_an_unseeded_classifier_repeats(curved):
    X, y, H = curved
    first, second = (
        PeerGroupClassifier(RandomForestClassifier(3)).fit(X, y, H) for _ in "ab"
    )
    assert_array_equal(first.predict_proba(X), second.predict_proba(X))


def test_bad_parameters_are_named(curved):
    X, y, H = curved
    with pytest.raises(TypeError, match="predict_proba or decision_function"):
        PeerGroupClassifier(LinearRegression()).fit(X, y, H)


class Recorder(ClassifierMixin, BaseEstimator):
    """It has only ``predict``, and gives away whether it was fitted on a row."""

    def fit(self, X, y):
        self.classes_, self.seen_ = np.unique(y), set(X["a"])
        return self

    def predict(self, X):
        return np.where(X["a"].isin(self.seen_), 1, -1)


@pytest.mark.parametrize(
    "cv",
    [
        None,
        ShuffleSplit(3, random_state=0),
        TimeSeriesSplit(3),
        RepeatedKFold(n_splits=2, n_repeats=2, random_state=0),
        GroupKFold(3),
        [(np.arange(N) % 3 > 0, np.arange(N) % 3 == 0)],
        [(np.arange(900), np.arange(900, N)), (np.arange(900, N), np.arange(900))],
    ],
)
def test_under_any_cv_no_row_is_scored_by_a_fit_that_saw_it(curved, cv):
    X, y, _ = curved
    y = np.where(np.arange(N) % 10 == 0, np.nan, y)
    model = PeerGroupClassifier(Recorder(), groups="home", cv=cv).fit(X, y)
    own = model.explain(X).query("layer == '(covariates)'").log_odds
    assert own.std() < 1e-9
    assert (model._scorer().scores(X, np.arange(N)) < 0).all()
    if isinstance(cv, GroupKFold):
        folds = pd.Series(model._node_folds)[~np.isnan(y)]
        assert folds.groupby(X.home).nunique().max() == 1


def test_a_frozen_classifier_and_weights(curved):
    X, y, _ = curved
    trees, weights = clone(TREES).fit(X[["a", "b"]], y), np.where(y > 0, 3.0, 1.0)
    frozen = PeerGroupClassifier(FrozenEstimator(trees), groups="home").fit(X, y)
    assert frozen.estimators_[0].estimator is trees
    assert frozen.beta_ > 0.3
    model = PeerGroupClassifier(make_pipeline(LogisticRegression()), groups="home")
    chances = model.fit(X, y, sample_weight=weights).predict_proba(X)[:, 1]
    assert np.average(chances, weights=weights) == pytest.approx(
        np.average(y > 0, weights=weights), abs=1e-4
    )
    assert model.estimators_[0][-1].intercept_ > 0.5
    with pytest.warns(UserWarning, match="takes no sample weights"):
        model.set_params(estimator=KNeighborsClassifier()).fit(X, y, None, weights)
