"""How often do intervals on effects cover the truth? Run: python -m benchmarks.effects

People sit in rings of four, so that the truth can be enumerated.
"""

import numpy as np

from benchmarks.timing import percentages, print_header, print_row
from peerlogit import PeerGroupLogisticRegression
from peerlogit.inference import marginal_effects, spillover
from tests.studies.coverage import covers
from tests.studies.rings import N_NODES, TRUTH, enumerated, rings


def main(n_samples=600):
    print_header(
        "errors", "direct", "indirect", "total", "multiplier", "spillover's totals"
    )
    X, samples, H = rings(np.random.default_rng(0), n_samples)
    X_new = X + np.outer(np.arange(N_NODES) % 4 == 0, [1, 0])
    truth, model = enumerated(TRUTH, X, X_new), PeerGroupLogisticRegression()
    for name, cluster in (("sandwich", None), ("clustered", "peers")):
        covered = []
        for y in samples:
            effects = marginal_effects(model.fit(X, y, H), X, cluster=cluster)
            parts = (
                effects.direct_conf_int,
                effects.indirect_conf_int,
                effects.total_conf_int,
            )
            totals = spillover(model, X, X_new, cluster=cluster).total_conf_int
            covered.append(
                covers(np.vstack([*parts, effects.multiplier_conf_int, totals]), truth)
            )
        print_row(
            name, *map(percentages, np.split(np.mean(covered, axis=0), [2, 4, 6, 7]))
        )


if __name__ == "__main__":
    main()
