"""More than two classes, against scikit-learn, automultinomial and enumeration."""

import itertools
import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.special import log_softmax, logsumexp, softmax
from scipy.stats import chisquare
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score

from peerlogit import Hypergraph, HypergraphIsingSampler
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.datasets import make_peer_classification
from peerlogit.diagnostics import diagnose, goodness_of_fit
from peerlogit.engine.prediction import _predictive_law as _marginals
from peerlogit.exceptions import SeparationWarning
from peerlogit.fitting import fit_problem
from peerlogit.inference import marginal_effects, simulate, spillover, summarize
from peerlogit.model import Potts, tabulate
from tests import oracles

pytestmark = pytest.mark.filterwarnings("ignore:.*independent groups")

INTERACTIONS = ["pairwise", "majority", "unanimity", oracles.threshold]
COEF = np.array([[0.8, 0.0], [-0.3, 0.6], [-0.5, -0.6]])
CYCLES, TREE = (
    [(0, 1, 2), (2, 3), (3, 4, 5, 0), (1, 4)],
    [(0, 1), (1, 2), (1, 3), (3, 4), (3, 4)],
)
STATES = np.array(list(itertools.product(range(3), repeat=6)))
IS_CLASS = STATES[:, :, None] == np.arange(3)


def term(members, interaction):
    size, counts = len(members), np.bincount(members, minlength=3)
    if interaction == "pairwise":
        return (
            2 * sum(a == b for a, b in itertools.combinations(members, 2)) / (size - 1)
        )
    if interaction == "majority":
        return max(counts.max() - (size - counts.max()), 0)
    if interaction == "unanimity":
        return 2 * (counts.max() == size)
    return sum(interaction(count, size) for count in counts)


def f_of(edges, interaction):
    return np.array([sum(term(y[list(e)], interaction) for e in edges) for y in STATES])


def logs_of(h, beta, f):
    """Return blocks of six × states."""
    return np.einsum("bic,sic->bs", h.reshape(-1, 6, 3), IS_CLASS) + beta * f


def agrees(y):
    y = y.reshape(-1, 1, 6)
    return (np.isnan(y) | (y == STATES)).all(axis=2)


def tiny(edges, interaction):
    X = np.random.default_rng(0).normal(size=(6, 2))
    model = Model(interaction=interaction, coef_bound=0.1, beta_bound=0.1)
    model.fit(X, [0, 1, 2] * 2, Hypergraph(edges, nodes=6))
    model.coef_, model.intercept_, model.beta_ = COEF, np.zeros(3), 0.5
    return model, X, f_of(edges, interaction)


def blocks(edges, count=80):
    rng = np.random.default_rng(0)
    H = Hypergraph(
        [np.add(e, 6 * at) for at in range(count) for e in edges], nodes=6 * count
    )
    X = rng.normal(size=(6 * count, 2))
    sampler = HypergraphIsingSampler(
        H, COEF, 0.3, interaction="pairwise", random_state=rng
    )
    return X, sampler.sample(X), H


@pytest.mark.parametrize("container", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("n_empty", [0, 400])
@pytest.mark.parametrize(
    ("C", "l1_ratio"), [(np.inf, 0), (0.05, 0), (0.05, 1), (0.05, 0.5)]
)
def test_without_peers_it_is_scikit_learn(container, n_empty, C, l1_ratio):
    X, y, _ = make_peer_classification(300, 4, n_classes=3, random_state=0)
    weights = np.random.default_rng(0).uniform(0.5, 2, 300)
    solver = "saga" if l1_ratio else "newton-cg"
    theirs = LogisticRegression(
        C=C, l1_ratio=l1_ratio, solver=solver, tol=1e-10, max_iter=9999
    )
    theirs.fit(X, y, weights)
    wide = container(np.hstack([X, np.zeros((300, n_empty))]))
    ours = Model(C=C, l1_ratio=l1_ratio).fit(wide, y, sample_weight=weights)
    assert_allclose(ours.coef_[:, :4], theirs.coef_, atol=1e-4)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-4)
    assert_allclose(ours.predict_proba(wide), theirs.predict_proba(X), atol=1e-4)


@pytest.mark.parametrize("solver", ["pgd", "pgd-fixed"])
def test_the_lattice_matches_automultinomial(reference, solver):
    published = json.loads(
        reference.path_of("published/lattice40_three_fit.json").read_text()
    )
    cells, H = (
        reference.read_csv("published/lattice40_three.csv"),
        reference.lattice()[2],
    )
    X = cells.drop(columns="y")
    model = Model(fit_intercept=False, solver=solver, tol=1e-8).fit(X, cells["y"], H)
    summary = summarize(model, X)
    assert summary.names.tolist()[3:5] == ["x4[2]", "x1[3]"]
    assert_allclose(summary.estimate[:-1], np.ravel(published["beta"], "F"), atol=1e-5)
    assert 2 * model.beta_ == pytest.approx(published["gamma"], abs=1e-5)
    errors = np.append(summary.std_error[:-1], 2 * summary.std_error[-1])
    assert_allclose(errors, np.diag(published["variance"]) ** 0.5, rtol=0.12)


