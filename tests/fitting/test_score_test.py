import numpy as np
import pytest

from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.datasets import make_peer_classification
from tests.studies import false_alarms


@pytest.mark.parametrize("share_hidden", [0, 0.2])
@pytest.mark.parametrize(
    ("n", "beta", "word"), [(3000, 0.5, "agree"), (40_000, -0.5, "differ")]
)
def test_pairwise_data_are_named(n, beta, word, share_hidden):
    X, y, H = make_peer_classification(
        n, 2, edge_size=5, degree=1, beta=beta, interaction="pairwise", random_state=0
    )
    y = np.where(np.random.default_rng(0).random(n) < share_hidden, np.nan, y)
    with pytest.warns(UserWarning, match=f"groups {word} more.*'pairwise'"):
        Model(n_sweeps=20).fit(X, y, H)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["triples, no peer effect", "four triples each"])
def test_product_data_stay_silent_in_99_fits_of_100(design):
    assert false_alarms.share_warned("product", *false_alarms.DESIGNS[design]) <= 0.01
