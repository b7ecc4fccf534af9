"""The urn, against loops over the rows, scipy, scikit-learn and enumeration."""

import copy
import pickle

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse as sp
import skops.io
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize_scalar
from scipy.stats import dirichlet_multinomial
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression

from peerlogit import Hypergraph, PeerGroupClassifier, PeerGroupLogisticRegression
from peerlogit.estimator.urn import _ledger
from peerlogit.exceptions import SeparationWarning
from peerlogit.inference import marginal_effects, simulate, summarize
from tests.oracles import joint_law

GROUPS, COLUMNS = ["user", "shop"], ["x", "user", "shop"]


def payments(n=900, n_classes=2, seed=0):
    rng = np.random.default_rng(seed)
    user, shop, x = (
        rng.integers(150, size=n),
        rng.integers(12, size=n),
        rng.normal(size=n),
    )
    drive = (
        x
        + rng.normal(size=150)[user]
        + rng.normal(size=12)[shop]
        + rng.logistic(size=n)
    )
    time = rng.integers(40, size=n)
    table = pd.DataFrame({"x": x, "user": user, "shop": shop, "id": 7 * np.arange(n)})
    table = table.assign(time=time, known=time + rng.integers(4, size=n))
    table["user"] = table.user.mask(rng.random(n) < 0.05)
    return table, np.digitize(drive, [1, 2.5][: n_classes - 1])


def peers_of(row, table, layer):
    return np.all([table[name] == row[name] for name in layer], axis=0)


def test_the_fit_is_a_ridge_logit_on_fields_that_leave_each_row_out():
    table, y = payments()
    weights = np.random.default_rng(1).uniform(0, 2, len(y))
    model = PeerGroupClassifier(groups=GROUPS).fit(table[COLUMNS], y, None, weights)
    assert model.crosses_ == [("user", "shop")]
    exact = {"solver": "newton-cholesky", "tol": 1e-10}
    alone = LogisticRegression(**exact).fit(table[["x"]], y, weights)
    shares, counts = np.bincount(y) / len(y), np.eye(2)[y]
    columns = [table.x]
    for layer in (["user"], ["shop"], GROUPS):
        totals = pd.DataFrame(counts).groupby([table[name] for name in layer]).sum()

        def loss(log_strength, totals=totals):
            prior = np.exp(log_strength) * shares
            return -dirichlet_multinomial.logpmf(
                totals, prior, totals.sum(axis=1)
            ).sum()

        prior = shares * np.exp(minimize_scalar(loss, bounds=(-3, 9)).x)
        peers = np.array([peers_of(row, table, layer) for _, row in table.iterrows()])
        np.fill_diagonal(peers, False)
        for amounts in (counts, alone.predict_proba(table[["x"]])):
            columns.append(
                np.diff(np.log(peers @ amounts + prior) - np.log(shares))[:, 0] / 2
            )
        degree = np.log1p(peers.sum(axis=1))
        columns.append(degree.clip(*np.sort(degree)[[10, -11]]))
    columns = np.column_stack(columns)
    expected = LogisticRegression(**exact).fit(columns, y, weights)
    assert_allclose(
        model.predict_proba(table[COLUMNS]), expected.predict_proba(columns), atol=1e-4
    )
    assert_allclose(model.beta_, expected.coef_[0, [1, 4]] / 2, atol=1e-3)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("estimator", [None, LogisticRegression()])
def test_a_prediction_is_the_same_in_any_batch_and_explains_itself(
    n_classes, estimator
):
    table, y = payments(n_classes=n_classes)
    X = table[COLUMNS]
    model = PeerGroupClassifier(estimator, groups=GROUPS).fit(X[:700], y[:700])
    new = X[690:720].assign(
        shop=X.shop.mask(X.index % 3 == 0, 99).where(X.index % 7 > 0)
    )
    new = pd.concat([X[:5], new[10:]])
    together = model.decision_function(new)
    alone = [model.decision_function(new[at : at + 1])[0] for at in range(len(new))]
    assert_allclose(alone, together, atol=1e-12)
    parts = model.explain(new)
    by = ["row"] if n_classes == 2 else ["row", "class"]
    assert_allclose(parts.groupby(by).log_odds.sum(), together.ravel())
    unmatched = parts[
        (parts.layer == "shop") & ~new.shop.isin(X.shop).to_numpy()[parts.row]
    ]
    assert len(unmatched)
    assert (unmatched.known_peers == 0).all()
    assert (unmatched.log_odds == 0).all()
    first = parts[(parts.row == 0) & (parts.layer == "shop")]
    peers = y[1:700][X.shop[1:700] == X.shop[0]]
    assert first.known_peers.iloc[0] == len(peers)
    assert first.share.iloc[-1] == pytest.approx(np.mean(peers == n_classes - 1))


