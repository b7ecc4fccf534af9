"""With ``id=``, who a row is is never guessed."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import ShuffleSplit, TimeSeriesSplit, cross_validate

from peerlogit import Hypergraph, PeerGroupClassifier, PeerGroupLogisticRegression
from peerlogit.exceptions import UnknownRowsWarning
from peerlogit.inference import spillover, summarize, treatment_effects

N = 600


def linear(**params):
    return PeerGroupLogisticRegression(interaction="pairwise", **params)


def wrapped(**params):
    return PeerGroupClassifier(LogisticRegression(), interaction="pairwise", **params)


@pytest.fixture(scope="module")
def people():
    rng, home = np.random.default_rng(0), np.arange(N) // 3
    x = rng.normal(size=N)
    y = x + rng.normal(0, 2, N)[home] + rng.logistic(size=N) > 0
    return pd.DataFrame({"who": rng.permutation(N) + 1, "x": x, "home": home}), y


@pytest.mark.parametrize("make", [linear, wrapped])
def test_a_row_is_a_fitted_person_exactly_if_its_id_was_fitted(people, make):
    X, y = people
    model = pickle.loads(pickle.dumps(make(groups="home", id="who").fit(X, y)))
    plain = make(groups="home").fit(X[["x", "home"]], y)
    own, some = plain.predict_proba(X[["x", "home"]]), np.arange(N)[::-7]
    rounded = X.iloc[some].reset_index(drop=True).astype({"x": "float32", "who": str})
    for table in (rounded, pl.from_pandas(rounded)):
        assert_allclose(model.predict_proba(table), own[some], atol=1e-6)
    # A twin under a new id sees the fitted person's outcome, as any newcomer would.
    at = np.flatnonzero(y[::3] != y[1::3])[0] * 3
    twin = X[at:][:1].assign(who=0, x=0.1)
    expected = plain.predict_proba(twin[["x", "home"]].set_axis(["new"]))
    assert abs(expected - model.predict_proba(X[at:][:1].assign(x=0.1))).max() > 0.01
    assert_allclose(model.predict_proba(pd.concat([twin, twin])), [*expected] * 2)


@pytest.mark.parametrize("make", [linear, wrapped])
@pytest.mark.parametrize("cv", [ShuffleSplit(2, random_state=0), TimeSeriesSplit(2)])
def test_an_id_names_its_node_under_any_splitter(people, make, cv):
    X, y = people
    H = Hypergraph.from_groups(X.home, nodes=X.who)
    in_another_order = H[np.random.default_rng(1).permutation(N)]
    bare = X[["who", "x"]].to_numpy()
    found = cross_validate(
        make(id=0), bare, y, cv=cv, params={"hypergraph": in_another_order}
    )
    for score, (train, test) in zip(found["test_score"], cv.split(X), strict=True):
        model = make().fit(bare[train, 1:], y[train], H[train])
        assert score == model.score(bare[test, 1:], y[test], hypergraph=H[test])


def test_ids_serve_a_grown_network_a_summary_and_an_effect(people):
    (X, y), columns = people, ["who", "x"]
    H = Hypergraph.from_groups(X.home, nodes=X.who)
    model, plain = linear(id="who").fit(X[columns], y, H), linear().fit(X[["x"]], y, H)
    assert_allclose(
        summarize(model, X[columns], cluster=X.home // 2).std_error,
        summarize(plain, X[["x"]], cluster=X.home // 2).std_error,
    )
    new = pd.DataFrame({"who": [0], "x": [0.5]})
    with pytest.warns(UnknownRowsWarning, match="no nodes of the fitted network"):
        alone = model.predict_proba(new)
    assert_allclose(model.predict_proba(new, []), alone)
    grown = H.extend(Hypergraph.from_groups([4], nodes=[0]))
    assert_allclose(
        model.predict_proba(new, grown), plain.predict_proba(new[["x"]], grown[[N]])
    )
    shuffled = X[columns].sample(frac=1, random_state=0).reset_index(drop=True)
    with pytest.raises(ValueError, match="Row 0 has the id"):
        spillover(model, X[columns], shuffled)


def test_what_an_id_cannot_mean_is_refused(people):
    X, y = people
    model = linear(groups="home", id="who")
    for table, params, reason in [
        (X.assign(who=X.home), {}, "more than one row.*groups="),
        (X.assign(who=X.who.mask(X.index == 3)), {}, "missing at row 3"),
        (X, {"id": "home"}, "both id and one of groups"),
        (X, {"id": "whom"}, "id has 'whom'"),
    ]:
        with pytest.raises(ValueError, match=reason):
            linear(**{"groups": "home", "id": "who"} | params).fit(table, y)
    with pytest.raises(ValueError, match="no nodes of the hypergraph: 600"):
        linear(id="who").fit(X, y, Hypergraph.from_groups(X.home))
    with pytest.raises(ValueError, match="is in both 0 and 1 of 'home'"):
        model.fit(X, y).predict(X.iloc[[0, 0]].assign(home=[0, 1]))


def test_without_ids_rounded_rows_are_noticed_and_a_named_index_serves(people):
    X, y = people[0].set_index("who"), people[1]
    model = linear(groups="home").fit(X, y)
    rounded = X.astype({"x": "float32"})[::-1]
    assert_allclose(
        model.predict_proba(rounded)[::-1], model.predict_proba(X), atol=1e-6
    )
    unnamed = X[::-1].reset_index(drop=True)
    assert_allclose(model.predict_proba(unnamed)[::-1], model.predict_proba(X))
    for part in (rounded, rounded[:90]):
        with pytest.warns(UnknownRowsWarning, match="fill the fitted groups.*id="):
            model.predict_proba(part.reset_index(drop=True))


@pytest.mark.parametrize(
    ("labels", "reason"),
    [
        ([-1] * 5, "-1 has 5 of"),
        (["nan"] * 2, "'nan' has 2"),
        ([1e18] * 2, "floats of 2"),
    ],
)
def test_a_prediction_warns_of_labels_as_a_fit_does(people, labels, reason):
    X, y = people
    model = linear(groups="home", id="who").fit(X, y)
    new = pd.DataFrame({"who": -np.arange(len(labels)), "x": 0.0, "home": labels})
    with pytest.warns(UserWarning, match=reason):
        model.predict_proba(new)


def test_a_dose_is_remembered_for_a_table_of_untreated_people(people):
    X, y = people[0].assign(x=1.9 * (people[0].x > 0)), people[1]
    model = linear(groups="home", id="who").fit(X, y)
    assert_allclose(
        treatment_effects(model, X.assign(x=0), "x").total,
        treatment_effects(model, X, "x").total,
    )
