"""The full likelihood, against published fits and maximisation by enumeration."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.differentiate import hessian
from scipy.optimize import minimize
from scipy.special import logsumexp

from peerlogit import Hypergraph, HypergraphIsingSampler
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.datasets import make_peer_classification
from peerlogit.exceptions import MixingWarning, SeparationWarning
from peerlogit.inference import simulate, summarize
from tests import oracles, real_data

pytestmark = pytest.mark.filterwarnings("ignore:.*independent groups")

SIZE, N_BLOCKS = 6, 60
STATES = np.array(list(itertools.product([-1, 1], repeat=SIZE)))
NESTED = {"home": [(0, 1), (2, 3, 4)], "street": [range(6)]}
CYCLES = {"ties": [(0, 1), (1, 2), (0, 2), (2, 3, 4), (4, 5), (0, 5)]}


def blocks(layers, hidden_share, n_blocks=N_BLOCKS):
    """Return data on many copies of one small network."""
    rng, n = np.random.default_rng(0), SIZE * n_blocks
    H = Hypergraph.stack(
        {
            name: Hypergraph(
                [np.add(e, at) for at in range(0, n, SIZE) for e in edges], nodes=n
            )
            for name, edges in layers.items()
        }
    )
    X = rng.normal(size=(n, 2))
    sampler = HypergraphIsingSampler(
        H, [0.5, -0.3], 0.3, interaction="pairwise", random_state=rng
    )
    return X, np.where(rng.random(n) < hidden_share, np.nan, sampler.sample(X)), H


def log_likelihood(h, beta, y, layers, given=None):
    f = sum(
        b * np.array([oracles.f(s, e, np.ones(len(e)), "pairwise") for s in STATES])
        for b, e in zip(beta, layers.values(), strict=True)
    )
    logs = h.reshape(-1, SIZE) @ STATES.T + f

    def log_z(known):
        clash = (known.reshape(-1, 1, SIZE) == -STATES).any(axis=2)
        return logsumexp(np.where(clash, -np.inf, logs), axis=1).sum()

    return log_z(y) - log_z(np.full(len(y), np.nan) if given is None else given)


def flat(model):
    return np.hstack([model.intercept_, *model.coef_, model.beta_])


@pytest.mark.parametrize(
    ("layers", "share"), [(NESTED, 0.3), (CYCLES, 0.3), (NESTED, 0)]
)
def test_the_fit_and_its_errors_match_enumeration(layers, share):
    X, y, H = blocks(layers, share)

    def loss(p):
        return -log_likelihood(p[0] + X @ p[1:3], p[3:], y, layers)

    best = minimize(loss, np.zeros(3 + len(layers)), tol=1e-7)
    model = Model(interaction="pairwise", likelihood="auto" if share else "full")
    summary = summarize(model.fit(X, y, H), X)
    assert (model.likelihood_, summary.method) == ("full", "information")
    assert_allclose(flat(model), best.x, atol=1e-5)
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=1e-7)
    curvature = hessian(
        lambda p: np.apply_along_axis(loss, 0, p),
        best.x,
        order=2,
        maxiter=1,
        initial_step=1e-3,
    ).ddf
    assert_allclose(summary.covariance, np.linalg.inv(curvature), atol=1e-6)
    assert summary.aic == pytest.approx(2 * len(best.x) + 2 * best.fun)
    assert summary.bic == pytest.approx(
        np.log(np.isfinite(y).sum()) * len(best.x) + 2 * best.fun
    )
    assert "AIC" in str(summary)


@pytest.mark.parametrize("container", [np.asarray, sp.csr_array])
def test_a_penalty_a_bound_the_degree_and_rows_of_weight_0(container):
    X, y, H = blocks(CYCLES, 0.2)
    weights = np.arange(len(y)) % 5 > 0
    given = np.where(weights, np.nan, y)

    def loss(p):
        h = p[0] + X @ p[1:3] + p[3] * H.degrees
        return -log_likelihood(h, p[4:], y, CYCLES, given) + 2 * p[1:3] @ p[1:3] / 0.1

    best = minimize(
        loss, np.zeros(5), bounds=[(None, None)] * 4 + [(0, 0.1)], tol=1e-14
    )
    model = Model(interaction="pairwise", fit_degree=True, C=0.1, beta_bound=0.1)
    model.fit(container(X), y, H, weights)
    assert_allclose(np.insert(flat(model), 3, model.degree_coef_), best.x, atol=1e-5)


def test_a_slice_maximises_the_likelihood_with_one_score_for_those_cut():
    X, y, H = blocks(CYCLES, 0)
    kept = np.arange(len(y)) % 5 > 0

    def loss(p):
        h = p[0] + X @ p[1:3]
        h[~kept] = np.arctanh(np.tanh(h[kept]).mean())
        h += p[3] * H.degrees
        return -log_likelihood(h, p[4:], np.where(kept, y, np.nan), CYCLES)

    model = Model(interaction="pairwise", fit_degree=True).fit(
        X[kept], y[kept], H[kept]
    )
    found = np.insert(flat(model), 3, model.degree_coef_)
    assert_allclose(found, minimize(loss, np.zeros(5), tol=1e-7).x, atol=1e-5)
    with pytest.warns(UserWarning, match="72 peers were sliced off.*y missing"):
        summarize(model, X[kept])


def test_a_wide_lasso_equals_the_narrow_one():
    X, y, H = blocks(NESTED, 0.2)
    model = Model(interaction="pairwise", likelihood="full", C=0.1, l1_ratio=1)
    narrow = flat(model.fit(X, y, H))
    wide = flat(model.fit(np.hstack([X, np.zeros((len(y), 250))]), y, H))
    assert_allclose(np.delete(wide, range(3, 253)), narrow, atol=1e-5)


@pytest.mark.parametrize("share", [0, 0.3])
def test_monte_carlo_agrees_with_the_exact_fit(share, simulate_cycles, capsys):
    X, y, H = blocks(CYCLES, share, 100)
    model = Model(interaction="pairwise", likelihood="full")
    exact = summarize(model.fit(X, y, H), X)
    simulate_cycles()
    X, y, H = blocks(CYCLES, share, 100)  # the first network remembers its methods
    simulated = summarize(model.set_params(verbose=1).fit(X, y, H), X)
    assert model.log_likelihood_ is simulated.aic is None
    assert "Likelihood, step" in capsys.readouterr().err
    assert (abs(simulated.estimate - exact.estimate) < 0.2 * exact.std_error).all()
    assert_allclose(simulated.std_error, exact.std_error, rtol=0.12)


def test_auto_is_full_only_where_that_is_exact_and_something_is_hidden():
    X, y, H = blocks(NESTED, 0.2)
    model = Model(interaction="pairwise", n_sweeps=40)
    assert model.fit(*blocks(NESTED, 0)).likelihood_ == "pseudo"
    assert model.log_likelihood_ is None
    assert model.fit(X, y, H, 1 + X[:, 0] ** 2).likelihood_ == "pseudo"
    X, y, H = make_peer_classification(300, interaction="pairwise", random_state=0)
    assert model.fit(X, np.where(X[:, 0] < 1.5, y, np.nan), H).likelihood_ == "pseudo"


def test_what_has_no_meaning_is_refused(data):
    with pytest.raises(ValueError, match="unequal sample weights"):
        Model(likelihood="full").fit(*data, sample_weight=np.arange(240))
    with pytest.raises(ValueError, match="solver='pgd'"):
        Model(likelihood="full", solver="pgd-fixed").fit(*data)


@pytest.mark.parametrize("is_simulated", [False, True])
def test_a_runaway_warns(is_simulated, simulate_cycles):
    if is_simulated:
        simulate_cycles()
    X, y, H = blocks(CYCLES, 0)
    y = np.repeat(y[::SIZE], SIZE)  # every block is unanimous
    with pytest.warns(SeparationWarning, match="the peer field"):
        Model(interaction="pairwise", likelihood="full").fit(X, y, H)


def test_chains_that_do_not_mix_warn():
    ring = np.array([(i, (i + k) % 40) for i in range(40) for k in range(1, 9)])
    H, y = Hypergraph(np.vstack([ring, ring + 40])), np.repeat([1, -1], 40)
    y[[0, 40]] *= -1
    X = np.random.default_rng(0).normal(size=(80, 1))
    with pytest.warns(MixingWarning, match="simulated likelihood"):
        Model(likelihood="full", n_sweeps=10).fit(X, y, H)


def test_pigmentosa(reference):
    X, y, H = reference.pigmentosa()
    summary = summarize(Model(likelihood="full").fit(X, y, H), X)
    assert summary.estimate[-1] == pytest.approx(0.818, abs=5e-4)
    assert summary.std_error[-1] == pytest.approx(0.0656, abs=1e-4)
    assert summary.log_likelihood == pytest.approx(-486.6937, abs=1e-4)


def test_immunisation():
    X, y, H = real_data.immunisation()
    summary = summarize(
        Model(interaction="pairwise", likelihood="full").fit(X, y, H), X
    )
    assert summary.estimate[-1] == pytest.approx(0.483, abs=5e-4)
    assert summary.std_error[-1] == pytest.approx(0.050, abs=5e-4)
    assert summary.log_likelihood == pytest.approx(-1347.387, abs=5e-4)


# One village of the fitted model has two modes, and takes hundreds of sweeps to switch.
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::peerlogit.exceptions.MixingWarning")
def test_microfinance_simulates_its_own_rate(reference):
    X, y, H = reference.network("microfinance")
    model = Model(likelihood="full", fit_degree=True).fit(X, y, H)
    assert simulate(model, X, 8).mean() == pytest.approx(y.mean(), abs=0.015)
