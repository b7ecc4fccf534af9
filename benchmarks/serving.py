"""What one request costs, in a small network and a large one.

Run: python -m benchmarks.serving
"""

import pickle

import numpy as np
import pandas as pd

from benchmarks.timing import duration, print_header, print_row, timed
from peerlogit import Hypergraph, PeerGroupLogisticRegression, formula

SIZES = 10_000, 1_000_000
COLUMNS = ["age", "income"]


def people(n_people):
    """Homes of four, in which one outcome in ten is unknown."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(n_people, 2)), columns=COLUMNS)
    home = rng.permutation(n_people) // 4
    drive = table.age + rng.normal(size=n_people)[home] + rng.logistic(size=n_people)
    return table.assign(
        home=home,
        job=rng.choice(["farm", "mill", "shop"], n_people),
        y=(drive > 0).astype(float).where(rng.random(n_people) > 0.1),
    )


def requests(table):
    """Return calls that each predict one row, from a model that was saved."""
    linear = PeerGroupLogisticRegression(interaction="pairwise")
    H, X = Hypergraph.from_groups(table.home), table[[*COLUMNS, "home"]]
    by_network, by_groups, by_formula = (
        pickle.loads(pickle.dumps(model))
        for model in (
            pickle.loads(pickle.dumps(linear)).fit(table[COLUMNS], table.y, H),
            linear.set_params(groups="home").fit(X, table.y),
            formula.fit("y ~ age + job + peer_mean(income)", table, groups="home"),
        )
    )
    home = table.groupby("home").y.count().idxmax()  # the same work at either size
    old = table[table.home == home][:1].drop(columns="y")
    new = old.assign(age=0.1, income=0.2).set_axis([len(table)])
    grown = by_network.hypergraph_.extend(Hypergraph.from_groups(new.home))
    old_x, new_x, new_row = old[COLUMNS], new[COLUMNS], new[X.columns]
    return {
        "a fitted person, `H[rows]`": lambda: by_network.predict_proba(
            old_x, H[old.index]
        ),
        "a newcomer, `select`": lambda: by_network.predict_proba(
            new_x, grown.select(new.index)
        ),
        "a newcomer, `groups=`": lambda: by_groups.predict_proba(new_row),
        "a fitted person, formula": lambda: by_formula.predict_proba(old),
        "a newcomer, formula": lambda: by_formula.predict_proba(new),
    }


def main():
    small, large = (requests(people(size)) for size in SIZES)
    print_header(
        "one row", *(f"{size:,} people" for size in SIZES), "ratio", "first call"
    )
    for name in small:
        small[name]()
        first = timed(large[name])[0]
        rounds = [[timed(each[name])[0] for each in (small, large)] for _ in range(51)]
        times = np.median(rounds, axis=0)
        print_row(
            name, *map(duration, times), f"{times[1] / times[0]:.2f}", duration(first)
        )


if __name__ == "__main__":
    main()
