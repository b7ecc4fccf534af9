"""Time this checkout beside a release. Run: python -m benchmarks.against_release

The release is exported from git. Both run the same work, in turn, in fresh processes.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.timing import duration, print_header, print_row, timed

RELEASE = "543c10b"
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

    X, y, H = network(5, 1)
    options = {"scoring": "neg_log_loss", "params": {"hypergraph": H}}
    model = PeerGroupLogisticRegression(interaction="pairwise")
    cv = KFold(5, shuffle=True, random_state=0)
    seconds, scores = timed(lambda: cross_val_score(model, X, y, cv=cv, **options))
    return seconds, -scores.mean()


def network(edge_size, degree):
    from peerlogit.datasets import make_peer_classification

    options = {"edge_size": edge_size, "degree": degree, "interaction": "pairwise"}
    return make_peer_classification(10**5, 10, **options, random_state=0)


def after_a_fit(function, edge_size, degree):
    from peerlogit import PeerGroupLogisticRegression, diagnostics, inference

    X, y, H = network(edge_size, degree)
    model = PeerGroupLogisticRegression(interaction="pairwise").fit(X, y, H)
    if function == "marginal_effects":
        seconds, result = timed(lambda: inference.marginal_effects(model, X))
        return seconds, result.multiplier
    seconds, result = timed(lambda: diagnostics.goodness_of_fit(model, X))
    return seconds, result.simulated[:, -1].mean()


WORK = {
    "fit, n = 1,000,000, d = 20": million_row_fit,
    "five-fold score, fives": five_folds,
    **{
        f"`{function}`, {name}": partial(after_a_fit, function, *shape)
        for function in ("marginal_effects", "goodness_of_fit")
        for name, shape in (("fives", (5, 1)), ("two triples each", (3, 2)))
    },
}


def measure(folder, name):
    """Run one piece of work, on the package in the given folder."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(ROOT)])}
    command = [sys.executable, "-P", "-m", "benchmarks.against_release", name]
    return list(map(float, subprocess.check_output(command, env=environment).split()))


def main():
    print_header("work", RELEASE, "this checkout", "speed", "answer, then and now")
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(
            ["git", "archive", RELEASE, "peerlogit"], cwd=ROOT
        )
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        for name in WORK:
            rounds = [[measure(at, name) for at in (folder, ROOT)] for _ in range(3)]
            (then, old), (now, new) = np.median(rounds, axis=0)
            answers = f"{old:.5f}, {new:.5f}"
            print_row(
                name, duration(then), duration(now), f"{then / now:.2f}×", answers
            )


if __name__ == "__main__":
    print(*WORK[sys.argv[1]]()) if sys.argv[1:] else main()
