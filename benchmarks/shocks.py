"""Peer effects beside shocks that groups share. Run: python -m benchmarks.shocks

Give the names of some tables to run only those.
"""

import sys
import tracemalloc
import warnings

import numpy as np
import scipy.sparse as sp

from benchmarks.timing import duration, print_header, print_row, timed
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.diagnostics import goodness_of_fit, reduced_form_test
from peerlogit.inference import summarize
from tests import real_data
from tests.studies.shocks import FRIENDS, SCHOOL, SIGMA, households, schools


def beta_and_interval(model, X, y, H):
    model.fit(X, y, H)
    try:
        summary = summarize(model, X)
    except ValueError:  # such as a dummy that separates
        return np.ravel(model.beta_)[0], np.nan, np.nan
    row = [name.startswith("beta") for name in summary.names].index(True)
    return summary.estimate[row], *summary.conf_int[row]


def with_dummies(X, groups):
    dummies = sp.csr_array((np.ones(len(groups)), (np.arange(len(groups)), groups)))
    return sp.hstack([X, dummies[:, 1:]], format="csr")


def bias(designs=("homes", "schools", "schools, 30% of ties across"), n_samples=300):
    print_header("design", "β", "method", "bias", "coverage", "refused")
    plain = {"interaction": "pairwise"}
    cases = {
        "homes": (
            households,
            {"random effects": plain | {"random_effects": "peers"}, "plain": plain},
        ),
        "schools": (
            schools,
            {
                "fixed effects": plain | {"fixed_effects": "school"},
                "plain": {"interaction": FRIENDS},
                "dummies": {"interaction": FRIENDS},
            },
        ),
        "schools, 30% of ties across": (
            lambda rng, beta: schools(rng, beta, crossing=0.3),
            {"fixed effects": plain | {"fixed_effects": "school"}},
        ),
    }
    for design in designs:
        build, methods = cases[design]
        for beta in (0.0, 0.5):
            rng = np.random.default_rng(0)
            samples = [build(rng, beta) for _ in range(n_samples)]
            for method, options in methods.items():
                if method == "dummies":
                    samples = [
                        (with_dummies(X, np.arange(len(y)) // SCHOOL), y, H)
                        for X, y, H in samples
                    ]
                fits = [beta_and_interval(Model(**options), *data) for data in samples]
                estimate, lower, upper = np.transpose(fits)
                given = np.isfinite(lower)
                covered = np.mean(((lower <= beta) & (beta <= upper))[given])
                print_row(
                    design,
                    beta,
                    method,
                    f"{estimate.mean() - beta:+.3f}",
                    f"{covered:.1%}",
                    np.sum(~given),
                )


def treatment(n_samples=1000):
    print_header("a treatment of whole schools, with no effect", "β", "rejected")
    for beta in (0.0, 0.5):
        rng, rejected = np.random.default_rng(0), []
        for _ in range(n_samples):
            X, y, H = schools(rng, beta)
            X = np.column_stack([rng.permutation(60).repeat(SCHOOL) < 30, X])
            model = Model(interaction=FRIENDS).fit(X, y, H)
            rejected.append(
                [
                    summarize(model, X, cluster=each).p_value[1] < 0.05
                    for each in (None, "school")
                ]
            )
        for name, share in zip(
            ("sandwich", "`cluster=`"), np.mean(rejected, axis=0), strict=True
        ):
            print_row(name, beta, f"{share:.1%}")


def reduced_form(n_samples=400):
    print_header("design", "β", "σ", "the reduced form rejects", "β's own test rejects")
    for build, interaction in ((households, "pairwise"), (schools, FRIENDS)):
        for beta, sigma in ((0.0, 0.0), (0.0, SIGMA), (0.5, 0.0), (0.5, SIGMA)):
            rng, p = np.random.default_rng(0), []
            for _ in range(n_samples):
                X, y, H = build(rng, beta, sigma)
                model = Model(interaction=interaction).fit(X, y, H)
                p.append(
                    [
                        test(model, X).p_value[-1]
                        for test in (reduced_form_test, summarize)
                    ]
                )
            shares = (f"{share:.1%}" for share in np.mean(np.less(p, 0.05), axis=0))
            print_row(build.__name__, beta, sigma, *shares)


def goodness(n_samples=300):
    print_header("data", "fitted", "goodness of fit rejects at 5%")
    fives = np.full(400, 5)
    cases = {
        "homes, pairwise": lambda rng: households(rng, 0.5, 0.0),
        "fives, pairwise": lambda rng: households(rng, 0.5, 0.0, fives),
        "homes, majority": lambda rng: households(
            rng, 0.4, 0.0, interaction="majority"
        ),
        "homes, unanimity": lambda rng: households(
            rng, 0.5, 0.0, interaction="unanimity"
        ),
        "homes, a shock and no peer effect": lambda rng: households(rng, 0.0),
    }
    for name, build in cases.items():
        rng, p = np.random.default_rng(0), []
        for _ in range(n_samples):
            X, y, H = build(rng)
            model = Model(interaction="pairwise").fit(X, y, H)
            p.append(goodness_of_fit(model, X, n_samples=200).overall_p_value)
        print_row(name, "pairwise", f"{np.mean(np.less_equal(p, 0.05)):.1%}")


def speed():
    print_header("fit", "time", "beside a plain fit", "peak memory")
    options = {"interaction": "pairwise", "random_effects": "peers"}
    cases = [("guImmun, β and σ", real_data.immunisation(), options, "pairwise")]
    for n_schools in (5_000, 20_000):
        data = schools(
            np.random.default_rng(0), 0.3, SIGMA, n_schools, 50, n_columns=20
        )
        options = {"interaction": "pairwise", "fixed_effects": "school"}
        cases.append(
            (f"fixed effects, {50 * n_schools:,} nodes", data, options, FRIENDS)
        )
    for name, data, options, plain in cases:
        ours, other = (
            np.median([timed(lambda: model.fit(*data))[0] for _ in range(3)])  # noqa: B023
            for model in (Model(**options), Model(interaction=plain))
        )
        tracemalloc.start()
        Model(**options).fit(*data)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print_row(name, duration(ours), f"{ours / other:.1f}×", f"{peak / 1e6:.0f} MB")


TABLES = {
    table.__name__: table for table in (bias, treatment, reduced_form, goodness, speed)
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the dummies' warning is what is being measured
    for table in sys.argv[1:] or TABLES:
        TABLES[table]()
