"""The urn in service: ages and windows against loops, updates, and who a row is."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.ensemble import BaggingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from peerlogit import PeerGroupClassifier
from peerlogit.exceptions import IdentifiabilityWarning, UnknownRowsWarning
from peerlogit.inference import simulate, spillover, treatment_effects

GROUPS = ["user", "shop"]
TIMED = {"groups": GROUPS, "time": "time", "known_at": "known"}


def orders(n=1200, n_classes=2):
    """Each shop's risk drifts, so that recent outcomes say more than old ones."""
    rng = np.random.default_rng(0)
    user, shop = rng.integers(150, size=n), rng.integers(6, size=n)
    time, x = np.sort(rng.integers(100_000, size=n)), rng.normal(size=n)
    drive = x + rng.normal(size=150)[user] + 2 * np.sin(time / 4000 + shop)
    table = pd.DataFrame({"x": x, "user": user, "shop": shop, "id": np.arange(n)})
    table = table.assign(time=time, known=time + rng.integers(100, size=n))
    return table, np.digitize(drive + rng.logistic(size=n), [0.5, 2][: n_classes - 1])


def shop_peers(model, X):
    return model.explain(X).query("layer == 'shop'")["known_peers"].tolist()


def columns_by_loop(urn, rows, table, y, delay):
    """Return the rows' ages, and their columns in the order of ``coefficients``."""

    def field(outcomes, strength):
        prior = strength * urn.shares
        return np.diff(np.log1p(np.bincount(outcomes, minlength=2) / prior))[0] / 2

    ages, columns = [], []
    for row in rows.itertuples():
        is_past = (table.known < row.time - delay).to_numpy()
        latest = table.known[is_past].to_numpy(float).max(initial=-np.inf)
        peers = [is_past & (table[name] == getattr(row, name)) for name in GROUPS]
        degrees = np.log1p([each.sum() for each in peers])
        line = [*degrees.clip(*urn.degree_range.T) - urn.degree_range[:, 0]]
        line += map(field, (y[each] for each in peers), urn.strengths)
        for layer, length, strength in zip(*urn.windows, strict=True):
            line.append(
                field(y[peers[layer] & (table.known >= latest - length)], strength)
            )
        ages.append(row.time - latest)
        columns.append(line)
    return np.array(ages), np.array(columns)


def coefficients(urn):
    return np.r_[urn.of_degree, urn.beta, urn.of_recent]


def test_ages_and_windows_are_those_of_a_loop_over_the_rows():
    table, y = orders()
    X, train = table.drop(columns="x"), table[:900]
    model = PeerGroupClassifier(**TIMED, id="id", crosses=None).fit(X[:900], y[:900])
    urns = model._head.model.urns

    lengths = {}
    for layer, name in enumerate(GROUPS):
        for size in (4, 64):
            found = []
            for row in train.itertuples():
                past = train[train.known < row.time]
                own = np.sort(past.known[past[name] == getattr(row, name)])
                found += [past.known.max() - own[-size]] if len(own) >= size else []
            if len(found) > 0.05 * len(train):
                lengths[layer, size] = np.median(found)
    assert list(lengths) == [(0, 4), (1, 4), (1, 64)]
    assert_allclose(urns[0].windows.lengths, list(lengths.values()))

    delays = np.ptp(train.time) / 4.0 ** np.arange(7, 1, -1)
    for urn, delay in [(urns[0], 0), (urns[-2], delays[-2]), (urns[-1], delays[-1])]:
        ages, columns = columns_by_loop(urn, train, train, y[:900], delay)
        assert urn.age == np.median(ages[ages < np.inf])
        exact = LogisticRegression(solver="newton-cholesky", tol=1e-10)
        assert_allclose(
            2 * coefficients(urn), exact.fit(columns, y[:900]).coef_[0], atol=1e-3
        )

    model.update(X[900:1000], y[900:1000])
    asked, drives = X[950::5], []
    for urn in urns:
        ages, columns = columns_by_loop(urn, asked, table[:1000], y[:1000], 0)
        drives.append(2 * (columns @ coefficients(urn) + urn.own.intercept))
    tags = np.log([urn.age for urn in urns])
    expected = [
        np.interp(a, tags, d)
        for a, d in zip(np.log(ages), np.transpose(drives), strict=True)
    ]
    assert ages.min() < urns[0].age < urns[-1].age < ages.max()
    assert_allclose(model.decision_function(asked), expected, atol=1e-9)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_prediction_is_the_same_alone_and_its_reasons_add_up(n_classes):
    X, y = orders(n_classes=n_classes)
    model = PeerGroupClassifier(**TIMED, id="id").fit(X[:900], y[:900])
    asked = X[880::16]
    together = model.decision_function(asked)
    alone = [model.decision_function(asked[at : at + 1])[0] for at in range(len(asked))]
    assert_allclose(alone, together, atol=1e-12)
    layers, columns = (model.explain(asked, by) for by in ("layer", "column"))
    part = {name: each.log_odds.to_numpy() for name, each in layers.groupby("layer")}
    for name in GROUPS:
        found = columns.log_odds[columns.layer == name]
        assert_allclose(found, part[name] + part["user:shop"] / 2)
    assert_allclose(sum(part.values()), together.ravel())
    with pytest.raises(ValueError, match="'layer' or 'column'"):
        model.explain(asked, by="cross")


