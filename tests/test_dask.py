"""Searches and single fits, on a real cluster of two processes on loopback."""

import itertools
import os
import signal
import subprocess
import sys
import tracemalloc
import warnings

import dask
import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from peerlogit import Hypergraph
from peerlogit import HypergraphIsingSampler as Sampler
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.datasets import make_peer_classification
from peerlogit.diagnostics import diagnose
from peerlogit.exceptions import UnknownRowsWarning
from peerlogit.inference import spillover, summarize
from peerlogit.network import Network
from peerlogit.utils import RemoteMatrix


@pytest.fixture(scope="module")
def client():
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, **addresses)
    with cluster, Client(cluster) as client:
        yield client


@pytest.fixture
def sent(monkeypatch):
    """Count the times that a whole network is serialised in this process."""
    calls = []

    def counted(method):
        return lambda self, *args: calls.append(1) or method(self, *args)

    for name in ("to_state", "__reduce_ex__"):
        monkeypatch.setattr(Network, name, counted(getattr(Network, name)))
    return calls


@pytest.mark.slow
@pytest.mark.parametrize("routing", [False, True])
def test_a_search_matches_and_sends_the_network_once(client, sent, routing):
    X, y, H = make_peer_classification(2000, random_state=0)
    grid = {"peergrouplogisticregression__C": np.geomspace(0.001, 1, 8)}
    pipe = make_pipeline(StandardScaler(), Model(n_sweeps=40))
    key = "hypergraph" if routing else "peergrouplogisticregression__hypergraph"

    def scores(n_jobs, hypergraph):
        search = GridSearchCV(pipe, grid, scoring="roc_auc", n_jobs=n_jobs)
        with sklearn.config_context(enable_metadata_routing=routing):
            search.fit(X, y, **{key: hypergraph})
            return [*search.cv_results_["mean_test_score"], search.score(X, y)]

    local = scores(None, H)
    with joblib.parallel_config(backend="dask"):
        remote = scores(-1, H if routing else client.scatter(H, hash=False))
    assert_array_equal(remote, local)
    assert 1 <= len(sent) <= 4  # for 40 tasks


@pytest.mark.slow
def test_the_bootstrap_matches_and_sends_the_network_once(client, sent):
    X, y, H = make_peer_classification(2000, random_state=0)
    model, options = Model().fit(X, y, H), {"method": "bootstrap", "n_bootstrap": 400}
    local = summarize(model, X, **options)
    with joblib.parallel_config(backend="dask"):
        remote = summarize(model, X, n_jobs=-1, **options)
    assert_array_equal(remote.covariance, local.covariance)
    assert 1 <= len(sent) <= 4  # for 20 tasks


