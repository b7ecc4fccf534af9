"""The exact methods against enumeration, and Gibbs against the exact methods."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gammaln, logsumexp, softmax
from scipy.stats import binom

from peerlogit import Hypergraph
from peerlogit.engine import Engine, Posterior, condition, predictive_drives
from peerlogit.engine._shifts import ShiftedMoments
from peerlogit.engine.exact import _choice_of_method as _exact
from peerlogit.engine.prediction import _boundary_edges as _known
from peerlogit.hypergraph import rows_of
from peerlogit.model import Law, MixedLaw, Shocks, tabulate
from tests import oracles

SHAPES = {
    "nested": [range(8), (0, 1, 2), (0, 1), (0, 1), (3, 4, 5, 6), (5, 6), (8, 9)],
    "tree": [(0, 1, 2), (2, 3), (3, 4, 5, 6), (2, 7), (6, 8), (8, 9)],
    "tree of nests": [range(4), range(3), (3, 4, 5), (4, 5), (0, 6), (2, 7), (8, 9)],
    "star": [(0, leaf) for leaf in range(1, 9)],
    "cycles": [(0, 1), (1, 2), (0, 2), (3, 4, 5), (4, 5, 6), (7, 8)],
    "crossed": [(0, 1, 2), (3, 4, 5), (6, 7, 8), (0, 3, 6), (1, 4, 7), (2, 5, 8, 9)],
    "dense": [(i, (i + step) % 10) for i in range(10) for step in (1, 3)],
}


def law_on(edges, weights, h, beta, interaction):
    network = rows_of(Hypergraph(edges, weights, nodes=len(h)), len(h)).network
    return Law(network, tabulate(network, interaction), h, np.array([beta]))


def case(shape, interaction, beta, hidden_share):
    rng, edges = np.random.default_rng(0), [list(edge) for edge in SHAPES[shape]]
    weights, h = rng.uniform(-0.5, 1.5, len(edges)), rng.normal(0, 0.5, 10)
    outcomes = np.where(rng.random(10) < hidden_share, -1, rng.integers(2, size=10))
    signs = np.where(outcomes < 0, np.nan, 2 * outcomes - 1)
    law = law_on(edges, weights, h, beta, interaction)
    return law, outcomes.astype(np.int8), signs, (h, edges, beta * weights, interaction)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("interaction", oracles.EVERY_INTERACTION)
@pytest.mark.parametrize(("beta", "hidden_share"), [(0.7, 1), (-0.5, 0.7), (150, 0.8)])
def test_moments_and_draws_match_enumeration(shape, interaction, beta, hidden_share):
    law, outcomes, signs, model = case(shape, interaction, beta, hidden_share)
    states, chances = oracles.law(*model, signs)
    f = np.array([oracles.f(y, *model[1:]) for y in states])
    posterior = condition(law, outcomes)
    engine = posterior.engine
    assert engine.is_exact
    moments = engine.moments(law)
    assert moments.log_z.sum() == pytest.approx(logsumexp(states @ law.h + f))
    assert_allclose(moments.means, chances @ states, atol=1e-10)
    assert beta * moments.terms.sum() == pytest.approx(chances @ f)
    if beta < 1:
        rng = np.random.default_rng(0)
        draws = posterior.sampler(rng).sample(20_000, rng).T
        assert oracles.frequency_p_value(draws, states, chances) > 1e-4


def prediction_error(shape, interaction, hidden_share):
    law, outcomes, signs, model = case(shape, interaction, 0.6, hidden_share)
    expected = [
        oracles.marginals(*model, oracles.flipped(signs, i, np.nan))[i]
        for i in range(10)
    ]
    drives = predictive_drives(law, outcomes, np.ones(10, dtype=bool), 100, 0)
    return np.abs((1 + np.tanh(drives)) / 2 - expected).max()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("interaction", ["product", oracles.threshold])
@pytest.mark.parametrize("hidden_share", [0.4, 0.8])
def test_exact_predictions(shape, interaction, hidden_share, sweeps):
    assert prediction_error(shape, interaction, hidden_share) < 1e-10
    assert not sweeps


@pytest.mark.parametrize("shape", ["nested", "tree", "tree of nests", "star"])
@pytest.mark.parametrize("interaction", ["product", oracles.threshold])
@pytest.mark.parametrize("hidden_share", [0.4, 0.8])
def test_predictions_on_trees_need_no_enumeration(
    shape, interaction, hidden_share, sweeps, monkeypatch
):
    monkeypatch.setattr(_exact, "_MOST_STATES", 1)
    assert prediction_error(shape, interaction, hidden_share) < 1e-10
    assert not sweeps


@pytest.mark.parametrize("shape", ["cycles", "crossed", "dense"])
@pytest.mark.parametrize("interaction", ["product", oracles.threshold])
@pytest.mark.parametrize("hidden_share", [0.8, 1])
def test_simulated_predictions(shape, interaction, hidden_share, simulate_cycles):
    simulate_cycles()
    assert prediction_error(shape, interaction, hidden_share) < 0.02


@pytest.mark.parametrize("shape", ["crossed", "dense"])
@pytest.mark.parametrize("interaction", ["product", oracles.threshold])
def test_known_nodes_whose_exact_pull_costs_too_much_are_simulated(
    shape, interaction, sweeps, monkeypatch
):
    monkeypatch.setattr(_known, "_MOST_WORK", 0)
    assert prediction_error(shape, interaction, 0.8) < 0.02
    assert sweeps


@pytest.mark.parametrize("shape", ["nested", "tree", "tree of nests", "star"])
def test_many_copies_need_no_enumeration(shape, monkeypatch):
    monkeypatch.setattr(_exact, "_MOST_STATES", 1)
    law, _, _, (h, edges, couplings, _) = case(shape, "majority", 1.0, 1)
    edges = [[10 * k + i for i in edge] for k in range(30) for edge in edges]
    many = law_on(edges, np.tile(couplings, 30), np.tile(h, 30), 1.0, "majority")
    expected = np.tile(condition(law).engine.moments(law).means, 30)
    assert_allclose(condition(many).engine.moments(many).means, expected)


def test_a_group_of_2000_at_a_strong_beta_does_not_overflow():
    size, h = 2000, 1e-4
    counts = np.arange(size + 1)
    sums = 2 * counts - size
    logs = gammaln(size + 1) - gammaln(counts + 1) - gammaln(size - counts + 1)
    logs += h * sums + 2.0 * (sums**2 - size) / (2 * (size - 1))
    law = law_on([range(size)], None, np.full(size, h), 2.0, "pairwise")
    engine, rng = condition(law).engine, np.random.default_rng(0)
    moments = engine.moments(law)
    assert moments.log_z.sum() == pytest.approx(logsumexp(logs), rel=1e-12)
    assert_allclose(moments.means, softmax(logs) @ sums / size, atol=1e-9)
    totals = condition(law).sampler(rng).sample(50, rng).sum(axis=0)
    assert np.abs(2 * totals - size).mean() == pytest.approx(
        softmax(logs) @ np.abs(sums), rel=0.01
    )


def test_a_long_chain_is_exact_and_gibbs_agrees():
    rng = np.random.default_rng(0)
    chain = [(i, i + 1, i + 2) for i in range(0, 200, 2)]
    law = law_on(chain, None, rng.normal(0, 0.5, 201), 0.5, "pairwise")
    gibbs = Posterior(law, Engine(law.network, law.table, exact=False)).sampler(rng)
    found = 2 * gibbs.sample(10_000, rng).mean(axis=1) - 1
    assert_allclose(found, condition(law).engine.moments(law).means, atol=0.04)


@pytest.mark.parametrize("beta", [0.4, -0.3, 200])
@pytest.mark.parametrize("interaction", ["pairwise", "majority", oracles.threshold])
def test_alike_members_give_what_nearly_alike_ones_do(interaction, beta):
    """Runs of equal h are summed as binomials. Any difference in h prevents that."""
    rng = np.random.default_rng(0)
    edges = [range(30), range(70), range(30, 50), range(69, 110), (0, 110)]
    h = np.repeat([0.2, -0.3, 0.1, 0.4, -0.1], [30, 20, 19, 41, 1])
    h[[0, 1, 31, 75]] = rng.normal(size=4)
    laws = [
        law_on(edges, None, each, beta, interaction)
        for each in (h, h + 1e-13 * np.arange(111))
    ]
    alike, apart = (condition(law).engine.moments(law) for law in laws)
    assert alike.log_z.sum() == pytest.approx(apart.log_z.sum())
    assert_allclose(alike.means, apart.means, atol=1e-8)
    assert_allclose(alike.terms, apart.terms, atol=1e-7)
    draws = 2.0 * condition(laws[0]).sampler(rng).sample(20_000, rng) - 1
    assert_allclose(draws.mean(axis=1), apart.means, atol=0.03)
    plain = 2.0 * condition(laws[1]).sampler(rng).sample(20_000, rng) - 1
    assert_allclose(draws @ draws.T / 20_000, plain @ plain.T / 20_000, atol=0.05)


def test_large_sampled_groups_are_summed_exactly():
    """Given h, a pairwise group's law of its count is a sum over that count alone."""
    size, n_groups, h, beta = 6000, 20, 0.1, 0.6
    H = Hypergraph.from_groups(np.arange(n_groups).repeat(2), sizes=size)
    network = rows_of(H, 2 * n_groups).network
    everyone = np.full(network.n_nodes, h)
    law = Law(network, tabulate(network, "pairwise"), everyone, np.array([beta]))
    engine = condition(law).engine
    assert engine.is_exact
    counts = np.arange(size + 1)
    sums = 2.0 * counts - size
    logs = binom.logpmf(counts, size, 0.5) + h * sums + beta * sums**2 / (2 * size - 2)
    assert_allclose(engine.moments(law).means, softmax(logs) @ sums / size)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("beta", "hidden_share"), [(0.7, 0), (-0.5, 0.5), (150, 0.5)])
