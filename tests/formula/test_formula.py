import pickle
import sys

import maketables
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict

from peerlogit import Hypergraph, HypergraphIsingSampler, formula
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.inference import marginal_effects, spillover, summarize
from tests import oracles

FORMULA = "votes ~ age + I(age**2) + job + owns + peer_mean(income)"
N = 600


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "home": np.arange(N) // 3,
            "age": rng.normal(size=N),
            "job": rng.choice(["farm", "mill", "shop"], N),
            "owns": rng.random(N) < 0.4,
            "income": rng.normal(size=N),
        }
    )
    X, H = by_hand(table)
    sampler = HypergraphIsingSampler(
        H, [0.5, -0.2, 0.3, -0.3, 0.2, 0.3], 0.5, interaction="pairwise", random_state=0
    )
    return table.assign(votes=np.where(sampler.sample(X) > 0, "yes", "no"))


def by_hand(table):
    homes = table.groupby("home")["income"]
    others = (homes.transform("sum") - table["income"]) / 2
    columns = (
        table.age,
        table.age**2,
        table.job == "mill",
        table.job == "shop",
        table.owns,
    )
    return np.column_stack([*columns, others]), Hypergraph.from_groups(
        table["home"].to_numpy()
    )


def as_given(table, kind):
    if kind == "polars":
        return pl.from_pandas(table)
    if kind == "repeated index":
        return table.set_axis(table["home"])
    return (
        table.set_axis([f"p{at}" for at in range(len(table))])
        if kind == "named"
        else table
    )


KINDS = ["default", "named", "polars", "repeated index"]


@pytest.mark.parametrize("kind", KINDS)
def test_it_equals_the_matrix_built_by_hand_on_any_part_in_any_order(table, kind):
    table["votes"] = table["votes"].where(np.arange(N) % 11 > 0)
    X, H = by_hand(table)
    weights = (np.arange(N) % 7 > 0) | table["votes"].isna().to_numpy()
    expected = Model(interaction="pairwise").fit(X, table["votes"], H, weights)
    table["age"] = table["age"].where(weights)
    data = as_given(table, kind)
    model = pickle.loads(pickle.dumps(formula.fit(FORMULA, data, groups="home")))
    summary = summarize(model, data)
    assert_allclose(summary.estimate, summarize(expected, X).estimate, atol=1e-5)
    assert "Outcome: votes. Likelihood: full. People: 600. Groups: 200." in str(summary)
    assert "Hidden outcomes: 55. Peer-only rows: 78." in str(summary)
    rows = np.random.default_rng(0).permutation(N)[:50]
    part = data[rows] if kind == "polars" else data.iloc[rows]
    assert_allclose(model.predict_proba(part), model.predict_proba(data)[rows])
    assert_allclose(clone(model).fit(data)[-1].coef_, model[-1].coef_)


@pytest.mark.parametrize("kind", KINDS)
def test_cross_validation_keeps_the_peers(table, kind):
    (X, H), data, y = by_hand(table), as_given(table, kind), table["votes"].to_numpy()
    options = {"cv": KFold(3, shuffle=True, random_state=0), "method": "predict_proba"}
    expected = cross_val_predict(
        Model(interaction="pairwise"), X, y, params={"hypergraph": H}, **options
    )
    model = formula.fit(FORMULA, data, groups=["home"])
    assert_allclose(cross_val_predict(model, data, y, **options), expected, atol=1e-5)


def test_a_search_over_splines_and_the_callers_own_names(table):
    def clipped(values, limit):
        return values.clip(-limit, limit)

    limit, C = 1.5, 3  # noqa: F841
    model = formula.fit(
        "I(votes == 'yes') ~ bs(age, df=4) + clipped(income, limit):C(owns)",
        table,
        groups="home",
    )
    search = GridSearchCV(
        model,
        {"model__beta_bound": [0, None]},
        cv=KFold(3, shuffle=True, random_state=0),
        error_score="raise",
    )
    assert search.fit(table).best_params_ == {"model__beta_bound": None}
    assert summarize(search, table).wald_test("bs(age, df=4)").df == 4


def test_a_hypergraph_is_matched_by_the_index(table):
    named = as_given(table, "named")
    H = Hypergraph.from_groups(named["home"], nodes=named.index)
    expected = formula.fit(FORMULA, table, groups="home", weights=1 + table["owns"])
    shuffled = named.sample(frac=1, random_state=0).assign(
        w=lambda each: 1 + each["owns"]
    )
    model = formula.fit(FORMULA, shuffled, hypergraph=H, weights="w")
    assert_allclose(
        model.predict_proba(named), expected.predict_proba(table), atol=1e-6
    )


