"""A harmless change to a table changes no result, and a panel equals its flat table.

PEERLOGIT_TABLES sets how many tables are drawn. Draw every new way to describe a table
in ``Study``, and every new harmless change in ``CHANGES``.
"""

import os
import pickle
import warnings
from io import StringIO

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from peerlogit import Hypergraph, PeerGroupClassifier
from peerlogit.diagnostics import goodness_of_fit
from peerlogit.formula import fit, forecast
from peerlogit.inference import (
    choose_targets,
    marginal_effects,
    simulate,
    spillover,
    summarize,
    treatment_effects,
)

N_TABLES = int(os.environ.get("PEERLOGIT_TABLES", 40))
N, N_WAVES, ARMS = 240, 4, ["placebo", "drug"]
NEW = 10_000  # added to every label, it gives the same people under new ones
PEER_TERMS = "peer_sum(arm == 'drug')", "peer_mean(x * (arm == 'drug'))"


class Study:
    """Couples in homes of four, in villages of twelve. All is solved exactly."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.is_panel = self.pick(False, True, True)
        self.absorbing = self.is_panel and self.pick(False, True)
        self.network = self.pick("groups", "groups", "ties", None)
        self.effects = self.pick(None, None, None, "random_effects", "fixed_effects")
        self.has_beta = self.network is not None and self.pick(True, True, False)
        self.has_lags = self.is_panel and self.pick(True, True, False)
        self.has_gaps = self.pick(False, True)
        self.has_weights = self.effects != "random_effects" and self.pick(False, True)
        self.has_id = self.is_panel or self.network == "ties" or self.pick(False, True)
        self.has_sizes = (
            not (self.is_panel or self.effects)
            and self.network == "groups"
            and self.pick(False, True)
        )
        self.as_dates = self.pick(False, True)
        self.table = self._table()
        people = np.arange(1, N + 1)
        asks = people[self.rng.random(N) < 0.85]
        ties = pd.DataFrame({"asks": asks, "whom": ((asks - 1) ^ 1) + 1})
        self.ties = pd.concat([ties, ties + NEW], ignore_index=True)
        self.peer_term = self.network and self.pick(None, None, *PEER_TERMS)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def wave_label(self, number):
        if self.as_dates:
            return pd.Timestamp("2024-01-01") + pd.DateOffset(months=number)
        return 2001 + 2 * number

    def _table(self):
        rng, people, waves = self.rng, np.arange(N), []
        shock, y = rng.normal(0, 0.8, N // 12).repeat(12), np.zeros(N, dtype=bool)
        for wave in range(N_WAVES if self.is_panel else 1):
            x, arm = rng.normal(size=N), rng.integers(2, size=N)
            drive = 0.7 * x + 0.8 * arm + shock + rng.normal(size=N // 4).repeat(4)
            drive += y + 0.5 * y[people ^ 1] - (2 if self.absorbing else 0.8)
            y = (drive > rng.logistic(size=N)) | (y & self.absorbing)
            columns = {
                "person": people + 1,
                "wave": self.wave_label(wave),
                "home": people // 4 + 1,
                "village": people // 12 + 1,
                "x": x,
                "arm": pd.Categorical.from_codes(arm, ARMS),
                "w": rng.choice([0.5, 1, 3], N),
                "whole": rng.integers(4, 7, N // 4).repeat(4),
                "y": 1.0 * y,
            }
            waves.append(pd.DataFrame(columns))
        table = pd.concat(waves, ignore_index=True)
        if self.absorbing and self.pick(False, True):  # rows end at adoption
            table = table[table.groupby("person").y.shift(fill_value=0) == 0]
        if self.has_gaps:
            for name in ("x", "y"):
                table[name] = table[name].mask(rng.random(len(table)) < 0.07)
            table = table[rng.random(len(table)) > 0.07]
        return table

    @property
    def formula(self):
        terms = ["x", "arm", self.peer_term] if self.peer_term else ["x", "arm"]
        if self.has_lags:
            terms += [] if self.absorbing else ["lag(y)"]
            terms += ["peer_mean(lag(y))"] if self.network else ["lag(x)"]
        return "y ~ " + " + ".join(terms)

    def fit(self, table, ties=None):
        options = {"interaction": "pairwise" if self.has_beta else None, "tol": 1e-9}
        given = {
            "id": self.has_id and "person",
            "time": self.is_panel and "wave",
            "absorbing": self.absorbing,
            "groups": self.network == "groups" and "home",
            "weights": self.has_weights and "w",
            "sizes": self.has_sizes and "whole",
            self.effects: self.effects and "village",
        }
        options |= {name: value for name, value in given.items() if value}
        if self.network == "ties":
            options["ties"] = self.ties if ties is None else ties
        return fit(self.formula, table, **options)

    def coming(self, is_seeded=False):
        """The next wave, of everyone who was in the last."""
        last = self.table[self.table.wave == self.wave_label(N_WAVES - 1)]
        y = np.where(is_seeded & (last.person % 9 == 0), 1, np.nan)
        return last.assign(wave=self.wave_label(N_WAVES), y=y, x=last.x.fillna(0))


def is_exact(model):
    """Whether the estimate is a maximum, and no average over draws."""
    estimator = model[-1]
    return estimator.likelihood_ == "full" or not (
        estimator._record.problem(None).has_hidden_peers
    )


def parameters(model):
    last = model[-1]
    return np.r_[last.intercept_, last.coef_[0], np.sum(last.beta_), last.sigma_]


# Harmless changes. Each returns a table with the same rows.

LABELS = ["person", "home", "village", "asks", "whom"]


def edit(table, names, change):
    return table.assign(
        **{name: change(table[name]) for name in names if name in table}
    )


def as_text(table):
    return edit(table, [*LABELS, "wave", "arm"], lambda each: each.astype(str))


def as_floats(table):
    return edit(table, LABELS, lambda each: each.astype(float))


def as_mixed(table):
    def mix(column):
        spellings = [int, float, str, "{}.0".format]
        values = [spellings[at % 4](each) for at, each in enumerate(column)]
        return pd.Series(values, column.index, dtype=object)

    return edit(table, LABELS, mix)


def as_categories(table):
    return edit(table, LABELS, lambda each: each.astype("category"))


def as_padded(table):
    return edit(table, LABELS, lambda each: each.map("{:06}".format))


def as_long(table):
    return edit(table, LABELS, lambda each: each + 10**18)


def all_as_text(table):
    text = table.to_csv(index=False)
    return pd.read_csv(StringIO(text), dtype=str).set_axis(table.index)


def with_levels_reversed(table):
    return edit(table, ["arm"], lambda each: each.cat.reorder_categories(ARMS[::-1]))


def as_polars(table):
    ordered = edit(table, ["arm"], lambda each: each.astype(str))
    enum = {"arm": pl.Enum(ARMS)} if "arm" in table else None
    return pl.from_pandas(ordered, schema_overrides=enum)


def relabelled(table):
    return edit(table, LABELS, lambda each: each + NEW).set_axis(table.index + NEW)


#: Those that may come between a fit and its use, and those that may come before it.
AFTER = [
    *(as_text, as_floats, as_mixed, as_categories, as_padded, all_as_text),
    *(with_levels_reversed, as_polars, relabelled, "shuffled", "pickled"),
]
BEFORE = [as_floats, as_mixed, as_categories, as_long, as_polars, "shuffled"]
CHANGES = [("after", each) for each in AFTER] + [("before", each) for each in BEFORE]


def results(study, model, change, is_shuffled, is_of_others):
    """Return the numbers of each public call, in the order of the study's own rows."""

    def given(table):
        order = np.arange(len(table))
        if is_shuffled:
            order = np.random.default_rng(0).permutation(order)
        return change(table.iloc[order]), order, np.argsort(order)

    table = study.table
    (X, order, back), y = given(table), table.y.to_numpy()
    off, on = (
        given(table.assign(arm=pd.Categorical([arm] * len(table), ARMS)))[0]
        for arm in ARMS
    )

    def effects(result):
        return np.r_[result.total, result.total_conf_int.ravel()]

    calls = {
        "predict": lambda: model.predict_proba(X, outcomes=y[order])[back],
        "marginal": lambda: effects(marginal_effects(model, X)),
        "treatment": lambda: effects(
            treatment_effects(model, off, "arm", shares=[0, 1])
        ),
        "spillover": lambda: spillover(model, off, on).change[back],
        "targets": lambda: choose_targets(model, off, on, 3).gain[back],
    }
    if not is_of_others:
        calls["own"] = lambda: model.predict_proba(X)[back]
        calls["clustered"] = lambda: effects(
            marginal_effects(model, X, cluster="village")
        )
        calls["score"] = lambda: model.score(X)
        calls["summary"] = lambda: summarize(model, X, cluster="village").std_error
    if not (is_of_others or is_shuffled):  # whose draws follow the order of the rows
        calls["simulate"] = lambda: simulate(model, X, 2)
        calls["goodness"] = lambda: goodness_of_fit(model, X, n_samples=20).observed
    if study.is_panel and not is_of_others:
        coming, _, again = given(study.coming())
        calls["next"] = lambda: model.predict_proba(coming)[again]
        calls["next effects"] = lambda: effects(marginal_effects(model, coming))
        seeded = given(study.coming(is_seeded=True))[0]
        calls["forecast"] = lambda: (
            forecast(model, seeded, baseline=coming, n_samples=8).change
        )
    return calls


