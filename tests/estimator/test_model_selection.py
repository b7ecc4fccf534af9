"""scikit-learn's tools, against runs in which every row is named."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import model_selection as ms
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.frozen import FrozenEstimator
from sklearn.inspection import permutation_importance
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.exceptions import UnknownRowsWarning

GROUPS = np.arange(240) % 7


def pipeline(transformer=None, **options):
    model = Model(**{"interaction": "pairwise", "n_sweeps": 20} | options)
    return Pipeline([("scale", transformer or StandardScaler()), ("clf", model)])


pytestmark = pytest.mark.filterwarnings("ignore::peerlogit.exceptions.MixingWarning")


def take(X, rows):
    return X.iloc[rows] if hasattr(X, "iloc") else X[rows]


def named(pipe, X, y, H, train, test):
    pipe = clone(pipe).fit(take(X, train), y[train], clf__hypergraph=H[train])
    rows = np.asarray(pipe[:-1].transform(take(X, test)))
    if hasattr(pipe[-1], "feature_names_in_"):
        rows = pd.DataFrame(rows, columns=pipe[-1].feature_names_in_)
    return pipe[-1].decision_function(rows, hypergraph=H[test])


def named_aucs(pipe, X, y, H, splits):
    return [
        roc_auc_score(y[test], named(pipe, X, y, H, train, test))
        for train, test in splits
    ]


def validate(pipe, X, y, H, cv, **options):
    params = {"clf__hypergraph": H}
    return ms.cross_validate(
        pipe,
        X,
        y,
        cv=cv,
        params=params,
        scoring="roc_auc",
        error_score="raise",
        **options,
    )


@pytest.mark.parametrize("as_table", [False, True])
@pytest.mark.parametrize(
    "cv",
    [
        ms.KFold(2),
        ms.KFold(3),
        ms.KFold(2, shuffle=True, random_state=0),
        ms.StratifiedKFold(3, shuffle=True, random_state=0),
        ms.RepeatedKFold(n_splits=2, n_repeats=2, random_state=0),
        ms.GroupKFold(3),
        ms.PredefinedSplit(GROUPS % 2),
    ],
)
@pytest.mark.filterwarnings("ignore:The groups parameter is ignored")
def test_splitters(data, cv, as_table):
    (X, y, H), pipe = data, pipeline()
    if as_table:
        X, pipe = pd.DataFrame(X), pipe.set_output(transform="pandas")
    scores = validate(pipe, X, y, H, cv, groups=GROUPS, return_train_score=True)
    splits = list(cv.split(X, y, GROUPS))
    assert_allclose(scores["test_score"], named_aucs(pipe, X, y, H, splits))
    on_train = [(train, train) for train, _ in splits]
    assert_allclose(scores["train_score"], named_aucs(pipe, X, y, H, on_train))


@pytest.mark.filterwarnings("ignore:Members of the groups")
def test_a_grid_search_in_two_processes(data):
    X, y, H = data
    pipe = Pipeline([("scale", StandardScaler()), ("clf", Model())])
    grid = {
        "clf__interaction": ["product", "pairwise", "majority"],
        "clf__C": [0.1, 1, np.inf],
    }
    search = ms.GridSearchCV(pipe, grid, scoring="roc_auc", n_jobs=2)
    search.fit(X, y, clf__hypergraph=H)
    assert search.best_params_["clf__interaction"] != "product"
    splits = ms.StratifiedKFold().split(X, y)
    expected = named_aucs(search.best_estimator_, X, y, H, splits)
    assert search.best_score_ == pytest.approx(np.mean(expected))


@pytest.mark.filterwarnings("ignore:Too few outcomes")  # an inner fold has 90 rows
def test_a_nested_search(data):
    X, y, H = data
    search = ms.GridSearchCV(
        pipeline(), {"clf__C": [0.01, 1]}, scoring="roc_auc", cv=ms.KFold(2)
    )
    outer = ms.KFold(4, shuffle=True, random_state=0)
    result = validate(search, X, y, H, outer, return_estimator=True)
    for (train, test), fitted, score in zip(
        outer.split(X), result["estimator"], result["test_score"], strict=True
    ):
        inner = [(train[a], train[b]) for a, b in ms.KFold(2).split(train)]
        *tuning, final = named_aucs(
            fitted.best_estimator_, X, y, H, [*inner, (train, test)]
        )
        assert_allclose([fitted.best_score_, score], [np.mean(tuning), final])


def test_cross_val_predict_and_held_out_outcomes_change_nothing(data):
    X, y, H = data
    cv, test = ms.KFold(3), np.arange(80, 160)

    def held_out(y):
        params, method = {"clf__hypergraph": H}, "decision_function"
        return ms.cross_val_predict(
            pipeline(), X, y, cv=cv, params=params, method=method
        )[test]

    train = np.setdiff1d(range(240), test)
    assert_array_equal(held_out(y), named(pipeline(), X, y, H, train, test))
    assert_array_equal(
        held_out(y), held_out(np.where(np.isin(range(240), test), -y, y))
    )


def test_calibration_sees_the_named_rows_scores(data):
    X, y, H = data
    calibrated = CalibratedClassifierCV(Model(), cv=ms.KFold(3)).fit(X, y, hypergraph=H)
    for (train, test), member in zip(
        ms.KFold(3).split(X), calibrated.calibrated_classifiers_, strict=True
    ):
        model = Model().fit(X[train], y[train], H[train])
        scores = model.decision_function(X[test], H[test])[:, None]
        identity = Model().fit(scores, y[test])
        identity.coef_, identity.intercept_ = np.array([[0.5]]), np.zeros(1)
        expected = CalibratedClassifierCV(FrozenEstimator(identity)).fit(
            scores, y[test]
        )
        assert_allclose(member.predict_proba(X[test]), expected.predict_proba(scores))


def test_train_test_split(data):
    X, y, H = data
    *parts, train, test = ms.train_test_split(X, y, H, np.arange(240), random_state=0)
    X_train, X_test, y_train, _, H_train, H_test = parts
    model = Model().fit(X_train, y_train, H_train)
    expected = Model().fit(X[train], y[train], H[train]).predict_proba(X[test], H[test])
    assert_array_equal(model.predict_proba(X_test, H_test), expected)
    with pytest.warns(UnknownRowsWarning):
        model.predict_proba(X_test)


@pytest.mark.parametrize("container", [np.asarray, pd.DataFrame])
@pytest.mark.parametrize(
    ("train", "rows"), [np.s_[:, :], np.s_[:170, :170], np.s_[:170, 170:]]
)
def test_permutation_importance(data, container, train, rows):
    X, y, H = container(data[0]), *data[1:]
    model = Model(interaction="pairwise").fit(X[train], y[train], H[train])

    def explicit(model, X, y):
        return roc_auc_score(y, model.decision_function(np.asarray(X), H[rows]))

    found, expected = (
        permutation_importance(
            model, X[rows], y[rows], scoring=scoring, n_repeats=2, random_state=0
        ).importances
        for scoring in ("roc_auc", explicit)
    )
    assert_allclose(found, expected)


def test_a_column_transformer(data):
    X, y, H = data
    X = pd.DataFrame({"age": X[:, 0], "town": np.resize(list("abcde"), 240)})
    columns = make_column_transformer(
        (StandardScaler(), ["age"]), (OneHotEncoder(), ["town"])
    )
    pipe, cv = pipeline(columns), ms.KFold(3)
    scores = validate(pipe, X, y, H, cv)["test_score"]
    assert_allclose(scores, named_aucs(pipe, X, y, H, cv.split(X)))


def test_shuffle_split_needs_an_index(data):
    X, y, H = data
    pipe, cv = pipeline(), ms.ShuffleSplit(2, test_size=0.3, random_state=0)
    with pytest.warns(UnknownRowsWarning):
        validate(pipe, X, y, H, cv)
    X, pipe = pd.DataFrame(X), pipe.set_output(transform="pandas")
    scores = validate(pipe, X, y, H, cv)["test_score"]
    assert_allclose(scores, named_aucs(pipe, X, y, H, cv.split(X)))


@pytest.mark.parametrize("first_id", [0, 1000])
def test_learning_curve_needs_an_index(data, first_id):
    X, y, H = data
    pipe, cv = pipeline(), ms.KFold(3)
    options = {"train_sizes": [130], "cv": cv, "scoring": "roc_auc"}
    with pytest.warns(UnknownRowsWarning):
        ms.learning_curve(pipe, X, y, params={"clf__hypergraph": H}, **options)
    X, pipe = pd.DataFrame(X), pipe.set_output(transform="pandas")
    X.index += first_id
    H = type(H).from_groups(pd.Series(np.arange(240) % 80, X.index))
    scores = ms.learning_curve(pipe, X, y, params={"clf__hypergraph": H}, **options)[2]
    splits = [(train[:130], test) for train, test in cv.split(X)]
    assert_allclose(scores[0], named_aucs(pipe, X, y, H, splits))


def test_routing_requests_the_hypergraph_for_fit_and_score(data):
    X, y, H = data
    cv = ms.ShuffleSplit(2, test_size=0.3, random_state=0)
    with sklearn.config_context(enable_metadata_routing=True):
        scores = ms.cross_val_score(pipeline(), X, y, cv=cv, params={"hypergraph": H})
    expected = [
        np.mean(np.sign(named(pipeline(), X, y, H, train, test)) == y[test])
        for train, test in cv.split(X)
    ]
    assert_allclose(scores, expected)


def test_a_bare_edge_list_in_a_fold_is_refused(data):
    edges = np.arange(240).reshape(-1, 3).tolist()
    with pytest.raises(ValueError, match=r"fold\. Pass Hypergraph\(edges"):
        validate(pipeline(), *data[:2], edges, ms.KFold(3))