def as_dates(hours, zone=None, unit="ns"):
    """These run through the night on which Oslo's clocks go back."""
    times = (pd.Timestamp("2024-10-26 12:00") + pd.to_timedelta(hours, "h")).dt.as_unit(
        unit
    )
    return times.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else times


CLOCKS = {
    "numbers": (lambda t: t, lambda t: 1.0 * t),
    "long integers": (lambda t: t + 10**18, lambda t: t + 10**18),
    "units": (as_dates, lambda t: as_dates(t, unit="s")),
    "nanoseconds": (lambda t: as_dates(0 * t) + pd.to_timedelta(t, "ns"),) * 2,
    "zones": (
        lambda t: as_dates(t, "Europe/Oslo"),
        lambda t: as_dates(t, "Asia/Tokyo"),
    ),
    "text": (
        lambda t: as_dates(t, "Europe/Oslo").astype(str),
        lambda t: as_dates(t, "UTC"),
    ),
}


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])
def test_a_row_sees_just_the_outcomes_known_before_its_time(clock, library):
    table, y = payments()
    first, second = CLOCKS[clock]

    def given(rows, of_time, of_known):
        part = table[rows]
        return library(part.assign(time=of_time(part.time), known=of_known(part.known)))

    options = {"groups": GROUPS, "id": "id", "time": "time", "known_at": "known"}
    model = PeerGroupClassifier(**options).fit(
        given(slice(500), first, second), y[:500]
    )
    for start in range(500, 900, 50):
        model.update(
            given(slice(start, start + 50), second, first), y[start : start + 50]
        )
    asked = given(slice(0, 900, 9), second, first)
    parts = model.explain(asked)
    for layer in (["user"], ["shop"], GROUPS):
        seen = [
            y[peers_of(row, table, layer) & (table.known < row.time)]
            for _, row in table[::9].iterrows()
        ]
        found = parts[parts.layer == ":".join(layer)]
        assert found.known_peers.tolist() == list(map(len, seen))
        assert_allclose(found.share, [s.mean() if len(s) else np.nan for s in seen])
    before, is_late = model.predict_proba(asked), (table.known >= 20).to_numpy()
    after = model.update(given(is_late, first, first), 1 - y[is_late]).predict_proba(
        asked
    )
    is_early = (table.time <= 20).to_numpy()[::9]
    assert_array_equal(after[is_early], before[is_early])
    assert (after[~is_early] != before[~is_early]).any()


@pytest.mark.parametrize("n_classes", [2, 3])
def test_updates_equal_outcomes_and_an_id_replaces_its_row(n_classes):
    table, y = payments(n_classes=n_classes)
    X = table[[*COLUMNS, "id"]]
    X = X.assign(shop=X.shop.mask((X.index > 500) & (X.shop == 3), 77))  # a new label
    model = PeerGroupClassifier(groups=GROUPS, id="id").fit(X[:500], y[:500])
    told = np.where((X.index < 800) & (X.index != 3), y, np.nan)
    expected, beta = model.predict_proba(X, outcomes=told), model.beta_
    stale = copy.copy(model)
    model.update(X[400:600].assign(shop=5), (y[400:600] + 1) % n_classes)
    for rows in np.array_split(np.arange(400, 800), 13):
        model.update(X.iloc[rows].astype({"id": str, "shop": str}), y[rows])
    model.update(X[3:4], [None])
    assert_allclose(model.predict_proba(X), expected, atol=1e-12)
    assert_array_equal(model.beta_, beta)
    assert abs(stale.predict_proba(X) - expected).max() > 0.01
    current = model._head.model.ledger.current()
    assert sorted(current.outcomes) == sorted(told[~np.isnan(told)])
    assert len(model._head.model.ledger.segments) <= 5