def run(call):
    """Return a call's numbers or its refusal, and the first words of its warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            found = call()
        except ValueError as error:
            found = str(error)
    assert not [each.message for each in caught if each.category is RuntimeWarning]
    return found, {" ".join(str(each.message).split()[:3]) for each in caught}


@pytest.mark.parametrize("seed", range(N_TABLES))
def test_a_harmless_change_gives_the_same_numbers_or_names_its_cause(seed):
    study = Study(seed)
    (model, said), (when, change) = (
        run(lambda: study.fit(study.table)),
        study.pick(*CHANGES),
    )
    assert not isinstance(model, str), model
    if (change is relabelled and study.effects) or (
        (when, change) == ("before", "shuffled") and not is_exact(model)
    ):  # new groups have effects of their own, and EM's draws follow the rows
        when, change = "after", "shuffled"
    is_shuffled, is_of_others = change == "shuffled", change is relabelled
    other = pickle.loads(pickle.dumps(model)) if change == "pickled" else model
    change = change if callable(change) else lambda table: table
    if when == "before":
        table = study.table
        if is_shuffled:
            table = table.iloc[np.random.default_rng(0).permutation(len(table))]
        other, also = run(lambda: study.fit(change(table), change(study.ties)))
        assert also == said
        assert_allclose(parameters(other), parameters(model), atol=2e-4)

    expected = results(study, model, lambda table: table, False, is_of_others)
    calls = results(study, other, change, is_shuffled, is_of_others)
    if when == "before" and is_shuffled:
        calls.pop("forecast", None)
    for name in study.rng.permutation(list(calls))[:4]:
        (old, said), (new, also) = run(expected[name]), run(calls[name])
        if name == "summary" and is_shuffled and when == "after":
            assert "in the same order" in new
        elif isinstance(old, str):
            assert new[:30] == old[:30], name
        else:
            assert not isinstance(new, str), (name, new)
            tolerance = 1e-3 if when == "before" else 1e-6
            assert_allclose(new, old, atol=tolerance, err_msg=name)
            if (
                is_of_others
            ):  # only newcomers are told that few fitted people were alone
                also = {each for each in also if not each.endswith("row(s) have")}
            assert also <= said, name


@pytest.mark.parametrize("seed", range(N_TABLES // 2))
def test_a_harmless_change_leaves_the_urn_as_it_was(seed):
    study = Study(seed)
    table = study.table.drop_duplicates("person")
    X, y = table[["person", "home", "village", "x"]].fillna(0), table.y.to_numpy()
    changes = as_text, as_floats, as_mixed, as_categories, as_long, pl.from_pandas
    on_ties, change = study.pick(False, True), study.pick(*changes)
    order = study.rng.permutation(len(X))

    def chances(given, rows):
        T = given(X.iloc[rows].reset_index(drop=True))
        is_early = X.person.to_numpy()[rows] % 4 > 0
        early, late = (np.flatnonzero(each) for each in (is_early, ~is_early))
        model, H = PeerGroupClassifier(groups=["home", "village"], id="person"), None
        if on_ties:
            H = Hypergraph.from_groups(T[["home", "village"]], nodes=T["person"])
            model.set_params(groups=None, interaction="urn")
            T = T[["person", "x"]]
        take = getattr(T, "iloc", T)
        model.fit(take[early], y[rows][early], H).update(take[late], y[rows][late])
        return model.predict_proba(T)[np.argsort(rows)]

    expected = chances(lambda T: T, np.arange(len(X)))
    assert_allclose(chances(change, order), expected, atol=1e-3)


def flat_table(study):
    """Work out every row's lags, role and peers, by loops over the waves."""
    labels = [study.wave_label(at) for at in range(N_WAVES)]
    listed = {
        (row.person, labels.index(row.wave)): row for row in study.table.itertuples()
    }

    def recorded(person, wave):
        return listed[person, wave].y if (person, wave) in listed else np.nan

    def state(person, wave):
        if study.absorbing and np.isnan(recorded(person, wave)):
            if any(recorded(person, at) == 1 for at in range(wave)):
                return 1.0
            has_begun = any((person, at) in listed for at in range(wave + 1))
            if has_begun and any(
                recorded(person, at) == 0 for at in range(wave, N_WAVES)
            ):
                return 0.0
        return recorded(person, wave)

    present = {
        (person, wave)
        for person in range(1, N + 1)
        for wave in range(N_WAVES)
        if (person, wave) in listed or not np.isnan(state(person, wave))
    }
    named, rows = dict(zip(study.ties["asks"], study.ties["whom"], strict=True)), []
    for person, wave in sorted(present):
        row, first = listed.get((person, wave)), (person - 1) // 4 * 4 + 1
        peers = (
            [named.get(person)] if study.network == "ties" else range(first, first + 4)
        )
        peers = [each for each in peers if each != person and (each, wave) in present]
        pasts = pd.Series([state(each, wave - 1) for each in peers], dtype=float)
        lags = {}
        if study.has_lags and not study.absorbing:
            lags["own"] = recorded(person, wave - 1)
        if study.has_lags and not study.network:
            lags["last_x"] = getattr(listed.get((person, wave - 1)), "x", np.nan)
        is_given = np.isnan(list(lags.values())).any() or (study.has_lags and not wave)
        if study.has_lags and study.network:
            lags["exposure"] = pasts.mean() if peers else 0.0
        if study.absorbing:
            is_given |= wave > 0 and recorded(person, wave - 1) != 0
            is_given |= np.isnan(recorded(person, wave)) and state(person, wave) == 0
        partner = ((person - 1) ^ 1) + 1
        is_tied = person in named or partner in named
        couple = (person - 1) // 2 if is_tied else np.nan
        rows.append(
            {
                "y": state(person, wave),
                "x": row.x if row else np.nan,
                "arm": ARMS.index(row.arm) if row else np.nan,
                **lags,
                "w": 0 if is_given or not row else row.w if study.has_weights else 1,
                "village": (person - 1) // 12 + 1,
                "peers": 1000 * wave + (couple if study.network == "ties" else first),
            }
        )
    return pd.DataFrame(rows), ["x", "arm", *lags]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(N_TABLES))