def chunked(X, kind):
    if kind == "frame":
        return dd.from_pandas(pd.DataFrame(X).add_prefix("x"), npartitions=3)
    array = da.from_array(X, chunks=(len(X) // 3 + 1, 2 if kind == "columns" else -1))
    return array[da.isfinite(array[:, 0])] if kind == "unknown sizes" else array


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("frame", {}),
        ("columns", {"fit_degree": True}),
        ("unknown sizes", {"likelihood": "full"}),
        ("rows", {"n_classes": 3}),
    ],
)
def test_a_fit_across_workers_equals_the_local_one(client, kind, options):
    options = dict(options)
    X, y, _ = make_peer_classification(
        900, 3, n_classes=options.pop("n_classes", 2), random_state=0
    )
    H = Hypergraph.from_groups(
        np.minimum(np.arange(900) // 3, 280) + np.arange(900) % 7 // 6 * 300
    )
    remote, model = chunked(X, kind), Model(interaction="pairwise", **options)
    expected = summarize(model.fit(X, y, H), X), model.predict_proba(X)
    found = summarize(model.fit(remote, da.from_array(y), H), remote)
    assert_allclose(found.estimate, expected[0].estimate, atol=1e-5)
    assert_allclose(found.covariance, expected[0].covariance, rtol=1e-4, atol=1e-8)
    assert_allclose(model.predict_proba(remote), expected[1], atol=1e-5)


def test_the_client_never_holds_x_and_a_lost_worker_loses_nothing(client, monkeypatch):
    X = da.random.default_rng(0).standard_normal((150_000, 60), chunks=(30_000, 60))
    X, H = X.persist(), Hypergraph(np.arange(150_000).reshape(-1, 3))
    y = (X[:, 0] + da.random.default_rng(1).logistic(size=150_000) > 0).compute()
    tracemalloc.start()
    first = Model().fit(X, y, H)
    first.predict_proba(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.4 * X.nbytes

    calls, run = itertools.count(), RemoteMatrix.map

    def killing(self, functions):
        if next(calls) == 4:
            os.kill(min(client.run(os.getpid).values()), signal.SIGTERM)
        return run(self, functions)

    monkeypatch.setattr(RemoteMatrix, "map", killing)
    assert_allclose(Model().fit(X, y, H).coef_, first.coef_, atol=1e-10)
    assert next(calls) > 5


CALLS_ON_ONE_MACHINE = [
    lambda model, X, y, H: (
        Model(interaction=None, fixed_effects="peers").fit(X, y, H).coef_
    ),
    lambda model, X, y, H: summarize(model, X, method="bootstrap", n_bootstrap=9).z,
    lambda model, X, y, H: spillover(model, X, X + 1).total,
    lambda model, X, y, H: diagnose(model, X).value,
    lambda model, X, y, H: H.peer_mean(X),
    lambda model, X, y, H: Sampler(H, [1, 0, 0], 0.3, random_state=0).sample(X),
]


@pytest.fixture
def no_cluster():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.usefixtures("no_cluster")
@pytest.mark.parametrize("call", CALLS_ON_ONE_MACHINE)
def test_x_is_gathered_with_a_warning_unless_it_is_too_large(data, call):
    X, y, H = data
    model = Model(interaction="pairwise").fit(X, y, H)
    with pytest.warns(UserWarning, match="was gathered"):
        assert_allclose(call(model, da.from_array(X, 100), y, H), call(model, X, y, H))
    huge = da.from_delayed(dask.delayed(pytest.fail)("computed"), (10**9, 3), float)
    with pytest.raises(TypeError, match=r"22 GiB.*X\.compute\(\)"):
        call(model, huge, y, H)


@pytest.mark.usefixtures("no_cluster")
def test_rows_that_move_are_refused_until_they_are_pinned(data):
    X, y, H = data
    model = Model(interaction="pairwise")
    table = pd.DataFrame(X).add_prefix("x").assign(y=y, home=np.arange(240) // 3)
    frame = dd.from_pandas(
        table.sample(frac=1, random_state=0, ignore_index=True), 4
    ).set_index("home", shuffle_method="disk")
    H = Hypergraph.from_groups(table.home)
    with pytest.raises(ValueError, match=r"frame\.persist"):
        model.fit(frame[["x0", "x1"]], frame.y, H)
    frame, expected = frame.persist(), model.fit(table[["x0", "x1"]], y, H).coef_
    assert_allclose(
        model.fit(frame[["x0", "x1"]], frame.y, H).coef_, expected, atol=1e-6
    )
    passes = itertools.count()
    turning = da.from_array(X, (120, 3)).map_blocks(
        lambda chunk: np.roll(chunk, next(passes), axis=0), dtype=float
    )
    with pytest.raises(ValueError, match="change each time"):
        model.fit(turning, y, H)


@pytest.mark.usefixtures("no_cluster")
def test_groups_clusters_masks_and_series_are_read_as_from_pandas(data):
    X, y, _ = data
    table = pd.DataFrame(
        {"x": X[:, 0], "home": np.arange(240) // 3, "town": np.arange(240) // 6}
    )
    table.index = [f"p{at:03}" for at in range(240)]
    frame, model = dd.from_pandas(table, 3), Model(interaction="pairwise")
    assert Hypergraph.from_groups(frame[["home", "town"]]).layer_names == (
        "home",
        "town",
    )
    H = Hypergraph.from_groups(frame.home)
    with pytest.raises(ValueError, match="another order"):
        model.fit(dd.from_pandas(table[::-1], 3, sort=False), y, H)
    model.fit(table[["x", "town"]], y, H)
    found, expected = (
        summarize(model, each[["x", "town"]], cluster="town") for each in (frame, table)
    )
    assert_allclose(found.std_error, expected.std_error)
    with pytest.raises(ValueError, match="to_frame"):
        model.fit(frame.x, y, H)
    masked = da.ma.masked_greater(da.from_array(X, 100), 9)
    assert_allclose(model.fit(masked, y, H).coef_, model.fit(X, y, H).coef_)
    with pytest.raises(ValueError, match="NaN at row"):
        model.fit(da.ma.masked_greater(masked, 1), y, H)


def test_a_dask_frame_is_checked_like_any_other(data):
    X, y, H = data
    table = pd.DataFrame(X, index=np.arange(240)[::-1] + 1000).add_prefix("x")
    model = Model(interaction="pairwise")
    with dask.config.set(scheduler="synchronous"):
        with pytest.warns(UnknownRowsWarning):  # from_pandas sorts by the index
            model.fit(dd.from_pandas(table, 2), pd.Series(y, table.index), H)
        table.iloc[7, 1] = np.nan
        with pytest.raises(ValueError, match="NaN at row 7, column 'x1'"):
            model.fit(dd.from_pandas(table, 2, sort=False), y, H)


def test_dask_is_imported_on_need_and_needs_no_cluster():
    script = """
import sys
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.datasets import make_peer_classification

X, y, H = make_peer_classification(300, random_state=0)
beta = Model().fit(X, y, H).beta_
assert "dask" not in sys.modules
import dask.array as da
print(Model().fit(da.from_array(X, chunks=100), y, H).beta_ - beta)
"""
    assert abs(float(subprocess.check_output([sys.executable, "-c", script]))) < 1e-6


@pytest.mark.parametrize("chunk", [299, 300, 900])
@pytest.mark.parametrize("network", ["homes", "random", "schools"])
def test_errors_are_the_same_wherever_ties_cross_the_chunks(client, network, chunk):
    X, y, H = make_peer_classification(900, 6, random_state=0)
    if network != "random":
        H = Hypergraph.from_groups(np.arange(900) // (3 if network == "homes" else 20))
    model = Model(interaction="pairwise").fit(X, y, H)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*independent groups")
        local, remote = (summarize(model, Z) for Z in (X, da.from_array(X, (chunk, 6))))
    assert_allclose(remote.covariance, local.covariance, rtol=1e-8, atol=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["threading", "loky", "dask"])
def test_compiled_chains_run_alike_on_every_kind_of_worker(client, backend):
    X, y, H = make_peer_classification(600, 1, edge_size=2, degree=4, random_state=0)
    model, options = Model().fit(X, y, H), {"method": "bootstrap", "n_bootstrap": 60}
    local = summarize(model, X, **options), spillover(model, X, X + 1, n_samples=200)
    with joblib.parallel_config(backend=backend):
        errors = summarize(model, X, n_jobs=2, **options)
        effects = spillover(model, X, X + 1, n_samples=200, n_jobs=2)
    assert_array_equal(errors.covariance, local[0].covariance)
    assert_array_equal(effects.change, local[1].change)
    assert effects.total_error.any()  # so chains did run