def test_without_ids_an_updated_row_is_recognised_and_a_repeat_is_named():
    table, y = payments()
    X = table[COLUMNS]
    model = PeerGroupClassifier(groups=GROUPS).fit(X[:800], y[:800])
    before = model.predict_proba(X[800:801])
    assert_allclose(
        model.update(X[800:801], y[800:801]).predict_proba(X[800:801]), before
    )
    with pytest.warns(UserWarning, match="count twice"):
        model.update(X[800:801], y[800:801])


def test_bad_input_is_named_and_changes_nothing(monkeypatch):
    table, y = payments()
    X = table.drop(columns="id")
    options = {"groups": GROUPS, "time": "time", "known_at": "known"}
    model = PeerGroupClassifier(**options).fit(X, y)
    before, params = model.predict_proba(X.assign(known=np.nan)), model.get_params()
    for later, labels, reason in [
        (X.assign(known=X.time - 1), y, "known_at is before time"),
        (
            X.assign(known=X.known.where(X.index != 4)),
            y,
            "known_at is missing at row 4",
        ),
        (X.assign(time=X.time.where(X.index != 4)), y, "time is missing at row 4"),
        (X.assign(time=as_dates(X.time)), y, "holds dates without a time zone"),
        (X.assign(time="soon"), y, "must hold numbers or dates"),
        (X[:3].assign(x=np.nan), y[:3], "contains NaN at row 0, column 'x'"),
        (X, y + 1, "y has 2 at row"),
    ]:
        with pytest.raises(ValueError, match=reason):
            model.update(later, labels)
    for changes, reason in [
        ({"crosses": [("user", "x")]}, "'x', which is not among the groups"),
        ({"crosses": ("user", "shop")}, "a list of tuples"),
        ({"crosses": [("user", "user")]}, "two or more different"),
        ({"time": None}, "known_at= needs time="),
        ({"interaction": "pairwise"}, "time= needs the urn"),
        ({"interaction": "urn", "groups": None}, "'urn' needs the urn"),
    ]:
        with pytest.raises(ValueError, match=reason):
            model.set_params(**params | changes).fit(X, y)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(
            _ledger, "joined", lambda parts: (_ for _ in ()).throw(KeyboardInterrupt)
        )
        model.update(X.assign(x=X.x + 1)[:50], y[:50])
    assert_array_equal(model.predict_proba(X), before)
    with pytest.raises(ValueError, match="need one joint law"):
        simulate(model, X)
    pairwise = PeerGroupClassifier(groups=GROUPS, interaction="pairwise")
    with pytest.raises(ValueError, match="update needs the urn"):
        pairwise.fit(X, y).update(X, y)


