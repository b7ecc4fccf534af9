"""Rings of four people, whose effects can be enumerated."""

import itertools

import numpy as np
from scipy.special import softmax

from peerlogit import Hypergraph, HypergraphIsingSampler

N_NODES, TRUTH = 1600, np.array([-0.1, 0.4, -0.3, 0.3])
STATES = np.array(list(itertools.product([-1, 1], repeat=4)))
F = (STATES * np.roll(STATES, 1, axis=1)).sum(axis=1)


def rings(rng, n_samples=None):
    people = np.arange(N_NODES).reshape(-1, 4)
    H = Hypergraph(
        np.column_stack([people.ravel(), np.roll(people, 1, axis=1).ravel()])
    )
    X = rng.normal(size=(N_NODES, 2))
    sampler = HypergraphIsingSampler(
        H, TRUTH[1:3], TRUTH[3], intercept=TRUTH[0], random_state=rng
    )
    return X, sampler.sample(X, n_samples), H


def enumerated(params, X, X_new):
    """Return the direct, indirect and total effects, multiplier and spillovers."""
    old, new = (
        softmax(
            (params[0] + each @ params[1:3]).reshape(-1, 4) @ STATES.T + params[3] * F,
            1,
        )
        for each in (X, X_new)
    )
    means, sums = old @ STATES, STATES.sum(axis=1)
    own, total = np.mean(1 - means**2), np.mean(old @ sums**2 - (old @ sums) ** 2) / 4
    change, changed = ((new - old) @ STATES).ravel() / 2, (X != X_new).any(axis=1)
    slopes = np.outer([own, total - own, total], params[1:3] / 2).ravel()
    return np.array(
        [
            *slopes,
            total / own,
            change[changed].sum(),
            change[~changed].sum(),
            change.sum(),
        ]
    )
