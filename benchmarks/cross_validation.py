"""Time five-fold scores. Run: python -m benchmarks.cross_validation"""

from copy import deepcopy
from functools import partial

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, StratifiedKFold, cross_val_score

from benchmarks.timing import duration, print_header, print_row, timed
from peerlogit import PeerGroupLogisticRegression
from peerlogit.datasets import make_peer_classification
from tests import real_data

FOLDS = StratifiedKFold(5, shuffle=True, random_state=0)


def score(model, X, y, **params):
    return cross_val_score(
        model, X, y, cv=FOLDS, scoring="roc_auc", params=params
    ).mean()


def search(model, X, y, **params):
    grid = {"C": np.geomspace(1e-4, 1e4, 10)}
    return (
        GridSearchCV(model, grid, cv=FOLDS, scoring="roc_auc")
        .fit(X, y, **params)
        .best_score_
    )


def run(name, work, X, y, H, repeats):
    def median(model, **params):
        # A copy of the network, which has kept nothing from an earlier run.
        calls = (partial(work, model, X, y, **deepcopy(params)) for _ in range(repeats))
        return np.median([timed(call) for call in calls], axis=0)

    ours = median(PeerGroupLogisticRegression(interaction="pairwise"), hypergraph=H)
    plain = median(LogisticRegression())
    if ours[1] <= plain[1]:
        raise AssertionError("The peers were not used.")
    cells = [f"{duration(seconds)}, AUC {auc:.3f}" for seconds, auc in (ours, plain)]
    print_row(name, *cells, f"{ours[0] / plain[0]:.1f}×")


if __name__ == "__main__":
    print_header("five folds", "ours", "`LogisticRegression`, no peers", "cost")
    make = partial(
        make_peer_classification, 10**5, 10, interaction="pairwise", random_state=0
    )
    for name, data in {
        "titanic": real_data.network("titanic"),
        "100,000 nodes in fives": make(edge_size=5, degree=1),
        "100,000 nodes, each in two triples": make(),
    }.items():
        is_small = len(data[1]) < 10**4
        run(name, score, *data, repeats=9 if is_small else 3)
        searched = "the same, searching 10 values of C"
        run(searched, search, *data, repeats=9 if is_small else 1)
