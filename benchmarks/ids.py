"""Columns of ids, beside encoded trees and CatBoost. Run: python -m benchmarks.ids

With ``--quick``, CatBoost is left out. It takes most of the time.
"""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import TargetEncoder

from benchmarks import id_tables
from benchmarks.timing import duration, print_header, print_row, race, timed
from peerlogit import PeerGroupClassifier

TIMES = ["time", "known_at"]


def ours(table, X):
    times = {name: name for name in TIMES if name in X}
    return PeerGroupClassifier(groups=table.ids, **times), X


def trees(table, X):
    encoder = TargetEncoder(cv=StratifiedKFold(5, shuffle=True, random_state=0))
    encode = make_column_transformer((encoder, table.ids), remainder="passthrough")
    model = make_pipeline(encode, HistGradientBoostingClassifier(random_state=0))
    return model, X.drop(columns=TIMES, errors="ignore")


def catboost(table, X):
    from catboost import CatBoostClassifier

    quiet = {"verbose": 0, "allow_writing_files": False}
    model = CatBoostClassifier(cat_features=table.ids, random_seed=0, **quiet)
    as_text = dict.fromkeys(table.ids, str)
    return model, X.drop(columns=TIMES, errors="ignore").astype(as_text)


def run(method, table, *, updates=False):
    """Return the seconds of a fit and a prediction, and the predictions."""
    model, X = method(table, table.X)
    train, test = X.iloc[table.train], X.iloc[table.test]

    def work():
        model.fit(train, table.y[table.train])
        if updates:  # each row still sees only what was known before its time
            model.update(test, table.y[table.test])
        return model.predict_proba(test)[:, 1]

    runs = [timed(work) for _ in range(1 if method is catboost else 3)]
    return np.median([seconds for seconds, _ in runs]), runs[0][1]


def calibration_error(y, chances):
    """Return the mean gap between predicted and observed rates, in ten equal bins."""
    bins = np.array_split(np.argsort(chances, kind="stable"), 10)
    return np.mean([abs(chances[each].mean() - y[each].mean()) for each in bins])


def compare(name, table, methods, *, updates=False):
    y, cells = table.y[table.test], []
    for method in methods:
        if updates and method is not ours:
            cells.append("")
            continue
        seconds, chances = run(method, table, updates=updates)
        scores = log_loss(y, chances), roc_auc_score(y, chances)
        gap = calibration_error(y, chances)
        cells.append(
            "{:.4f} / {:.3f} / {:.3f} / {}".format(*scores, gap, duration(seconds))
        )
    print_row(name, *cells)


def accuracy(methods):
    names = "amazon insteval movielens flights titanic chem97 lending_club"
    tables = {name: getattr(id_tables, name)() for name in names.split()}
    print_header("log loss / AUC / calibration / time", *(m.__name__ for m in methods))
    for name, table in tables.items():
        compare(name, table, methods)
    for name, column in [
        ("insteval", "s"),
        ("movielens", "userId"),
        ("chem97", "school"),
    ]:
        compare(f"{name}, unseen {column}", tables[name].with_unseen(column), methods)
    for name in ("movielens_by_time", "flights_by_time"):
        table = getattr(id_tables, name)()
        compare(name, table, methods)
        compare(f"{name}, with update", table, methods, updates=True)


def new_users(methods):
    table = id_tables.movielens_by_time()
    users = table.X["userId"].to_numpy()
    is_new = ~np.isin(users[table.test], users[table.train])
    means = [run(method, table)[1][is_new].mean() for method in methods]
    print_header("movielens's new users", "observed", *(m.__name__ for m in methods))
    cells = [table.y[table.test][is_new].mean(), *means]
    print_row(f"{is_new.mean():.0%} of the rows", *(f"{each:.3f}" for each in cells))


def made_up(n_rows):
    """Six columns of text, of 10 to n / 10 labels, whose outcomes come a day late."""
    rng, X = np.random.default_rng(0), {}
    X["amount"] = drive = rng.normal(size=n_rows)
    for at, count in enumerate(np.geomspace(10, n_rows // 10, 6).astype(int)):
        codes = (count * rng.random(n_rows) ** 2).astype(int)
        X[f"id{at}"] = np.array([f"k{each}" for each in range(count)], object)[codes]
        drive = drive + rng.normal(0, 0.5, count)[codes]
    X["time"] = np.datetime64("2024-01-01", "s") + rng.integers(3 * 10**7, size=n_rows)
    X["known_at"] = X["time"] + np.timedelta64(1, "D")
    y, rows = drive + rng.logistic(size=n_rows) > 2, np.arange(n_rows)
    return id_tables.Table(
        pd.DataFrame(X), y, [f"id{at}" for at in range(6)], rows, rows
    )


def serve(table):
    """Time one row through each model, in turn."""
    calls = {}
    for method in (ours, trees):
        model, X = method(table, table.X)
        model.fit(X.iloc[table.train], table.y[table.train])
        calls[method] = partial(model.predict_proba, X.iloc[table.test[:1]])
    repeated = {name: lambda c=c: [c() for _ in range(20)] for name, c in calls.items()}
    return [each / 20 for each in race(repeated, bool).values()]


def at_scale(n_rows):
    """Run this in a process of its own, for the sake of its peak memory."""
    table = made_up(n_rows)
    model, X = ours(table, table.X)
    seconds = timed(lambda: model.fit(X, table.y))[0]

    def update_and_predict(year):
        later, shift = X[:1000], np.timedelta64(365 * year, "D")
        later = later.assign(**{name: later[name] + shift for name in TIMES})
        return model.update(later, table.y[:1000]).predict(later)

    update_and_predict(1)  # which builds the indexes
    updating = timed(partial(update_and_predict, 2))[0]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return (
        duration(seconds),
        f"{peak:.2f} GB",
        *map(duration, [updating, *serve(table)]),
    )


def main():
    methods = [ours, trees] if "--quick" in sys.argv else [ours, trees, catboost]
    print_header("rows", "fit", "peak", "update and predict 1,000", "one row", "trees'")
    for n_rows in (250_000, 500_000, 1_000_000):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            print_row(f"{n_rows:,}", *pool.submit(at_scale, n_rows).result())
    print_header("one row", "ours", "trees")
    for name in ("amazon", "insteval", "movielens", "flights", "titanic"):
        print_row(name, *map(duration, serve(getattr(id_tables, name)())))
    new_users(methods)
    accuracy(methods)


if __name__ == "__main__":
    main()
