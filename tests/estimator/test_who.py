"""A test for each rule for who the rows are, and for what no rule may claim."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

from peerlogit import Hypergraph
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.exceptions import UnknownRowsWarning

TRAIN, TEST = np.flatnonzero(np.arange(240) % 4 != 1), np.arange(1, 240, 4)


@pytest.fixture
def fold(data):
    X, y, H = data
    return Model(interaction="pairwise").fit(X[TRAIN], y[TRAIN], H[TRAIN]), X, H


def without_peers(model, X):
    return expit(2 * (np.asarray(X) @ model.coef_[0] + model.intercept_))


def assert_strangers(model, X):
    with pytest.warns(UnknownRowsWarning, match=r"hypergraph=H\[rows\]"):
        assert_allclose(model.predict_proba(X)[:, 1], without_peers(model, X))


def test_a_slice_names_its_nodes_even_after_pickling(data):
    X, y, H = data
    model, rows = Model().fit(X, y, H), [200, 3, 77]
    part = pickle.loads(pickle.dumps(H[rows]))
    assert_allclose(model.predict_proba(X[rows], part), model.predict_proba(X)[rows])


def test_another_network_inherits_no_outcomes(data):
    X, y, H = data
    model, other = Model().fit(X, y, H), Hypergraph(np.arange(240).reshape(-1, 2))
    assert_array_equal(
        model.predict_proba(X, other),
        model.predict_proba(X, other, outcomes=np.full(240, np.nan)),
    )
    assert_allclose(model.predict_proba(X, [])[:, 1], without_peers(model, X))


@pytest.mark.parametrize("ids", [np.arange(240), [f"p{i}" for i in range(240)]])
def test_an_index_names_the_nodes(data, ids):
    X, y = pd.DataFrame(data[0], index=ids), data[1]
    H = Hypergraph.from_groups(np.arange(240) // 3, nodes=ids)
    model, rows = Model().fit(X, y, H), [200, 3, 77]
    assert_allclose(model.predict_proba(X.iloc[rows]), model.predict_proba(X)[rows])
    assert_allclose(model.predict_proba(X[::-1]), model.predict_proba(X)[::-1])


def test_a_row_for_each_node_is_the_whole_network(fold):
    model, X, H = fold
    assert_array_equal(model.predict_proba(X + 1), model.predict_proba(X + 1, H))


def test_the_training_matrix_is_the_training_nodes(fold):
    model, X, H = fold
    named = model.predict_proba(X[TRAIN], H[TRAIN])
    assert_array_equal(model.predict_proba(X[TRAIN].copy()), named)


def test_the_training_matrix_keeps_the_order_it_was_fitted_in(data):
    X, y, H = data
    model = Model().fit(X[::-1], y[::-1], H[::-1])
    expected = Model().fit(X, y, H).predict_proba(X)
    assert_allclose(model.predict_proba(X[::-1]), expected[::-1], atol=1e-6)
    assert_allclose(model.predict_proba(X), expected, atol=1e-6)


def test_a_row_for_each_row_left_out_is_those_nodes(fold):
    model, X, H = fold
    named = model.predict_proba(X[TEST], H[TEST])
    assert_array_equal(model.predict_proba(X[TEST]), named)
    assert not np.allclose(named[:, 1], without_peers(model, X[TEST]), atol=0.1)


def test_other_rows_are_people_in_no_group(fold):
    model, X, _ = fold
    assert_strangers(model, X[:7])


def test_a_shuffled_training_matrix_is_not_taken_for_the_nodes(data):
    assert_strangers(Model().fit(*data), data[0][::-1])


@pytest.mark.parametrize("rows", [np.s_[:], np.s_[60:], TRAIN])
@pytest.mark.parametrize("start", [0, 10])
def test_a_new_table_does_not_inherit_the_first_nodes_peers(data, rows, start):
    X, y, H = pd.DataFrame(data[0]), *data[1:]
    model = Model().fit(X.iloc[rows], y[rows], H[rows])
    new = pd.DataFrame(np.random.default_rng(0).normal(size=(5, 3)))
    assert_strangers(model, new)
    assert_strangers(Model().fit(X, y, H), new.set_axis(range(start, start + 5)))


@pytest.mark.parametrize("ids", [np.arange(240), np.arange(240) + 1000])
def test_a_table_shuffled_after_its_hypergraph_was_built_is_refused(data, ids):
    table = pd.DataFrame({"x": data[0][:, 0], "y": data[1], "g": ids // 3}, index=ids)
    H, table = Hypergraph.from_groups(table["g"]), table.sample(frac=1, random_state=0)
    with pytest.raises(ValueError, match=r"another order.*X\.loc\[hypergraph\.nodes\]"):
        Model().fit(table[["x"]], table["y"], H)
    with pytest.raises(ValueError, match="index of y"):
        Model().fit(table[["x"]].to_numpy(), table["y"], H)
