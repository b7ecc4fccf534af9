"""A test for each rule for who the rows are, and for what no rule may claim."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from peerlogit import Hypergraph
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.diagnostics import diagnose
from peerlogit.exceptions import UnknownRowsWarning
from peerlogit.inference import marginal_effects, simulate, summarize
from peerlogit.io import read_hif, write_hif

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


def people(first_id=1000):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(240, 2)), columns=["a", "b"])
    table = table.assign(home=rng.permutation(240) // 2, y=rng.integers(2, size=240))
    return table.set_axis(range(first_id, first_id + 240))


def fit(table, H, y=None, **options):
    return Model().fit(table[["a", "b"]], table["y"] if y is None else y, H, **options)


def piped():
    return Pipeline([("scale", StandardScaler()), ("clf", Model())])


SPELLINGS = {
    "text": lambda ids: ids.astype(str),
    "decimals": lambda ids: ids.astype(float).astype(str),
    "strangers": lambda ids: ids.where(np.arange(240) > 2, -ids),
    "a level": lambda ids: pd.MultiIndex.from_arrays([ids % 3, ids]),
    "a repeat": lambda ids: pd.Index([ids[1], *ids[1:]]),
}


@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_ids_are_compared_however_they_are_spelled(spell):
    table = people()
    H, moved = Hypergraph.from_groups(table["home"]), table.sort_values("a")
    with pytest.warns(UnknownRowsWarning, match="index of X disagrees with the hyper"):
        fit(moved.set_axis(spell(moved.index)), H)


@pytest.mark.parametrize("name", ["text", "decimals", "a level"])
def test_ids_in_order_name_their_nodes_in_any_spelling(name):
    table = people()
    H = Hypergraph.from_groups(table["home"])
    table = table.set_axis(SPELLINGS[name](table.index))
    model, X = fit(table, H), table[["a", "b"]]
    assert_allclose(model.predict_proba(X[50:40:-1]), model.predict_proba(X)[50:40:-1])


@pytest.mark.parametrize(
    "call",
    [
        lambda model, X, y, moved: model.fit(X, moved),
        lambda model, X, y, moved: model.fit(X, y, sample_weight=moved + 1),
        lambda model, X, y, moved: model.score(X, moved),
        lambda model, X, y, moved: model.score(X, y, moved + 1),
        lambda model, X, y, moved: model.predict(X, outcomes=moved),
        lambda model, X, y, moved: simulate(model, X, outcomes=moved),
    ],
)
def test_every_labelled_input_is_compared_with_x(call):
    table = people()
    model = fit(table, Hypergraph.from_groups(table["home"].to_numpy()))
    with pytest.warns(UnknownRowsWarning, match="disagrees with X: row 0 is 1239"):
        call(model, table[["a", "b"]], table["y"], table["y"][::-1])


def test_a_default_index_is_contradicted_only_by_a_full_shuffle():
    table = people(0)
    with pytest.warns(UnknownRowsWarning, match="disagrees with the hypergraph"):
        fit(table, Hypergraph.from_groups(table["home"].sort_values()))
    part = table.query("a > -1").sort_values("b")
    H = Hypergraph.from_groups(part["home"])
    assert fit(part.reset_index(drop=True), H, part["y"]).beta_ == fit(part, H).beta_


@pytest.mark.parametrize("ids", [np.arange(1, 241), np.arange(240)[::-1]])
@pytest.mark.parametrize("rows", [np.s_[:], TRAIN])
def test_ids_in_a_column_leave_the_index_to_name_the_rows(ids, rows):
    table = people(0).assign(id=ids).iloc[rows]
    H = Hypergraph.from_groups(table["home"], nodes=table["id"])
    expected = fit(table, Hypergraph.from_groups(table["home"].to_numpy()))
    assert fit(table, H).beta_ == expected.beta_
    X, y = table[["a", "b"]], table["y"]
    assert cross_val_score(Model(), X, y, params={"hypergraph": H}).shape == (5,)
    with pytest.raises((UnknownRowsWarning, ValueError), match="index of X"):
        fit(table.sort_values("a"), H)


def test_the_training_index_contradicts_a_count():
    table = people()
    H, X = Hypergraph.from_groups(table["home"].to_numpy()), table[["a", "b"]]
    model = fit(table.iloc[TRAIN], H[TRAIN])
    named = model.predict_proba(X.iloc[TEST], H[TEST])
    assert_array_equal(model.predict_proba(X.iloc[TEST]), named)
    assert_strangers(model, X[:60])
    with pytest.warns(UnknownRowsWarning, match="named other nodes"):
        model.predict_proba(X[:60], H[TEST])
    with pytest.warns(UnknownRowsWarning, match="its index, unlike that at fit"):
        model.predict_proba(X.iloc[TEST].reset_index(drop=True))


def test_two_cuts_of_one_size_are_told_apart_only_by_an_index():
    table = people(0)
    H, X = Hypergraph.from_groups(table["home"]), table[["a", "b"]]
    model = fit(table[80:160], H[80:][:80])
    for rows in (np.s_[:80], np.s_[160:]):
        expected = model.predict_proba(X[rows], H[rows])
        assert_array_equal(model.predict_proba(X[rows]), expected)
    X = X.to_numpy()
    model = Model().fit(X[80:160], table["y"].to_numpy()[80:160], H[80:][:80])
    with pytest.warns(UnknownRowsWarning, match="2 splits each left out 80"):
        assert_array_equal(model.predict_proba(X[160:]), expected)


def test_every_selection_that_a_slice_came_from_is_recognised(data):
    X, y, H = data
    model = Model(interaction="pairwise", beta_bound=1).fit(
        X[120:200], y[120:200], H[120:][:80]
    )
    for rows in (np.s_[:120], np.s_[120:], np.s_[200:], np.s_[:]):
        expected = model.predict_proba(X[rows], H[rows])
        assert_array_equal(model.predict_proba(X[rows]), expected)


def test_a_count_of_the_whole_network_needs_a_column_in_order(data, fold):
    X, y, H = data
    for model in (Model().fit(X, y, H), fold[0]):
        changed = X * [1, 2, 3]
        expected = model.predict_proba(changed, H)
        assert_array_equal(model.predict_proba(changed), expected)
        with pytest.warns(UnknownRowsWarning, match="no column of X is in the order"):
            model.predict_proba(changed[::-1])


def test_rows_sorted_within_groups_are_not_vouched_for_by_the_groups_column(data):
    X = np.column_stack([data[0], np.arange(240) // 120])
    model = Model().fit(X, *data[1:])
    assert_strangers(model, X[np.lexsort((X[:, 0], X[:, 3]))])


def test_the_same_layout_under_other_names_is_another_network():
    table, unknown = people(), np.full(240, np.nan)
    X, homes = table[["a", "b"]].to_numpy(), table["home"].to_numpy()
    model = Model().fit(X, table["y"].to_numpy(), Hypergraph.from_groups(homes))
    other, X_new = Hypergraph.from_groups(homes + 500), X[::-1] * 2
    expected = model.predict_proba(X_new, other, unknown)
    assert_array_equal(model.predict_proba(X_new, other), expected)
    with pytest.warns(UnknownRowsWarning, match="groups have other names"):
        model.predict_proba(X, other)


def test_a_network_is_still_the_fitted_one_after_a_hif_file(tmp_path):
    table = people().assign(work=np.arange(240) // 2)
    H = Hypergraph.from_groups(table[["home", "work"]])
    write_hif(H, tmp_path / "network.json")
    model, X = fit(table, H), table[["a", "b"]]
    found = model.predict_proba(X, read_hif(tmp_path / "network.json"))
    assert_array_equal(found, model.predict_proba(X))


@pytest.mark.parametrize("function", [summarize, diagnose, marginal_effects])
def test_results_see_the_index_that_a_pipeline_hides_from_fit(function):
    table = people()
    X, H = table[["a", "b"]][::-1], Hypergraph.from_groups(table["home"])
    pipe = piped().fit(X, table["y"], clf__hypergraph=H)
    with pytest.warns(UnknownRowsWarning, match="index"):
        function(pipe, X)


def test_a_pipelines_score_finds_its_rows_by_the_index_of_y():
    table = people()
    H, order = Hypergraph.from_groups(table["home"]), np.arange(240)[::-1]
    X, y, train, test = table[["a", "b"]], table["y"], order[:200], order[200:]
    pipe = piped().fit(X.iloc[train], y.iloc[train], clf__hypergraph=H[train])
    rows = pipe[0].transform(X.iloc[test])
    expected = pipe[-1].score(rows, y.to_numpy()[test], hypergraph=H[test])
    assert pipe.score(X.iloc[test], y.iloc[test]) == expected
