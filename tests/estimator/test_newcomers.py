"""New people join the fitted groups, and nobody sees their own outcome."""

import copy
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
import skops.io
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.ensemble import StackingClassifier
from sklearn.inspection import permutation_importance
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    GridSearchCV,
    ShuffleSplit,
    cross_val_score,
    learning_curve,
    train_test_split,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from peerlogit import Hypergraph, formula
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.exceptions import UnknownRowsWarning
from peerlogit.identity import _placement
from peerlogit.inference import marginal_effects, simulate, spillover, summarize
from tests import oracles

N, COLUMNS = 900, ["a", "b", "home"]
pytestmark = pytest.mark.filterwarnings("ignore:Members of the groups")


@pytest.fixture
def table():
    """Homes of one to six people who share a shock, in villages of ten homes."""
    rng = np.random.default_rng(0)
    home = rng.integers(0, 300, N)
    table = pd.DataFrame(rng.normal(size=(N, 2)), columns=["a", "b"])
    drive = table.a + rng.normal(0, 1.5, 300)[home] + rng.normal(size=30)[home // 10]
    return table.assign(
        home=home,
        village=home // 10,
        y=(rng.random(N) < expit(drive)).astype(int),
        mode=np.digitize(drive + rng.logistic(size=N), [-1, 1]),
    )


def split(table):
    return train_test_split(table, test_size=0.3, random_state=0)


def on_the_whole_network(model, train, test, y="y", groups=("home",)):
    """Predict the test rows, from the same coefficients and one network of everyone."""
    both = pd.concat([train, test], ignore_index=True)
    H = Hypergraph.from_groups({name: both[name] for name in groups})
    outcomes = both[y].where(both.index < len(train))
    X = both[["a", "b", *groups]]
    if not hasattr(model, "feature_names_in_"):
        X = X.to_numpy()
    return model.predict_proba(X, H, outcomes.to_numpy())[len(train) :]


CONTAINERS = {
    "pandas": lambda X: X,
    "reset": lambda X: X.reset_index(drop=True),
    "text": lambda X: X.assign(home=X.home.map("h{}".format)).rename("p{}".format),
    "repeated index": lambda X: X.set_axis(X.home),
    "polars": pl.from_pandas,
    "array": lambda X: X.to_numpy(),
    "sparse": lambda X: sp.csr_array(X.to_numpy()),
    "list": lambda X: X.to_numpy().tolist(),
}


@pytest.mark.parametrize("kind", CONTAINERS)
@pytest.mark.parametrize("y", ["y", "mode"])
def test_newcomers_equal_the_same_coefficients_on_the_whole_network(table, kind, y):
    (train, test), given = split(table), CONTAINERS[kind]
    options = {"interaction": "pairwise", "fit_degree": True}
    model = Model(groups=-1, **options).fit(given(train[COLUMNS]), train[y].to_numpy())
    model = pickle.loads(pickle.dumps(model))
    plain = Model(groups="home", **options).fit(train[COLUMNS], train[y])
    expected = on_the_whole_network(plain, train, test, y)
    assert_allclose(model.predict_proba(given(test[COLUMNS])), expected, atol=1e-9)
    # Among them, fitted people are still themselves.
    mixed = pd.concat([test[:100], train[:200], test[100:]])
    found = model.predict_proba(given(mixed[COLUMNS]))
    assert_allclose(np.delete(found, np.s_[100:300], axis=0), expected, atol=1e-9)
    assert not model.coef_[:, -1].any()


def test_a_newcomer_to_a_home_of_one_matches_enumeration(table):
    model = Model(groups="home", interaction="pairwise").fit(table[COLUMNS], table.y)
    lone = table.drop_duplicates("home", keep=False).iloc[0]
    new = pd.DataFrame({"a": [0.3, -1.0], "b": 0.0, "home": lone.home})
    h = np.append(0, new.to_numpy() @ model.coef_[0] + model.intercept_)
    known = np.array([2 * lone.y - 1, np.nan, np.nan])
    expected = oracles.marginals(h, [(0, 1, 2)], [model.beta_], "pairwise", known)[1:]
    assert_allclose(model.predict_proba(new)[:, 1], expected)
    assert_allclose(simulate(model, new, 20_000).mean(axis=0), expected, atol=0.012)
    changed = new.assign(a=[1.3, -1.0])
    result = spillover(model, new, changed)
    assert_allclose(result.change, model.predict_proba(changed)[:, 1] - expected)
    assert "held fixed" in result.notes[-1]


@pytest.mark.parametrize("effects", ["fixed_effects", "random_effects"])
def test_newcomers_get_their_groups_effects(table, effects):
    train, test = split(table)
    options = {"interaction": {"home": "pairwise", "village": None}, effects: "village"}
    columns = [*COLUMNS, "village"]
    model = Model(groups=columns[2:], **options).fit(train[columns], train.y)
    expected = on_the_whole_network(model, train, test, groups=columns[2:])
    assert_allclose(model.predict_proba(test[columns]), expected, atol=1e-7)
    by_formula = formula.fit("y ~ a + b", train, groups=columns[2:], **options)
    assert_allclose(by_formula.predict_proba(test), expected, atol=1e-6)
    # Alone in the call, and in a home that is new, only the village can tell them
    # apart.
    means = train.groupby("village").y.mean()
    low, high = (
        model.predict_proba(pd.DataFrame([[0, 0, -1, each]], columns=columns))[0, 1]
        for each in (means.idxmin(), means.idxmax())
    )
    assert high > low + 0.1


@pytest.mark.parametrize(
    "effects", [{}, {"fixed_effects": "village"}, {"random_effects": "village"}]
)
def test_a_neighbourhood_gives_what_the_whole_network_does(table, effects, monkeypatch):
    train, test = split(table.assign(y=table.y.where(table.index % 4 > 0)))
    columns = [*COLUMNS, "village"]
    kinds = {"home": "pairwise", "village": None}
    model = Model(groups=columns[2:], interaction=kinds, fit_degree=True, **effects)
    model.fit(train[columns], train.y)
    few = pd.concat([test[:6], train[:6]])[columns]
    near = model.predict_proba(few)
    monkeypatch.setattr(_placement, "_FEW_ROWS", 0)
    assert_allclose(near, model.predict_proba(few), atol=1e-7)


@pytest.mark.parametrize("kind", CONTAINERS)
def test_nobody_sees_their_own_outcome(table, kind):
    given, y = CONTAINERS[kind], table.y.to_numpy()
    model = Model(groups=-1, interaction="pairwise").fit(given(table[COLUMNS]), y)
    expected = model.predict_proba(given(table[COLUMNS]))
    for rows in ([7], [0], np.arange(50), np.random.default_rng(0).permutation(N)):
        part = given(table[COLUMNS].iloc[rows])
        assert_allclose(model.predict_proba(part), expected[rows])
    flipped = y.copy()
    flipped[7] = 1 - y[7]
    other = clone(model).fit(given(table[COLUMNS]), flipped)
    other.coef_, other.intercept_, other.beta_ = (
        model.coef_,
        model.intercept_,
        model.beta_,
    )
    assert_allclose(other.predict_proba(given(table[COLUMNS]))[7], expected[7])


@pytest.mark.parametrize("kind", ["pandas", "array"])
def test_a_search_finds_nothing_in_noise(table, kind):
    X = CONTAINERS[kind](table[COLUMNS].round())  # so that some people are twins
    y, cv = (
        np.random.default_rng(1).integers(2, size=N),
        ShuffleSplit(4, random_state=0, test_size=0.4),
    )
    search = GridSearchCV(
        Model(groups=2, interaction="pairwise"),
        {"C": [1, 10]},
        cv=cv,
        scoring="roc_auc",
        return_train_score=True,
    ).fit(X, y)
    for name in ("mean_train_score", "mean_test_score"):
        assert_allclose(search.cv_results_[name], 0.5, atol=0.06)


def test_an_edited_copy_is_the_same_people(table):
    X = table[COLUMNS]
    model = Model(groups="home", interaction="pairwise").fit(X, table.y)
    expected = model.decision_function(X) + 2 * model.coef_[0, 0]
    assert_allclose(model.decision_function(X.assign(a=X.a + 1)), expected)
    named = CONTAINERS["text"](X)
    model.fit(named, table.y.to_numpy())
    assert_allclose(
        model.decision_function(named.assign(a=named.a + 1)[3:4]), expected[3:4]
    )
    model.fit(X, table.y)
    with pytest.warns(UserWarning, match="taken for newcomers.*own outcome"):
        model.predict(X.assign(a=X.a + 1)[3:9])


def test_twins_that_could_be_swapped_are_warned_of(table):
    X = table[COLUMNS].round().to_numpy()
    model = Model(groups=2, interaction="pairwise").fit(X, table.y.to_numpy())
    with pytest.warns(UnknownRowsWarning, match="taken for its twin"):
        model.predict(X[::-1])


@pytest.mark.parametrize("kind", ["pandas", "array"])
def test_scikit_learns_tools_need_no_routing(table, kind):
    X, y, cv = (
        CONTAINERS[kind](table[COLUMNS]),
        table.y,
        ShuffleSplit(3, random_state=0, test_size=0.2),
    )
    y = y if kind == "pandas" else y.to_numpy()
    model = Model(groups=-1, interaction="pairwise")
    score = {"cv": cv, "scoring": "roc_auc"}
    plain = cross_val_score(LogisticRegression(), table[["a", "b"]], y, **score).mean()
    scaler = make_column_transformer(
        (StandardScaler(), [0, 1]), remainder="passthrough"
    )
    stack = StackingClassifier([("peers", model)], cv=3)
    for each in (model, make_pipeline(scaler, model), stack):
        assert cross_val_score(each, X, y, **score).mean() > plain + 0.04
    _, train_scores, test_scores = learning_curve(
        model, X, y, train_sizes=[0.5, 1.0], **score
    )
    assert abs(train_scores[-1].mean() - test_scores[-1].mean()) < 0.04
    for fitted, scored in ((slice(None),) * 2, (slice(600), slice(600, None))):
        model.fit(X[fitted], y[fitted])
        a, b, home = permutation_importance(
            model, X[scored], y[scored], scoring="roc_auc", random_state=0
        ).importances_mean
        assert min(a, home) > 0.02 > abs(b)


def test_a_column_that_passed_through_keeps_its_name(table):
    scaler = make_column_transformer(
        (StandardScaler(), ["a", "b"]), remainder="passthrough"
    )
    model = make_pipeline(scaler, Model(groups="home", interaction="pairwise"))
    X = table[COLUMNS].assign(home=table.home.map("h{}".format))
    model.set_output(transform="pandas").fit(X, table.y)
    names = ["intercept", "standardscaler__a", "standardscaler__b", "beta"]
    assert summarize(model, X).names.tolist() == names
    assert marginal_effects(model, X, variables=["a"]).total[0] > 0.1
    assert model[-1].hypergraph_.layer_names == ("home",)


def test_a_model_with_groups_survives_skops(table):
    train, test = split(table)
    model = Model(groups="home").fit(train[COLUMNS], train.y)
    data = skops.io.dumps(model)
    loaded = skops.io.loads(data, trusted=[f"{Model.__module__}.{Model.__name__}"])
    assert_array_equal(
        loaded.predict_proba(test[COLUMNS]), model.predict_proba(test[COLUMNS])
    )


@pytest.mark.parametrize(
    ("groups", "reason"),
    [
        ("hom", "0 columns of that name"),
        (7, "position 7"),
        (["home", -1], "twice"),
        (np.zeros(N), "from_groups"),
    ],
)
def test_bad_groups_are_named(table, groups, reason):
    with pytest.raises(ValueError, match=reason):
        Model(groups=groups).fit(table[COLUMNS], table.y)


def test_groups_need_names_and_exclude_a_hypergraph(table):
    with pytest.raises(ValueError, match="no column names"):
        Model(groups="home").fit(table[COLUMNS].to_numpy(), table.y)
    with pytest.raises(ValueError, match="also got hypergraph"):
        Model(groups="home").fit(
            table[COLUMNS], table.y, Hypergraph.from_groups(table.home)
        )


def test_a_spillover_follows_people_who_move(table):
    model = Model(groups="home", interaction="pairwise").fit(table[COLUMNS], table.y)
    X = table[COLUMNS]
    moved = X.assign(home=X.home.where(X.index >= 50, 1000 + X.index // 2))
    unknown = np.full(N, np.nan)
    before, after = (
        model.predict_proba(each, Hypergraph.from_groups(each.home), unknown)[:, 1]
        for each in (X, moved)
    )
    result = spillover(model, X, moved)
    assert_allclose(result.change, after - before, atol=1e-9)
    assert result.is_changed.sum() == 50


# Any network


def test_a_grown_network_is_the_fitted_one(table):
    train, test = (each.rename("p{}".format) for each in split(table))
    model = Model(interaction="pairwise", fit_degree=True)
    model.fit(train[["a", "b"]], train.y, Hypergraph.from_groups(train.home))
    both = pd.concat([train, test])
    apart, outcomes = Hypergraph.from_groups(both.home), train.y.reindex(both.index)
    expected = model.predict_proba(both[["a", "b"]], apart, outcomes)[len(train) :]
    grown = model.hypergraph_.extend(Hypergraph.from_groups(test.home))
    for each in (model, copy.deepcopy(model)):
        found = each.predict_proba(
            test[["a", "b"]], copy.deepcopy(grown).select(test.index)
        )
        assert_allclose(found, expected)
    assert simulate(
        model, test[["a", "b"]], hypergraph=grown.select(test.index)
    ).shape == (len(test),)
    for rows in (both, test):
        with pytest.warns(UnknownRowsWarning, match="built apart.*extend"):
            model.predict(rows[["a", "b"]], Hypergraph.from_groups(rows.home))


def test_a_new_customer_with_ties_to_old_ones():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(200, 1)), rng.integers(2, size=200)
    ties = [(at, (at + 1) % 200) for at in range(200)]
    model = Model().fit(X, y, Hypergraph(ties))
    new = Hypergraph([(200, 3), (200, 8), (3, 4)])
    found = model.decision_function(
        [[0.5]], model.hypergraph_.extend(new).select([200])
    )
    field = (2 * y[[3, 8]] - 1).sum()
    assert_allclose(
        found / 2, 0.5 * model.coef_[0] + model.intercept_ + model.beta_ * field
    )
    with pytest.warns(UnknownRowsWarning, match="its ties among the same row numbers"):
        model.predict([[0.5]], Hypergraph([*ties, (200, 3)])[[200]])


# Formulas


@pytest.mark.parametrize("kind", ["pandas", "reset", "text", "polars"])
def test_a_formula_follows_the_same_rule(table, kind):
    (train, test), given = split(table), CONTAINERS[kind]
    model = formula.fit("y ~ a + peer_mean(b)", given(train), groups="home")
    both = pd.concat([train, test], ignore_index=True)
    H, inner = Hypergraph.from_groups(both.home), model[-1]
    columns = pd.DataFrame({"a": both.a, "peer_mean(b)": H.peer_mean(both.b)})
    outcomes = both.y.where(both.index < len(train))
    expected = inner.predict_proba(columns, H, outcomes)
    for new in (test, test.drop(columns="y"), test.assign(y=1 - test.y)):
        assert_allclose(model.predict_proba(given(new)), expected[len(train) :])
    assert_allclose(model.predict_proba(given(pd.concat([train, test]))), expected)


def test_a_formula_on_its_own_network_takes_a_grown_one(table):
    train, test = (each.rename("p{}".format) for each in split(table))
    text, H = "y ~ a + peer_mean(b)", Hypergraph.from_groups(train.home)
    model = formula.fit(text, train, hypergraph=H)
    grown = model[-1].hypergraph_.extend(Hypergraph.from_groups(test.home))
    found = model.predict_proba(test, hypergraph=grown.select(test.index))
    assert_allclose(found, formula.fit(text, train, groups="home").predict_proba(test))
    with pytest.warns(UnknownRowsWarning, match="could not be matched.*extend"):
        model.predict(test)


def test_a_formula_says_when_newcomers_lack_their_groups(table):
    train, test = split(table)
    model = formula.fit("y ~ a", train, groups=["home", "village"])
    with pytest.warns(UnknownRowsWarning, match="no column 'village'"):
        model.predict(test.drop(columns="village"))
