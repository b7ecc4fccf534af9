"""Errors with few clusters, or few informative groups."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from peerlogit import Hypergraph, HypergraphIsingSampler
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.diagnostics import diagnose
from peerlogit.formula import fit
from peerlogit.inference import summarize


@pytest.fixture(scope="module")
def villages():
    """Triangles of friends in 22 villages, of which one has 40% of the people."""
    rng, people = np.random.default_rng(0), np.arange(2100)
    village = np.maximum(people // 60 - 12, 1)
    table = pd.DataFrame(
        {"x": rng.normal(size=2100), "village": village, "home": people // 3}
    )
    pairs = people.reshape(-1, 3)[:, [[0, 1], [1, 2], [0, 2]]].reshape(-1, 2)
    H = Hypergraph(pairs)
    # One Newton step is as good as a refit unless the largest village is also unusual.
    shocks = rng.normal(0, 0.2, 23)[village] * (village > 1)
    sampler = HypergraphIsingSampler(H, [0.5, 1], 0.2, random_state=0)
    return table.assign(y=sampler.sample(np.column_stack([table.x, shocks]))), pairs


def fitted_without(villages, village, **options):
    table, pairs = villages
    table = table[table.village != village]
    H = Hypergraph(pairs, nodes=table.index, drop_unknown=True)
    return fit("y ~ x", table, hypergraph=H, **options), table


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"likelihood": "full"},
        {"fixed_effects": "village"},
        {"random_effects": "village"},
    ],
)
def test_the_jackknife_matches_real_refits(villages, options):
    def estimates(model):
        return np.array([model[-1].coef_[0, 0], np.ravel(model[-1].beta_)[0]])

    model, table = fitted_without(villages, None, **options)
    refits = [
        estimates(fitted_without(villages, each, **options)[0]) for each in range(1, 23)
    ]
    expected = np.sqrt(((refits - estimates(model)) ** 2).sum(axis=0) * 21 / 22)
    summary = summarize(model, table, cluster="village", method="jackknife")
    errors = summary.to_frame().std_error.filter(regex="x|beta")
    assert_allclose(errors, expected, rtol=0.05)
    assert (summary.df, summary.method) == (21, "jackknife")
    with pytest.warns(UserWarning, match="effective number is 6.*method='jackknife'"):
        summarize(model, table, cluster="village")


def test_the_jackknife_of_a_simulated_likelihood(villages, simulate_cycles):
    def errors():
        model, table = fitted_without(villages, None, likelihood="full")
        return summarize(model, table, cluster="village", method="jackknife").std_error

    exact = errors()
    simulate_cycles()
    assert_allclose(errors(), exact, rtol=0.15)
    with pytest.raises(ValueError, match="Pass cluster="):
        summarize(*fitted_without(villages, None), method="jackknife")


def test_ties_between_few_informative_groups_do_not_shrink_errors(reference):
    pupils, ties = (
        reference.read_csv(f"panels/s50/{name}.csv") for name in ("people", "ties")
    )
    options = {"id": "id", "time": "wave", "fixed_effects": "id"}
    with pytest.warns(UserWarning, match="jackknife|independent groups"):
        errors = [
            summarize(
                fit("I(smoke > 1) ~ alcohol + C(wave)", pupils, ties=each, **options),
                pupils,
            ).std_error[:3]
            for each in (ties, None)
        ]
    assert_allclose(np.log(errors[0] / errors[1]), 0, atol=0.4)


def test_classes_count_alike_as_groups_and_as_pairs():
    rng = np.random.default_rng(0)
    X, y, classes = (
        rng.normal(size=(400, 1)),
        rng.integers(2, size=400),
        np.arange(400).reshape(10, 40),
    )
    pairs = [pair for each in classes for pair in itertools.combinations(each, 2)]
    for H in (Hypergraph(classes), Hypergraph(pairs, np.full(len(pairs), 1 / 39))):
        model = Model(interaction="pairwise").fit(X, y, H)
        assert diagnose(model, X).to_frame().value[
            "independent groups"
        ] == pytest.approx(10)
    ring = Hypergraph([(at, (at + 1) % 400) for at in range(400)])
    assert (
        diagnose(Model().fit(X, y, ring), X).to_frame().value["independent groups"]
        == 200
    )


# Sampled groups


# Hypotheses, printing and the peer curve


def test_a_random_effects_row_prints_no_nan(villages):
    model, table = fitted_without(villages, None, random_effects="village")
    text = str(summarize(model, table))
    assert "nan" not in text
    assert "<0.0001" in text


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("n_treated", [2, 4, 8, 20])
def test_a_few_treated_clusters_among_many_are_doubted(n_treated, n_classes):
    rng, village = np.random.default_rng(0), np.arange(4000) // 100
    table = pd.DataFrame({"z": 1 * (village < n_treated), "x": rng.normal(size=4000)})
    table["y"] = rng.integers(n_classes, size=4000)
    model = fit("y ~ z + x", table)
    for method, needed in ("sandwich", 5), ("jackknife", 3):
        with warnings.catch_warnings(record=True, action="always") as caught:
            summarize(model, table, cluster=village, method=method)
        said = [str(each.message).split(",")[0] for each in caught]
        doubt = "Only a few clusters differ from the rest in 'z'"
        assert said == [doubt] * (n_treated < needed)
