"""Time the engine's longest calls beside a release.

Run: python -m benchmarks.simulations

Each process first draws one small sample, so that no time includes loading the loops.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from sklearn.metrics import log_loss

from benchmarks import id_tables
from benchmarks.against_release import compare
from benchmarks.timing import timed
from peerlogit import (
    Hypergraph,
    HypergraphIsingSampler,
    PeerGroupLogisticRegression,
    diagnostics,
    inference,
)
from tests import real_data

Pairwise = partial(PeerGroupLogisticRegression, interaction="pairwise")


def held_out_rows(load):
    X, y, ids, train, test = load()
    model = Pairwise(groups=ids).fit(X.iloc[train], y[train])
    seconds, chances = timed(lambda: model.predict_proba(X.iloc[test]))
    return seconds, log_loss(y[test], chances)


def trial(name):
    X, y, H = real_data.network(name)
    table = pd.DataFrame(X, H.nodes).add_prefix("x")
    table["treated"] = np.random.default_rng(0).integers(2, size=len(table))
    model = Pairwise().fit(table, y, H)
    seconds, found = timed(lambda: inference.treatment_effects(model, table, "treated"))
    return seconds, found.total[1], np.ptp(found.total_conf_int[1]) / 2


def topics():
    X, y, H = real_data.papers("cora")
    is_hidden = np.random.default_rng(0).random(len(y)) < 0.5
    model = Pairwise(C=10).fit(X, np.where(is_hidden, None, y), H)
    seconds, chances = timed(lambda: model.predict_proba(X))
    return seconds, -np.log(chances[model.classes_ == y[:, None]]).mean()


def in_groups(n_people, size):
    """Made-up people, who do not depend on the version of the package's sampler."""
    rng, groups = np.random.default_rng(0), np.arange(n_people) // size
    X, shared = rng.normal(size=(n_people, 2)), rng.normal(size=groups[-1] + 1)
    return X, X[:, 0] + 0.3 * shared[groups] + rng.logistic(size=n_people) > 0, groups


def homes():
    X, y, groups = in_groups(10_000, 5)
    model = Pairwise().fit(X, y, Hypergraph.from_groups(groups))
    seconds, found = timed(lambda: diagnostics.sensitivity(model, X))
    return seconds, found.beta[-1]


def sampled_groups(size):
    X, y, groups = in_groups(2000, 4)
    H = Hypergraph.from_groups(groups, sizes=size)
    seconds, model = timed(lambda: Pairwise().fit(X, y, H))
    return seconds, model.beta_


WORK = {
    "`predict_proba`, InstEval": partial(held_out_rows, id_tables.insteval),
    "`predict_proba`, movielens": partial(held_out_rows, id_tables.movielens),
    "`predict_proba`, flights": partial(held_out_rows, id_tables.flights),
    "`treatment_effects`, congress": partial(trial, "congress"),
    "`treatment_effects`, cora": partial(trial, "cora"),
    "`predict_proba`, cora's topics": topics,
    "`sensitivity`, homes of five": homes,
    "fit, `sizes=400`": partial(sampled_groups, 400),
}

if __name__ == "__main__":
    if sys.argv[1:]:
        warnings.simplefilter("ignore")  # of the models' faults, which are not at issue
        HypergraphIsingSampler([(0, 1)], [1.0], 0.1).sample(np.ones((2, 1)))
        print(*WORK[sys.argv[1]]())
    else:
        compare("benchmarks.simulations", WORK, n_rounds=1)
