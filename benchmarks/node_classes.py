"""Papers' topics from their words and groups. Run: python -m benchmarks.node_classes

Random 50/25/25 splits. The model sees only the training part's topics, and C is chosen
by accuracy on the validation part. Papers use ten splits, whose mean still varies by
half a point, so this goes on to forty. Give a data set's name to run only that.
"""

import sys
import warnings

import numpy as np
import scipy.sparse as sp
from sklearn.linear_model import LogisticRegression

from benchmarks import real_data
from benchmarks.timing import duration, print_header, print_row, timed
from peerlogit import PeerGroupLogisticRegression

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


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # chains in the largest groups mix slowly
    print_header(
        "ten splits; forty; a fit's time",
        "no peers",
        "pairwise",
        "with peers' means and degree",
    )
    for name in sys.argv[1:] or DATA:
        data = real_data.papers(*DATA[name])
        methods = without_peers, with_peers, with_context
        print_row(name, *(measure(method, *data) for method in methods))
