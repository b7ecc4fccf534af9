"""How often a wild β goes unwarned. Run: python -m benchmarks.few_known [seeds]

The true β is 0.5. A fit is wild if it is off by over 1, and sound if by under 0.25.
"""

import sys
import warnings

import numpy as np
from joblib import Parallel, delayed

from benchmarks.timing import print_header, print_row
from peerlogit import PeerGroupLogisticRegression
from peerlogit.datasets import make_peer_classification

#: People, columns, classes, the share of outcomes that is known, and each one's groups.
#: With one group each, the full likelihood is used.
DESIGNS = [
    (3000, 200, 5, 0.05, 2),
    (1500, 40, 3, 0.06, 2),
    (1500, 100, 2, 0.1, 2),
    (1500, 5, 2, 0.06, 2),
    (1500, 5, 2, 0.15, 2),
    (1500, 20, 3, 0.2, 2),
    (1500, 100, 2, 0.3, 2),
    (3000, 200, 5, 0.5, 2),
    (1500, 50, 2, 0.1, 1),
    (1500, 5, 2, 0.06, 1),
    (1500, 5, 2, 0.12, 1),
    (1500, 50, 2, 0.3, 1),
]


def error_and_warning(n, d, n_classes, share, degree, seed):
    X, y, H = make_peer_classification(
        n,
        d,
        degree=degree,
        n_classes=n_classes,
        interaction="pairwise",
        random_state=seed,
    )
    y = np.where(np.random.default_rng([1, seed]).random(n) < share, y, np.nan)
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = PeerGroupLogisticRegression(interaction="pairwise", C=1).fit(X, y, H)
    return abs(model.beta_ - 0.5), bool(caught)


def main(n_seeds=200):
    print_header(
        "known",
        "groups each",
        "coefficients",
        "wild",
        "of them silent",
        "sound",
        "of them warned",
    )
    for n, d, k, share, degree in DESIGNS:
        fits = (
            delayed(error_and_warning)(n, d, k, share, degree, s)
            for s in range(n_seeds)
        )
        errors, warned = np.transpose(Parallel(-1)(fits))
        is_wild, is_sound = errors > 1, errors < 0.25
        counts = is_wild, is_wild & (warned == 0), is_sound, is_sound & (warned == 1)
        size = d * (k if k > 2 else 1)
        print_row(
            f"{share * n:,.0f} of {n:,}", degree, f"{size:,}", *map(np.sum, counts)
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
