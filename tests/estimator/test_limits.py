"""Too much to fit is refused at once, and too little to tell β is warned of."""

import numpy as np
import pytest

from peerlogit import Hypergraph, PeerGroupClassifier, PeerGroupLogisticRegression
from peerlogit.datasets import make_peer_classification
from peerlogit.exceptions import IdentifiabilityWarning
from peerlogit.inference import summarize


@pytest.mark.parametrize(
    "model", [PeerGroupClassifier(), PeerGroupLogisticRegression()]
)
def test_too_many_classes(model):
    with pytest.raises(ValueError, match=r"50,000 classes, but the limit .* is 2,684"):
        model.fit(np.zeros((50_000, 1)), np.arange(50_000))


def test_too_many_layers():
    X = np.arange(4 * 2001).reshape(4, -1) // 4002
    with pytest.raises(ValueError, match="2,001 layers, but the limit is 2,000"):
        PeerGroupClassifier(groups=list(range(2001))).fit(X, [0, 1, 0, 1])


def test_too_many_unsampled_members():
    with pytest.raises(ValueError, match=r"39,999,996 people .* limit is 30,000,000"):
        Hypergraph.from_groups([1, 1, 2, 2], sizes=20_000_000)


def test_few_known_outcomes_warn_unless_beta_is_held():
    X, y, H = make_peer_classification(1500, 40, n_classes=3, random_state=1)
    draws = np.random.default_rng(1).random(1500)
    model = PeerGroupLogisticRegression(interaction="pairwise", C=1)
    with pytest.warns(IdentifiabilityWarning, match="Too few outcomes are known"):
        model.fit(X, np.where(draws < 0.06, y, np.nan), H)
    assert abs(model.fit(X, np.where(draws < 0.4, y, np.nan), H).beta_ - 0.5) < 0.3
    model.set_params(beta_bound=0.5).fit(X, np.where(draws < 0.06, y, np.nan), H)
    assert abs(model.beta_) <= 0.5


def test_few_known_outcomes_warn_in_the_full_likelihood_and_keep_their_errors():
    X, y, H = make_peer_classification(
        1500, 5, degree=1, interaction="pairwise", random_state=0
    )
    y = np.where(np.random.default_rng(0).random(1500) < 0.06, y, np.nan)
    model = PeerGroupLogisticRegression(interaction="pairwise", likelihood="full")
    with pytest.warns(IdentifiabilityWarning, match="Too few outcomes are known"):
        model.fit(X, y, H)
    with pytest.warns(UserWarning, match="Too few outcomes|independent groups"):
        summary = summarize(model, X)
    assert np.isfinite(summary.std_error).all()
    assert any("Too few outcomes are known" in each for each in summary.notes)