def test_new_people_in_new_groups_have_only_each_other(table):
    model = formula.fit(FORMULA, table, groups="home")
    new = (
        table[:6]
        .assign(age=np.arange(6) / 6, income=1.0, owns=True, job="mill")
        .assign(home=lambda each: each.home + N)
        .drop(columns="votes")
    )
    h = by_hand(new)[0] @ model[-1].coef_[0] + model[-1].intercept_
    expected = oracles.marginals(
        h, [(0, 1, 2), (3, 4, 5)], [model[-1].beta_] * 2, "pairwise"
    )
    assert_allclose(model.predict_proba(new)[:, 1], expected)


def test_no_columns_and_no_groups(table):
    summary = summarize(formula.fit("votes ~ 1", table, groups="home"), table)
    bare = Model(interaction="pairwise").fit(
        np.empty((N, 0)), table["votes"], by_hand(table)[1]
    )
    assert_allclose(summary.estimate, [*bare.intercept_, bare.beta_])
    assert np.isfinite(bare.predict_proba(np.empty((N, 0)))).all()
    plain = summarize(formula.fit("votes ~ 0 + age", table), table)
    assert plain.names.tolist() == ["age"]
    assert plain.aic == pytest.approx(
        2
        - 2
        * Model(fit_intercept=False).fit(table[["age"]], table["votes"]).log_likelihood_
    )


@pytest.mark.parametrize("kind", ["default", "polars"])
def test_effects_are_of_the_tables_own_variables(table, kind):
    data = as_given(table, kind)
    model = formula.fit(FORMULA, data, groups="home")
    effects, inner = marginal_effects(model, data), model[-1]
    assert effects.names.tolist() == [
        "age",
        "job[mill vs farm]",
        "job[shop vs farm]",
        "owns[True vs False]",
        "income",
    ]

    def rate(changed, alone):
        """Enumerate each home, changing everyone or one member at a time."""
        states = oracles.law(np.zeros(3), [], [], "pairwise")[0]
        f = inner.beta_ * np.array([oracles.term(list(y), "pairwise") for y in states])
        rates = []
        for member in range(3):
            mixed = changed.copy()
            if alone:
                mixed[table.index % 3 != member] = table
            h = by_hand(mixed)[0] @ inner.coef_[0] + inner.intercept_
            masses = np.exp(h.reshape(-1, 3) @ states.T + f)
            rates.append(masses @ (states[:, member] > 0) / masses.sum(axis=1))
        return np.mean(rates)

    for found, alone in ((effects.total, False), (effects.direct, True)):
        ends = [
            ({"age": table.age + 1e-5}, {"age": table.age - 1e-5}, 2e-5),
            ({"job": "mill"}, {"job": "farm"}, 1),
            ({"job": "shop"}, {"job": "farm"}, 1),
            ({"owns": True}, {"owns": False}, 1),
            ({"income": table.income + 1e-5}, {"income": table.income - 1e-5}, 2e-5),
        ]
        expected = [
            (rate(table.assign(**a), alone) - rate(table.assign(**b), alone)) / gap
            for a, b, gap in ends
        ]
        assert_allclose(found, expected, atol=1e-6)
    change = spillover(
        model, data, as_given(table.assign(job="mill"), kind)
    ).change.mean()
    assert change == pytest.approx(
        rate(table.assign(job="mill"), False) - rate(table, False)
    )


def test_coded_categories_and_steps_get_contrasts(table):
    table["kind"], table["years"] = np.arange(N) % 4, (40 + 10 * table["age"]).round()
    model = formula.fit("votes ~ C(kind) + I(years > 45)", table, groups="home")
    assert marginal_effects(model, table).names.tolist() == [
        "kind[1 vs 0]",
        "kind[2 vs 0]",
        "kind[3 vs 0]",
        "years[+1]",
    ]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("votes ~ agee", "'agee'. Did you mean 'age'"),
        ("votes ~ bs(incom, df=4)", "'incom'"),
        ("votes ~ I(age * frame)", "no column 'frame'"),
        ("votes ~ peer_mean(votes)", "leak"),
        ("votes ~ peer_mean()", "a column's name"),
        ("votes ~ peer_mean(job)", "levels"),
        ("votes ~ smooth(age)", "'smooth'"),
        ("age + job", "outcome ~"),
        ("votes ~ age | home", "fixed_effects"),
    ],
)
def test_a_bad_formula_is_named(table, text, reason):
    with pytest.raises(ValueError, match=reason):
        formula.fit(text, table, groups="home")


