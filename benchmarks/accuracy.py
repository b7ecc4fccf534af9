"""Predict on real networks. Run: python -m benchmarks.accuracy [table, or network ...]

The tables are `half`, `twentieth`, `papers`, `tolokers` and `scale`. A time is that of
the fit and the prediction together, on one thread.
"""

import resource
import subprocess
import sys
import warnings
from functools import partial

import numpy as np
import scipy.sparse as sp
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import normalize
from threadpoolctl import threadpool_limits

from benchmarks.timing import duration, print_header, print_row, timed, within
from peerlogit import Hypergraph, PeerGroupClassifier
from peerlogit.datasets import make_peer_classification
from tests import real_data

#: A method is stopped after this many seconds.
PATIENCE = 40
PAPERS = {
    "cora, by author": ("cora", "groups.csv"),
    "cora, by citation": ("cora", "groups_by_citation.csv"),
    "citeseer": ("citeseer", "groups.csv"),
}


def papers(name):
    words, topics, H = real_data.papers(*PAPERS[name])
    return words.toarray(), topics, H


NETWORKS = {
    **{
        name: partial(real_data.network, name)
        for name in ("titanic", "kfamily", "congress", "microfinance")
    },
    "katrina": lambda: standardised(*real_data.katrina()),
    **{
        name: partial(real_data.large_network, name)
        for name in ("house", "school", "facebook", "walmart")
    },
    "tolokers": lambda: real_data.tolokers()[:3],
    **{name: partial(papers, name) for name in PAPERS},
    "films": real_data.films,
}


def standardised(X, y, H):
    return ((X - X.mean()) / X.std()).to_numpy(), y.to_numpy(), H


def ours(X, y, H, train, test, estimator=None, interaction="urn"):
    model = PeerGroupClassifier(estimator, interaction=interaction)
    return model.fit(X[train], y[train], H[train]).predict_proba(X[test], H[test])


def known_rows(y, train):
    known = np.zeros((len(y), y.max() + 1))
    known[train, y[train]] = 1
    return known


def label_spreading(X, y, H, train, test):
    """Zhou and others (2004), with α = 0.8 and a trace of the overall shares."""
    known, roots = known_rows(y, train), np.sqrt(H.degrees)[:, None]
    spread = known
    for _ in range(30):
        spread = 0.2 * known + 0.8 * roots * H.peer_mean(spread / roots.clip(1e-9))
    scores = spread[test].clip(0) + 1e-3 * known.sum(axis=0) / len(train)
    return scores / scores.sum(axis=1, keepdims=True)


def boosted_trees():
    return HistGradientBoostingClassifier(
        learning_rate=0.05, max_leaf_nodes=15, l2_regularization=1, random_state=0
    )


def trees(X, y, H, train, test):
    """Give the trees the known peers' shares and number, and the peers' covariates."""
    if X.shape[1] > 200:  # words, whose leading directions serve trees better
        X = X @ sp.linalg.svds(sp.csr_array(X), 50, random_state=0)[2].T
    counts = H.peer_mean(known_rows(y, train)).clip(0) * H.degrees[:, None]
    totals = counts.sum(axis=1, keepdims=True)
    shares = counts / np.where(totals > 1e-9, totals, np.nan)
    columns = np.column_stack([X, H.peer_mean(X), shares, totals, H.degrees])
    columns = columns[:, ~np.isnan(columns[train]).all(axis=0)]  # which trees refuse
    model = boosted_trees().set_params(max_iter=100 if len(train) > 1000 else 40)
    return model.fit(columns[train], y[train]).predict_proba(columns[test])


METHODS = {
    "urn": ours,
    "pairwise": partial(ours, interaction="pairwise"),
    "label spreading": label_spreading,
    "trees": trees,
}


def scores(y, chances):
    """Return the log loss, and the AUC of two classes or else the accuracy."""
    loss = log_loss(y, chances, labels=range(chances.shape[1]))
    if chances.shape[1] == 2:
        return loss, roc_auc_score(y, chances[:, 1])
    return loss, np.mean(chances.argmax(axis=1) == y)


def measure(method, X, y, H, share):
    """Average three splits of a small network, and take one of a large."""
    found = []
    for seed in range(3 if len(y) < 2000 else 1):
        train, test = train_test_split(
            np.arange(len(y)), train_size=share, random_state=seed, stratify=y
        )
        if not (result := within(PATIENCE, partial(method, X, y, H, train, test))):
            return np.full(3, np.inf)
        found.append([*scores(y[test], result[1]), result[0]])
    return np.mean(found, axis=0)


