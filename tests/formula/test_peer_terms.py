"""peer_sum, peer terms of expressions, and forecasts that hold some outcomes."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from peerlogit import Hypergraph
from peerlogit.formula import fit, forecast
from peerlogit.inference import (
    choose_targets,
    marginal_effects,
    spillover,
    treatment_effects,
)

N = 900


@pytest.fixture
def table():
    rng, who = np.random.default_rng(0), np.arange(N)
    table = pd.DataFrame({"who": who, "home": np.sort(rng.integers(300, size=N))})
    table = table.assign(
        x=rng.normal(size=N),
        z=rng.integers(2, size=N),
        early=rng.random(N) < 0.5,
        job=rng.choice(["farm", "mill"], N),
    )
    informed = table.z * table.early
    others = informed.groupby(table.home).transform("sum") - informed
    return table.assign(y=1 * (table.x + table.z + others + rng.logistic(size=N) > 1))


def columns(model, table):
    return model[:-1].transform(table).to_numpy()


@pytest.mark.parametrize("is_directed", [False, True])
def test_a_sum_is_over_each_tie_by_its_weight(table, is_directed):
    rng, weights = np.random.default_rng(1), np.zeros((N, N))
    edges = [
        rng.choice(N, 2 if is_directed else 2 + at % 3, False) for at in range(800)
    ]
    edges = list({tuple(edge): edge for edge in edges}.values())
    strengths = rng.uniform(0.5, 2, len(edges))
    for edge, strength in zip(edges, strengths, strict=True):
        weights[np.ix_(edge[:1] if is_directed else edge, edge)] += strength
    np.fill_diagonal(weights, 0)
    network = {"hypergraph": Hypergraph(edges, strengths, nodes=N)}
    if is_directed:
        network = {"id": "who", "ties": pd.DataFrame(edges).assign(weight=strengths)}
    text = "y ~ peer_sum(1) + peer_sum(x) + peer_sum(z * (job == 'mill'))"
    model = fit(text, table, interaction=None, **network)
    given = np.column_stack([np.ones(N), table.x, table.z * (table.job == "mill")])
    assert_allclose(
        columns(pickle.loads(pickle.dumps(model)), table), weights @ given, atol=1e-9
    )


def test_peers_without_a_value_count_as_the_mean_of_the_others(table):
    table = table.assign(x=table.x.mask(table.who % 4 == 0))
    model = fit("y ~ peer_sum(x)", table, groups="home", interaction=None)
    homes = table.groupby("home").x
    totals = homes.transform("sum") - table.x.fillna(0)
    means = totals / (homes.transform("count") - table.x.notna())
    expected = (homes.transform("size") - 1) * means.where(
        np.isfinite(means), table.x.mean()
    )
    assert_allclose(columns(model, table)[:, 0], expected, atol=1e-9)


@pytest.mark.filterwarnings("ignore:.*have no peers in")
@pytest.mark.parametrize("function", ["peer_mean", "peer_sum"])
def test_effects_follow_an_expression_as_they_would_an_edited_column(table, function):
    model = fit(f"y ~ x + z + {function}(I(z * early))", table, groups="home", id="who")
    made = table.assign(informed=table.z * table.early)
    by_hand = fit(f"y ~ x + z + {function}(informed)", made, groups="home", id="who")
    off, on = (made.assign(z=z, informed=z * made.early) for z in (0, 1))
    expected = spillover(by_hand, off, on).total[-1] / N
    assert treatment_effects(model, table, "z", shares=1).total == pytest.approx(
        expected
    )
    assert marginal_effects(model, table, variables="z").total == pytest.approx(
        expected
    )
    ours, theirs = (choose_targets(each, off, on, 30) for each in (model, by_hand))
    assert_allclose(ours.gain, theirs.gain, atol=1e-9)
    first = off.assign(z=off.who == ours.gain.argmax()).astype({"z": int})
    assert ours.gain.max() == pytest.approx(spillover(model, off, first).total[-1])


@pytest.mark.filterwarnings("ignore:.*have no peers in")
def test_each_kind_of_variable_has_its_effect_through_an_expression(table):
    text = "y ~ peer_mean(job == 'mill') + peer_sum(~early) + peer_mean(x > 0)"
    model = fit(text, table, groups="home", id="who")
    effects = marginal_effects(model, table)
    assert effects.names.tolist() == [
        "job[mill vs farm]",
        "early[True vs False]",
        "x[+1]",
    ]
    changes = [
        (table.assign(job="farm"), table.assign(job="mill")),
        (table.assign(early=False), table.assign(early=True)),
        (table, table.assign(x=table.x + 1)),
    ]
    totals = [spillover(model, *each).total[-1] / N for each in changes]
    assert_allclose(effects.total, totals, atol=1e-9)


def test_newcomers_give_and_get_an_expression(table):
    old, new = table[table.who % 10 > 0], table[table.who % 10 == 0]
    text = "y ~ peer_sum(np.exp(x) * z)"
    whole, part = (fit(text, each, groups="home", id="who") for each in (table, old))
    assert_allclose(columns(part, new), columns(whole, table)[new.who], atol=1e-9)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("peer_sum(y * z)", "would leak"),
        ("peer_mean(x - x.mean())", "depends on which other rows"),
        ("peer_mean(center(x))", r"center\(peer_mean\(age\)\)"),
        ("peer_sum(job)", "need numbers"),
        ("peer_mean('x')", "need numbers"),
        ("peer_sum(x * peer_mean(z))", "one peer term inside another"),
        ("peer_sum()", "needs a column"),
        ("peer_sum(x * age)", "no column 'age'"),
    ],
)
def test_what_cannot_be_gathered_is_refused(table, term, message):
    with pytest.raises(ValueError, match=message):
        fit(f"y ~ {term}", table, groups="home")


def test_the_callers_own_peer_sum_is_still_theirs(table):
    def peer_sum(column):
        return 2 * column

    model = fit("y ~ peer_sum(x)", table, groups="home")
    assert_allclose(columns(model, table)[:, 0], peer_sum(table.x))


def diffusion(n_waves=5):
    """Each names the next two on a ring, and copies the leaders among them."""
    rng, who = np.random.default_rng(0), np.arange(N)
    named, leads = (who[:, None] + [1, 2]) % N, who % 3 == 0
    y = [rng.random(N) < 0.1]
    for _ in range(n_waves - 1):
        y.append(
            y[-1] | (rng.logistic(size=N) < 2 * (y[-1] * leads)[named].sum(1) - 2.5)
        )
    t, who = np.divmod(np.arange(n_waves * N), N)
    past = pd.DataFrame(
        {"who": who, "t": t, "leads": leads[who], "y": 1.0 * np.ravel(y)}
    )
    ties = pd.DataFrame({"a": np.arange(N).repeat(2), "b": named.ravel()})
    last = past[past.t == n_waves - 1]
    coming = pd.concat([last.assign(t=n_waves + k, y=np.nan) for k in (0, 1)])
    options = {"id": "who", "time": "t", "ties": ties, "absorbing": True}
    return past, coming.reset_index(drop=True), named, options


@pytest.mark.parametrize("has_baseline", [False, True])
def test_a_forecast_holds_the_outcomes_that_are_given(has_baseline):
    past, coming, named, options = diffusion()
    model = fit("y ~ peer_sum(lag(y) * leads)", past, **options, interaction=None)
    had, leads = past.y[-N:].to_numpy() == 1, past.leads[-N:].to_numpy()
    seeds, refuses = (
        leads & ~had & (np.arange(N) < 600),
        ~had & (np.arange(N) % 30 == 1),
    )
    given = np.r_[np.where(seeds, 1, np.nan), np.where(refuses, 0, np.nan)]

    def expected(seeds, refuses):
        """Without β, and with at most one leader named, each chance is a short sum."""

        def hazard(has_adopted):
            low, high = expit(2 * (model[-1].intercept_ + model[-1].coef_[0] * [0, 1]))
            return low + (high - low) * (has_adopted * leads)[named].sum(axis=1)

        first = np.where(had | seeds, 1, hazard(had)) * ~refuses
        return np.r_[first, (first + (1 - first) * hazard(first)) * ~refuses]

    baseline = coming if has_baseline else None
    result = forecast(model, coming.assign(y=given), baseline=baseline, n_samples=2000)
    truth, nobody = expected(seeds, refuses), np.zeros(N, bool)
    assert result.periods.tolist() == [5, 6]
    assert_allclose(result.probability, truth, atol=0.05)
    assert_allclose(result.rate, truth.reshape(2, N).mean(axis=1), atol=0.002)
    assert f"The {seeds.sum() + refuses.sum()} outcomes given" in str(result)
    if has_baseline:
        change = (truth - expected(nobody, nobody)).reshape(2, N).mean(axis=1)
        assert_allclose(result.change, change, atol=0.002)


def test_a_new_wave_with_a_few_gaps_is_observed_and_not_forecast():
    past, coming, _, options = diffusion()
    model = fit("y ~ lag(peer_sum(y))", past[past.t < 4], **options)
    seen = past[past.t == 4]
    later = pd.concat([seen.assign(y=seen.y.mask(seen.who % 9 == 0)), coming])
    assert forecast(model, later, n_samples=8).periods.tolist() == [5, 6]


def test_a_held_outcome_is_no_evidence_of_a_shock():
    """Nothing but the shock joins these people, so seeding some moves nobody else."""
    rng, (t, who) = np.random.default_rng(0), np.divmod(np.arange(3 * N), N)
    y = 1.0 * (rng.normal(size=N // 5)[who // 5] + rng.logistic(size=3 * N) > 0)
    past = pd.DataFrame({"who": who, "t": t, "home": who // 5, "y": y})
    model = fit("y ~ lag(y)", past, id="who", time="t", random_effects="home")
    coming = past[past.t == 2].assign(t=3, y=np.nan)
    is_seed = (coming.who % 5 < 2).to_numpy()
    seeded, plain = (
        forecast(model, each, n_samples=50).probability
        for each in (coming.assign(y=np.where(is_seed, 1, np.nan)), coming)
    )
    assert_allclose(seeded, np.where(is_seed, 1, plain))