def test_unseen_levels_and_a_missing_extra_are_named(table, monkeypatch):
    model = formula.fit("votes ~ job + C(owns * 1)", table, groups="home")
    for change, reason in (
        ({"job": "pilot"}, "'job'.*'pilot'"),
        ({"owns": 7}, "level.*7"),
    ):
        with pytest.raises(ValueError, match=reason):
            model.predict(table.assign(**change))
    monkeypatch.setitem(sys.modules, "formulaic", None)
    with pytest.raises(ImportError, match=r"peerlogit\[formula\]"):
        formula.fit(FORMULA, table)


def test_tables_of_models_keep_users_text_as_text(table):
    table["job"] = table["job"].replace(
        {"mill": r"z<b>50% & \input{x}_", "shop": "x_y"}
    )
    table = table.rename(columns={"votes": "will_vote"})
    summaries = [
        summarize(formula.fit(f"will_vote ~ {terms}", table, groups="home"), table)
        for terms in ("age", "age * job + peer_mean(income)")
    ]
    latex, html = (maketables.ETable(summaries).make(kind) for kind in ("tex", "html"))
    assert f"{summaries[1].estimate[-1]:.3f}" in latex
    assert r"50\% \& \textbackslash{}input\{x\}\_" in latex
    assert "_" not in latex.replace(r"\_", "")
    assert "<b>50" not in html
    assert "peer_mean(income)" in maketables.ETable(summaries, labels={}).make("html")


def test_errors_are_clustered_by_a_column_of_the_table(table):
    table["street"] = table["home"] // 4
    model = formula.fit(FORMULA, table, groups="home")
    named, given = (
        summarize(model, table, cluster=c) for c in ("street", table.street)
    )
    assert named.df == 49
    assert_allclose(named.covariance, given.covariance)


def test_the_callers_numpy_is_a_module_and_not_a_column(table):
    model = formula.fit("votes ~ np.exp(age)", table, groups="home")
    plain = formula.fit("votes ~ e", table.assign(e=np.exp(table.age)), groups="home")
    assert_allclose(pickle.loads(pickle.dumps(model))[-1].coef_, plain[-1].coef_)


@pytest.mark.parametrize(
    ("short", "long"),
    [
        (".", "age + job + owns + income"),
        (". - job - owns + I(age**2.)", "age + income + I(age**2)"),
    ],
)
def test_a_dot_is_every_other_column(table, short, long):
    first, second = (
        formula.fit(f"votes ~ {each}", table, groups="home") for each in (short, long)
    )
    assert_allclose(first[-1].coef_, second[-1].coef_)


@pytest.mark.parametrize("term", ["I(age - age.mean())", "C(pd.qcut(age, 3))"])
def test_a_term_that_changes_with_the_table_is_named(table, term):
    with pytest.warns(UserWarning, match="depend on which other rows"):
        formula.fit(f"votes ~ {term}", table, groups="home")


def test_a_root_has_no_slope_at_zero_so_it_gets_a_step(table):
    table["visits"] = np.arange(N) % 60
    model = formula.fit("votes ~ np.sqrt(visits)", table, groups="home")
    effects = marginal_effects(model, table)
    step = spillover(model, table, table.assign(visits=table.visits + 1))
    assert effects.names.tolist() == ["visits[+1]"]
    assert effects.total[0] == pytest.approx(step.change.mean())


@pytest.mark.parametrize(
    ("terms", "fix"), [("age + (1|home)", "random_effects="), ("day", "days since")]
)
def test_other_habits_are_told_the_fix(table, terms, fix):
    table["day"] = pd.to_datetime(np.arange(N) % 9, unit="D")
    with pytest.raises(ValueError, match=fix):
        formula.fit(f"votes ~ {terms}", table, groups="home")


@pytest.mark.parametrize("ids", [np.arange(N) + 100, [f"p{i}" for i in range(N)]])
def test_a_column_of_ids_in_another_order_is_noticed(table, ids):
    table["id"] = ids
    H = Hypergraph.from_groups(table["home"].to_numpy(), nodes=ids)
    beta = formula.fit("votes ~ age", table, hypergraph=H)[-1].beta_
    merged = table.sort_values("age", ignore_index=True)
    with pytest.warns(UserWarning, match="pass id='id'"):
        formula.fit("votes ~ age", merged, hypergraph=H)
    mended = formula.fit("votes ~ age", merged.set_index("id"), hypergraph=H)
    assert mended[-1].beta_ == pytest.approx(beta)
    by_id = formula.fit("votes ~ age", merged, hypergraph=H, id="id")
    assert_allclose(
        by_id.predict_proba(table), mended.predict_proba(table.set_index("id"))
    )
