"""Coverage in stratified surveys. Run: python -m benchmarks.surveys [samples]

Each of 15 regions gives two or three villages of 20 homes of four. Regions differ in x
and in their weights, and villages share a shock. The shock and the regions' own levels
move θ and β, so the intervals are held against the mean of the estimates.
"""

import sys
import warnings

import numpy as np
from joblib import Parallel, delayed

from benchmarks.timing import print_header, print_row
from peerlogit import Hypergraph, HypergraphIsingSampler, PeerGroupLogisticRegression
from peerlogit.inference import summarize

REGION = np.repeat(np.arange(15), 80 * (2 + np.arange(15) % 2))
VILLAGE, HOME = np.arange(len(REGION)) // 80, np.arange(len(REGION)) // 4
LEVELS = np.random.default_rng(0).normal(size=(3, 15))
#: Whether there are unequal weights, and the share of outcomes that is hidden.
DESIGNS = {
    "peers": (False, 0.0),
    "peers, weights": (True, 0.0),
    "peers, 20% hidden": (False, 0.2),
    "peers, weights, 20% hidden": (True, 0.2),
}
METHODS = {
    "strata": {"strata": REGION},
    "strata, jackknife": {"strata": REGION, "method": "jackknife"},
    "clusters alone": {},
}


def one_survey(is_weighted, hidden, seed):
    """Return the estimates, and methods × parameters × 2 intervals."""
    warnings.simplefilter("ignore")
    rng, H = np.random.default_rng(seed), Hypergraph.from_groups(HOME)
    x = 0.5 * LEVELS[0, REGION] + rng.normal(size=len(HOME))
    shock = 0.25 * LEVELS[1, REGION] + rng.normal(0, 0.15, VILLAGE.max() + 1)[VILLAGE]
    sampler = HypergraphIsingSampler(
        H, [0.4, 1], 0.3, interaction="pairwise", random_state=rng
    )
    y = np.where(rng.random(len(x)) < hidden, np.nan, sampler.sample(np.c_[x, shock]))
    weights = np.exp(0.3 * LEVELS[2, REGION] + rng.normal(0, 0.3, len(x)))
    model = PeerGroupLogisticRegression(interaction="pairwise")
    model.fit(x[:, None], y, H, weights if is_weighted else None)
    found = [
        summarize(model, x[:, None], cluster=VILLAGE, **each)
        for each in METHODS.values()
    ]
    return found[0].estimate, [each.conf_int for each in found]


def main(n_samples=1000):
    print_header("intercept, θ, β", *METHODS)
    for name, design in DESIGNS.items():
        runs = Parallel(-1)(
            delayed(one_survey)(*design, seed) for seed in range(n_samples)
        )
        estimates, ends = map(np.array, zip(*runs, strict=True))
        truth = estimates.mean(axis=0)
        covered = ((ends[..., 0] < truth) & (truth < ends[..., 1])).mean(axis=0)
        print_row(name, *(", ".join(f"{each:.1%}" for each in row) for row in covered))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
