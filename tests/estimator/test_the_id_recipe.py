"""A column in id= keeps a held-out person's peers through scikit-learn's tools."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.calibration import CalibratedClassifierCV
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import log_loss
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    cross_val_score,
    learning_curve,
    train_test_split,
)

from peerlogit import Hypergraph, PeerGroupLogisticRegression
from peerlogit.exceptions import UnknownRowsWarning

CV = KFold(3, shuffle=True, random_state=0)


def model(**options):
    return PeerGroupLogisticRegression(interaction="pairwise", **options)


@pytest.fixture(params=[False, True], ids=["plain", "routed"])
def people(data, request):
    """X with ids in its last column, y, their hypergraph, and a fit without any ids."""
    X, y, H = data
    ids = np.random.default_rng(0).permutation(len(y)) + 1000
    named = Hypergraph(ids[np.array(H.edges)], nodes=np.sort(ids))

    def by_slices(train, test, **options):
        fitted = model(**options).fit(X[train], y[train], H[train])
        return fitted.decision_function(X[test], hypergraph=H[test])

    with config_context(enable_metadata_routing=request.param):
        yield np.column_stack([X, ids]), y, named, by_slices


def loss(y, decisions):
    return log_loss(y, 1 / (1 + np.exp(-decisions)))


def search_of(estimator):
    return GridSearchCV(estimator, {"C": [0.5]}, cv=CV, scoring="neg_log_loss")


def test_a_holdout_after_a_search(people):
    X, y, H, by_slices = people
    train, test = train_test_split(np.arange(len(y)), random_state=0)
    search = search_of(model(id=-1)).fit(X[train], y[train], hypergraph=H)
    expected = by_slices(train, test, C=0.5)
    assert_allclose(search.decision_function(X[test]), expected, atol=1e-5)


def test_nested_folds(people):
    X, y, H, by_slices = people
    found = cross_val_score(
        search_of(model(id=-1)), X, y, cv=CV, params={"hypergraph": H}
    )
    expected = [-loss(y[b], by_slices(a, b, C=0.5)) for a, b in CV.split(X)]
    assert_allclose(found, expected, atol=1e-5)


def test_a_learning_curve(people):
    X, y, H, by_slices = people
    options = {"cv": CV, "scoring": "neg_log_loss", "params": {"hypergraph": H}}
    found = learning_curve(model(id=-1), X, y, train_sizes=[120], **options)[2]
    expected = [-loss(y[b], by_slices(a[:120], b)) for a, b in CV.split(X)]
    assert_allclose(found[0], expected, atol=1e-5)


def test_a_calibrator(people):
    X, y, H, by_slices = people
    train, test = train_test_split(np.arange(len(y)), random_state=0)
    calibrator = CalibratedClassifierCV(model(id=-1), cv=CV)
    calibrator.fit(X[train], y[train], hypergraph=H)
    for fold, (inner, _) in zip(
        calibrator.calibrated_classifiers_, CV.split(train), strict=True
    ):
        expected = by_slices(train[inner], test)
        assert_allclose(fold.estimator.decision_function(X[test]), expected, atol=1e-5)
    frozen = FrozenEstimator(model(id=-1).fit(X[train], y[train], H))
    chances = (
        CalibratedClassifierCV(frozen).fit(X[test], y[test]).predict_proba(X[test])
    )
    assert (np.diff(chances[by_slices(train, test).argsort(), 1]) > -1e-6).all()


def test_a_searchs_warning_gives_advice_that_works_there(data):
    X, y, H = data
    train, test = train_test_split(np.arange(len(y)), test_size=50, random_state=0)
    search = search_of(model()).fit(X[train], y[train], hypergraph=H[train])
    with pytest.warns(UnknownRowsWarning, match=r"name it in id=.*best_estimator_"):
        search.predict_proba(X[test])
    told = search.best_estimator_.predict_proba(X[test], hypergraph=H[test])
    X = np.column_stack([X, H.nodes])
    search = search_of(model(id=-1)).fit(X[train], y[train], hypergraph=H)
    assert_allclose(search.predict_proba(X[test]), told, atol=1e-6)


def test_a_forgotten_hypergraph_is_noticed(people):
    X, y, *_ = people
    with pytest.warns(UserWarning, match="id=, but fit got no hypergraph"):
        model(id=-1).fit(X, y)
    assert PeerGroupLogisticRegression(id=-1, interaction=None).fit(X, y).beta_ == 0
