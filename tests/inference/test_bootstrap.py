import warnings

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from peerlogit import HypergraphIsingSampler
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.datasets import make_peer_classification
from peerlogit.inference import summarize


def bootstrap(model, X, n_bootstrap, **options):
    return summarize(model, X, method="bootstrap", n_bootstrap=n_bootstrap, **options)


def test_it_agrees_with_the_sandwich():
    X, y, H = make_peer_classification(3000, 2, random_state=0)
    model = Model().fit(X, y, H)
    assert_allclose(
        bootstrap(model, X, 500).std_error, summarize(model, X).std_error, rtol=0.12
    )


def test_n_jobs_changes_nothing_and_verbose_shows_progress(data, capsys):
    model = Model().fit(*data)
    assert_array_equal(
        bootstrap(model, data[0], 50).covariance,
        bootstrap(model, data[0], 50, n_jobs=2, verbose=1).covariance,
    )
    assert "50/50" in capsys.readouterr().err


def test_it_hides_what_was_hidden_at_fit():
    options = {"interaction": "pairwise", "random_state": 0}
    X, y, H = make_peer_classification(1200, 1, degree=1, **options)
    hidden = np.random.default_rng(0).random(1200) < 0.5

    def fit(y):
        return Model(n_sweeps=20, **options).fit(X, np.where(hidden, np.nan, y), H)

    model = fit(y)
    sampler = HypergraphIsingSampler(
        H, model.coef_, model.beta_, intercept=model.intercept_, **options
    )
    spread = np.std([fit(sample).beta_ for sample in sampler.sample(X, 100)])
    error = bootstrap(model, X, 100).std_error[-1]
    assert error == pytest.approx(spread, rel=0.3)  # three standard errors
    assert error > 1.4 * summarize(Model(**options).fit(X, y, H), X).std_error[-1]


def test_failed_replicates_are_reported(data):
    X, y, H = data
    rare = np.isin(range(240), [*np.flatnonzero(y > 0)[:2], *np.flatnonzero(y < 0)[:2]])
    X = np.column_stack([X, rare])
    with pytest.warns(UserWarning, match="of 60 replicates failed"):
        summary = bootstrap(Model().fit(X, y, H), X, 60)
    assert summary.n_failed > 0
    assert f"{summary.n_failed} of 60" in str(summary)


@pytest.mark.parametrize("options", [{"C": 0.1}, {"coef_bound": 0.1}])
def test_a_shrunken_estimate_is_said_to_be_one(data, options):
    with pytest.warns(UserWarning, match="need not cover"):
        bootstrap(Model(**options).fit(*data), data[0], 10)


def test_the_bootstrap_keeps_the_weights(data):
    """A quarter of the rows carry the weight, which doubles the errors."""
    X, y, H = data
    model = Model(interaction="pairwise").fit(
        X, y, H, np.where(np.arange(240) % 4, 0.02, 1)
    )
    with warnings.catch_warnings(action="ignore"):
        found = summarize(model, X, method="bootstrap", n_bootstrap=300).std_error
    assert_allclose(found, summarize(model, X).std_error, rtol=0.35)


def test_the_multiprocessing_backend_gives_the_same_errors(data):
    model, options = Model().fit(*data), {"method": "bootstrap", "n_bootstrap": 24}
    with joblib.parallel_config("multiprocessing"):
        found = summarize(model, data[0], **options).std_error
    assert_allclose(found, summarize(model, data[0], **options).std_error)
