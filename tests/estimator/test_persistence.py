"""What users stored must open in every later release. Never rewrite the fixtures."""

import copy
import pickle
import pickletools
import warnings
from pathlib import Path

import joblib
import maketables
import numpy as np
import pandas as pd
import pytest
import skops.io
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import InconsistentVersionWarning

from peerlogit import Hypergraph
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.datasets import make_peer_classification
from peerlogit.inference import marginal_effects, summarize
from peerlogit.io import read_hif

STORED = Path(__file__).parents[1] / "stored"


def by_pickle(model, folder):
    return pickle.loads(pickle.dumps(model))


def by_joblib(model, folder):
    (path,) = joblib.dump(model, folder / type(model).__name__)
    return joblib.load(path, mmap_mode="r")


def by_skops(model, folder):
    data = skops.io.dumps(model)
    untrusted = skops.io.get_untrusted_types(data=data)
    assert untrusted == [f"{type(model).__module__}.{type(model).__name__}"]
    return skops.io.loads(data, trusted=untrusted)


def by_deepcopy(model, folder):
    return copy.deepcopy(model)


@pytest.mark.parametrize("round_trip", [by_pickle, by_joblib, by_skops, by_deepcopy])
@pytest.mark.parametrize("ids", [range(240), [f"p{i}" for i in range(240)]])
def test_round_trips_predict_identically(data, round_trip, ids, tmp_path):
    X, y = pd.DataFrame(data[0], ids, list("abc")), np.where(data[1] > 0, "yes", "no")
    people = np.arange(240)
    H = Hypergraph.from_groups({"a": people // 3, "b": people % 100}, nodes=ids)
    model = Model(interaction="pairwise", random_state=None)
    model.fit(X[40:], y[40:], H[40:])
    loaded, part = round_trip(model, tmp_path), round_trip(H[:40], tmp_path)
    assert_array_equal(loaded.predict_proba(X), model.predict_proba(X))
    assert_array_equal(loaded.predict_proba(X[:40], part), model.predict_proba(X[:40]))


def test_a_pickle_names_no_private_class_and_holds_no_x():
    X, y, H = make_peer_classification(1000, 100, random_state=0)
    data = pickle.dumps(Model().fit(X, y, H))
    words = [word for _, word, _ in pickletools.genops(data) if isinstance(word, str)]
    assert [w for w in words if "peerlogit" in w] == [Model.__module__]
    assert len(data) < X.nbytes / 10


@pytest.mark.parametrize("saved", [Model(), Hypergraph([(0, 1)])])
def test_a_newer_format_is_refused(saved):
    newer = saved.__getstate__()["format"] + 1
    with pytest.raises(ValueError, match=rf"format {newer}.*Upgrade"):
        copy.copy(saved).__setstate__(saved.__getstate__() | {"format": newer})


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.filterwarnings("ignore:.*independent groups")
@pytest.mark.parametrize("number", [1, 2, 3, 4, 5])
def test_every_format_opens(number):
    stored = pickle.loads((STORED / f"format_{number}.pkl").read_bytes())
    assert clone(stored["model"]).get_params().keys() == Model().get_params().keys()
    X, H = stored["X"], stored["hypergraph"]
    assert_allclose(stored["model"].predict_proba(X), stored["probabilities"])
    assert_allclose(summarize(stored["model"], X).std_error, stored["errors"])
    # Hidden peers are simulated, so a later sampler may move these a little.
    held_out = stored["fold"].predict_proba(X[:10], stored["slice"])
    assert_allclose(held_out, stored["held_out"], atol=0.02)
    for network in (H, read_hif(STORED / "format_1.hif.json")):
        assert network.layer_names == ("home", "work")
        assert network.nodes.tolist() == [f"p{i}" for i in range(60)]
        assert_allclose(network.local_field(stored["y"], "pairwise"), stored["field"])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.filterwarnings("ignore:.*have no peers in")
@pytest.mark.parametrize(("number", "count"), [(2, 4), (3, 7), (4, 12), (5, 18)])
def test_every_kind_of_model_predicts_as_it_did(number, count):
    kinds = pickle.loads((STORED / f"format_{number}.pkl").read_bytes())["kinds"]
    assert len(kinds) == count
    for model, X, probabilities in kinds:
        assert_allclose(model.predict_proba(X), probabilities, atol=1e-6)


def test_a_format_1_slice_keeps_what_its_parent_left_out(data):
    X, y, H = data
    state = H[40:][:150].__getstate__()
    del state["network"]["index"]
    part = copy.copy(H)
    part.__setstate__(state | {"format": 1, "parent": state.pop("ancestors")[0]})
    model = Model(interaction="pairwise").fit(X[40:190], y[40:190], part)
    assert_array_equal(model.predict(X[190:]), model.predict(X[190:], H[190:]))


@pytest.mark.parametrize("round_trip", [by_pickle, by_skops])
@pytest.mark.parametrize("names_nodes", [False, True])
def test_times_with_a_zone_survive(data, round_trip, names_nodes, tmp_path):
    ids = pd.date_range("2020-10-24", periods=240, freq="h", tz="Europe/Paris")
    X, nodes = pd.DataFrame(data[0], ids), ids if names_nodes else None
    H = Hypergraph.from_groups(ids[np.arange(240) // 3], nodes=nodes)
    model = Model(interaction="pairwise").fit(X, data[1], H)
    expected = model.predict_proba(X)[::-1]
    assert_allclose(round_trip(model, tmp_path).predict_proba(X[::-1]), expected)


def stored(name):
    with warnings.catch_warnings(action="ignore", category=InconsistentVersionWarning):
        return pickle.loads((STORED / f"{name}.pkl").read_bytes())


@pytest.mark.parametrize("number", [1, 2, 3, 4, 5])
def test_results_of_every_format_open_whole(number):
    saved = stored(f"results_{number}")
    for result, table in saved["results"]:
        result = pickle.loads(pickle.dumps(result))
        for name, values in table.items():
            assert result.to_frame()[name].tolist() == pytest.approx(
                values, nan_ok=True
            )
        assert result.names[0] in repr(result)
        assert result.to_html().startswith("<table>")
        assert result.plot(Figure().subplots()).get_title()
    summary = saved["results"][0][0]
    assert summary.wald_test("beta").p_value == pytest.approx(summary.p_value[-1])
    assert "beta" in maketables.ETable([summary]).make("tex")
    assert saved["sampler"].sample(np.zeros((240, 2))).shape == (240,)
    with pytest.raises(ValueError, match=r"format 6.*Upgrade"):
        copy.copy(summary).__setstate__(summary.__getstate__() | {"format": 6})


@pytest.mark.filterwarnings("ignore:.*(too small to pin|sample weights move)")
@pytest.mark.parametrize("number", [2, 3, 4, 5])
def test_formulas_predict_as_they_did(number):
    saved = stored(f"pipelines_{number}")
    table = pd.DataFrame(saved["columns"])
    for model, probabilities in saved["pipelines"]:
        for each in (model, pickle.loads(pickle.dumps(model))):
            assert_allclose(each.predict_proba(table), probabilities, atol=1e-9)
            assert np.isfinite(marginal_effects(each, table).total).all()
        assert clone(model).fit(table).predict_proba(table).shape == (len(table), 2)


def test_an_old_random_effect_says_that_it_lacks_the_scores():
    model, X, H, was_fitted = stored("pipelines_2")["random_effects"]
    with pytest.warns(UserWarning, match="did not keep the training rows' scores"):
        model.predict_proba(X[~was_fitted], H[~was_fitted])
    assert model.predict_proba(X, H).shape == (240, 2)


def test_an_older_treatments_effects_lack_only_the_means():
    result = stored("results_3")["results"][4][0]
    assert np.isnan(result.untreated_conf_int).all()
    assert "spillover" in str(result)
    assert "mean if" not in str(result)
