"""Networks of many shapes, and how often intervals cover the truth on them."""

from typing import NamedTuple

import numpy as np
from scipy.stats import norm

from peerlogit import Hypergraph, HypergraphIsingSampler, PeerGroupLogisticRegression
from peerlogit.inference import summarize
from tests import real_data

N_NODES = 2400
COEF, INTERCEPT = np.array([0.4, -0.3]), -0.1


def dealt(rng, size, times=1, n_nodes=N_NODES):
    """Deal everyone into groups of one size, once or more."""
    deals = [rng.permutation(n_nodes) for _ in range(times)]
    return Hypergraph(np.reshape(deals, (-1, size)), nodes=n_nodes)


def two_layers(rng):
    return Hypergraph.stack({"pairs": dealt(rng, 2), "fives": dealt(rng, 5)})


def nested(_):
    people = np.arange(N_NODES)
    return Hypergraph.from_groups({"home": people // 3, "street": people // 12})


#: The network, the interaction and beta.
DESIGNS = {
    "pairs": (lambda rng: dealt(rng, 2), "product", 0.5),
    "triples": (lambda rng: dealt(rng, 3), "product", 0.5),
    "groups of 5": (lambda rng: dealt(rng, 5), "majority", 0.4),
    "groups of 8": (lambda rng: dealt(rng, 8), "pairwise", 0.5),
    "overlapping groups": (lambda rng: dealt(rng, 4, times=3), "pairwise", 0.2),
    "two layers": (two_layers, "pairwise", [0.3, 0.4]),
    "homes in streets": (nested, "pairwise", [0.3, 0.3]),
    "beta = 0": (lambda rng: dealt(rng, 4, times=2), "pairwise", 0.0),
    "kfamily's network": (lambda _: real_data.network("kfamily")[2], "pairwise", 0.15),
    "20 groups of 100": (lambda rng: dealt(rng, 100, n_nodes=2000), "pairwise", 0.5),
}


class Coverage(NamedTuple):
    """The share of intervals that cover each of θ and β, among those given."""

    sandwich: np.ndarray
    naive: np.ndarray
    n_refused: int


def naive_errors(model, X):
    """Return the errors of a logistic regression that takes the field for a column."""
    Z = np.column_stack([np.ones(len(X)), X, model.local_field_])
    variance = 4 * model.predict_proba(X).prod(axis=1)
    return np.diag(np.linalg.inv((Z.T * variance) @ Z)) ** 0.5


def experiment(design, n_samples):
    """Return X, samples of y, the network, the interaction and the true parameters."""
    build, interaction, beta = DESIGNS[design]
    rng = np.random.default_rng(0)
    H = build(rng)
    X, truth = rng.normal(size=(H.n_nodes, 2)), np.hstack([INTERCEPT, COEF, beta])
    sampler = HypergraphIsingSampler(
        H, COEF, beta, intercept=INTERCEPT, interaction=interaction, random_state=rng
    )
    return X, sampler.sample(X, n_samples), H, interaction, truth


def covers(interval, truth):
    return (interval[..., 0] <= truth) & (truth <= interval[..., 1])


def measure(design, n_samples=1000):
    X, samples, H, interaction, truth = experiment(design, n_samples)
    sandwich, naive = [], []
    for y in samples:
        model = PeerGroupLogisticRegression(interaction=interaction).fit(X, y, H)
        miss = abs(np.hstack([model.intercept_, *model.coef_, model.beta_]) - truth)
        naive.append(miss <= norm.ppf(0.975) * naive_errors(model, X))
        try:
            interval = summarize(model, X).conf_int
        except ValueError:  # not positive definite
            continue
        sandwich.append(covers(interval, truth))
    shares = (np.mean(covered, axis=0)[1:] for covered in (sandwich, naive))
    return Coverage(*shares, n_samples - len(sandwich))
