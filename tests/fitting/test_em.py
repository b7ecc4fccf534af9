import numpy as np
import pytest
from numpy.testing import assert_allclose

from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.datasets import make_peer_classification


@pytest.mark.parametrize("share", [0.2, 0.5])
@pytest.mark.parametrize("held_out", [False, True])
@pytest.mark.parametrize("interaction", ["pairwise", "product"])
def test_hidden_outcomes_do_not_bias_beta(share, held_out, interaction):
    betas = []
    for seed in range(10):
        X, y, H = make_peer_classification(
            4000, 2, degree=1, beta=0.6, interaction=interaction, random_state=seed
        )
        known = np.random.default_rng(seed).random(len(y)) > share
        model = Model(interaction=interaction)
        if held_out:
            model.fit(X[known], y[known], H[known])
        else:
            model.fit(X, np.where(known, y, np.nan), H)
        betas.append(model.beta_)
    assert np.mean(betas) == pytest.approx(0.6, abs=0.05)


def test_with_nothing_hidden_the_seed_does_not_matter(data):
    first, second = (Model(random_state=seed).fit(*data) for seed in (0, 1))
    assert first.beta_ == second.beta_


def test_none_and_nan_are_the_same_unknown(data):
    X, y, H = data
    hidden = np.arange(len(y)) % 7 == 0
    words = np.where(hidden, None, np.where(y > 0, "yes", "no")).tolist()
    by_nan, by_none = Model().fit(X, np.where(hidden, np.nan, y), H), Model()
    assert by_none.fit(X, words, H).classes_.tolist() == ["no", "yes"]
    assert_allclose(by_none.predict_proba(X), by_nan.predict_proba(X))
