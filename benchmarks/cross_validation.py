"""Time five-fold scores. Run: python -m benchmarks.cross_validation"""

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold, cross_val_score

from benchmarks import real_data
from benchmarks.timing import duration, print_header, print_row, timed
from peerlogit import PeerGroupLogisticRegression
from peerlogit.datasets import make_peer_classification


def run(name, X, y, H, repeats):
    def median(model, **params):
        cv = StratifiedKFold(5, shuffle=True, random_state=0)
        options = {"cv": cv, "scoring": "roc_auc", "params": params}
        runs = [
            timed(lambda: cross_val_score(model, X, y, **options).mean())
            for _ in range(repeats)
        ]
        return np.median(runs, axis=0)

    ours = median(PeerGroupLogisticRegression(interaction="pairwise"), hypergraph=H)
    plain = median(LogisticRegression())
    if ours[1] <= plain[1]:
        raise AssertionError("The peers were not used.")
    cells = [f"{duration(seconds)}, AUC {auc:.3f}" for seconds, auc in (ours, plain)]
    print_row(name, *cells, f"{ours[0] / plain[0]:.0f}×")


if __name__ == "__main__":
    print_header("five-fold score", "ours", "`LogisticRegression`, no peers", "cost")
    run("titanic", *real_data.network("titanic"), repeats=5)
    data = make_peer_classification(100_000, 10, interaction="pairwise", random_state=0)
    run("100,000 nodes, each in two triples", *data, repeats=1)
