"""A formula reads each column for what it means."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pytest
import skops.io
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold

from peerlogit import Hypergraph
from peerlogit.formula import fit
from peerlogit.inference import summarize


def columns(terms, table):
    return fit(f"y ~ {terms}", table, groups="home", C=1.0)[0].transform(table)


@pytest.mark.parametrize(
    "terms",
    [
        "job * C(kids) + owns:x",
        "0 + job:x + C(kids, contr.sum) + 2.5:age",
        "job / x + poly(age, 3) + cr(x, df=3):job",
        "bs(age, df=5, include_intercept=True) + scale(x) + C(job, contr.poly)",
        "C(job, contr.treatment('mill')) + C(kids, levels=[4, 3, 2, 1]) + {x + 1}",
        "(job + owns + x)**2 + C(age // 20) + pd.cut(age, [0, 40, 90])",
    ],
)
def test_ordinary_terms_are_formulaics(people, terms):
    expected = formulaic.model_matrix(terms, people, context={"pd": pd})
    expected = pd.DataFrame(expected).drop(columns="Intercept", errors="ignore")
    found = columns(terms, people)
    assert found.columns.tolist() == expected.columns.tolist()
    assert_allclose(found, expected.astype(float), atol=1e-12)


@pytest.mark.parametrize(
    "dtype",
    ["int8", "uint8", "Int8", "UInt16", "int8[pyarrow]", "float16", object, Decimal],
)
def test_numbers_of_any_type_are_numbers(people, dtype):
    age = people.age.map(Decimal) if dtype is Decimal else people.age.astype(dtype)
    found = columns(
        "I(age**11 / 1e20) + I(20 - age) + np.square(age)", people.assign(age=age)
    )
    age = people.age.astype(float)
    assert_allclose(found, np.column_stack([age**11 / 1e20, 20 - age, age**2]))


def test_booleans_count_and_a_caret_is_refused(people):
    found = columns(
        "I(owns + (x > 0)) + I(owns - (age > 50)) + I(~owns ^ (x > 1))", people
    )
    owns = people.owns * 1
    expected = owns + (people.x > 0), owns - (people.age > 50), owns == (people.x > 1)
    assert_array_equal(found, np.column_stack(expected))
    with pytest.raises(ValueError, match=r"Write \*\* instead"):
        columns("I(age^2)", people)


def test_an_expression_sees_missing_values_only_if_it_asks(people):
    def or_zero(values):
        return values.fillna(0)

    is_gap = people.index % 5 == 0
    people["x"] = people.x.mask(is_gap)
    for terms in ("x.fillna(0) + x.isna()", "or_zero(x) + np.isnan(x)"):
        model = fit(f"y ~ {terms}", people, groups="home")
        assert_allclose(model[0].transform(people), np.c_[people.x.fillna(0), is_gap])
        assert "Peer-only rows: 0" in str(summarize(model, people))
    model = fit("y ~ I(x > 0) + scale(x)", people, groups="home")
    assert "Peer-only rows: 120" in str(summarize(model, people))
    found = model[0].transform(people)[is_gap]
    assert_allclose(found, [[(people.x.dropna() > 0).mean(), 0]] * 120, atol=1e-12)


def test_a_value_in_no_band_is_named(people):
    with pytest.warns(UserWarning, match=r"pd.cut.* has no value in \d+ row"):
        columns("pd.cut(age, [18, 40, 80])", people)


class Untouchable:
    def __getattribute__(self, name):
        if name == "__class__":
            return object.__getattribute__(self, name)
        raise AttributeError(name)

    __hash__ = __eq__ = __str__ = None


def test_other_columns_are_left_alone(people):
    odd = people.assign(a=[Untouchable()] * 600, b=[[1]] * 600, c=0, d=1)
    odd = odd.rename(columns={"d": "c"})
    assert_array_equal(columns("owns", odd), columns("owns", people))
    nested = pl.from_pandas(people).with_columns(pl.struct("x", "job").alias("both"))
    assert_array_equal(columns("owns", nested), columns("owns", people))


@pytest.mark.parametrize(
    "names",
    [
        ("a ($)", "a (%)"),
        (2020, 2021),
        ("C", "np"),
        ("Intercept", "class"),
        ("beta", "I"),
    ],
)
def test_any_names_will_do(people, names):
    terms = "y ~ `{0}` + scale(`{1}`) + np.abs(`{0}`) + C(kids) + peer_mean(`{1}`)"
    renamed = people.rename(columns=dict(zip(["x", "age"], names, strict=True)))
    found = summarize(fit(terms.format(*names), renamed, groups="home"), renamed)
    expected = summarize(fit(terms.format("x", "age"), people, groups="home"), people)
    assert_allclose(found.estimate, expected.estimate)
    assert len(set(found.names)) == len(found.names)
    assert found.wald_test("beta") == pytest.approx(expected.wald_test("beta"))


def test_a_column_named_as_a_term_is_refused(people):
    people["x:age"] = people.kids
    with pytest.raises(ValueError, match="two columns the name 'x:age'"):
        columns("`x:age` + x:age", people)


def test_the_left_side_remembers_the_fit(people):
    model = fit("I(center(x) > 0) ~ age", people, groups="home")
    part = people[people.x > -0.5]
    assert model.score(part) == model.score(part, part.x > people.x.mean())


def test_an_order_that_sorting_reverses_is_named(people):
    people["work"] = pd.Categorical.from_codes(people.y, ["out", "in"], ordered=True)
    with pytest.warns(UserWarning, match="coefficients are those of 'out'"):
        fit("work ~ x", people, groups="home")


def test_levels_come_from_the_rows_that_count(people):
    people.loc[:5, "x"] = np.nan
    expected = summarize(fit("y ~ x + job", people, groups="home"), people)
    people.loc[:5, "job"] = "army"
    found = summarize(fit("y ~ x + job", people, groups="home"), people)
    assert_allclose(found.estimate, expected.estimate)
    with pytest.warns(UserWarning, match="'army' in 6 row"):
        fit("y ~ job", people.assign(y=people.y.mask(people.index < 6)), groups="home")


def test_people_who_lack_everything_get_the_means_and_are_counted(people):
    people["treated"] = 1.0 * people.owns
    people.loc[::7, ["y", "treated"]] = np.nan
    found = summarize(fit("y ~ treated", people, groups="home"), people)
    filled = people.fillna({"treated": people.treated.mean()})
    assert_allclose(
        found.estimate,
        summarize(fit("y ~ treated", filled, groups="home"), filled).estimate,
    )
    assert "86 people lack both" in found.notes[-1]


def test_a_guess_that_could_move_beta_is_a_warning():
    rng, n = np.random.default_rng(0), 6000
    table = pd.DataFrame({"home": np.arange(n) // 3, "x": rng.normal(size=n)})
    table["y"] = 1.0 * (
        3 * table.x + 3 * rng.normal(size=n // 3).repeat(3) + rng.logistic(size=n) > 0
    )
    table.loc[::3, ["y", "x"]] = np.nan
    model = fit("y ~ x", table, groups="home")
    with pytest.warns(UserWarning, match="beta depends on the covariates of the 2000"):
        summarize(model, table)


@pytest.mark.parametrize("text", ["I(1 - y) ~ x", "y ~ 0 + x", "y ~ job + scale(age)"])
def test_a_new_formula_is_obeyed(people, text):
    model = clone(fit("y ~ x", people, groups="home")).set_params(formula__formula=text)
    expected = fit(text, people, groups="home").predict_proba(people)
    assert_allclose(model.fit(people).predict_proba(people), expected)
    back = clone(model).set_params(formula__formula="y ~ x").fit(people)
    assert back[-1].fit_intercept


def test_a_search_over_formulas(people):
    grid = {"formula__formula": ["y ~ age", "y ~ age + x + job"]}
    model, folds = (
        fit("y ~ age", people, groups="home"),
        KFold(3, shuffle=True, random_state=0),
    )
    search = GridSearchCV(model, grid, cv=folds, error_score="raise").fit(people)
    assert search.best_params_ == {"formula__formula": "y ~ age + x + job"}


@pytest.mark.parametrize("library", [pickle, skops.io])
def test_a_pipeline_of_any_columns_is_saved(people, library):
    people = people.assign(
        band=pd.cut(people.age, [0, 40, 90]),
        day=pd.to_datetime(people.kids, unit="D", utc=True),
        owns=people.owns.astype("boolean").mask(people.index == 3),
    ).set_axis(pd.MultiIndex.from_arrays([people.job, people.index]))
    model = fit(
        "y ~ poly(x, 2) + band + C(day) + owns + job + peer_mean(x)",
        people,
        groups="home",
    )
    saved = library.dumps(model)
    trust = (
        {}
        if library is pickle
        else {"trusted": library.get_untrusted_types(data=saved)}
    )
    loaded = library.loads(saved, **trust)
    assert_array_equal(
        loaded.predict_proba(people[::-2]), model.predict_proba(people[::-2])
    )
    assert_allclose(clone(loaded).fit(people)[-1].coef_, model[-1].coef_)


def test_threads_share_a_pipeline(people):
    model, filters = (
        fit("y ~ scale(x) + job", people, groups="home"),
        warnings.filters[:],
    )
    parts = [people[start::8] for start in range(8)]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(model.predict_proba, parts))
    assert_array_equal(found, list(map(model.predict_proba, parts)))
    assert warnings.filters == filters


@pytest.mark.parametrize("kind", ["fixed_effects", "random_effects"])
@pytest.mark.parametrize("network", ["groups", "hypergraph"])
def test_group_effects_may_name_any_column(people, kind, network):
    given = "home" if network == "groups" else Hypergraph.from_groups(people.home)
    found = fit("y ~ x + peer_mean(age)", people, **{network: given, kind: "village"})
    expected = fit(
        "y ~ x + peer_mean(age, 'home')",
        people,
        groups=["home", "village"],
        interaction={"home": "pairwise", "village": None},
        **{kind: "village"},
    )
    assert_allclose(found.predict_proba(people), expected.predict_proba(people))
