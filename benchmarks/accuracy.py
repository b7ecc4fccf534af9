"""Held-out AUC and log loss on real networks. Run: python -m benchmarks.accuracy"""

import warnings
from functools import partial

import numpy as np
import scipy.sparse as sp
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import StratifiedKFold
from sklearn.preprocessing import TargetEncoder

from benchmarks import real_data
from benchmarks.timing import print_header, print_row
from peerlogit import PeerGroupLogisticRegression


def folds():
    return StratifiedKFold(5, shuffle=True, random_state=0)


def logistic(X_train, y_train, X_test):
    model = LogisticRegression(C=np.inf, max_iter=1000).fit(X_train, y_train)
    return model.predict_proba(X_test)[:, 1]


def no_peers(X, y, H, members, train, test):
    return logistic(X[train], y[train], X[test])


def peers_mean(X, y, H, members, train, test):
    """Add the mean outcome of a person's known peers as a column."""
    shared = members @ members.T
    shared = (shared - sp.diags_array(shared.diagonal()))[:, train]
    mean = shared @ np.where(y[train] > 0, 1, -1) / np.maximum(shared.sum(axis=1), 1)
    return no_peers(np.column_stack([X, mean]), y, H, members, train, test)


def target_encoder(X, y, H, members, train, test):
    """Encode a person's largest group, as the encoder takes one label a row."""
    group = (members * members.sum(axis=0)).argmax(axis=1)
    group = np.where(members.sum(axis=1) > 0, group, -1)[:, None]
    encoder = TargetEncoder(cv=folds())
    X_train = np.column_stack([X[train], encoder.fit_transform(group[train], y[train])])
    X_test = np.column_stack([X[test], encoder.transform(group[test])])
    return logistic(X_train, y[train], X_test)


def ours(X, y, H, members, train, test, **options):
    model = PeerGroupLogisticRegression(interaction="pairwise", **options)
    model.fit(X[train], y[train], H[train])
    return model.predict_proba(X[test], H[test])[:, 1]


METHODS = {
    "no peers": no_peers,
    "peers' mean": peers_mean,
    "`TargetEncoder`": target_encoder,
    "pairwise": ours,
    "with `fit_degree`": partial(ours, fit_degree=True),
}


def measure(name):
    X, y, H = real_data.network(name)
    members, scores, warned = real_data.members(name, H.nodes), [], set()
    for method in METHODS.values():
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


if __name__ == "__main__":
    print_header("AUC / log loss", *METHODS, "our warnings")
    for name in real_data.NETWORKS:
        measure(name)