@pytest.mark.parametrize("interaction", INTERACTIONS)
@pytest.mark.parametrize("method", ["gibbs", "exact", "tree"])
def test_draws_match_enumeration(interaction, method):
    edges, known = TREE if method == "tree" else CYCLES, np.array([2] + [np.nan] * 5)
    model, X, f = tiny(edges, interaction)
    if method == "tree":
        draws = simulate(model, X, 20_000, outcomes=known)
    else:
        options = {"interaction": interaction, "method": method}
        sampler = HypergraphIsingSampler(edges, COEF, 0.5, **options, random_state=0)
        draws = sampler.sample(X, 20_000, known)
    assert (draws[:, 0] == 2).all()
    expected = 20_000 * softmax(logs_of(X @ COEF.T, 0.5, f)[agrees(known)])
    counts = np.bincount(draws[:, 1:] @ 3 ** np.arange(4, -1, -1), minlength=243)
    cells = np.where(expected < 5, expected.argmax(), np.arange(243))
    pooled = np.array([np.bincount(cells, each) for each in (counts, expected)])
    assert chisquare(*pooled[:, pooled[1] > 0]).pvalue > 1e-4


@pytest.mark.parametrize("interaction", INTERACTIONS)
@pytest.mark.parametrize("way", ["cycles", "tree", "simulated", "bridged"])
def test_predictions_match_enumeration(interaction, way, monkeypatch, simulate_cycles):
    if way in ("simulated", "bridged"):
        simulate_cycles()
    if way == "bridged":
        monkeypatch.setattr(_marginals, "_MOST_UNSEEN_LOG_ODDS", -np.inf)
    model, X, f = tiny(TREE if way == "tree" else CYCLES, interaction)
    known = np.array([np.nan, np.nan, 1, np.nan, np.nan, 0])
    found, chances = (
        model.predict_proba(X, outcomes=known),
        softmax(logs_of(X @ COEF.T, 0.5, f)),
    )
    for node in range(6):
        masses = (chances * agrees(oracles.flipped(known, node, np.nan)))[0] @ IS_CLASS[
            :, node
        ]
        slack = 1e-10 if way in ("cycles", "tree") else 0.02
        assert_allclose(found[node], masses / masses.sum(), atol=slack)


@pytest.mark.parametrize("interaction", ["pairwise", "majority", "unanimity"])
@pytest.mark.parametrize("likelihood", ["pseudo", "full"])
def test_the_class_code_on_two_classes_is_the_binary_model(
    data, interaction, likelihood
):
    model = Model(interaction=interaction, likelihood=likelihood).fit(*data)
    problem = model._record.problem(data[0])
    problem = replace(
        problem, table=tabulate(problem.rows.network, interaction, Potts(2))
    )
    fit = fit_problem(problem, model._record.options, None, 0)
    assert_allclose(fit.coefficients.coef, np.outer(model.coef_, [-1, 1]), atol=1e-5)
    assert_allclose(fit.coefficients.beta, model.beta_, atol=1e-5)
    assert fit.log_pseudolikelihood == pytest.approx(
        model.log_pseudolikelihood_, abs=1e-6
    )


def test_layers_the_degree_weights_and_bounds_match_scipy():
    X, y, H = blocks(CYCLES)
    H, weights = H.by_size(), np.random.default_rng(0).uniform(0, 2, len(y))
    model = Model(
        interaction="majority",
        fit_degree=True,
        coef_bound=0.5,
        beta_bound=0.3,
        fit_intercept=False,
    )
    model.fit(X, y, H, weights)
    assert model.local_field_.shape == (480, 3, 3)

    def loss(p):
        drives = X @ p[:6].reshape(2, 3) + H.degrees @ p[6:15].reshape(3, 3)
        logs = log_softmax(drives + model.local_field_ @ p[15:], axis=1)
        return -np.average(logs[range(480), y], weights=weights)

    ball = {"type": "ineq", "fun": lambda p: 0.25 - p[:6] @ p[:6]}
    best = minimize(
        loss,
        np.zeros(18),
        bounds=[(None, None)] * 15 + [(-0.3, 0.3)] * 3,
        constraints=ball,
        tol=1e-13,
    )
    found = np.concatenate(
        [model.coef_.T.ravel(), model.degree_coef_.T.ravel(), model.beta_]
    )
    assert_allclose(found, best.x, atol=1e-4)


