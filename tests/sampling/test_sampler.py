import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from scipy.stats import binom, kstest

from peerlogit import Hypergraph, HypergraphIsingSampler
from peerlogit.exceptions import MixingWarning
from tests import oracles

METHODS = ["gibbs", "exact", "perfect"]
#: A test of a right sampler fails once in 10,000 seeds.
LEVEL = 1e-4


def p_value(interaction, beta, outcomes=None, **options):
    rng = np.random.default_rng(1)
    edges, weights = oracles.random_edges(rng, 7, 7)
    assert weights.min() < 0 < weights.max()
    X = rng.normal(size=(7, 1))
    sampler = HypergraphIsingSampler(
        Hypergraph(edges, weights, nodes=7),
        [0.4],
        beta,
        intercept=-0.1,
        interaction=interaction,
        random_state=0,
        **options,
    )
    law = oracles.law(0.4 * X[:, 0] - 0.1, edges, beta * weights, interaction, outcomes)
    return oracles.frequency_p_value(sampler.sample(X, 20_000, outcomes), *law)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("interaction", oracles.EVERY_INTERACTION)
@pytest.mark.parametrize("beta", [0.35, -0.35])
@pytest.mark.parametrize("clamped", [False, True])
def test_frequencies_match_the_enumerated_law(method, interaction, beta, clamped):
    outcomes = np.array([np.nan, 1, np.nan, np.nan, -1, np.nan, np.nan])
    outcomes = outcomes if clamped else None
    assert p_value(interaction, beta, outcomes, method=method) > LEVEL


@pytest.mark.parametrize("method", METHODS)
def test_each_layer_has_its_own_beta(method):
    edges, X = [(0, 1), (2, 3), (0, 1, 2), (1, 3, 4)], np.linspace(-1, 1, 5)[:, None]
    sampler = HypergraphIsingSampler(
        Hypergraph(edges).by_size(), [0.5], [0.6, -0.4], method=method, random_state=0
    )
    law = oracles.law(0.5 * X[:, 0], edges, [0.6, 0.6, -0.4, -0.4], "product")
    assert oracles.frequency_p_value(sampler.sample(X, 20_000), *law) > LEVEL


def test_a_giant_group_has_the_curie_weiss_law():
    n, h, beta = 600, 0.05, 0.6
    sampler = HypergraphIsingSampler(
        [range(n)], [h], beta, interaction="pairwise", random_state=0
    )
    counts = (sampler.sample(np.ones((n, 1)), 1000) > 0).sum(axis=1)
    s = 2 * np.arange(n + 1) - n
    energies = h * s + beta * s**2 / (2 * (n - 1))
    pmf = softmax(binom.logpmf(np.arange(n + 1), n, 0.5) + energies)
    ranks = pmf.cumsum()[counts] - np.random.default_rng(0).random(1000) * pmf[counts]
    assert kstest(ranks, "uniform").pvalue > LEVEL


def test_successive_rows_are_independent():
    sampler = HypergraphIsingSampler([(0, 1), (1, 2)], [0.0], 1.2, random_state=0)
    totals = sampler.sample(np.zeros((3, 1)), 40_000).sum(axis=1)
    assert abs(np.corrcoef(totals[1:], totals[:-1])[0, 1]) < 4 / 40_000**0.5


@pytest.mark.parametrize("method", ["gibbs", "perfect"])
def test_samples_depend_on_the_seed_and_not_on_n_jobs(method):
    def sample(n_jobs, seed):
        sampler = HypergraphIsingSampler(
            [(0, 1, 2)], [0.2], 0.3, method=method, n_jobs=n_jobs, random_state=seed
        )
        return sampler.sample(np.ones((3, 1)), 10_000)

    assert_array_equal(sample(1, 0), sample(2, 0))
    assert not np.array_equal(sample(1, 0), sample(1, 1))


def frozen(**options):
    groups = np.arange(40).reshape(-1, 4)
    sampler = HypergraphIsingSampler(
        groups, [0.0], 8.0, interaction="pairwise", random_state=0, **options
    )
    return sampler.sample(np.zeros((40, 1)))[groups]


def test_chains_that_do_not_mix_say_what_to_do():
    with pytest.warns(MixingWarning, match="burn_in="):
        frozen()
    assert (abs(frozen(burn_in=50).sum(axis=1)) == 4).all()


def test_perfect_sampling_says_when_it_does_not_coalesce():
    with pytest.raises(RuntimeError, match="did not coalesce in 4096 sweeps"):
        frozen(method="perfect")


def test_exact_sampling_states_its_limit():
    with pytest.raises(ValueError, match="up to 20 free nodes; there are 40"):
        frozen(method="exact")


@pytest.mark.parametrize("method", METHODS)
def test_extremes_need_no_special_care(method):
    X = np.array([[1e4], [-1e4], [1e4]])
    for edges in ([(0, 1, 2)], []):
        sampler = HypergraphIsingSampler(edges, [1], 1, method=method, random_state=0)
        assert sampler.sample(X).tolist() == [1, -1, 1]
        assert sampler.sample(X, 2, [-1, 1, 1]).tolist() == [[-1, 1, 1]] * 2


def test_a_reordered_hypergraph_samples_in_its_own_order():
    H = Hypergraph([(0, 1)], nodes=3)[[2, 0, 1]]
    sampler = HypergraphIsingSampler(H, [1.0], 9.0, random_state=0)
    y = sampler.sample([[-9], [0], [0]], 50, [np.nan, 1, np.nan])
    assert_allclose(y.mean(axis=0), [-1, 1, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coef": [1, 2]}, "one for each column"),
        ({"beta": [1, 2]}, "one for each layer"),
        ({"beta": np.nan}, "finite"),
        ({"method": "fast"}, "method must be one of"),
        ({"burn_in": -1}, "burn_in"),
        ({"hypergraph": Hypergraph([(0, 1, 2)])[:2]}, "whole network"),
        ({"hypergraph": Hypergraph([], nodes=["b", "a"])}, "another order"),
    ],
)
def test_bad_input_is_named(options, message):
    arguments = {"hypergraph": [(0, 1)], "coef": [1], "beta": 1} | options
    X = pd.DataFrame({"x": [0, 1]}, index=["a", "b"])
    with pytest.raises(ValueError, match=message):
        HypergraphIsingSampler(**arguments).sample(X)


def test_verbose_shows_progress(capsys):
    frozen(burn_in=5, verbose=1)
    assert "5/5" in capsys.readouterr().err


def test_a_column_of_coefficients_is_not_three_classes():
    column, flat = (
        HypergraphIsingSampler([(0, 1, 2)], coef, 0.1, random_state=0).sample(
            np.eye(3), 9
        )
        for coef in (np.ones((3, 1)), np.ones(3))
    )
    assert column.tolist() == flat.tolist()


def test_labelled_coefficients_are_read_by_name():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 3)), columns=[*"bca"])
    H = Hypergraph.from_groups({"home": np.arange(60) // 2, "club": np.arange(60) % 20})
    coef, beta = pd.Series({"a": 1, "b": -2, "c": 0}), pd.Series({"club": 0, "home": 1})
    by_name, by_place = (
        HypergraphIsingSampler(H, *each, interaction="pairwise", random_state=0)
        for each in ((coef, beta), ([-2, 0, 1], [1, 0]))
    )
    assert_array_equal(by_name.sample(X), by_place.sample(X))
