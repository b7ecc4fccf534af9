"""Intervals from few, unequal or sampled groups. Run: python -m benchmarks.few_groups

Give the names of some tables to run only those.
"""

import sys
import warnings

import numpy as np

from benchmarks.timing import percentages, print_header, print_row
from peerlogit import Hypergraph
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.inference import summarize
from tests.studies.coverage import covers
from tests.studies.shocks import COEF, SIGMA, draw, schools

BETA = 0.4
METHODS = ("sandwich", "jackknife")


def villages(rng, n_homes):
    """Homes of four, in villages that share a shock and a treatment of no effect."""
    village = np.repeat(np.arange(len(n_homes)), 4 * n_homes)
    H = Hypergraph.from_groups(np.arange(len(village)) // 4)
    X, y, _ = draw(rng, H, village, BETA, SIGMA)
    is_treated = rng.permutation(len(n_homes)) % 2
    return np.column_stack([is_treated[village], X]), y, H, village


def clusters(n_samples=1000):
    """The shocks bias β and θ, so their truth is what the fits give on average."""
    sizes = {
        "40 of log-normal size": lambda rng: np.ceil(rng.lognormal(2, 1, 40)),
        "one holds half, and 39": lambda _: np.array([312] + 39 * [8]),
    }
    print_header("clusters", "method", "treatment", "θ", "β", "warned")
    for name, size in sizes.items():
        n_homes = size(np.random.default_rng(1)).astype(int)
        rng, estimates = np.random.default_rng(0), []
        intervals, warned = ({each: [] for each in METHODS} for _ in range(2))
        for _ in range(n_samples):
            X, y, H, village = villages(rng, n_homes)
            model = Model(interaction="pairwise").fit(X, y, H)
            estimates.append([*model.coef_[0, :2], model.beta_])
            for method in METHODS:
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always")
                    summary = summarize(model, X, cluster=village, method=method)
                intervals[method].append(summary.conf_int[[1, 2, 4]])
                warned[method].append(bool(caught))
        truth = np.mean(estimates, axis=0) * [0, 1, 1]
        for method in METHODS:
            shares = covers(np.array(intervals[method]), truth).mean(axis=0)
            cells = map(percentages, [*shares, np.mean(warned[method])])
            print_row(name, method, *cells)


def fixed_effects(n_samples=1000):
    print_header("fixed effects", "method", "θ", "β")
    rng, covered = np.random.default_rng(0), {each: [] for each in METHODS}
    for _ in range(n_samples):
        X, y, H = schools(rng, BETA, n_schools=25, size=20)
        model = Model(interaction="pairwise", fixed_effects="school").fit(X, y, H)
        for method in METHODS:
            intervals = summarize(model, X, method=method).conf_int[-3:]
            covered[method].append(covers(intervals, np.array([*COEF, BETA])))
    for method in METHODS:
        shares = np.mean(covered[method], axis=0)
        print_row(
            "25 schools of 20", method, percentages(shares[:2]), percentages(shares[2])
        )


def sampled(n_samples=200):
    print_header("half of each group of 6", "β's bias", "its coverage")
    group = np.arange(6000) // 6
    is_seen = np.arange(len(group)) % 6 < 3
    networks = {
        "as if whole": Hypergraph.from_groups(group[is_seen]),
        "`sizes=`": Hypergraph.from_groups(group[is_seen], sizes=np.full(3000, 6)),
    }
    rng, whole = np.random.default_rng(0), Hypergraph.from_groups(group)
    samples = [draw(rng, whole, group, 0.6, 0.0) for _ in range(n_samples)]
    for name, H in networks.items():
        estimates, covered = [], []
        for X, y, _ in samples:
            model = Model(interaction="pairwise").fit(X[is_seen], y[is_seen], H)
            estimates.append(model.beta_)
            covered.append(covers(summarize(model, X[is_seen]).conf_int[-1], 0.6))
        print_row(
            name, f"{np.mean(estimates) - 0.6:+.3f}", percentages(np.mean(covered))
        )


TABLES = {table.__name__: table for table in (clusters, fixed_effects, sampled)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")  # these designs are the ones that warn
    for table in sys.argv[1:] or TABLES:
        TABLES[table]()