@pytest.mark.parametrize("edges", [TREE, CYCLES])
def test_the_full_likelihood_matches_enumeration_and_monte_carlo(
    edges, simulate_cycles
):
    X, y, H = blocks(edges)
    y, f = np.where(np.arange(480) % 5, y, np.nan), f_of(edges, "pairwise")
    Z, possible = np.column_stack([np.ones(480), X]), agrees(y)

    def loss(p):
        logs = logs_of(Z @ np.vstack([np.zeros(3), p[:6].reshape(2, 3)]).T, p[6], f)
        return np.sum(logsumexp(logs, axis=1) - logsumexp(logs, axis=1, b=possible))

    best = minimize(loss, np.zeros(7), tol=1e-5)
    exact = summarize(Model(interaction="pairwise").fit(X, y, H), X)
    assert_allclose(exact.estimate, best.x, atol=1e-4)
    assert exact.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    if edges is CYCLES:
        simulate_cycles()
        H = blocks(edges)[2]  # the first network remembers its methods
        found = summarize(
            Model(interaction="pairwise", likelihood="full").fit(X, y, H), X
        )
        assert found.log_likelihood is None
        assert (abs(found.estimate - exact.estimate) < 0.2 * exact.std_error).all()
        assert_allclose(found.std_error, exact.std_error, rtol=0.12)


def test_effects_and_spillovers_match_enumeration():
    model, X, f = tiny(CYCLES, "majority")

    def chances(X):
        return np.einsum("s,sic->ic", softmax(logs_of(X @ COEF.T, 0.5, f))[0], IS_CLASS)

    def slope(step):
        return (chances(X + 1e-5 * step) - chances(X - 1e-5 * step)) / 2e-5

    effects, first = marginal_effects(model, X), np.array([1.0, 0])
    assert effects.names.tolist()[:3] == ["x0[0]", "x1[0]", "x0[1]"]
    own = [slope(np.outer(np.arange(6) == i, first))[i] for i in range(6)]
    assert_allclose(effects.direct[::2], np.mean(own, axis=0), atol=1e-7)
    assert_allclose(effects.total[::2], slope(first).mean(axis=0), atol=1e-7)
    X_new = X + np.outer(np.arange(6) < 2, first)
    result = spillover(model, X, X_new)
    assert_allclose(result.change, chances(X_new) - chances(X), atol=1e-10)
    assert_allclose(result.total[1::3], result.change[2:].sum(axis=0))


def test_it_cross_validates_pickles_and_reports_like_two_classes():
    X, y, H = make_peer_classification(900, 2, n_classes=3, beta=0.8, random_state=0)
    y, model = np.array(["a", "b", "c"])[y], Model(interaction="pairwise", n_sweeps=20)
    options = {"cv": 3, "scoring": "neg_log_loss"}
    plain = cross_val_score(LogisticRegression(), X, y, **options)
    assert (
        cross_val_score(model, X, y, params={"hypergraph": H}, **options) > plain
    ).all()
    model.fit(X, y, H)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))
    assert_allclose(model.coef_.sum(axis=0), 0, atol=1e-12)
    errors = summarize(model, X).std_error
    for other in (
        {"cluster": np.arange(900) // 3},
        {"method": "bootstrap", "n_bootstrap": 150},
    ):
        assert_allclose(summarize(model, X, **other).std_error, errors, rtol=0.25)
    assert diagnose(model, X).ok.all()
    assert goodness_of_fit(model, X, n_samples=200).overall_p_value > 0.01
    model.set_params(beta_bound=0.2).fit(X, y, H)
    assert goodness_of_fit(model, X, n_samples=200).overall_p_value < 0.01


@pytest.mark.parametrize(
    ("labels", "is_code"),
    [
        *[
            (each, True)
            for each in (
                [0, 1, 99],
                [1, 2, 9],
                [-9, 0, 1],
                [-1, 1, 2],
                [0.0, 1.0, 999.0],
                [1, 2, 8, 9],
                ["0", "1", "99"],
                ["yes", "no", "NA"],
                ["yes", "no", "None"],
                ["a", "b", ""],
            )
        ],
        *[
            (each, False)
            for each in (
                [0, 1, 2],
                [-1, 0, 1],
                [2, 4, 8],
                [10, 20, 99],
                ["pill", "none", "other"],
                range(10),
            )
        ],
    ],
)
def test_a_missing_code_is_not_a_class_in_silence(data, labels, is_code):
    y = np.resize(labels, 240)
    if not is_code:
        assert len(Model().fit(data[0], y).classes_) == len(labels)
        return
    with pytest.warns(UserWarning, match="missing answer.*NaN"):
        Model().fit(data[0], y)


def test_rare_classes_separation_and_refusals():
    X, y, H = make_peer_classification(300, 2, n_classes=3, degree=1, random_state=0)
    model = Model(interaction="pairwise")
    with pytest.warns(SeparationWarning, match="by column 2"):
        model.fit(np.column_stack([X, (y != 1) & (np.arange(300) < 60)]), y, H)
    rare = np.where(np.arange(300) == np.abs(X).sum(axis=1).argmin(), 3, y)
    with pytest.warns(UserWarning, match="class 3 has only 1 member"):
        summarize(model.fit(X, rare, H), X)
    with pytest.warns(UserWarning, match="count as wrong"):
        assert model.fit(X, y, H).score(X, rare) == np.mean(model.predict(X) == rare)
    for options, reason in [
        ({}, "'pairwise'"),
        ({"random_effects": "peers"}, "two classes"),
    ]:
        with pytest.raises(ValueError, match=reason):
            Model(**options).fit(X, y, H)
