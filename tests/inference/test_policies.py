"""Treatment effects and targeting, against enumeration of small homes."""

import itertools
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.special import expit, softmax
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from peerlogit import Hypergraph, HypergraphIsingSampler, PeerGroupClassifier, formula
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.inference import (
    choose_targets,
    marginal_effects,
    spillover,
    summarize,
    treatment_effects,
)
from peerlogit.inference.effects import _gains
from tests import oracles
from tests.enumeration import slopes

N, SIZE = 600, 3
PLAIN, WITH_MEAN = "y ~ x + t", "y ~ x + t + peer_mean(t)"
PATTERNS = np.array(list(itertools.product([0, 1], repeat=SIZE)))
SIGNS = 2 * PATTERNS - 1
TERMS = np.array([oracles.term(list(each), "pairwise") for each in SIGNS])
KINDS = ["direct", "spillover", "total", "overall"]


@pytest.fixture
def trial():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "home": np.arange(N) // SIZE,
            "x": rng.normal(size=N),
            "t": rng.integers(2, size=N),
        }
    )
    H = Hypergraph.from_groups(table.home)
    sampler = HypergraphIsingSampler(
        H, [0.5, 0.5, 0.3], 0.5, intercept=-0.5, interaction="pairwise", random_state=0
    )
    y = sampler.sample(np.column_stack([table.x, table.t, H.peer_mean(table.t)]))
    return table.assign(y=(y > 0).astype(int))


def parameters(model):
    inner = model[-1]
    return np.r_[inner.intercept_, inner.coef_[0], inner.beta_]


def on_triangles(text, trial):
    """Fit the same model with each home as a cycle of pairs, which can be simulated."""
    pairs = np.arange(N).reshape(-1, SIZE)[:, [[0, 1], [1, 2], [0, 2]]].reshape(-1, 2)
    return formula.fit(text, trial, hypergraph=Hypergraph(pairs, np.full(N, 0.5)))


