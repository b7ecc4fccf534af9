"""Intervals with some outcomes missing. Run: python -m benchmarks.hidden_outcomes

Each share of missing outcomes is tried on the same samples. Give a number for fewer.
"""

import sys
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.coverage import covers, percentages
from benchmarks.shocks import COEF, FRIENDS, draw, schools
from benchmarks.timing import print_header, print_row, timed
from peerlogit import Hypergraph
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.inference import summarize

BETA, SHARES = 0.3, (0, 0.03, 0.3)
PEOPLE = np.arange(2400)
VILLAGES = PEOPLE // 40
HOMES = Hypergraph.from_groups(PEOPLE // 4)
WEIGHTS = np.random.default_rng(0).lognormal(0, 0.6, len(PEOPLE))


class Design(NamedTuple):
    sample: object
    options: dict
    weights: object = None
    cluster: object = None


def homes(rng):
    return draw(rng, HOMES, VILLAGES, BETA, sigma=0)


def friends(sigma):
    """Two friends a person, with 30% of the ties between villages."""
    return lambda rng: schools(rng, BETA, sigma, crossing=0.3)


PAIRWISE, TIES = {"interaction": "pairwise"}, {"interaction": FRIENDS}
DESIGNS = {
    "homes, weights": Design(homes, PAIRWISE, WEIGHTS),
    "the same, clustered": Design(homes, PAIRWISE, WEIGHTS, VILLAGES),
    "ties": Design(friends(0), TIES),
    "ties across the clusters": Design(friends(0), TIES, cluster=VILLAGES),
    "the same, fixed effects": Design(friends(0.5), TIES | {"fixed_effects": "school"}),
}


def measure(design, n_samples):
    """Return shares × (θ, β) of coverage, and each share's cost in fits."""
    rng, covered, seconds = np.random.default_rng(0), [], []
    for _ in range(n_samples):
        X, y, H = design.sample(rng)
        luck = rng.random(len(y))
        for share in SHARES:
            model = Model(**design.options, random_state=rng.integers(2**31))
            seen = np.where(luck < share, np.nan, y)
            fitting, _ = timed(partial(model.fit, X, seen, H, design.weights))
            errors, summary = timed(
                partial(summarize, model, X, cluster=design.cluster)
            )
            covered.append(covers(summary.conf_int[-3:], np.array([*COEF, BETA])))
            seconds.append([fitting, errors])
    shares = np.reshape(covered, (n_samples, len(SHARES), -1)).mean(axis=0)
    fitting, errors = np.reshape(seconds, (n_samples, -1, 2)).sum(axis=0).T
    return np.column_stack([shares[:, :2].mean(axis=1), shares[:, 2]]), errors / fitting


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    n_samples = int(sys.argv[1]) if sys.argv[1:] else 1000
    print_header("θ, β", *(f"{each:.0%} missing" for each in SHARES), "time, in fits")
    for name, design in DESIGNS.items():
        shares, costs = measure(design, n_samples)
        print_row(name, *map(percentages, shares), f"{costs[1]:.1f}, {costs[2]:.1f}")
