"""Intervals with some outcomes missing. Run: python -m benchmarks.hidden_outcomes

Each share of missing outcomes is tried on the same samples. Give a number for fewer.
"""

import sys
import warnings
from functools import partial

import numpy as np

from benchmarks.timing import percentages, print_header, print_row, timed
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.inference import summarize
from tests.studies.coverage import covers
from tests.studies.shocks import COEF
from tests.studies.surveys import BETA, DESIGNS, SHARES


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
