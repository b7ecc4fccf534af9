"""Held-out AUC and log loss on real networks. Run: python -m benchmarks.accuracy"""

import warnings
from functools import partial

import numpy as np
import scipy.sparse as sp
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import StratifiedKFold
from sklearn.preprocessing import TargetEncoder

from benchmarks.timing import duration, print_header, print_row, timed
from peerlogit import Hypergraph, PeerGroupClassifier, PeerGroupLogisticRegression
from tests import real_data


def folds():
    return StratifiedKFold(5, shuffle=True, random_state=0)


def logistic():
    return LogisticRegression(C=np.inf, max_iter=1000)


def trees():
    """The same small boosted trees serve every method, with no tuning."""
    return HistGradientBoostingClassifier(
        max_depth=3, learning_rate=0.05, random_state=0
    )


def no_peers(X, y, H, members, train, test, learner=logistic):
    return learner().fit(X[train], y[train]).predict_proba(X[test])[:, 1]


def peers_columns(X, y, H, members, train, test, learner=logistic):
    """Add the mean outcome of a person's known peers, and for trees their number."""
    shared = members @ members.T
    shared = (shared - sp.diags_array(shared.diagonal()))[:, train]
    counts = shared.sum(axis=1)
    columns = [X, shared @ np.where(y[train] > 0, 1, -1) / np.maximum(counts, 1)]
    if learner is trees:
        columns.append(counts)
    return no_peers(np.column_stack(columns), y, H, members, train, test, learner)


def target_encoder(X, y, H, members, train, test):
    """Encode a person's largest group, as the encoder takes one label a row."""
    group = (members * members.sum(axis=0)).argmax(axis=1)
    group = np.where(members.sum(axis=1) > 0, group, -1)[:, None]
    encoder = TargetEncoder(cv=folds())
    X_train = np.column_stack([X[train], encoder.fit_transform(group[train], y[train])])
    X_test = np.column_stack([X[test], encoder.transform(group[test])])
    return logistic().fit(X_train, y[train]).predict_proba(X_test)[:, 1]


def ours(X, y, H, members, train, test, **options):
    model = PeerGroupLogisticRegression(interaction="pairwise", **options)
    model.fit(X[train], y[train], H[train])
    return model.predict_proba(X[test], H[test])[:, 1]


def ours_on_trees(X, y, H, members, train, test, with_features=False):
    if with_features:
        X = np.column_stack([X, H.peer_features(X, ["mean"])])
    model = PeerGroupClassifier(trees()).fit(X[train], y[train], H[train])
    return model.predict_proba(X[test], H[test])[:, 1]


def two_tables(X, y, H, members, train, test):
    """Fit on a network that lacks the test people, who join it only to be predicted."""
    old, new = (
        Hypergraph.from_memberships(where[1], rows[where[0]], nodes=rows)
        for rows in (train, test)
        for where in [members[rows].nonzero()]
    )
    model = PeerGroupLogisticRegression(interaction="pairwise", fit_degree=True)
    grown = model.fit(X[train], y[train], old).hypergraph_.extend(new)
    return model.predict_proba(X[test], grown.select(test))[:, 1]


LINEAR = {
    "no peers": no_peers,
    "peers' mean": peers_columns,
    "`TargetEncoder`": target_encoder,
    "pairwise": ours,
    "with `fit_degree`": partial(ours, fit_degree=True),
    "the same, two tables": two_tables,
}
TREES = {
    "trees": partial(no_peers, learner=trees),
    "with hand-made columns": partial(peers_columns, learner=trees),
    "`PeerGroupClassifier`": ours_on_trees,
    "with `peer_features`": partial(ours_on_trees, with_features=True),
}


def measure(name, methods):
    X, y, H = real_data.network(name)
    members, scores, warned = real_data.members(name, H.nodes), [], set()
    for method in methods.values():
        chances = np.empty(len(y))
        with warnings.catch_warnings(record=True, action="always") as caught:
            for train, test in folds().split(X, y):
                chances[test] = method(X, y, H, members, train, test)
        categories = (each.category for each in caught)
        warned |= {c.__name__ for c in categories if "peerlogit" in c.__module__}
        scores.append([roc_auc_score(y, chances), log_loss(y, chances)])
    aucs, losses = np.round(scores, 3).T
    cells = [
        f"{marked(auc, aucs.max())} / {marked(loss, losses.min())}"
        for auc, loss in zip(aucs, losses, strict=True)
    ]
    print_row(name, *cells, ", ".join(sorted(warned)))


def marked(value, best):
    return f"**{value:.3f}**" if value == best else f"{value:.3f}"


def tolokers():
    """Train on the published training rows alone, in each of the ten splits."""
    X, y, H, splits = real_data.tolokers()
    seconds, features = timed(lambda: np.column_stack([X, H.peer_features(X, hops=2)]))
    learner = HistGradientBoostingClassifier(
        learning_rate=0.05, max_iter=200, max_features=0.2
    )

    def alone(columns, train, test):
        return no_peers(
            columns, y, H, None, train, test, lambda: learner.set_params(random_state=0)
        )

    def with_peers(train, test):
        model = PeerGroupClassifier(learner).fit(features[train], y[train], H[train])
        return model.predict_proba(features[test], H[test])[:, 1]

    print_header("tolokers", "mean AUC", "its standard deviation", "time for a split")
    for name, method, before in (
        ("trees", partial(alone, X), 0),
        ("on `peer_features`", partial(alone, features), seconds),
        ("and in `PeerGroupClassifier`", with_peers, seconds),
    ):
        times, aucs = [], []
        for split in splits:
            train, test = np.flatnonzero(split == 0), np.flatnonzero(split == 2)
            taken, chances = timed(partial(method, train, test))
            times.append(before + taken)
            aucs.append(roc_auc_score(y[test], chances))
        print_row(
            name,
            f"{np.mean(aucs):.3f}",
            f"{np.std(aucs):.3f}",
            duration(np.median(times)),
        )


if __name__ == "__main__":
    for methods in (LINEAR, TREES):
        print_header("AUC / log loss", *methods, "our warnings")
        for name in real_data.NETWORKS:
            measure(name, methods)
    tolokers()
