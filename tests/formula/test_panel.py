"""Panels against columns made by hand, and forecasts against exact Markov chains."""

import itertools
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import skops.io
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.special import softmax
from sklearn.model_selection import cross_val_score

from peerlogit import Hypergraph
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.diagnostics import goodness_of_fit
from peerlogit.formula import fit, forecast
from peerlogit.inference import (
    choose_targets,
    marginal_effects,
    simulate,
    spillover,
    summarize,
)
from tests.enumeration import slopes

KEYS = {"id": "who", "time": "year"}
YEARS = [2001, 2003, 2004, 2008, 2009]
TERMS = (
    "y ~ x + lag(y) + lag(x, 2) + peer_mean(x) + peer_mean(lag(y)) + lag(peer_mean(y))"
)


@pytest.fixture(scope="module")
def study():
    """People who miss waves and outcomes, in any order, whose ties change."""
    rng = np.random.default_rng(0)
    people = pd.DataFrame(
        itertools.product(range(100, 250), YEARS), columns=["who", "year"]
    )
    people = people.sample(frac=0.9, random_state=0)
    people["x"], people["home"] = (
        rng.normal(size=len(people)),
        rng.integers(60, size=len(people)),
    )
    people["y"] = np.where(people.x + rng.logistic(size=len(people)) > 0, "yes", "no")
    people["y"] = people.y.where(rng.random(len(people)) > 0.04)
    ties = pd.DataFrame(rng.integers(100, 255, (1200, 2)), columns=["from", "to"])
    return people, ties.assign(
        year=rng.choice(YEARS, 1200), weight=rng.choice([0.5, 1], 1200)
    )


def by_hand(people, ties):
    """Return the columns of TERMS and the network, by loops over dictionaries."""
    cells = list(zip(people.who, people.year, strict=True))
    x, y = (
        dict(zip(cells, each, strict=True))
        for each in (people.x, people.y.map({"no": 0, "yes": 1}))
    )
    named, pairs = {cell: {} for cell in cells}, {}
    for source, target, year, weight in ties.itertuples(index=False):
        if source != target and (source, year) in x and (target, year) in x:
            own, pair = (
                named[source, year],
                tuple(sorted(cells.index((end, year)) for end in (source, target))),
            )
            own[target] = max(weight, own.get(target, 0))
            pairs[pair] = max(weight, pairs.get(pair, 0))

    def lag(value, k=1):
        def lagged(who, year):
            at = YEARS.index(year) - k
            return (
                value(who, YEARS[at]) if at >= 0 and (who, YEARS[at]) in x else np.nan
            )

        return lagged

    def mean(value):
        def averaged(who, year):
            known = {
                peer: w
                for peer, w in named[who, year].items()
                if not np.isnan(value(peer, year))
            }
            if not known:
                return np.nan if named[who, year] else 0
            return np.average(
                [value(peer, year) for peer in known], weights=list(known.values())
            )

        return averaged

    of_x, of_y = (lambda *cell: x[cell]), (lambda *cell: y[cell])
    terms = of_x, lag(of_y), lag(of_x, 2), mean(of_x), mean(lag(of_y)), lag(mean(of_y))
    X = np.array([[term(*cell) for term in terms] for cell in cells])
    X[people.year == YEARS[0], 4] = np.nan
    return X, Hypergraph(list(pairs), list(pairs.values()), nodes=len(cells))


def with_waves(table, kind):
    if kind == "dates":
        return table.assign(year=pd.to_datetime(table.year.astype(str)))
    if kind == "categories":
        names = dict(zip(YEARS, "edcba", strict=True))
        return table.assign(
            year=pd.Categorical(table.year.map(names), list("edcba"), ordered=True)
        )
    if kind == "text":
        return table.astype(
            {name: str for name in ("year", "who", "from") if name in table}
        )
    return pl.from_pandas(table) if kind == "polars" else table


@pytest.mark.filterwarnings("ignore:.*independent groups")
@pytest.mark.parametrize("kind", ["numbers", "dates", "categories", "text", "polars"])
def test_a_shuffled_panel_with_gaps_equals_the_matrix_made_by_hand(study, kind):
    (X, H), people = by_hand(*study), study[0]
    data, ties = (with_waves(each, kind) for each in study)
    model = fit(TERMS, data, ties=ties, **KEYS, likelihood="pseudo")
    filled = np.where(np.isnan(X), np.nanmean(X, axis=0), X)
    assert_allclose(model[:-1].transform(data), filled)
    expected = Model(interaction="pairwise", likelihood="pseudo")
    expected.fit(filled, people.y.to_numpy(), H, ~np.isnan(X).any(axis=1))
    assert model[-1].beta_ == pytest.approx(expected.beta_, abs=0.02)
    assert_allclose(model[-1].hypergraph_.degrees, H.degrees)
    loaded = pickle.loads(pickle.dumps(model))
    assert_allclose(
        loaded.predict_proba(data[:40]), model.predict_proba(data)[:40], atol=0.02
    )


