"""How often do intervals on effects cover the truth? Run: python -m benchmarks.effects

People sit in rings of four, so that the truth can be enumerated.
"""

import itertools

import numpy as np
from scipy.special import softmax

from benchmarks.coverage import covers, percentages
from benchmarks.timing import print_header, print_row
from peerlogit import Hypergraph, HypergraphIsingSampler, PeerGroupLogisticRegression
from peerlogit.inference import marginal_effects, spillover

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


def main(n_samples=600):
    print_header(
        "errors", "direct", "indirect", "total", "multiplier", "spillover's totals"
    )
    X, samples, H = rings(np.random.default_rng(0), n_samples)
    X_new = X + np.outer(np.arange(N_NODES) % 4 == 0, [1, 0])
    truth, model = enumerated(TRUTH, X, X_new), PeerGroupLogisticRegression()
    for name, cluster in (("sandwich", None), ("clustered", "peers")):
        covered = []
        for y in samples:
            effects = marginal_effects(model.fit(X, y, H), X, cluster=cluster)
            parts = (
                effects.direct_conf_int,
                effects.indirect_conf_int,
                effects.total_conf_int,
            )
            totals = spillover(model, X, X_new, cluster=cluster).total_conf_int
            covered.append(
                covers(np.vstack([*parts, effects.multiplier_conf_int, totals]), truth)
            )
        print_row(
            name, *map(percentages, np.split(np.mean(covered, axis=0), [2, 4, 6, 7]))
        )


if __name__ == "__main__":
    main()
