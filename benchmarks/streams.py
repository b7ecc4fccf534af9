"""Ids over time, served in three ways. Run: python -m benchmarks.streams

Each model is fitted once. Outcomes then arrive at once, or each midnight, or never. The
trees get each label's rate and count as of the row's time, in several windows.
"""

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import log_loss

from benchmarks import id_tables
from benchmarks.timing import duration, print_header, print_row, timed
from peerlogit import PeerGroupClassifier

DAY = 86_400
#: The trees' windows, in seconds.
WINDOWS = 3600, DAY, 7 * DAY, np.inf
WAYS = "at once", "each morning", "frozen"


def in_seconds(table):
    """Return the table with a time and a known_at in seconds."""
    X = table.X.assign(known_at=table.X.get("known_at", table.X["time"]))
    if X["time"].dtype.kind == "M":
        X[["time", "known_at"]] = X[["time", "known_at"]].astype("M8[s]").astype(int)
    return table._replace(X=X)


def ours(table):
    """Return the fit's seconds, and the predictions in each way."""
    X, y = table.X.assign(id=np.arange(len(table.y))), table.y
    options = {"id": "id", "time": "time", "known_at": "known_at"}
    model = PeerGroupClassifier(groups=table.ids, **options)
    train, test = X.iloc[table.train], X.iloc[table.test]
    seconds = min(timed(lambda: model.fit(train, y[table.train]))[0] for _ in range(3))
    frozen, mornings = model.predict_proba(test)[:, 1], np.empty(len(test))
    for rows in test.groupby(test["time"] // DAY).indices.values():
        mornings[rows] = model.predict_proba(test.iloc[rows])[:, 1]
        model.update(test.iloc[rows], y[table.test[rows]])
    return seconds, [model.predict_proba(test)[:, 1], mornings, frozen]


def as_of_columns(table, rows, sources, ends):
    """Count the outcomes of ``sources`` that were known before each row's end."""
    X, prior = table.X, table.y[table.train].mean()
    columns = [X.iloc[rows].drop(columns=[*table.ids, "time", "known_at"])]
    known_at, span = X["known_at"].to_numpy(), 2**33
    latest = np.minimum(ends, known_at[sources].max() + 1)
    for name in table.ids:
        codes = pd.factorize(X[name])[0] * span
        cells = (codes + known_at)[sources]
        order = np.argsort(cells)
        cells, sums = cells[order], np.append(0, table.y[sources][order].cumsum())
        last = cells.searchsorted(codes[rows] + latest)
        for window in WINDOWS:
            first = cells.searchsorted(codes[rows] + (latest - window).clip(0))
            count = last - first
            columns += [(sums[last] - sums[first] + 5 * prior) / (count + 5), count]
    return np.column_stack(columns)


def trees(table):
    train, test, times = table.train, table.test, table.X["time"].to_numpy()
    model, everyone = HistGradientBoostingClassifier(random_state=0), np.r_[train, test]

    def fit():
        model.fit(as_of_columns(table, train, train, times[train]), table.y[train])

    seconds = timed(fit)[0]
    ways = [
        (everyone, times[test]),
        (everyone, times[test] // DAY * DAY),
        (train, times[test]),
    ]
    columns = (as_of_columns(table, test, *way) for way in ways)
    return seconds, [model.predict_proba(each)[:, 1] for each in columns]


def main():
    tables = {
        "October's flights": id_tables.october(),
        "April's flights": id_tables.flights_by_time(),
        "movielens": id_tables.movielens_by_time(),
        "no drift": id_tables.with_random_times(id_tables.insteval()),
    }
    print_header("log loss: ours, the trees", *WAYS, "a constant", "fit")
    for name, table in tables.items():
        table, y = in_seconds(table), table.y[table.test]
        seconds, chances = zip(ours(table), trees(table), strict=True)
        pairs = zip(*chances, strict=True)
        cells = [", ".join(f"{log_loss(y, p):.3f}" for p in pair) for pair in pairs]
        constant = log_loss(y, np.full(len(y), table.y[table.train].mean()))
        print_row(name, *cells, f"{constant:.3f}", ", ".join(map(duration, seconds)))


if __name__ == "__main__":
    main()