def chances(params, x, treated, known=None):
    """Return homes × members, given who is treated in each home."""
    treated = np.broadcast_to(treated, (N // SIZE, SIZE))
    h = params[0] + params[1] * x.to_numpy().reshape(-1, SIZE) + params[2] * treated
    if len(params) == 5:
        h = h + params[3] * (treated.sum(axis=1, keepdims=True) - treated) / (SIZE - 1)
    energies = h @ SIGNS.T + params[-1] * TERMS
    if known is not None:
        energies[(known.reshape(-1, 1, SIZE) == 1 - PATTERNS).any(axis=2)] = -np.inf
    return softmax(energies, axis=1) @ PATTERNS


def enumerated_effects(params, x, shares, baseline=0, among=None):
    """Return the four effects at each share, and with ``among`` the two means too."""
    counts = np.reshape(np.ones(N) if among is None else among, (-1, SIZE))
    by_pattern = [(counts * chances(params, x, each)).mean(axis=0) for each in PATTERNS]
    means = np.array(by_pattern) / counts.mean()

    def psi(arm, share):
        each = np.where(PATTERNS, share, 1 - share)
        of_others = np.array(
            [np.delete(each, at, 1).prod(axis=1) for at in range(SIZE)]
        )
        return (of_others.T * (PATTERNS == arm) * means).sum() / SIZE

    off, on = (np.array([psi(arm, each) for each in shares]) for arm in (0, 1))
    start, mean = psi(0, baseline), shares * on + (1 - shares) * off
    mean_start = baseline * psi(1, baseline) + (1 - baseline) * start
    effects = [on - off, off - start, on - start, mean - mean_start]
    return np.array(effects if among is None else [*effects, off, on])


@pytest.mark.parametrize("text", [PLAIN, WITH_MEAN])
def test_treatment_effects_match_enumeration(trial, text, is_exact):
    model, shares = on_triangles(text, trial), np.array([0, 0.3, 0.5, 1])
    params = parameters(model)
    # One run's own Monte Carlo error can reach 0.002, so several are averaged.
    results = [
        treatment_effects(model, trial, "t", shares=shares, random_state=seed)
        for seed in range(6)
    ]
    found = np.mean([[getattr(each, name) for name in KINDS] for each in results], 0)
    result = results[0]
    assert_allclose(found, enumerated_effects(params, trial.x, shares), atol=0.002)
    gradient = slopes(lambda each: enumerated_effects(each, trial.x, shares), params)
    covariance = summarize(model, trial).covariance
    errors = np.einsum("abi,ij,abj->ab", gradient, covariance, gradient) ** 0.5
    widths = np.array(
        [np.ptp(getattr(result, f"{name}_conf_int"), axis=1) for name in KINDS]
    )
    assert_allclose(widths / 2 / 1.96, errors, rtol=0.04, atol=1e-9)
    assert "influence" in str(result)


@pytest.mark.parametrize("text", [PLAIN, WITH_MEAN])
@pytest.mark.parametrize("baseline", [0.3, 0.5, 1])
def test_contrasts_means_and_subgroups_match_enumeration(trial, text, baseline):
    model, shares = on_triangles(text, trial), np.array([0, 0.5, 0.8])
    params, table = parameters(model), trial.assign(high=trial.x > 0.3)
    options = {"shares": shares, "baseline": baseline}
    result = treatment_effects(model, table, "t", among="high", **options)

    def expected(params):
        return enumerated_effects(params, trial.x, shares, baseline, table.high)

    kinds = [*KINDS, "untreated", "treated"]
    found = [getattr(result, name) for name in kinds]
    assert_allclose(found, expected(params), atol=0.002)
    gradient, covariance = slopes(expected, params), summarize(model, trial).covariance
    errors = np.einsum("abi,ij,abj->ab", gradient, covariance, gradient) ** 0.5
    widths = [np.ptp(getattr(result, f"{name}_conf_int"), axis=1) for name in kinds]
    assert_allclose(np.divide(widths, 2 * 1.96), errors, rtol=0.04, atol=1e-9)
    of_first = treatment_effects(
        model, trial, "t", among=table.high, positive_class=0, **options
    )
    assert_allclose(of_first.treated, 1 - result.treated)
    assert f"from {100 * baseline:g}% treated" in str(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": 30}, "one number from 0 to 1"),
        ({"baseline": [0.1, 0.2]}, "one number from 0 to 1"),
        ({"among": "x"}, "True or False in every row"),
        ({"among": "female"}, "no column 'female'"),
        ({"among": [3, 5]}, "2 values for 600 rows"),
        ({"among": [None, True] * 300}, "True or False in every row"),
        ({"among": np.zeros(N, bool)}, "marks no row"),
    ],
)
def test_a_bad_baseline_or_subgroup_is_refused(trial, options, message):
    with pytest.raises(ValueError, match=message):
        treatment_effects(on_triangles(PLAIN, trial), trial, "t", **options)


def gained(params, x, treated, known=None):
    before = chances(params, x, 0, known)
    return (chances(params, x, np.reshape(treated, (-1, SIZE)), known) - before).sum()


def best_possible(params, x, costs, budget):
    """Solve the knapsack over homes exactly, by dynamic programming."""
    values = np.array([chances(params, x, each).sum(axis=1) for each in PATTERNS]).T
    best = np.zeros(budget + 1)
    for gains, prices in zip(
        values - values[:, :1], costs.reshape(-1, SIZE) @ PATTERNS.T, strict=True
    ):
        options = np.full((len(PATTERNS), budget + 1), -np.inf)
        for option, gain, price in zip(options, gains, prices, strict=True):
            option[price:] = best[: max(budget + 1 - price, 0)] + gain
        best = options.max(axis=0)
    return best[-1]


@pytest.mark.parametrize("text", [PLAIN, WITH_MEAN])
@pytest.mark.parametrize(
    ("budget", "has_costs"), [(5, False), (150, False), (90, True)]
)
def test_targets_match_enumeration_and_come_near_the_optimum(
    trial, text, budget, has_costs
):
    model = formula.fit(text, trial, groups="home")
    costs = 1 + has_costs * (np.arange(N) % 4)
    result = choose_targets(
        model,
        trial.assign(t=0),
        trial.assign(t=1),
        budget,
        cost=costs if has_costs else None,
    )
    params, treated = parameters(model), np.isin(range(N), result.chosen)
    assert_allclose(
        result.gain[:30],
        [gained(params, trial.x, each) for each in np.eye(N)[:30]],
        atol=1e-6,
    )
    assert result.total == pytest.approx(gained(params, trial.x, treated))
    assert costs[result.chosen].sum() == budget
    assert result.total > 0.95 * best_possible(params, trial.x, costs, budget)
    assert result.to_frame()["total"].idxmax() == "chosen"
    gradient = slopes(lambda each: gained(each, trial.x, treated), params)
    error = (gradient @ summarize(model, trial).covariance @ gradient) ** 0.5
    assert np.ptp(result.total_conf_int) / 2 / 1.96 == pytest.approx(error, rel=1e-3)


@pytest.mark.parametrize("budget", [4, 60])
def test_treatments_that_help_each_other_go_to_one_home(trial, budget):
    model = formula.fit(PLAIN, trial, groups="home")
    model[-1].intercept_[:], model[-1].coef_[:], model[-1].beta_ = -0.8, [0.1, 0.8], 1.5
    off, ones = trial.assign(t=0), np.ones(N, dtype=int)
    result = choose_targets(model, off, trial.assign(t=1), budget)
    assert result.total > 0.98 * best_possible(parameters(model), trial.x, ones, budget)


def test_gains_in_large_components_are_near_the_exact_ones(
    trial, is_exact, monkeypatch
):
    monkeypatch.setattr(_gains, "EXACT_COLOURS", 1)
    model = on_triangles(WITH_MEAN, trial)
    result = choose_targets(model, trial.assign(t=0), trial.assign(t=1), 60)
    params = parameters(model)
    exact = [gained(params, trial.x, each) for each in np.eye(N)]
    assert np.corrcoef(result.gain, exact)[0, 1] > 0.9
    assert result.total == pytest.approx(
        gained(params, trial.x, np.isin(range(N), result.chosen)), rel=0.02
    )
    assert result.total > 0.9 * best_possible(
        params, trial.x, np.ones(N, dtype=int), 60
    )
    assert "approximate" in " ".join(result.notes)


def test_known_outcomes_stay_fixed(trial, is_exact):
    model, known = (on_triangles(PLAIN, trial), trial.y.where(trial.x > 0.5))
    off, on, params = trial.assign(t=0), trial.assign(t=1), parameters(model)
    before, after = (
        chances(params, trial.x, each, known.to_numpy()) for each in (0, 1)
    )
    result = spillover(model, off, on, outcomes=known)
    assert_allclose(result.change, (after - before).ravel(), atol=0.01)
    targets = choose_targets(model, off, on, 40, outcomes=known)
    assert known.iloc[targets.chosen].isna().all()
    treated = np.isin(range(N), targets.chosen)
    assert targets.total == pytest.approx(
        gained(params, trial.x, treated, known.to_numpy()), rel=0.01
    )


def test_nobody_is_chosen_who_adds_nothing_and_the_other_class_can_be_wanted(trial):
    model = formula.fit(PLAIN, trial, groups="home")
    result = choose_targets(model, trial, trial.assign(t=1), N)
    assert sorted(result.chosen) == trial.index[trial.t == 0].tolist()
    harmful = choose_targets(model, trial, trial.assign(t=0), 10)
    assert (len(harmful.chosen), harmful.total) == (0, 0)
    assert "budget is left" in " ".join(harmful.notes)
    wanted = choose_targets(model, trial, trial.assign(t=0), 10, positive_class=0)
    assert_allclose(wanted.gain, -harmful.gain)
    assert wanted.total > 2


@pytest.mark.parametrize(
    "convert",
    [
        lambda table: table.assign(t=table.t > 0),
        lambda table: table.assign(t=np.where(table.t, "leaflet", "control")),
        lambda table: table.assign(
            t=pd.Categorical.from_codes(table.t, ["none", "cash"])
        ),
        lambda table: table.assign(t=(table.t + 1).astype("Int8")),
        lambda table: pl.from_pandas(table.assign(t=np.where(table.t, "b", "a"))),
    ],
)
def test_the_treatment_may_have_any_type(trial, convert):
    expected, found = (
        treatment_effects(formula.fit(PLAIN, each, groups="home"), each, "t")
        for each in (trial, convert(trial))
    )
    assert_allclose(found.to_frame(), expected.to_frame(), atol=1e-5)


def test_three_classes_need_the_class(trial):
    trial["y"] = np.where(trial.y, np.where(np.arange(N) % 2, "bus", "tram"), "car")
    model = formula.fit(PLAIN, trial, groups="home")
    off, on = trial.assign(t=0), trial.assign(t=1)
    with pytest.raises(ValueError, match=r"positive_class=, as one of 'bus'"):
        treatment_effects(model, trial, "t")
    effects = treatment_effects(model, trial, "t", shares=1, positive_class="tram")
    assert effects.total[0] == pytest.approx(
        spillover(model, off, on).change[:, 2].mean()
    )
    targets = choose_targets(model, off, on, 1, positive_class="tram")
    alone = spillover(model, off, off.assign(t=np.isin(range(N), targets.chosen) * 1))
    assert_allclose([targets.total, targets.gain.max()], alone.total[-1], atol=1e-6)


@pytest.mark.parametrize("effects", ["fixed_effects", "random_effects"])
def test_group_effects_and_layers(trial, effects):
    rng = np.random.default_rng(0)
    trial["village"] = trial.home // 20
    shocks = rng.normal(size=10)[trial.village]
    trial["y"] = np.where(
        rng.random(N) < 0.3, rng.random(N) < expit(2 * shocks), trial.y
    )
    model = formula.fit(WITH_MEAN, trial, groups="home", **{effects: "village"})
    off, on = trial.assign(t=0), trial.assign(t=1)
    everyone = spillover(model, off, on)
    result = treatment_effects(model, trial, "t", shares=[1])
    targets = choose_targets(model, off, on, 1)
    alone = spillover(model, off, off.assign(t=np.isin(range(N), targets.chosen) * 1))
    assert_allclose(
        N * result.overall_conf_int[0], everyone.total_conf_int[-1], rtol=1e-3
    )
    assert_allclose([targets.total, targets.gain.max()], alone.total[-1], atol=1e-6)


def test_any_classifier_gives_targets_without_an_interval(trial):
    X, trees = (
        trial[["x", "t", "home"]],
        HistGradientBoostingClassifier(max_depth=2, max_iter=20),
    )
    model = PeerGroupClassifier(trees, groups="home", cv=2).fit(X, trial.y)
    result = choose_targets(model, X.assign(t=0), X.assign(t=1), 30)
    treated = X.assign(t=np.isin(range(N), result.chosen) * 1)
    assert result.total == pytest.approx(
        spillover(model, X.assign(t=0), treated).total[-1]
    )
    assert np.isnan(result.total_conf_int).all()
    assert (treatment_effects(model, X, "t").spillover > 0).all()


def test_a_summary_supplies_the_covariance(trial):
    X, H = trial[["x", "t"]], Hypergraph.from_groups(trial.home)
    model = Model(interaction="pairwise").fit(X, trial.y, H)
    off, on, summary = (
        X.assign(t=0),
        X.assign(t=1),
        summarize(model, X, cluster="peers", scale="log-odds"),
    )
    assert "summary=" in " ".join(spillover(model, off, on).notes)
    expected = (
        N
        * treatment_effects(model, X, "t", shares=1, cluster="peers").total_conf_int[0]
    )
    assert_allclose(
        spillover(model, off, on, summary=summary).total_conf_int[-1],
        expected,
        rtol=1e-4,
    )
    hidden = Model(interaction="pairwise", likelihood="pseudo", n_sweeps=20).fit(
        X, trial.y.where(X.x < 1.5), H
    )
    drawn = summarize(hidden, X, method="bootstrap", n_bootstrap=40)
    widths = [
        np.ptp(marginal_effects(m, X, summary=s).total_conf_int, axis=1)
        for m, s in ((hidden, drawn), (model, summary))
    ]
    assert_allclose(*widths, rtol=0.35)
    with pytest.raises(ValueError, match="another model"):
        marginal_effects(hidden, X, summary=summary)
    with pytest.raises(ValueError, match="not both"):
        marginal_effects(model, X, summary=summary, cluster="peers")


def test_what_would_give_a_wrong_number_is_named(trial):
    model, H = (
        formula.fit(PLAIN, trial, groups="home"),
        Hypergraph.from_groups(trial.home),
    )
    trial["other"] = 1 - trial.t
    for name, reason in (
        ("x", "two values, but 'x' has 600"),
        ("other", "changes none"),
        ("z", "no column"),
    ):
        with pytest.raises(ValueError, match=reason):
            treatment_effects(model, trial, name)
    with pytest.raises(ValueError, match="from 0 to 1"):
        treatment_effects(model, trial, "t", shares=[25])
    for options, reason in (
        ({"budget": 0.05}, "number of people"),
        ({"budget": 5, "cost": -trial.t}, "at least 0"),
    ):
        with pytest.raises(ValueError, match=reason):
            choose_targets(model, trial, trial.assign(t=1), **options)
    with pytest.raises(ValueError, match="changes people's groups"):
        choose_targets(model, trial, trial.assign(home=0), 5)

    def with_mean(X):
        return X.assign(of_peers=H.peer_mean(X.t))

    X, linear = trial[["x", "t"]], Model(interaction="pairwise")
    with pytest.warns(UserWarning, match="'of_peers' is the peers' mean of 't'"):
        treatment_effects(linear.fit(with_mean(X), trial.y, H), with_mean(X), "t")
    piped = make_pipeline(FunctionTransformer(with_mean), linear)
    piped.fit(X, trial.y, peergrouplogisticregression__hypergraph=H)
    with pytest.raises(ValueError, match="from other rows"):
        treatment_effects(piped, X, "t")


def test_results_print_plot_pickle_and_show_progress(trial, capsys):
    trial = trial.rename(columns={"t": "<t>$"})
    model = formula.fit("y ~ x + `<t>$`", trial, groups="home")
    for result in (
        treatment_effects(model, trial, "<t>$", verbose=1),
        choose_targets(model, trial, trial.assign(**{"<t>$": 1}), 9, verbose=1),
    ):
        result = pickle.loads(pickle.dumps(result))
        assert result.names[0] in repr(result)
        assert "<t>" not in result.to_html()
        assert "Positive class: 1" in result.plot(Figure().subplots()).get_title()
    assert {"Assignments", "Choosing"} <= set(capsys.readouterr().err.split())


def test_the_voting_trial(reference):
    voters = reference.read_csv("trials/voters.csv")
    model = formula.fit("voted ~ treated + reached", voters, groups="home")
    assert model[-1].beta_ == pytest.approx(0.8475, abs=1e-4)
    placebo = voters.groupby("home").treated.transform("max") == 0
    treated = voters.assign(treated=voters.reached)
    change = spillover(model, voters, treated).change
    found = [change[placebo & (voters.reached == each)].mean() for each in (1, 0)]
    assert_allclose(found, [0.100, 0.066], atol=1e-3)
    targets = choose_targets(model, voters, treated, placebo.sum() // 2)
    assert targets.total == pytest.approx(change.sum())
    effects = treatment_effects(model, voters, "treated", shares=[1])
    assert effects.spillover_conf_int[0, 0] > 0
