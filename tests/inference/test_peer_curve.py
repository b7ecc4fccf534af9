"""The plot of a peer effect."""

import numpy as np
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from peerlogit import HypergraphIsingSampler
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.datasets import make_peer_classification
from peerlogit.inference import plot_peer_effect


def test_the_dots_are_adjusted_as_the_curve_is():
    """Peers share a strong covariate, so raw rates are far steeper than the curve."""
    X, _, H = make_peer_classification(
        120_000, 1, edge_size=4, degree=1, random_state=0
    )
    X = H.peer_mean(X) * 3 + X
    y = HypergraphIsingSampler(
        H, [0.5], 0.3, interaction="pairwise", random_state=0
    ).sample(X)
    ax = plot_peer_effect(
        Model(interaction="pairwise").fit(X, y, H), X, ax=Figure().subplots()
    )
    shares, rates = np.transpose(ax.collections[-1].get_offsets())
    assert_allclose(rates, np.interp(shares, *ax.lines[0].get_data()), atol=0.02)