def test_a_panel_equals_the_flat_table_of_its_counted_rows(seed):
    study = next(
        filter(lambda each: each.is_panel, (Study([seed, at]) for at in range(99)))
    )
    # A flat table cannot say that a peer's outcome is given, to a random effect.
    study.has_beta &= study.effects != "random_effects"
    study.peer_term = None  # which the flat table does not work out
    model, (flat, terms) = study.fit(study.table), flat_table(study)
    options = {"interaction": None, "weights": "w", "tol": 1e-9}
    if study.has_beta:  # the other rows stay, as peers
        options |= {"interaction": "pairwise", "groups": "peers"}
    else:
        flat = flat[flat.w > 0].dropna(subset=["y", *terms])
    if study.effects:
        options[study.effects] = "village"
    expected = fit("y ~ " + " + ".join(terms), flat, **options)
    found, wanted = parameters(model), parameters(expected)
    if study.effects == "fixed_effects":
        found, wanted = found[1:], wanted[1:]  # which have no intercept
    if not (is_exact(model) and is_exact(expected)):
        assert_allclose(found, wanted, atol=0.1)  # two runs of stochastic EM
        return
    assert_allclose(found, wanted, atol=2e-3)
    assert_allclose(parameters(clone(model).fit(study.table)), parameters(model))
    errors = [
        run(lambda at=at: summarize(*at, cluster="village").std_error)[0]
        for at in ((model, study.table), (expected, flat))
    ]
    if not any(isinstance(each, str) for each in errors):
        assert_allclose(*errors, rtol=0.02)
