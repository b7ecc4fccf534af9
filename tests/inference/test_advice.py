"""``cluster=`` means one thing everywhere, and each refusal's advice works."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from peerlogit import Hypergraph, PeerGroupLogisticRegression
from peerlogit.diagnostics import reduced_form_test
from peerlogit.exceptions import UnknownRowsWarning
from peerlogit.formula import fit, forecast
from peerlogit.inference import (
    choose_targets,
    marginal_effects,
    plot_peer_effect,
    spillover,
    summarize,
    treatment_effects,
)

N = 1200


def survey():
    rng, who = np.random.default_rng(0), np.arange(N)
    table = pd.DataFrame({"who": who, "home": who // 4, "village": who // 40})
    table["x"], table["z"] = rng.normal(size=N), rng.integers(2, size=N)
    shared = rng.normal(size=N // 4).repeat(4) + rng.normal(0, 0.5, N // 40).repeat(40)
    y = 1.0 * (table.x + table.z + shared + rng.logistic(size=N) > 0.5)
    return table.assign(
        y=y.mask(who % 40 == 7),
        w=1 + table.village % 3,
        mixed=who % 30,
        one=1,
        gaps=table.village.mask(who == 5),
    )


TABLE = survey()


def waves():
    rng = np.random.default_rng(1)
    table = pd.concat([TABLE.assign(t=t) for t in range(4)], ignore_index=True)
    table["y"] = 1.0 * (table.x + table.village % 2 + rng.logistic(size=4 * N) > 0)
    return table[table.t < 3], table[table.t == 3].assign(y=None)


def band(model, X, **options):
    ax = plot_peer_effect(model, X, ax=Figure().subplots(), **options)
    return ax.collections[0].get_paths()[0].vertices


def off_and_on(X):
    return X.assign(z=0), X.assign(z=1)


#: Each function that takes cluster=, and whether it needs the training table itself.
INTERVALS = [
    (lambda m, X, **k: summarize(m, X, **k).conf_int, True),
    (lambda m, X, **k: reduced_form_test(m, X, **k).z, True),
    (band, True),
    (lambda m, X, **k: marginal_effects(m, X, **k).total_conf_int, False),
    (
        lambda m, X, **k: treatment_effects(m, X, "z", shares=1, **k).total_conf_int,
        False,
    ),
    (lambda m, X, **k: spillover(m, *off_and_on(X), **k).total_conf_int[-1], False),
    (lambda m, X, **k: choose_targets(m, *off_and_on(X), 9, **k).total_conf_int, False),
]


@pytest.mark.parametrize(("function", "needs_training"), INTERVALS)
def test_a_column_its_labels_and_a_layer_are_the_same_clusters(
    function, needs_training
):
    model = fit("y ~ x + z", TABLE, groups="home", id="who")
    expected = function(model, TABLE, cluster=TABLE.village.to_numpy())
    assert not np.allclose(function(model, TABLE), expected, rtol=1e-3)
    assert_allclose(function(model, TABLE, cluster="village"), expected)
    by_layer = function(model, TABLE, cluster="home")
    assert_allclose(by_layer, function(model, TABLE, cluster=TABLE.home.astype(str)))
    if needs_training:
        return
    shuffled = TABLE.sample(frac=1, random_state=0).reset_index(drop=True)
    for cluster in ("village", shuffled.village):
        assert_allclose(function(model, shuffled, cluster=cluster), expected, rtol=1e-5)
    with pytest.warns(UnknownRowsWarning, match="in their order at fit"):
        function(model, shuffled, cluster=shuffled.village.to_numpy())


def test_a_polars_column_is_carried_over_too():
    model, later = fit("y ~ x", TABLE, groups="home", id="who"), TABLE[::-1]
    found = marginal_effects(
        model, pl.DataFrame(later.to_dict("list")), cluster="village"
    )
    expected = marginal_effects(model, TABLE, cluster="village")
    assert_allclose(found.total_conf_int, expected.total_conf_int)


@pytest.mark.parametrize("name", ["village", "home"])
def test_a_panels_clusters_span_its_waves(name):
    past, coming = waves()
    model = fit("y ~ lag(y) + x", past, id="who", time="t", groups="home")
    summary = summarize(model, past, cluster=name)
    assert summary.df + 1 == past[name].nunique()
    assert_allclose(
        forecast(model, coming, cluster=name, n_samples=16).rate_conf_int,
        forecast(model, coming, summary=summary, n_samples=16).rate_conf_int,
    )


def errors(fitting=None, **options):
    model = fit("y ~ x + z", TABLE, **{"groups": "home"} | (fitting or {}))
    return summarize(model, TABLE, n_bootstrap=20, **options).std_error[:3]


RING = {"groups": None, "id": "who"}
RING["ties"] = pd.DataFrame({"a": np.tile(TABLE.who, 2)})
RING["ties"]["b"] = (RING["ties"].a + np.repeat([1, 2], N)) % N
BY_VILLAGE, DRAWN = {"cluster": "village"}, {"method": "bootstrap"}
FIXED, RANDOM = {"fixed_effects": "village"}, {"random_effects": "village"}
FULL, WEIGHED = {"likelihood": "full"}, {"weights": "w"}

#: The options of a fit and of its summary; words of the refusal; and each way out that
#: those name, as the same two sets of options.
REFUSALS = [
    (
        ({"C": 1}, BY_VILLAGE),
        "C=np.inf.*'bootstrap'.*without cluster=",
        [({}, BY_VILLAGE), ({"C": 1}, DRAWN)],
    ),
    (
        ({"beta_bound": 0.01}, {}),
        "refit without it.*'bootstrap'",
        [({}, {}), ({"beta_bound": 0.01}, DRAWN)],
    ),
    (
        (WEIGHED, DRAWN | BY_VILLAGE),
        "'sandwich' or 'jackknife'",
        [(WEIGHED, BY_VILLAGE), (WEIGHED, BY_VILLAGE | {"method": "jackknife"})],
    ),
    (
        (RING, DRAWN | BY_VILLAGE),
        "'sandwich' or 'jackknife'",
        [(RING, BY_VILLAGE), (RING | FULL, BY_VILLAGE), (RING | FIXED, {})],
    ),
    (
        (WEIGHED, {"method": "jackknife"}),
        "Pass cluster=",
        [(WEIGHED, BY_VILLAGE | {"method": "jackknife"})],
    ),
    (
        ({}, {"interval": "percentile"}),
        "needs method='bootstrap'",
        [({}, DRAWN | {"interval": "percentile"})],
    ),
    (
        (WEIGHED | FULL, BY_VILLAGE),
        "likelihood='pseudo'",
        [(WEIGHED | {"likelihood": "pseudo"}, BY_VILLAGE)],
    ),
    ((WEIGHED | RANDOM, BY_VILLAGE), "drop random_effects", [(WEIGHED, BY_VILLAGE)]),
    (
        (RANDOM | {"likelihood": "pseudo"}, {}),
        "Leave likelihood at 'auto'",
        [(RANDOM, {})],
    ),
    (
        (FIXED | FULL | WEIGHED, {}),
        "Leave likelihood at 'auto'",
        [(FIXED | WEIGHED, {})],
    ),
    ((RING | RANDOM, {}), "Use fixed_effects", [(RING | FIXED, {})]),
    (
        (FIXED, {"cluster": "mixed"}),
        "Leave cluster out, or.*whole groups",
        [(FIXED, {}), (FIXED, BY_VILLAGE)],
    ),
    (
        (RANDOM, {"cluster": "mixed"}),
        "Leave cluster out, or.*whole groups",
        [(RANDOM, {}), (RANDOM, BY_VILLAGE)],
    ),
    (
        ({}, {"cluster": "one"}),
        "Leave cluster out, or name smaller",
        [({}, {}), ({}, {"cluster": "mixed"})],
    ),
    (
        ({}, {"cluster": "gaps"}),
        "needs one of their own",
        [({}, {"cluster": TABLE.gaps.fillna(-1)})],
    ),
]


@pytest.mark.filterwarnings("ignore:These errors are the spread")
@pytest.mark.parametrize(("refused", "advice", "ways_out"), REFUSALS)
def test_a_summarys_refusal_names_ways_out_that_work(refused, advice, ways_out):
    with pytest.raises(ValueError, match=advice):
        errors(refused[0], **refused[1])
    for fitting, options in ways_out:
        assert np.isfinite(errors(fitting, **options)).all()


def test_an_effects_refusal_or_note_names_a_way_out_that_works():
    past, coming = waves()
    model = fit("y ~ lag(y) + x", past, id="who", time="t")
    with pytest.raises(ValueError, match=r"cluster=fitted_table\['village'\]"):
        forecast(model, coming[:600], cluster="village")
    found = forecast(model, coming[:600], cluster=past["village"])
    assert np.isfinite(found.rate_conf_int).all()

    X, H = TABLE[["x", "z"]], Hypergraph.from_groups(TABLE.home)
    model = PeerGroupLogisticRegression(interaction="pairwise").fit(X, TABLE.y, H)
    found = spillover(model, *off_and_on(X), cluster=TABLE.village)
    assert "as summary=, and no cluster= beside it" in " ".join(found.notes)
    summary = summarize(model, X, cluster=TABLE.village)
    with pytest.raises(ValueError, match="give cluster= to summarize"):
        spillover(model, *off_and_on(X), cluster=TABLE.village, summary=summary)
    found = spillover(model, *off_and_on(X), summary=summary)
    assert np.isfinite(found.total_conf_int).all()