def test_a_row_that_was_taken_back_leaves_no_trace_and_no_bulk():
    X, y = orders()
    model = PeerGroupClassifier(**TIMED, id="id").fit(X[:900], y[:900])
    expected = model.predict_proba(X)
    size = len(pickle.dumps(model.update(X[800:], y[800:])))
    for _ in range(20):
        model.update(X[800:].assign(known=X.known + 7), 1 - y[800:])
    assert len(pickle.dumps(model)) < 1.2 * size
    model.update(X[800:], np.where(X.id[800:] < 900, y[800:], np.nan))
    assert_allclose(model.predict_proba(X), expected, atol=1e-12)


def test_threads_lose_no_update():
    X, y = orders()
    model = PeerGroupClassifier(**TIMED, id="id").fit(X[:600], y[:600])
    with ThreadPoolExecutor(4) as pool:
        list(
            pool.map(
                lambda at: model.update(X[at : at + 5], y[at : at + 5]),
                range(600, 1200, 5),
            )
        )
    probes = X[:6].assign(shop=range(6), time=200_000, id=-1)
    assert shop_peers(model, probes) == np.bincount(X.shop).tolist()


@pytest.mark.parametrize(
    "library", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas]
)
def test_known_at_is_not_read_in_a_row_without_an_outcome(library):
    X, y = orders()
    model = PeerGroupClassifier(**TIMED, id="id").fit(library(X[:900]), y[:900])
    new = X[900:].reset_index(drop=True)
    expected = model.predict_proba(library(new))
    for asked in (
        new.drop(columns="known"),
        new.assign(known=0),
        new.assign(known="?"),
    ):
        assert_array_equal(model.predict_proba(library(asked)), expected)
    with pytest.raises(ValueError, match="known_at is missing at row 0"):
        model.update(library(new.drop(columns="known")), y[900:])


def test_a_classifier_is_fitted_in_blocks_of_time_and_knows_its_rows_without_ids():
    table, y = orders()
    X, forest = table.drop(columns="id"), RandomForestClassifier(10)
    model = PeerGroupClassifier(forest, **TIMED).fit(X, y)
    assert_array_equal(np.bincount(model._node_folds), [240] * 5)
    assert (np.diff(model._node_folds) >= 0).all()
    with_ids = PeerGroupClassifier(forest, **TIMED, id="id").fit(table, y)
    assert_allclose(model.predict_proba(X[::-3]), with_ids.predict_proba(table[::-3]))


@pytest.mark.parametrize("options", [TIMED, {"groups": GROUPS}])
def test_a_batch_that_is_sent_twice_counts_once(options):
    table, y = orders()
    X = table[["x", *GROUPS, *(["time", "known"] if "time" in options else [])]]
    model = PeerGroupClassifier(**options).fit(X[:900], y[:900])
    batch = X[900:1100].reset_index(drop=True)
    expected = model.update(batch, y[900:1100]).predict_proba(X[1100:])
    with pytest.warns(UnknownRowsWarning, match="200 of these 200 rows.*id="):
        model.update(batch, y[900:1100])
    assert_allclose(model.predict_proba(X[1100:]), expected, atol=1e-12)