def every_network(share, names=NETWORKS):
    make_peer_classification(50)  # which compiles the sweep
    print_header(f"{share:.0%} known", *METHODS)
    for name in names:
        X, y, H = NETWORKS[name]()
        y = np.unique_inverse(y).inverse_indices
        found = np.array([measure(each, X, y, H, share) for each in METHODS.values()])
        cells = []
        for loss, other, seconds in found:
            shown = f"**{loss:.3f}**" if loss == found[:, 0].min() else f"{loss:.3f}"
            cell = f"{shown}, {other:.3f}, {duration(seconds)}"
            cells.append(cell if seconds < np.inf else "stopped")
        print_row(name, *cells)


def alone(X, y, H, train, test, estimator):
    return estimator.fit(X[train], y[train]).predict_proba(X[test])


def half_of_the_papers(method, X, y, H, seed):
    """Train on a half, choose C on a quarter, and score the last quarter."""
    quarter = np.random.default_rng(seed).permutation(len(y)) * 4 // len(y)
    train, rest, runs = np.flatnonzero(quarter < 2), np.flatnonzero(quarter >= 2), []
    for C in (3, 10, 30):
        chances = method(X, y, H, train, rest, LogisticRegression(C=C))
        is_right = chances.argmax(axis=1) == y[rest]
        runs.append([is_right[quarter[rest] == part].mean() for part in (2, 3)])
    return max(runs, key=lambda run: run[0])[1]


def few_papers(method, X, y, H, seed):
    rng = np.random.default_rng(seed)
    by_topic = [rng.choice(np.flatnonzero(y == each), 20, False) for each in set(y)]
    train = np.sort(np.concatenate(by_topic))
    test = np.setdiff1d(np.arange(len(y)), train)
    chances = method(X, y, H, train, test, LogisticRegression(C=10))
    return np.mean(chances.argmax(axis=1) == y[test])


def topics(n_splits=10):
    print_header("accuracy", "words", "in the urn", "smoothed words", "in the urn")
    tasks = [(name, "half known", half_of_the_papers) for name in PAPERS]
    for name, known, task in [*tasks, ("cora, by author", "20 a topic", few_papers)]:
        words, y, H = real_data.papers(*PAPERS[name])
        y, cells = np.unique_inverse(y).inverse_indices, []
        for X in (words, normalize(H.smooth(words))):
            for method in (alone, ours):
                runs = [task(method, X, y, H, seed) for seed in range(n_splits)]
                error = np.std(runs, ddof=1) / n_splits**0.5
                cells.append(f"{np.mean(runs):.3f} ± {error:.3f}")
        print_row(f"{name}, {known}", *cells)


def tolokers():
    """Train on the published training rows alone, in each of the ten splits."""
    X, y, H, splits = real_data.tolokers()
    features = np.column_stack([X, H.peer_features(X, hops=2)])
    learner = HistGradientBoostingClassifier(
        learning_rate=0.05, max_iter=200, max_features=0.2, random_state=0
    )
    methods = {
        "the urn": partial(ours, X),
        "trees, with columns made by hand": partial(trees, X),
        "trees on `peer_features`": partial(alone, features, estimator=learner),
        "those in the urn": partial(ours, features, estimator=learner),
    }
    print_header("tolokers", "log loss", "AUC")
    for name, method in methods.items():
        parts = [
            (np.flatnonzero(each == 0), np.flatnonzero(each == 2)) for each in splits
        ]
        found = [scores(y[test], method(y, H, train, test)) for train, test in parts]
        print_row(name, *(f"{each:.3f}" for each in np.mean(found, axis=0)))


def one_size(n):
    """Fit half of n nodes in three triples each, and predict the rest."""
    rng = np.random.default_rng(0)
    triples = np.concatenate([rng.permutation(n) for _ in range(3)]).reshape(-1, 3)
    X, y, H = rng.normal(size=(n, 5)), rng.integers(2, size=n), Hypergraph(triples)
    seconds = timed(partial(ours, X, y, H, np.s_[::2], np.s_[1::2]))[0]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print_row(f"{n:,}", duration(seconds), f"{peak:.2f} GB")


def scale():
    print_header("nodes", "time", "the process's peak")
    for n in ("99999", "999999"):
        subprocess.run([sys.executable, "-m", "benchmarks.accuracy", n], check=True)


TABLES = {
    "half": partial(every_network, 0.5),
    "twentieth": partial(every_network, 0.05),
    "papers": topics,
    "tolokers": tolokers,
    "scale": scale,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")  # "pairwise" often does warn
    with threadpool_limits(1):
        if sys.argv[1:2] and sys.argv[1].isdigit():
            one_size(int(sys.argv[1]))
        elif set(sys.argv[1:]) <= set(TABLES):
            for table in sys.argv[1:] or TABLES:
                TABLES[table]()
        else:
            every_network(0.5, sys.argv[1:])
