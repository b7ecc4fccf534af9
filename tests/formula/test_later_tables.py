"""A later table is read as the fit read its own, and each row keeps one role."""

import datetime as dt
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from numpy.testing import assert_allclose
from scipy.special import expit, softmax

from peerlogit.diagnostics import goodness_of_fit
from peerlogit.formula import fit, forecast
from peerlogit.inference import marginal_effects, summarize, treatment_effects

KEYS = {"id": "who", "time": "wave"}
LAGS = "y ~ x + lag(y) + peer_mean(lag(y))"


@pytest.fixture
def homes():
    rng, home = np.random.default_rng(0), np.arange(800) // 4
    x, dose = rng.normal(size=800), rng.integers(2, size=800)
    y = x + dose + rng.normal(0, 1.5, 200)[home] + rng.logistic(size=800) > 0.5
    return pd.DataFrame({"who": range(800), "x": x, "dose": dose, "home": home, "y": y})


def grid(n, n_waves):
    wave, who = np.divmod(np.arange(n * n_waves), n)
    x = np.random.default_rng(1).normal(size=len(who))
    return pd.DataFrame({"who": who, "wave": wave, "home": who // 4, "x": x})


@pytest.fixture
def panel():
    table, rng = grid(200, 4), np.random.default_rng(0)
    return table.assign(y=1.0 * (table.x + rng.logistic(size=800) > 0))


def coming(table, wave=4):
    return table[table.wave == table.wave.max()].assign(wave=wave, y=np.nan)


def adoption(n, n_waves, sigma=0.0):
    """The hazard's log-odds are x - 2, and a shock that twenty people share."""
    table, rng = grid(n, n_waves), np.random.default_rng(0)
    table["village"] = table.who // 20
    shock = rng.normal(0, sigma, n)[table.village]
    table["y"] = 1.0 * (rng.random(len(table)) < expit(table.x - 2 + shock))
    return table.assign(y=table.groupby("who").y.cummax())


def estimates(model, table):
    return summarize(model, table, scale="log-odds").estimate


# Columns


def test_a_treatment_keeps_its_levels_and_their_order(homes):
    arms = homes.dose.map({0: "placebo", 1: "drug"})
    expected = treatment_effects(
        fit("y ~ x + dose", homes, groups="home"), homes, "dose"
    )
    for term, column, later in [
        ("dose", pd.Categorical(arms, ["placebo", "drug"]), arms),
        ("C(dose, levels=['placebo', 'drug'])", arms, arms),
        ("dose", 1.9 * homes.dose, 0),
        ("dose", homes.dose > 0, "False"),
    ]:
        model = fit(f"y ~ x + {term}", homes.assign(dose=column), groups="home")
        found = treatment_effects(model, homes.assign(dose=later), "dose")
        assert_allclose(found.total, expected.total, atol=1e-6)


def test_a_variables_kind_comes_from_the_fit(homes):
    table = homes.assign(job=np.array(["a", "b", "c"])[homes.who % 3])
    model = fit("y ~ x + job", table, groups="home")
    effects = marginal_effects(model, table.assign(x=1, job="c"))
    assert effects.names.tolist() == ["x", "job[b vs a]", "job[c vs a]"]
    low, high = (
        model.predict_proba(table.assign(x=x, job="c"), outcomes=[None] * 800)
        for x in (0.999, 1.001)
    )
    assert effects.total[0] == pytest.approx(
        (high - low)[:, 1].mean() / 0.002, rel=1e-4
    )


def test_an_ordered_column_read_back_as_text_keeps_its_order(homes):
    levels = ["low", "mid", "high"]
    table = homes.assign(edu=pd.Categorical.from_codes(homes.who % 3, levels, True))
    model = fit("y ~ I(edu > 'low') + I(edu.cat.codes)", table, groups="home", id="who")
    assert_allclose(model.predict_proba(table.astype(str)), model.predict_proba(table))


def test_a_later_table_brings_its_own_sizes_and_weights(homes):
    table = homes.assign(whole=4 + homes.home % 3, w=1.0 + (homes.x > 0))
    others = table.assign(who=table.who + 1000, home=table.home + 1000)
    for options in ({"sizes": "whole"}, {"weights": "w"}):
        model = fit("y ~ x", table, groups="home", id="who", **options)
        assert_allclose(*(marginal_effects(model, t).total for t in (table, others)))
    notes = marginal_effects(model, others.drop(columns="w")).notes
    assert any("800 rows have no sample weight" in note for note in notes)
    model = fit("y ~ x", table, groups="home", id="who", sizes="whole")
    with pytest.warns(UserWarning, match="no column 'whole'"):
        model.predict_proba(others.drop(columns="whole"))


def test_a_newcomer_is_one_of_a_groups_unsampled_members(homes):
    model = fit("y ~ x", homes, groups="home", id="who", sizes=5)
    last, newcomer = model[-1], homes[:1].assign(who=-1, x=0.3)
    drive = (
        last.intercept_
        + 0.3 * last.coef_[0]
        + last.beta_ * (2 * homes.y[:4] - 1).mean()
    )
    assert_allclose(model.predict_proba(newcomer)[:, 1], expit(2 * drive))


def test_a_shuffled_table_needs_no_groups(homes):
    shuffled = homes.sample(frac=1, random_state=0)
    assert_allclose(*(fit("y ~ x", t).predict_proba(homes) for t in (homes, shuffled)))


def test_a_refit_that_fails_changes_nothing(homes):
    model = fit("y ~ scale(x)", homes, groups="home")
    before = model.predict_proba(homes)
    with pytest.raises(ValueError, match="only one class"):
        model.fit(homes.assign(x=5 * homes.x, y=True).set_axis(homes.index + 1000))
    assert_allclose(model.predict_proba(homes), before)


def test_what_may_mislead_is_named(homes):
    alone = homes.assign(home=homes.home.where(homes.who < 400), age=40 + 5 * homes.x)
    with pytest.warns(UserWarning, match="400 rows have no peers in 'home'"):
        fit("y ~ peer_mean(age)", alone, groups="home")
    for text, count in (("peer_mean(x)", 1), ("peer_mean(age) + home.isna()", 0)):
        notes = summarize(fit(f"y ~ {text}", alone, groups="home"), alone).notes
        assert sum("have no peers" in note for note in notes) == count
    model = fit("I(x > x.mean()) ~ dose", homes)
    model.score(homes)
    with pytest.warns(UserWarning, match="depends on which other rows"):
        model.score(homes[homes.x > 0])
    model = fit("y ~ x", homes, groups="home", weights=1 + homes.home % 2)
    with pytest.warns(UserWarning, match="unequal sample weights"):
        goodness_of_fit(model, homes, n_samples=20)
    ordered = pd.Categorical.from_codes(homes.who % 3, ["none", "mild", "severe"], True)
    with pytest.warns(UserWarning, match="each is set against 'mild'"):
        fit("y ~ x", homes.assign(y=ordered))
    with pytest.raises(ValueError, match="no rows"):
        model.predict(homes[:0])
    with pytest.raises(ValueError, match="fixed_effects takes one name"):
        fit("y ~ x", homes, groups="home", fixed_effects=["home", "dose"])


# Waves


@pytest.mark.parametrize(
    "zone",
    [
        tz.gettz("Europe/Oslo"),
        tz.tzutc(),
        tz.tzoffset(None, 7200),
        "Asia/Tokyo",
        dt.timezone(dt.timedelta(hours=2), "CEST"),
    ],
)
def test_waves_in_any_zone_are_saved_and_continued(panel, zone):
    expected = fit(LAGS, panel, groups="home", **KEYS).predict_proba(coming(panel))
    days = pd.date_range("2024-01-01", periods=5, freq="MS", tz=zone)
    model = fit(LAGS, panel.assign(wave=days[panel.wave]), groups="home", **KEYS)
    model = pickle.loads(pickle.dumps(model))
    for wave in (days[4], days[4].date(), str(days[4])):
        assert_allclose(model.predict_proba(coming(panel, wave)), expected)


@pytest.mark.filterwarnings("ignore:.*have no peers in")
def test_a_wave_that_does_not_continue_the_fitted_ones_is_named(panel):
    model, new = fit(LAGS, panel, groups="home", **KEYS), coming(panel)
    for table, reason in [
        (coming(panel, 6), "wave 6 was taken to be one step after 3"),
        (coming(panel, 2.5), "wave 2.5 was taken to be one step after 2"),
        (new.assign(wave=4 + 0.01 * (new.who > 3)), "196 rows, 196 lost their lags"),
        (new.assign(who=new.who.map("p{}".format)), "None of these 200 ids"),
        (new[::4], "Only 0% of these people's peers"),
    ]:
        with pytest.warns(UserWarning, match=reason):
            model.predict_proba(table)
    assert_allclose(model.predict_proba(new[:8]), model.predict_proba(new)[:8])
    with pytest.warns(UserWarning, match="100 row.* only one of data and baseline"):
        forecast(model, new, baseline=new[:100], n_samples=2)
    with pytest.raises(ValueError, match="no argument 'lead'"):
        fit("y ~ lag(x, lead=1)", panel, **KEYS)


def test_another_study_starts_with_a_first_wave_of_its_own(panel):
    model = fit(LAGS, panel, groups="home", **KEYS)
    others = panel.assign(who=panel.who + 1000, wave=panel.wave + 50)
    assert_allclose(*(marginal_effects(model, each).total for each in (panel, others)))


def test_outcomes_reach_later_lags_and_a_forecast_is_weighted(panel):
    panel["w"] = np.where(panel.x > 0, 5.0, 1.0)
    model = fit(LAGS, panel, groups="home", weights="w", **KEYS)
    two = pd.concat([coming(panel), coming(panel, 5)], ignore_index=True)
    given = np.where(two.wave == 4, two.who % 2, np.nan)
    assert_allclose(
        model.predict_proba(two.drop(columns="y"), outcomes=given)[200:],
        model.predict_proba(two.assign(y=given))[200:],
    )
    result = forecast(model, two[:200], n_samples=4)
    assert_allclose(result.rate, np.average(result.probability, weights=two.w[:200]))


# Ties


def test_a_table_of_ties_in_another_layout(panel):
    named = np.random.default_rng(2).integers(200, size=(200, 3)).astype(float)
    named[::3, 2] = np.nan
    wide = pd.DataFrame(named, columns=["a", "b", "c"]).rename_axis("ego").reset_index()
    long = wide.melt("ego").drop(columns="variable").dropna().reset_index(drop=True)

    def exposure(ties):
        return fit(LAGS, panel, ties=ties, interaction=None, **KEYS)[-1].coef_

    assert_allclose(exposure(wide), exposure(long))
    assert_allclose(exposure(long.reset_index()), exposure(long))
    weights = 1 + long.index % 3
    assert_allclose(
        *(exposure(long.assign(**{w: weights})) for w in ("Weight", "weight"))
    )
    for ties in (long, long[:200]):
        with pytest.warns(UserWarning, match="'rank' were not understood"):
            found = exposure(ties.assign(rank=weights[: len(ties)]))
        assert_allclose(found, exposure(ties))
    with pytest.raises(ValueError, match="unclear which name people"):
        exposure(long.assign(kind="kin")[["kind", "ego", "value"]])
    model = fit(LAGS, panel, ties=long, interaction=None, **KEYS)
    with pytest.warns(UserWarning, match="200 new people are in no tie"):
        model.predict_proba(panel.assign(who=panel.who + 1000))


# Roles


@pytest.mark.parametrize("how", ["hidden", "dropped"])
def test_gaps_at_random_do_not_bias_a_hazard(how):
    table = adoption(5000, 6)
    is_gap = np.random.default_rng(3).random(len(table)) < 0.25
    table = table.assign(y=table.y.mask(is_gap)) if how == "hidden" else table[~is_gap]
    summary = summarize(
        fit("y ~ x", table, absorbing=True, **KEYS), table, scale="log-odds"
    )
    assert (np.abs(summary.estimate - [-2, 1]) < 3 * summary.std_error).all()


@pytest.mark.parametrize("term", ["lag(peer_mean(y))", "peer_mean(lag(y))"])
def test_rows_that_end_at_adoption_give_what_the_whole_table_does(term):
    table = adoption(400, 5, sigma=0.8)
    at_risk = table[table.groupby("who").y.shift(fill_value=0) == 0]
    options = {"groups": "home", "random_effects": "village", "absorbing": True, **KEYS}
    whole, short = (fit(f"y ~ x + {term}", t, **options) for t in (table, at_risk))
    assert_allclose(estimates(short, at_risk), estimates(whole, table), atol=1e-4)
    assert_allclose(
        marginal_effects(short, at_risk).total,
        marginal_effects(whole, table).total,
        atol=1e-4,
    )
    new = coming(at_risk[at_risk.y == 0], 5)
    everyone = whole.predict_proba(coming(table, 5))
    assert_allclose(short.predict_proba(new), everyone[new.who], atol=1e-4)


def test_a_held_out_outcome_does_not_reach_back_into_its_own_past():
    table = adoption(400, 4)
    table["y"] = table.y.mask((table.wave == 2) & (table.who % 2 == 0))
    early, last = table[table.wave < 3], table[table.wave == 3]
    options = {"groups": "home", "absorbing": True, **KEYS}
    model = fit("y ~ x + peer_mean(lag(y))", early, **options)
    expected = model.predict_proba(last.drop(columns="y"))
    assert_allclose(model.predict_proba(last), expected)
    fold = fit("y ~ x + peer_mean(lag(y))", table, **options).fit(early)
    assert_allclose(fold[:-1].transform(last), model[:-1].transform(last), atol=0.05)


def test_adopters_neither_respond_nor_are_forecast_to_have_turned_back():
    table = adoption(400, 4).assign(dose=lambda each: each.who % 2)
    never = table.who[(table.wave == 3) & (table.y == 0)]
    table.loc[table.who.isin(never[::2]) & table.wave.isin([1, 2]), "y"] = np.nan
    model, new = fit("y ~ x + dose", table, absorbing=True, **KEYS), coming(table)
    assert_allclose(treatment_effects(model, new, "dose").spillover, 0, atol=1e-9)
    found = forecast(model, new, n_samples=4).probability
    assert_allclose(found, model.predict_proba(new)[:, 1])


def test_incomplete_rows_do_not_bias_a_random_effect_beside_peers():
    rng, n = np.random.default_rng(0), 4800
    x, states = (
        1.5 * rng.normal(size=n),
        np.array([*itertools.product([-1, 1], repeat=2)]),
    )
    h = 0.5 * x + 0.5 * rng.normal(size=n // 6).repeat(6)
    chances = softmax(h.reshape(-1, 2) @ states.T + 0.3 * states.prod(axis=1), axis=1)
    y = states[(chances.cumsum(axis=1) < rng.random((n // 2, 1))).sum(axis=1)].ravel()
    x[rng.random(n) < np.where(x > 0, 0.6, 0.05)] = np.nan
    table = pd.DataFrame(
        {"x": x, "y": y, "pair": np.arange(n) // 2, "home": np.arange(n) // 6}
    )
    summary = summarize(
        fit("y ~ x", table, groups="pair", random_effects="home"), table
    )
    assert (np.abs(summary.estimate - [0, 0.5, 0.3, 0.5]) < 3 * summary.std_error).all()


def test_a_fit_is_no_worse_than_one_without_peers():
    rng, group = np.random.default_rng(3), np.arange(200) // 20
    x, dose = rng.normal(size=200), rng.integers(2, size=200)
    y = x + dose + 0.7 * rng.normal(size=10)[group] + rng.logistic(size=200) > 0.5
    table = pd.DataFrame({"x": x, "group": group, "y": y})
    sampled = fit("y ~ x", table, groups="group", sizes=500)[-1]
    assert sampled.log_likelihood_ > fit("y ~ x", table)[-1].log_likelihood_
    assert 0 < sampled.beta_ < 1.5
