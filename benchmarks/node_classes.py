"""Papers' topics from their words and groups. Run: python -m benchmarks.node_classes

Random 50/25/25 splits. The model sees only the training part's topics, and C is chosen
by accuracy on the validation part. Papers use ten splits, whose mean still varies by
half a point, so this goes on to forty. Give a data set's name to run only that, or
"few" for cora with twenty labels of each topic.
"""

import sys
import warnings
from functools import partial

import numpy as np
import scipy.sparse as sp
from sklearn.linear_model import LogisticRegression

from benchmarks.timing import duration, print_header, print_row, timed
from peerlogit import PeerGroupLogisticRegression
from tests import real_data

DATA = {
    "cora, by author": ("cora", "groups.csv"),
    "cora, by citation": ("cora", "groups_by_citation.csv"),
    "citeseer": ("citeseer", "groups.csv"),
}
STRENGTHS, N_SPLITS, N_SWEEPS = (2, 4, 10), 40, 40


def without_peers(X, y, H, train, C):
    seconds, model = timed(lambda: LogisticRegression(C=C).fit(X[train], y[train]))
    return seconds, model.predict(X[~train])


def with_peers(X, y, H, train, C, **options):
    model = PeerGroupLogisticRegression(
        interaction="pairwise", C=C, n_sweeps=N_SWEEPS, **options
    )
    seconds, _ = timed(lambda: model.fit(X, np.where(train, y, np.nan), H))
    return seconds, model.predict(X[~train], H[~train])


def with_context(X, y, H, train, C):
    wide = sp.hstack([X, H.peer_mean(X)], format="csr")
    return with_peers(wide, y, H, train, C, fit_degree=True)


def measure(method, X, y, H):
    scores, times = [], []
    for seed in range(N_SPLITS):
        quarter = np.random.default_rng(seed).permutation(len(y)) * 4 // len(y)
        train, runs = quarter < 2, []
        for C in STRENGTHS:
            seconds, predicted = method(X, y, H, train, C)
            is_right = predicted == y[~train]
            runs.append([is_right[quarter[~train] == part].mean() for part in (2, 3)])
            times.append(seconds)
        scores.append(max(runs, key=lambda run: run[0])[1])
    ten, every = 100 * np.mean(scores[:10]), 100 * np.mean(scores)
    error = 100 * np.std(scores, ddof=1) / N_SPLITS**0.5
    return f"{ten:.1f}; {every:.1f} ± {error:.1f}; {duration(np.median(times))}"


def few_labels(n_labels=20, n_splits=20):
    X, y, H = real_data.papers("cora")
    wide = sp.hstack([X, H.peer_mean(X)], format="csr")
    methods = {
        "no peers": partial(without_peers, X),
        "pairwise": partial(with_peers, X),
        "with `beta_bound=0.3`": partial(with_peers, X, beta_bound=0.3),
        "no β, and the peers' means": partial(without_peers, wide),
    }
    print_header("mean accuracy (the worst)", *methods)
    for C in (1, 10):
        scores = []
        for seed in range(n_splits):
            rng, train = np.random.default_rng(seed), np.zeros(len(y), dtype=bool)
            for topic in np.unique(y):
                train[rng.choice(np.flatnonzero(y == topic), n_labels, False)] = True
            found = (each(y, H, train, C)[1] for each in methods.values())
            scores.append([100 * np.mean(each == y[~train]) for each in found])
        cells = (
            f"{each.mean():.1f} ({each.min():.1f})" for each in np.transpose(scores)
        )
        print_row(f"C = {C}", *cells)


def half_labelled(names):
    print_header(
        "ten splits; forty; a fit's time",
        "no peers",
        "pairwise",
        "with peers' means and degree",
    )
    for name in names:
        data = real_data.papers(*DATA[name])
        methods = without_peers, with_peers, with_context
        print_row(name, *(measure(method, *data) for method in methods))


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # chains in the largest groups mix slowly
    if sys.argv[1:] == ["few"]:
        few_labels()
    else:
        half_labelled(sys.argv[1:] or DATA)