def test_updated_rows_of_discrete_columns_are_known_by_their_index_or_warned_of():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"shop": rng.integers(1500, size=6500)})
    y = rng.normal(0, 1.5, 1500)[X.shop] + rng.logistic(size=6500) > 0
    with_ids = PeerGroupClassifier(groups="shop", id="id")
    with_ids.fit(X.assign(id=X.index)[:6000], y[:6000])
    new = X.assign(id=X.index)[6000:]
    expected = with_ids.update(new, y[6000:]).predict_proba(new)
    model = PeerGroupClassifier(groups="shop").fit(X[:6000], y[:6000])
    model = pickle.loads(pickle.dumps(model.update(X[6000:], y[6000:])))
    assert_allclose(model.predict_proba(X[6000:]), expected)
    with pytest.warns(UnknownRowsWarning, match="id="):
        model.predict_proba(X[6000:].reset_index(drop=True))


def test_later_labels_are_matched_as_fitted_ones_are():
    def table(*labels):
        return pd.DataFrame({"shop": pd.Series(labels, dtype=object)})

    model = PeerGroupClassifier(groups="shop").fit(table(*"aabb" * 9), [1, 1, 0, 0] * 9)
    long, day = 2**100 + 1, pd.Timestamp("2024-05-01")
    for count, label in enumerate(["00900", long, day, 7.5], 1):
        model.update(table(*[label] * count), [1] * count)
    asked = table(900, long, long + 2**70, "2024-05-01", "7.5", "a")
    for each in (model, pickle.loads(pickle.dumps(model))):
        assert shop_peers(each, asked) == [1, 2, 0, 3, 4, 18]