def test_groups_are_within_a_wave_and_the_summary_counts_everything(study):
    people, ties = study[0].dropna(), study[1]
    model = fit("y ~ lag(y)", people, groups="home", ties={"advice": ties}, **KEYS)
    homes = Hypergraph.from_groups(people.home * 10_000 + people.year)
    assert_allclose(model[-1].hypergraph_.degrees[:, 1], homes.degrees)
    text = " ".join(str(summarize(model, people, cluster="who")).split())
    assert f"People: 150. Waves: 5. Rows: {len(people)}." in text
    cells = set(zip(people.who, people.year, strict=True))
    inside = ties[
        [{(a, t), (b, t)} <= cells for a, b, t, _ in ties.itertuples(index=False)]
    ]
    others = inside[inside["from"] != inside["to"]]
    for count, what in (
        (len(ties) - len(inside), "tie(s) to or from someone who is not in the table"),
        (len(inside) - len(others), "self-nomination(s)"),
        (others.duplicated(["from", "to", "year"]).sum(), "repeated tie(s)"),
    ):
        assert f"{count} {what}" in text


def test_one_wave_takes_ids_and_directed_ties_and_newcomers(study):
    people = study[0].drop_duplicates("who").dropna()
    ties = study[1][["from", "to"]][:250].drop_duplicates().query("`from` != to")
    old, new = people[:120], people[120:]
    model = fit("y ~ x + peer_mean(x)", old, id="who", ties=ties)
    x = people.set_index("who").x
    means = ties.assign(x=ties.to.map(x)).groupby("from").x.mean()
    columns = model[:-1].transform(new)
    assert_allclose(columns["peer_mean(x)"], new.who.map(means).fillna(0))
    H = Hypergraph.from_edgelist(
        ties["from"], ties.to, nodes=people.who.tolist(), drop_unknown=True
    )
    everyone = model[:-1].transform(people).reset_index(drop=True)
    outcomes = old.y.tolist() + [None] * len(new)
    expected = model[-1].predict_proba(everyone, H, outcomes)[120:]
    assert_allclose(model.predict_proba(new), expected, atol=0.01)
    off, on = old.assign(x=0.0), old.assign(x=0.1)
    targets = choose_targets(model, off, on, 1)
    alone = off.assign(x=0.1 * np.isin(range(120), targets.chosen))
    assert targets.gain.max() == pytest.approx(
        spillover(model, off, alone).total[-1], rel=0.1
    )


# Couples, for which everything can be enumerated

N_COUPLES, STATES = 300, np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
COUPLES = "y ~ x + lag(y) + peer_mean(lag(y))"


def transitions(params, x, absorbing):
    """Return couples × states before × states after."""
    intercept, slope, *own, of_peer, beta = params
    h = intercept + slope * x[:, None] + sum(own) * STATES + of_peer * STATES[:, ::-1]
    energies = h @ (2 * STATES - 1).T + beta * np.prod(2 * STATES - 1, axis=1)
    if absorbing:
        energies[:, (STATES[:, None] > STATES).any(axis=2)] = -np.inf
    return softmax(energies, axis=2)


