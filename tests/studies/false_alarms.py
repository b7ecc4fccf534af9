"""How often the score test of a product fit warns."""

import warnings

import numpy as np

from peerlogit import Hypergraph, HypergraphIsingSampler, PeerGroupLogisticRegression

N_FITS = 1000
#: nodes, edge size, edges at a node, beta, intercept, share hidden
DESIGNS = {
    "triples, no peer effect": (1200, 3, 1, 0.0, 0.0, 0.0),
    "triples": (1200, 3, 1, 0.5, 0.0, 0.0),
    "triples, strong": (1200, 3, 1, 1.0, 0.3, 0.0),
    "triples, 120 people": (120, 3, 1, 0.5, 0.0, 0.0),
    "four triples each": (1200, 3, 4, 0.25, 0.3, 0.0),
    "fives": (1200, 5, 1, 0.5, 0.0, 0.0),
    "fours, rare outcome": (1200, 4, 1, 0.3, -1.2, 0.0),
    "tens": (1200, 10, 1, -0.5, 0.0, 0.0),
    "fours, a fifth hidden": (1200, 4, 1, 0.5, 0.0, 0.2),
}


def share_warned(interaction, n, size, degree, beta, intercept, hidden):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 2))
    H = Hypergraph(
        np.hstack([rng.permutation(n) for _ in range(degree)]).reshape(-1, size)
    )
    sampler = HypergraphIsingSampler(
        H,
        [0.5, -0.3],
        beta,
        intercept=intercept,
        interaction=interaction,
        random_state=0,
    )
    n_fits = N_FITS if interaction == "product" else N_FITS // 10
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for y in sampler.sample(X, n_fits):
            y = np.where(rng.random(n) < hidden, np.nan, y)
            PeerGroupLogisticRegression(n_sweeps=20).fit(X, y, H)
    return sum("score test" in str(each.message) for each in caught) / n_fits