def test_times_that_hide_the_peers_are_named():
    X, y = orders()
    model = PeerGroupClassifier(**TIMED, id="id")
    with pytest.warns(IdentifiabilityWarning, match="known_at='known', no row can see"):
        model.fit(X.assign(known=10**6), y)
    X = X.assign(time=X.time + 10**9, known=X.known + 10**9)
    model.fit(X, y)
    with pytest.warns(UserWarning, match="time='time' has times before any"):
        model.predict(X.assign(time=X.time // 1000))
    with pytest.warns(UserWarning, match="time='time' has times that are many times"):
        model.predict(X.assign(time=X.time * 1000))
    with pytest.warns(UserWarning, match="known_at='known' has times that are many"):
        model.update(X.assign(known=X.known * 1000), y)


def test_the_hour_that_clocks_repeat_keeps_its_order():
    X, y = orders()
    seconds = pd.to_timedelta(X.time // 5, "s")
    local = (pd.Timestamp("2024-11-03 03:00Z") + seconds).dt.tz_convert(
        ZoneInfo("America/New_York")
    )
    X, y = X.assign(time=local, known=local[:-1]), np.append(y[:-1], np.nan)
    model = PeerGroupClassifier(**TIMED, id="id")
    expected = model.fit(X, y).predict_proba(X)
    objects = X.assign(time=pd.Series(list(local.dt.to_pydatetime()), dtype=object))
    for table in (pl.from_pandas(X), pa.Table.from_pandas(X), objects):
        assert_allclose(model.fit(table, y).predict_proba(table), expected)


def test_a_date_among_the_covariates_is_named():
    X, y = orders()
    X = X[["x", *GROUPS]].assign(day=pd.to_datetime(X.time, unit="s"))
    with pytest.raises(ValueError, match="'day' hold dates"):
        PeerGroupClassifier(groups=GROUPS).fit(X, y)
    with pytest.warns(UserWarning, match="'day' hold dates"):
        PeerGroupClassifier(groups=GROUPS).fit(pl.from_pandas(X), y)


@pytest.mark.parametrize("columns", [GROUPS, ["x", *GROUPS]])
def test_copied_rows_are_noticed(columns):
    X, y = orders()
    model = PeerGroupClassifier(groups=GROUPS).fit(X[columns], y)
    rows = np.unique(X[columns], axis=0, return_index=True)[1]
    rows = np.append(rows, rows[y[rows] == 1])
    with pytest.warns(UserWarning, match="repeat another, outcome and all"):
        model.fit(X[columns].iloc[rows].reset_index(drop=True), y[rows])


def test_weights_reach_a_wrapped_classifier_unless_it_declines():
    X, y = orders()
    X, weights = X[["x", *GROUPS]], 1 + 19.0 * y

    def log_odds_at_0(inner):
        model = PeerGroupClassifier(inner, groups=GROUPS, cv=2).fit(X, y, None, weights)
        return model.estimators_[0].decision_function(pd.DataFrame({"x": [0.0]}))[0]

    pipeline = make_pipeline(StandardScaler(), LogisticRegression())
    assert log_odds_at_0(GridSearchCV(pipeline, {}, cv=2)) > 2
    with pytest.warns(UserWarning, match="takes no sample weights"):
        assert log_odds_at_0(OneVsRestClassifier(pipeline)) < 0.5
    assert log_odds_at_0(BaggingClassifier(LogisticRegression())) > 2
    with config_context(enable_metadata_routing=True):
        declining = LogisticRegression().set_fit_request(sample_weight=False)
        assert log_odds_at_0(declining) < 0.5


def test_scores_for_pairs_of_classes_are_not_read_as_the_classes_own():
    X, y = orders(400, n_classes=3)
    found = [
        PeerGroupClassifier(SVC(decision_function_shape=shape), groups="shop", cv=2)
        .fit(X[["x", "shop"]], y)
        .predict_proba(X[["x", "shop"]])
        for shape in ("ovo", "ovr")
    ]
    assert_array_equal(*found)


def test_effects_refuse_other_ids_and_a_tipped_law_is_reported():
    rng, n = np.random.default_rng(0), 1500
    X = pd.DataFrame({"x": rng.normal(size=n), "user": rng.integers(300, size=n)})
    X = X.assign(shop=rng.integers(30, size=n), d=rng.integers(2, size=n), id=X.index)
    habits = rng.normal(0, 1, 300)[X.user] + rng.normal(0, 0.7, 30)[X.shop]
    y = X.x + X.d - 2 + habits + rng.logistic(size=n) > 0
    model = PeerGroupClassifier(groups=GROUPS, id="id").fit(X, y)
    in_order = X.sort_values("user", ignore_index=True)
    with pytest.raises(ValueError, match="same people in the same order"):
        spillover(model, X, in_order.assign(d=1))
    with pytest.warns(UserWarning, match="simulates a rate of"):
        simulate(model, in_order)
    with pytest.warns(UserWarning, match="simulates a rate of"):
        treatment_effects(model, in_order, "d", shares=0.5)


def test_outcomes_that_cannot_be_known_yet_are_noticed_and_the_cure_is_silent():
    X, y = orders()
    X = X.assign(known=X.time + np.where(y, 10, 30_000))
    is_known, model = X.known <= 100_000, PeerGroupClassifier(**TIMED, id="id")
    with pytest.warns(UserWarning, match="one class takes far longer"):
        model.fit(X[is_known], y[is_known])
    is_old = X.time <= 70_000
    model.fit(X[is_old], y[is_old]).update(X[is_known & ~is_old], y[is_known & ~is_old])


def test_reused_ids_and_a_doubled_batch_are_noticed():
    X, y = orders()
    model = PeerGroupClassifier(**TIMED, id="id").fit(X[:900], y[:900])
    with pytest.warns(UserWarning, match="ids start afresh"):
        model.update(X[900:].assign(id=range(300)), y[900:])
    X, twice = X.drop(columns="id"), np.arange(900, 1000).repeat(2)
    model = PeerGroupClassifier(**TIMED).fit(X[:900], y[:900])
    with pytest.warns(UnknownRowsWarning, match="100 of these 200 rows"):
        model.update(X.iloc[twice], y[twice])


def test_the_same_groups_may_come_each_day_without_ids():
    table, y = orders()
    X = table.drop(columns="id")
    model = PeerGroupClassifier(**TIMED).fit(X, y)
    for day in (1, 2, 3):
        later = X[:300].assign(time=100_000 + day, known=100_000 + day)
        model.update(later, y[:300])
    probe = X[:1].assign(time=100_004)
    assert shop_peers(model, probe) == [
        sum(X.shop[X.known < 100_004] == X.shop[0]) + 3 * sum(X.shop[:300] == X.shop[0])
    ]


def test_a_large_batch_of_coarse_rows_is_not_counted_twice_in_silence():
    table, y = orders(2400)
    days = table.time // 5000
    X = table[["shop"]].assign(user=table.user % 20, time=days, known=days)
    is_past = days < 10
    model = PeerGroupClassifier(**TIMED).fit(X[is_past], y[is_past])
    later = X[~is_past].reset_index(drop=True)
    model.update(later, y[~is_past]).predict_proba(later)
    with pytest.warns(UnknownRowsWarning, match="they now count twice"):
        model.update(later, y[~is_past])
