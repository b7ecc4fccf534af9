import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
import xgi
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.utils.estimator_checks import parametrize_with_checks

from peerlogit import Hypergraph, HypergraphIsingSampler
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.datasets import make_peer_classification


# The checks' toy data are separable.
@pytest.mark.filterwarnings("ignore::peerlogit.exceptions.SeparationWarning")
@parametrize_with_checks([Model(), Model(C=1.0, l1_ratio=0.5)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_predictions_follow_the_conditional_law(data):
    X, y, H = data
    model = Model(interaction="majority").fit(X, y, H)
    field = H.local_field(y, "majority")
    chance = expit(2 * (X @ model.coef_[0] + model.intercept_ + model.beta_ * field))
    assert_array_equal(model.local_field_, field)
    assert_allclose(model.predict_proba(X), np.column_stack([1 - chance, chance]))
    assert_array_equal(model.predict(X), np.where(chance > 0.5, 1, -1))
    assert model.score(X, y) == np.mean(model.predict(X) == y)
    likelihoods = np.where(y > 0, chance, 1 - chance)
    assert model.log_pseudolikelihood_ == pytest.approx(np.log(likelihoods).mean())


@pytest.mark.parametrize(
    "container",
    [
        sp.csr_matrix,
        sp.coo_array,
        np.float32,
        np.asfortranarray,
        pd.DataFrame,
        pl.DataFrame,
        np.ndarray.tolist,
    ],
)
def test_any_container_of_x_gives_the_same_fit(data, container):
    X, y, H = data
    model, plain = Model().fit(container(X), y, H), Model().fit(X, y, H)
    assert_allclose(model.predict_proba(container(X)), plain.predict_proba(X), 0, 1e-6)


@pytest.mark.parametrize("labels", [(0, 1), (False, True), ("no", "yes"), (1.5, 7.0)])
@pytest.mark.parametrize("container", [list, pd.Series, pd.Categorical, pl.Series])
def test_any_two_labels_give_the_same_fit(data, labels, container):
    X, y, H = data
    model = Model().fit(X, container([labels[int(sign > 0)] for sign in y]), H)
    assert tuple(model.classes_) == labels
    assert model.beta_ == Model().fit(X, y, H).beta_


def test_layers_degrees_and_weights_enter_as_columns():
    X, y, _ = make_peer_classification(1000, 2, random_state=0)
    rng = np.random.default_rng(0)
    H = Hypergraph.from_groups(rng.integers(700, size=(1000, 2)))
    weights = rng.random(1000)
    model = Model(fit_degree=True).fit(X, y, H, sample_weight=weights)
    peer = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-12)
    columns = np.column_stack([X, H.degrees, H.local_field(y)])
    peer.fit(columns, y, sample_weight=weights)
    ours = np.hstack([model.coef_[0], model.degree_coef_, model.beta_])
    assert_allclose(2 * ours, peer.coef_[0], atol=1e-6)
    assert_allclose(model.predict_proba(X), peer.predict_proba(columns), atol=1e-6)


@pytest.mark.parametrize("betas", [(0.4, 0.0), (0.4, -0.3)])
def test_layers_of_pairs_and_triples_are_told_apart(betas):
    rng, n = np.random.default_rng(0), 30_000
    pairs, triples = (Hypergraph(rng.permutation(n).reshape(-1, k)) for k in (2, 3))
    H = Hypergraph.stack({"pairs": pairs, "triples": triples})
    X = rng.normal(size=(n, 1))
    y = HypergraphIsingSampler(H, [0.4], betas, random_state=0).sample(X)
    assert_allclose(Model().fit(X, y, H).beta_, betas, atol=0.04)


@pytest.mark.parametrize("shape", ["one group", "one hub"])
def test_giants_fit_and_sample(shape):
    n, rng = 100_000, np.random.default_rng(0)
    spokes = np.column_stack([np.zeros(n - 1, int), np.arange(1, n)])
    pairs = rng.permutation(n).reshape(-1, 2)
    giant = Hypergraph([range(n)] if shape == "one group" else spokes)
    H = Hypergraph.stack({"pairs": Hypergraph(pairs), "giant": giant})
    X = rng.normal(size=(n, 1))
    options = {"interaction": "pairwise", "random_state": 0}
    sampler = HypergraphIsingSampler(
        H, [0.4], [0.3, 0.1], intercept=0.5, burn_in=20, **options
    )
    # The giant's field is nearly constant, so it stands in for the intercept.
    model = Model(fit_intercept=False, **options).fit(X, sampler.sample(X), H)
    assert_allclose([model.coef_[0, 0], model.beta_[0]], [0.4, 0.3], atol=0.03)


@pytest.mark.parametrize(
    ("other", "constructor"),
    [
        (sp.eye_array(240), "from_adjacency"),
        (nx.path_graph(240), "from_networkx"),
        (xgi.Hypergraph([[0, 1]]), r"edges\.members"),
    ],
)
def test_other_network_types_name_their_constructor(data, other, constructor):
    with pytest.raises(TypeError, match=constructor):
        Model().fit(*data[:2], other)


def changed(array, at, value):
    array = array.astype(float)
    array[at] = value
    return array


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("X", lambda X: changed(X, (7, 2), np.nan), "NaN at row 7, column 2.*Imputer"),
        ("X", lambda X: changed(X, (7, 2), -np.inf), "-inf at row 7, column 2"),
        ("y", np.abs, "only one class"),
        ("y", lambda y: y[1:], "240 rows but y has 239"),
        ("sample_weight", lambda w: changed(w, 4, -1), "-1.0 at row 4"),
        ("hypergraph", lambda H: H[1:], "240 rows but the hypergraph has 239"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(data, name, spoil, message):
    model = Model().fit(*data)
    expected = model.predict_proba(data[0])
    names = ("X", "y", "hypergraph", "sample_weight")
    arguments = dict(zip(names, (*data, np.ones(240)), strict=True))
    arguments[name] = spoil(arguments[name])
    for key in ("X", "y", "sample_weight"):
        arguments[key].flags.writeable = False
    with pytest.raises(ValueError, match=message):
        model.fit(**arguments)
    assert_array_equal(model.predict_proba(data[0]), expected)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("C", 0),
        ("l1_ratio", 2),
        ("beta_bound", -1),
        ("tol", np.nan),
        ("solver", "lbfgs"),
        ("n_sweeps", 0.5),
        ("fit_degree", "no"),
        ("n_jobs", 0),
        ("random_state", "a"),
    ],
)
def test_bad_parameters_are_named(data, name, value):
    with pytest.raises(ValueError, match=f"{name}.*got {value!r}"):
        Model(**{name: value}).fit(*data)


def test_verbose_shows_progress(data, capsys):
    Model(verbose=1).fit(*data)
    assert "Fitting" in capsys.readouterr().err