def test_crosses_leave_out_what_repeats_a_column():
    table, y = payments()
    X = table[COLUMNS].assign(chain=table.shop // 3)
    model = PeerGroupClassifier(groups=[*GROUPS, "chain"])
    assert model.fit(X, y).crosses_ == [("user", "shop"), ("user", "chain")]
    assert model.beta_.shape == (3,)
    assert model.set_params(crosses=None).fit(X, y).crosses_ == []
    model.set_params(crosses=[("chain", "user", "shop"), ("user", "shop")]).fit(X, y)
    counts = model.explain(X).pivot(index="row", columns="layer", values="known_peers")
    assert_array_equal(counts["chain:user:shop"], counts["user:shop"])


@pytest.mark.parametrize(
    "given",
    [
        pl.from_pandas,
        pa.Table.from_pandas,
        np.asarray,
        lambda X: X.to_numpy().tolist(),
        lambda X: sp.csr_array(X.to_numpy()),
    ],
)
@pytest.mark.parametrize("estimator", [None, LogisticRegression()])
@pytest.mark.parametrize("columns", [COLUMNS, GROUPS])
def test_any_table_gives_the_same_model(given, estimator, columns):
    table, y = payments()
    X, model = table[columns], PeerGroupClassifier(estimator, groups=[-2, -1])
    train, test = X[:800], X[800:].assign(shop=X.shop + 6)
    expected = clone(model).fit(train, y[:800]).predict_proba(test)
    found = model.fit(given(train), y[:800]).predict_proba(given(test))
    assert_allclose(found, expected, atol=1e-4)


def test_a_saved_model_predicts_and_updates(tmp_path):
    table, y = payments()
    model = PeerGroupClassifier(groups=GROUPS, id="id", time="time", known_at="known")
    model.fit(table[:700], y[:700]).update(table[700:800], y[700:800])
    saved, (path,) = skops.io.dumps(model), joblib.dump(model, tmp_path / "model")
    copies = [
        pickle.loads(pickle.dumps(model)),
        joblib.load(path, mmap_mode="r"),
        skops.io.loads(
            saved, trusted=[f"{type(model).__module__}.PeerGroupClassifier"]
        ),
    ]
    expected = model.update(table[650:], y[650:]).predict_proba(table)
    for each in copies:
        assert_array_equal(
            each.update(table[650:], y[650:]).predict_proba(table), expected
        )


def test_a_hypergraph_at_prediction_names_the_rows_and_their_groups():
    table, y = payments()
    X = table[COLUMNS]
    model = PeerGroupClassifier(groups=GROUPS).fit(X[:800], y[:800])
    grown = model.hypergraph_.extend(Hypergraph.from_groups(X[GROUPS][800:]))
    assert_allclose(model.predict_proba(X, grown), model.predict_proba(X))
    nobody = X[800:].assign(user=None, shop=None)
    assert_allclose(model.predict_proba(X[800:], []), model.predict_proba(nobody))


@pytest.mark.parametrize("n_classes", [2, 3])
def test_draws_follow_the_joint_law_whose_conditionals_are_predicted(
    n_classes, is_exact
):
    table, y = payments(n_classes=n_classes)
    model = PeerGroupClassifier(groups=GROUPS).fit(table[COLUMNS][:800], y[:800])
    model.update(table[COLUMNS][800:], y[800:])
    X = pd.DataFrame(
        {"x": [1, 0, 2, 0.5], "user": [-5, -5, 3, 3], "shop": [99, 1, 1, 99]}
    )
    states, chances, logs = joint_law(model, X)
    for state, chance in zip(states, chances, strict=True):  # every conditional agrees
        others = (states[:, 1:] == state[1:]).all(axis=1)
        assert logs[tuple(state)][0, state[0]] == pytest.approx(
            np.log(chance / chances[others].sum())
        )
    draws = simulate(model, X, 20_000)
    found = np.bincount(draws @ n_classes ** np.arange(4)[::-1], minlength=len(states))
    assert (
        np.abs(found - 20_000 * chances) < 4.5 * np.sqrt(20_000 * chances) + 1
    ).all()


def test_its_beta_has_no_interval():
    table, y = payments(200)
    X = table[["x", "user"]]
    model = PeerGroupClassifier(groups="user").fit(X, y)
    assert marginal_effects(model, X).names.tolist() == ["x"]
    with pytest.raises(ValueError, match="no valid interval"):
        summarize(model, X)


def test_the_linear_model_warns_of_someone_alone_and_each_cure_works():
    table, y = payments()
    X = table[["x", "shop"]]
    model = PeerGroupLogisticRegression(groups="shop", interaction="pairwise").fit(X, y)
    for label in (99, None):
        with pytest.warns(UserWarning, match="no peers in 'shop'.*PeerGroupClassifier"):
            model.predict(X[:1].assign(x=0.0, shop=label))
    lone = X.assign(shop=X.shop.mask(X.index == 0, 99))
    model.fit(lone, y).predict(lone)  # who was alone at fit is no news
    with pytest.warns(SeparationWarning, match="set fit_degree=False") as caught:
        model.set_params(fit_degree=True).fit(lone, y)
    assert "finite C" not in str(caught[0].message)
    leaky = X.assign(x=y)
    with pytest.warns(SeparationWarning, match="finite C"):
        model.set_params(fit_degree=False).fit(leaky, y)
    model.set_params(C=1.0).fit(leaky, y)
