import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression

from peerlogit import Hypergraph
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.datasets import make_peer_classification
from peerlogit.exceptions import IdentifiabilityWarning


@pytest.mark.parametrize("interaction", ["pairwise", "product"])
@pytest.mark.parametrize(
    ("share", "held_out", "likelihood"),
    [
        (0.5, False, "auto"),
        (0.5, True, "auto"),
        (0.2, True, "pseudo"),
        (0.4, False, "pseudo"),
    ],
)
@pytest.mark.filterwarnings("ignore:Members of the groups")  # 1 in 400 fits, by chance
def test_hidden_outcomes_do_not_bias_beta(share, held_out, likelihood, interaction):
    betas = []
    for seed in range(10):
        X, y, H = make_peer_classification(
            12_000, 2, degree=1, beta=0.6, interaction=interaction, random_state=seed
        )
        known = np.random.default_rng(seed).random(len(y)) > share
        model = Model(interaction=interaction, likelihood=likelihood)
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


def test_weights_and_the_penalty_count_only_known_rows():
    """With β held at 0, hidden peers do nothing, and scikit-learn has the answer."""
    X, y, H = make_peer_classification(300, 2, edge_size=2, random_state=0)
    rng = np.random.default_rng(0)
    known = rng.random(300) < 0.6
    for weights in (None, rng.uniform(0, 3, 300) * (2 + y)):
        model = Model(C=0.02, beta_bound=0).fit(
            X, np.where(known, y, np.nan), H, weights
        )
        theirs = LogisticRegression(C=0.02, tol=1e-10)
        theirs.fit(X[known], y[known], None if weights is None else weights[known])
        assert_allclose(2 * model.coef_, theirs.coef_, atol=1e-4)
        assert_allclose(2 * model.intercept_, theirs.intercept_, atol=1e-4)


def test_hidden_outcomes_that_tip_into_one_class_are_reported():
    rng = np.random.default_rng(0)
    districts = np.arange(1800) // 30
    X = rng.standard_normal((1800, 1))
    y = X[:, 0] + rng.normal(-0.5, 0.6, 60)[districts] + rng.logistic(size=1800) > 0
    H = Hypergraph.from_groups(districts, sizes=np.full(1800, 300))
    model = Model(interaction="pairwise", likelihood="pseudo")
    with pytest.warns(IdentifiabilityWarning, match="Too few outcomes are known"):
        model.fit(X, y, H)