def test_moments_under_shifts_match_enumeration(shape, beta, hidden_share):
    law, outcomes, signs, (h, *model) = case(shape, "pairwise", beta, hidden_share)
    shocks = Shocks(np.zeros(10, dtype=np.intp), 1.0)
    mixed = MixedLaw(law.network, law.table, law.h, law.beta, shocks)
    shifts, weights = np.array([[-3.0], [0.2], [1.5]]), np.array([[0.2], [0.5], [0.3]])
    for known, given in [(outcomes, signs), (None, np.full(10, np.nan))]:
        moments = ShiftedMoments(Engine(law.network, law.table, known), mixed)
        laws = [oracles.law(h + shift, *model, given) for shift in shifts]
        states, means = laws[0][0], np.array([p @ y for y, p in laws])
        f = np.array([oracles.f(y, *model) for y in states])
        log_z = [logsumexp(states @ (h + shift) + f) for shift in shifts]
        assert_allclose(moments.log_z(shifts).ravel(), log_z)
        found = moments.average(shifts, weights)
        assert_allclose(found.means, weights.T[0] @ means, atol=1e-9)
        assert_allclose(found.totals.ravel(), means.sum(axis=1), atol=1e-9)
        expected = weights.T[0] @ [p @ f for _, p in laws]
        assert beta * found.terms.sum() == pytest.approx(expected)
