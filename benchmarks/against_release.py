"""Time this checkout beside a release. Run: python -m benchmarks.against_release

The release is exported from git. Both run the same work, in turn, in fresh processes.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.timing import duration, print_header, print_row, timed

RELEASE, ROUNDS = "543c10b", 3
ROOT = Path(__file__).parents[1]


def million_row_fit():
    from peerlogit import PeerGroupLogisticRegression
    from peerlogit.datasets import make_peer_classification

    X, y, H = make_peer_classification(10**6, 20, degree=3, random_state=0)
    model = PeerGroupLogisticRegression()
    seconds = np.median([timed(lambda: model.fit(X, y, H))[0] for _ in range(9)])
    return seconds, -model.log_pseudolikelihood_


def five_folds():
    from sklearn.model_selection import KFold, cross_val_score

    from peerlogit import PeerGroupLogisticRegression

    X, y, H = households()
    options = {"scoring": "neg_log_loss", "params": {"hypergraph": H}}
    model = PeerGroupLogisticRegression(interaction="pairwise")
    cv = KFold(5, shuffle=True, random_state=0)
    seconds, scores = timed(lambda: cross_val_score(model, X, y, cv=cv, **options))
    return seconds, -scores.mean()


def households():
    from peerlogit.datasets import make_peer_classification

    return make_peer_classification(
        10**5, 10, edge_size=5, degree=1, interaction="pairwise", random_state=0
    )


WORK = {
    "fit, n = 1,000,000, d = 20": million_row_fit,
    "five-fold score, 100,000 nodes in fives": five_folds,
}


def measure(folder, name):
    """Run one piece of work, on the package in the given folder."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(ROOT)])}
    command = [sys.executable, "-P", "-m", "benchmarks.against_release", name]
    return list(map(float, subprocess.check_output(command, env=environment).split()))


def main():
    print_header("work", RELEASE, "this checkout", "speed", "log loss, then and now")
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(
            ["git", "archive", RELEASE, "peerlogit"], cwd=ROOT
        )
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        for name in WORK:
            runs = [
                [measure(each, name) for each in (folder, ROOT)] for _ in range(ROUNDS)
            ]
            (then, old_loss), (now, loss) = np.median(runs, axis=0)
            losses = f"{old_loss:.5f}, {loss:.5f}"
            print_row(name, duration(then), duration(now), f"{then / now:.2f}×", losses)


if __name__ == "__main__":
    print(*WORK[sys.argv[1]]()) if sys.argv[1:] else main()
