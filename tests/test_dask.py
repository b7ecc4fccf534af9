"""joblib's Dask backend, on a real cluster of two processes on loopback."""

import joblib
import numpy as np
import pytest
import sklearn
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.datasets import make_peer_classification
from peerlogit.hypergraph._network import Network
from peerlogit.inference import summarize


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


def test_the_bootstrap_matches_and_sends_the_network_once(client, sent):
    X, y, H = make_peer_classification(2000, random_state=0)
    model, options = Model().fit(X, y, H), {"method": "bootstrap", "n_bootstrap": 400}
    local = summarize(model, X, **options)
    with joblib.parallel_config(backend="dask"):
        remote = summarize(model, X, n_jobs=-1, **options)
    assert_array_equal(remote.covariance, local.covariance)
    assert 1 <= len(sent) <= 4  # for 20 tasks
