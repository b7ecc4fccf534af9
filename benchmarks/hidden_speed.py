"""Time fits with hidden outcomes. Run: python -m benchmarks.hidden_speed [growth]

Plainly, this checkout runs beside the last release. `growth` shows what a larger job
costs beside a smaller one.
"""

import sys
import warnings
from functools import partial

import numpy as np
from sklearn.model_selection import GridSearchCV
from threadpoolctl import threadpool_limits

from benchmarks.against_release import compare
from benchmarks.timing import duration, print_header, print_row, timed
from peerlogit import Hypergraph, PeerGroupClassifier, PeerGroupLogisticRegression
from peerlogit.datasets import make_peer_classification
from peerlogit.inference import summarize

Pairwise = partial(PeerGroupLogisticRegression, interaction="pairwise")


def hide(y, share):
    return np.where(np.random.default_rng(1).random(len(y)) < share, np.nan, y)


def search():
    X, y, H = make_peer_classification(3000, edge_size=3, degree=2, random_state=0)
    grid = GridSearchCV(PeerGroupLogisticRegression(), {"C": [0.01, 0.1, 1]})
    return lambda: grid.fit(X, y, hypergraph=H).best_score_


def wide():
    X, y, H = make_peer_classification(3000, 200, n_classes=5, random_state=0)
    return lambda: Pairwise(C=1).fit(X, hide(y, 0.5), H).beta_


def pupils(size, n=20_000):
    rng, school = np.random.default_rng(0), np.arange(n) // size
    X = rng.normal(size=(n, 1))
    y = X[:, 0] + rng.normal(0, 0.6, n)[school] + rng.logistic(size=n) > 0
    return X, hide(y, 0.2), school


def schools(size=1000):
    X, y, school = pupils(size)
    return lambda: Pairwise().fit(X, y, Hypergraph.from_groups(school)).beta_


def prediction(n):
    X, y, H = make_peer_classification(
        n, degree=3, interaction="pairwise", random_state=0
    )
    model = Pairwise(n_sweeps=10).fit(X[::2], y[::2], H[::2]).set_params(n_sweeps=100)
    return lambda: model.predict_proba(X[1::2], H[1::2])


def urn(n_classes=2, n_layers=2, n=50_000):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.integers(500, size=(n, n_layers)), rng.normal(size=n)])
    y = (
        X[:, 0] + rng.integers(3, size=n) * rng.integers(n_classes, size=n)
    ) % n_classes
    model = PeerGroupClassifier(groups=list(range(n_layers)), crosses=None)
    return lambda: model.fit(X, y)


def sampled(size):
    X, y, village = pupils(10, 2000)
    H = Hypergraph.from_groups(village, sizes=size)
    return lambda: Pairwise().fit(X, np.nan_to_num(y), H)


def clustered_errors(size):
    X, y, school = pupils(size)
    model = Pairwise(likelihood="pseudo").fit(X, y, Hypergraph.from_groups(school))
    return lambda: summarize(model, X, cluster=school)


def clustered_exact_errors(size):
    X, y, school = pupils(size)
    model = Pairwise().fit(X, y, Hypergraph.from_groups(school))
    return lambda: summarize(model, X, cluster=school)


def layers(count, n=20_000):
    rng = np.random.default_rng(0)
    labels = {f"layer {at}": rng.permutation(n) // 4 for at in range(count)}
    X, y, _ = pupils(4, n)
    H = Hypergraph.from_groups(labels)
    return lambda: Pairwise().fit(X, np.nan_to_num(y), H)


WORK = {
    "a search over three values of C, 3,000 people in two triples each": search,
    "3,000 × 200, five classes, half hidden": wide,
    "20,000 pupils in schools of 1,000, a fifth hidden": schools,
}
GROWTH = {
    "nodes, of which half are predicted": (prediction, 100_000, 1_000_000),
    "the urn's classes": (urn, 5, 50),
    "the urn's layers": (partial(urn, 2), 20, 60),
    "the linear model's layers": (layers, 20, 60),
    "`sizes=`": (sampled, 400, 4000),
    "the size of schools, a fifth hidden": (schools, 200, 2000),
    "the same, in clustered errors": (clustered_exact_errors, 200, 2000),
    "the same, for the pseudo-likelihood": (clustered_errors, 200, 2000),
}


def growth():
    print_header("what grows", "from", "to", "cost")
    search()()  # which compiles
    for name, (job, *sizes) in GROWTH.items():
        times = [timed(job(size))[0] for size in sizes]
        cells = [f"{n:,}: {duration(t)}" for n, t in zip(sizes, times, strict=True)]
        print_row(name, *cells, f"{times[1] / times[0]:.1f}×")


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # these jobs are for their times, and some are odd
    with threadpool_limits(1):
        if sys.argv[1:] == ["growth"]:
            growth()
        elif sys.argv[1:]:
            call = WORK[sys.argv[1]]()
            call()  # which compiles
            print(*timed(call))
        else:
            compare("benchmarks.hidden_speed", WORK, n_rounds=3)