def couples(absorbing, n_waves=5):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n_waves + 3, N_COUPLES, 2))
    truth = [-0.9, 0.4, 0.4, 0.3] if absorbing else [-0.7, 0.4, 0.9, 0.4, 0.3]
    states = [rng.choice(4, N_COUPLES, p=[0.7, 0.1, 0.1, 0.1])]
    for wave in range(1, n_waves):
        chances = transitions(truth, x[wave], absorbing)[range(N_COUPLES), states[-1]]
        states.append((chances.cumsum(axis=1) < rng.random((N_COUPLES, 1))).sum(axis=1))
    year, who = np.divmod(np.arange(x.size), 2 * N_COUPLES)
    y = np.append(STATES[states].ravel(), np.full(6 * N_COUPLES, np.nan))
    table = pd.DataFrame(
        {"who": who, "year": year, "home": who // 2, "x": x.ravel(), "y": y}
    )
    text = COUPLES.replace("+ lag(y) ", "") if absorbing else COUPLES
    model = fit(text, table.dropna(), groups="home", absorbing=absorbing, **KEYS)
    return model, table, states[-1], np.array(truth)


def parameters(model):
    return np.r_[model[-1].intercept_, model[-1].coef_[0], model[-1].beta_]


def exact_forecast(params, future, last, absorbing):
    law, chances = np.eye(4)[last], []
    for x in future.x.to_numpy().reshape(3, N_COUPLES, 2):
        law = np.einsum("cs,cst->ct", law, transitions(params, x, absorbing))
        chances.append((law @ STATES).ravel())
    return np.array(chances)


@pytest.mark.parametrize("absorbing", [False, True])
def test_a_forecast_matches_the_exact_markov_chain(absorbing):
    model, table, last, truth = couples(absorbing)
    params, future, summary = (
        parameters(model),
        table[table.y.isna()],
        summarize(model, table.dropna()),
    )
    assert (np.abs(params - truth) < 3 * summary.std_error).all()
    pushed = table.assign(x=table.x + (table.year == 5))
    result = forecast(model, pushed, baseline=table)

    def exact(params):
        new, old = (
            exact_forecast(params, each[each.y.isna()], last, absorbing).mean(axis=1)
            for each in (pushed, table)
        )
        return np.append(new, new - old)

    assert result.periods.tolist() == [5, 6, 7]
    assert_allclose([*result.rate, *result.change], exact(params), atol=0.003)
    gradient = slopes(exact, params)
    errors = np.einsum("ai,ij,aj->a", gradient, summary.covariance, gradient) ** 0.5
    widths = np.ptp(np.vstack([result.rate_conf_int, result.change_conf_int]), axis=1)
    assert_allclose(widths / 2 / 1.96, errors, rtol=0.2)
    assert_allclose(result.probability[: -len(future)], table.y.dropna())
    shuffled = future.sample(frac=1, random_state=0)
    found = pd.Series(
        forecast(model, shuffled.drop(columns="y")).probability, shuffled.index
    )
    gaps = found.sort_index() - exact_forecast(params, future, last, absorbing).ravel()
    assert gaps.std() < 0.015
    assert (
        "Positive class: 1"
        in pickle.loads(pickle.dumps(result)).plot(Figure().subplots()).get_title()
    )


@pytest.mark.parametrize("absorbing", [False, True])
def test_a_new_wave_is_predicted_from_those_held(absorbing):
    model, table, last, _ = couples(absorbing)
    data = skops.io.dumps(model)
    model = skops.io.loads(data, trusted=skops.io.get_untrusted_types(data=data))
    expected = exact_forecast(
        parameters(model), table[table.y.isna()], last, absorbing
    )[0]
    new = table[table.year == 5]
    for each in (
        new,
        new.drop(columns="y"),
        new.assign(y=1.0),
    ):  # never its own outcome
        assert_allclose(model.predict_proba(each)[:, 1], expected)


@pytest.mark.parametrize("absorbing", [False, True])
def test_simulations_and_checks_leave_no_stale_lags(absorbing):
    model, table, _, _ = couples(absorbing)
    table, params = table.dropna(), parameters(model)
    draws = simulate(model, table, 200).reshape(200, 5, N_COUPLES, 2)
    assert (draws[:, 0].reshape(200, -1) == table.y[table.year == 0].to_numpy()).all()
    first = (draws[0, 0] @ [2, 1]).astype(int)
    expected = exact_forecast(params, table[table.year.between(1, 3)], first, absorbing)
    assert_allclose(
        draws[:, 1:4].mean(axis=(0, 2, 3)), expected.mean(axis=1), atol=0.005
    )
    assert (np.diff(draws, axis=1) >= 0).all() == absorbing
    assert goodness_of_fit(model, table).overall_p_value > 0.01
    drawn = summarize(model, table, method="bootstrap", n_bootstrap=150)
    assert_allclose(drawn.std_error, summarize(model, table).std_error, rtol=0.2)
    assert (np.abs(drawn.replicates.mean(axis=0) - params) < drawn.std_error / 3).all()
    effects = marginal_effects(model, table)
    assert effects.names.tolist() == ["x", "lag(y)[1.0 vs 0.0]"]
    assert "short-run" in " ".join(effects.notes)


def test_it_cross_validates_by_time():
    model, table, _, _ = couples(absorbing=False)
    table = table.dropna()
    splits = [
        (np.flatnonzero(table.year < t), np.flatnonzero(table.year == t))
        for t in (3, 4)
    ]
    scores = cross_val_score(model, table, table.y, cv=splits)
    early = fit(COUPLES, table[table.year < 4], groups="home", **KEYS)
    assert scores[1] == pytest.approx(early.score(table[table.year == 4]), abs=0.005)


def test_adopters_stay_adopters_through_gaps():
    model, table, _, _ = couples(absorbing=True)
    table = table.dropna()
    was_positive = table.groupby("who").y.shift() == 1
    options = {"groups": "home", "absorbing": True, **KEYS}
    blank = fit(
        "y ~ x + peer_mean(lag(y))",
        table.assign(y=table.y.mask(was_positive)),
        **options,
    )
    assert_allclose(parameters(blank), parameters(model))
    turned = table.assign(
        y=table.y.mask(
            was_positive & (table.who == 7)
            | (table.index == table.index[was_positive][-1]),
            0,
        )
    )
    with pytest.raises(ValueError, match=r"the person \d+ is positive in the wave"):
        fit("y ~ x", turned, **options)


def test_three_classes_and_random_effects_are_forecast():
    _, table, _, _ = couples(absorbing=False)
    named = table.assign(
        y=table.y.map({0: "car", 1: "bus"}).mask(
            (table.y == 1) & (table.x > 0.5), "tram"
        )
    )
    model = fit("y ~ lag(y)", named.dropna(), groups="home", **KEYS)
    result = forecast(model, named[named.year == 5], positive_class="tram")
    assert_allclose(
        result.probability, model.predict_proba(named[named.year == 5])[:, 2], atol=0.02
    )
    model = fit("y ~ x", table.dropna(), random_effects="who", **KEYS)
    result = forecast(model, table[table.year == 5])
    assert_allclose(
        result.probability, model.predict_proba(table[table.year == 5])[:, 1], atol=0.02
    )
    assert result.rate_conf_int[0, 0] < result.rate[0] < result.rate_conf_int[0, 1]


def test_what_cannot_be_right_is_named(study):
    people, ties = study
    for text, data, options, reason in [
        (
            "y ~ x",
            pd.concat([people, people[:1]]),
            KEYS,
            f"person {people.who.iloc[0]} has more than one row in the wave",
        ),
        ("y ~ x", people, {"id": "who"}, "pass time="),
        (
            "y ~ x",
            people.assign(year=people.year.map("w{}".format)),
            KEYS,
            "order is unclear: 'w20",
        ),
        (
            "y ~ x",
            people.assign(year=people.year.where(people.x < 2)),
            KEYS,
            "missing at row",
        ),
        ("y ~ peer_mean(y)", people, KEYS | {"ties": ties}, "leak"),
        ("y ~ lag(y, 0)", people, KEYS, "at least 1"),
        (
            "y ~ lag(peer_mean(y))",
            people,
            KEYS | {"ties": ties, "groups": "home"},
            "Name one",
        ),
        ("y ~ x", people, KEYS | {"ties": ties + 1000}, "No tie of 'ties' joins"),
        ("y ~ x", people, {"ties": ties}, "need id="),
        ("y ~ x", people, {"id": "who", "absorbing": True}, "needs id= and time="),
    ]:
        with pytest.raises(ValueError, match=reason):
            fit(text, data, **options)
    with pytest.warns(UserWarning, match="biased in a short panel"):
        fit("y ~ x + lag(y)", people, fixed_effects="who", **KEYS)
    with pytest.warns(UserWarning, match=r"no rows for the wave\(s\) 2004"):
        fit("y ~ x", people.dropna(), ties=ties[ties.year != 2004], **KEYS)
    model = fit("y ~ lag(y) + C(year)", people.dropna(), **KEYS)
    with pytest.raises(ValueError, match="nothing to forecast"):
        forecast(model, people)
    with pytest.raises(ValueError, match="trend"):
        forecast(model, people[people.year == 2009].assign(year=2010, y=None))


def test_kfamily_matches_a_plain_logit_on_the_rows_at_risk(reference):
    people, ties = (
        reference.read_csv(f"panels/kfamily/{name}.csv") for name in ("people", "ties")
    )
    text = "adopted ~ peer_mean(lag(adopted)) + sons + C(period)"
    model = fit(
        text,
        people,
        id="id",
        time="period",
        ties=ties,
        absorbing=True,
        interaction=None,
    )
    summary = summarize(model, people, scale="log-odds")
    assert_allclose(
        [*summary.estimate[1:3], summary.std_error[1]],
        [0.8325, 0.3105, 0.1567],
        atol=1e-4,
    )
    assert f"Peer-only rows: {len(people) - 6056}" in str(summary)


def test_the_vineyard_matches(reference):
    vines, ties = (
        reference.read_csv(f"panels/vineyard/{name}.csv") for name in ("people", "ties")
    )
    text = "ill ~ lag(ill) + peer_mean(lag(ill)) + C(year)"
    model = fit(text, vines, id="id", time="year", ties=ties, fit_degree=True)
    with pytest.warns(UserWarning, match="One person's waves are more alike"):
        summary = summarize(model, vines)
    found = [*summary.estimate[[1, 2, -1]], summary.std_error[-1]]
    assert_allclose(found, [1.8855, -0.0245, 0.0491, 0.0091], atol=1e-4)
