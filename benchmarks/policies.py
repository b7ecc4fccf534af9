"""Treatment effects' coverage, and what targeting gains.

Run: python -m benchmarks.policies [coverage | targeting]
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.timing import duration, percentages, print_header, print_row, timed
from peerlogit import (
    Hypergraph,
    HypergraphIsingSampler,
    PeerGroupLogisticRegression,
    formula,
)
from peerlogit.inference import choose_targets, treatment_effects
from tests import real_data
from tests.studies.coverage import covers

KINDS = "direct", "spillover", "total", "overall"
N_PEOPLE, SHARE = 1200, 0.5
#: The intercept; and the coefficients of x, the treatment and its peers' mean.
INTERCEPT, COEF = -0.4, np.array([0.4, 0.4, 0.2])


def homes():
    return Hypergraph.from_groups(np.arange(N_PEOPLE) // 4), 0.5


def torus():
    """One grid, which is full of cycles and so has to be simulated."""
    cells = np.arange(N_PEOPLE).reshape(30, -1)
    pairs = [
        np.stack([cells, np.roll(cells, 1, axis)], -1).reshape(-1, 2) for axis in (0, 1)
    ]
    return Hypergraph(np.vstack(pairs)), 0.15


def true_effects(H, beta, x, rng, n_assignments=600):
    """Simulate trials, and compare their arms. It shares only the sampler with ours."""
    sampler = HypergraphIsingSampler(
        H, COEF, beta, intercept=INTERCEPT, interaction="pairwise", random_state=rng
    )

    def rates(treated, n_samples):
        X = np.column_stack([x, treated, H.peer_mean(treated)])
        return (sampler.sample(X, n_samples) > 0).mean(axis=0)

    start, assignments = (
        rates(np.zeros(len(x)), 6000).mean(),
        rng.random((n_assignments, len(x))) < SHARE,
    )
    seen = np.array([rates(1.0 * each, 16) for each in assignments])
    off, on = (
        ((seen * arm).sum(axis=0) / arm.sum(axis=0)).mean()
        for arm in (~assignments, assignments)
    )
    return np.array(
        [on - off, off - start, on - start, SHARE * on + (1 - SHARE) * off - start]
    )


def coverage(n_samples=1000):
    print_header("network", *KINDS, "time for one")
    for name, build in (("homes of four", homes), ("a grid", torus)):
        (H, beta), rng = build(), np.random.default_rng(0)
        table = pd.DataFrame(
            {"x": rng.normal(size=N_PEOPLE), "t": rng.integers(2, size=N_PEOPLE)}
        )
        truth = true_effects(H, beta, table.x, rng)
        sampler = HypergraphIsingSampler(
            H, COEF, beta, intercept=INTERCEPT, interaction="pairwise", random_state=rng
        )
        covered, times = [], []
        for seed, y in enumerate(
            sampler.sample(table.assign(m=H.peer_mean(table.t)), n_samples)
        ):
            model = formula.fit(
                "y ~ x + t + peer_mean(t)", table.assign(y=y), hypergraph=H
            )
            seconds, result = timed(
                partial(
                    treatment_effects,
                    model,
                    table,
                    "t",
                    shares=SHARE,
                    random_state=seed,
                )
            )
            ends = np.vstack([getattr(result, f"{kind}_conf_int") for kind in KINDS])
            covered.append(covers(ends, truth))
            times.append(seconds)
        shares = np.mean(covered, axis=0)[:, None]
        print_row(name, *map(percentages, shares), duration(np.median(times)))


def targeting():
    """Treat one in twenty, by a made-up treatment that adds 1 to the log-odds."""
    rules = "chosen", "by own effect", "by degree", "at random"
    print_header("people gained", "treated", *rules, "time")
    rng = np.random.default_rng(0)
    X, H = (
        rng.normal(size=(100_000, 3)),
        Hypergraph.from_groups(rng.integers(33_000, size=100_000)),
    )
    sampler = HypergraphIsingSampler(
        H, [0.5, -0.3, 0.2], 0.5, interaction="pairwise", random_state=0
    )
    networks = {
        name: real_data.network(name) for name in ("titanic", "kfamily", "microfinance")
    }
    networks["100,000 in homes"] = X, sampler.sample(X), H
    for name, (X, y, H) in networks.items():
        model = PeerGroupLogisticRegression(
            interaction="pairwise", fit_degree=True, likelihood="full"
        )
        coef = model.fit(X, y, H).coef_[0]
        budget = 500 if name == "microfinance" else len(X) // 20
        with warnings.catch_warnings(action="ignore"):
            seconds, result = timed(
                partial(choose_targets, model, X, X + coef / (2 * coef @ coef), budget)
            )
        totals = (f"{each:.1f}" for each in result.to_frame()["total"])
        print_row(name, budget, *totals, duration(seconds))


if __name__ == "__main__":
    for part in sys.argv[1:] or ("coverage", "targeting"):
        {"coverage": coverage, "targeting": targeting}[part]()
