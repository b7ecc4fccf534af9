"""Fits of real data, against other software's."""

import json
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedKFold, cross_val_predict

from peerlogit import Hypergraph
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.datasets import make_peer_classification
from peerlogit.exceptions import MixingWarning, SeparationWarning
from tests.oracles import INTERACTIONS


def test_hydrocotyle_matches_autologistic_jl(reference):
    X, y, H = reference.hydrocotyle()
    model = Model().fit(X, y, H)
    assert H.n_edges == 5804
    assert_allclose(
        [*model.intercept_, *model.coef_[0], model.beta_],
        [-0.19156219, -0.05730328, 0.04981145, 0.36142776],
        rtol=0,
        atol=1e-6,
    )


@pytest.mark.parametrize("solver", ["pgd", "pgd-fixed"])
def test_the_lattice_matches_automultinomial(reference, solver):
    model = Model(solver=solver, fit_intercept=False).fit(*reference.lattice())
    fit = json.loads(reference.path_of("published/lattice40_fit.json").read_text())
    assert_allclose(2 * np.append(model.coef_, model.beta_), fit["estimate"], 0, 1e-5)


@pytest.mark.filterwarnings("ignore:interaction='product'")
@pytest.mark.parametrize(
    ("name", "betas"),
    [
        ("titanic", [0.205468, 0.673684, 0.629254, 0.662241]),
        ("kfamily", [0.061831, 0.154126, 0.110483, 0.163126]),
        ("congress", [0.171243, -1.740976, -0.108033]),
    ],
)
@pytest.mark.filterwarnings("ignore:Members of the groups")
def test_beta_matches_statsmodels_on_a_brute_force_field(reference, name, betas):
    data = reference.network(name)
    for interaction, beta in zip(INTERACTIONS, betas, strict=False):
        model = Model(interaction=interaction).fit(*data)
        assert model.beta_ == pytest.approx(beta, abs=1e-6)


def test_congress_is_separated_by_unanimity(reference):
    with pytest.warns(SeparationWarning, match="peer field"):
        Model(interaction="unanimity").fit(*reference.network("congress"))


def test_karate_is_separated(reference):
    nodes = reference.read_csv("published/karate_nodes.csv")
    H = Hypergraph(reference.read_csv("published/karate_edges.csv"), nodes=nodes["id"])
    with pytest.warns(SeparationWarning, match="peer field"):
        Model().fit(H.degrees[:, None], nodes["outcome"], H)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "fit_degree", "least"),
    [
        ("titanic", False, 0.863 - 0.005),
        ("kfamily", False, 0.758 - 0.005),
        ("congress", False, 0.831 - 0.02),
        ("microfinance", False, 0.633 - 0.005),
        ("microfinance", True, 0.696 - 0.005),
        ("cora", False, 0.943 - 0.005),
    ],
)
def test_held_out_auc(reference, name, fit_degree, least):
    X, y, H = reference.network(name)
    with warnings.catch_warnings():
        if name in ("congress", "cora"):  # their strong effects mix slowly
            warnings.simplefilter("ignore", MixingWarning)
        chances = cross_val_predict(
            Model(interaction="pairwise", fit_degree=fit_degree),
            X,
            y,
            cv=StratifiedKFold(5, shuffle=True, random_state=0),
            method="predict_proba",
            params={"hypergraph": H},
        )
    assert roc_auc_score(y, chances[:, 1]) >= least


# With the degree term, beta grows until some draws of the hidden outcomes separate.
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::peerlogit.exceptions.SeparationWarning")
def test_on_congress_the_seed_hardly_matters_or_the_fit_warns(reference):
    X, y, H = reference.network("congress")
    train, _ = next(StratifiedKFold(5, shuffle=True, random_state=0).split(X, y))
    fold = X[train], y[train], H[train]
    models = (Model(interaction="pairwise", random_state=seed) for seed in range(3))
    assert np.ptp([model.fit(*fold).beta_ for model in models]) < 0.2  # one error
    for seed in range(4):
        with pytest.warns(MixingWarning, match="may depend on random_state"):
            Model(interaction="pairwise", fit_degree=True, random_state=seed).fit(*fold)


def test_the_conversion_to_alaams_parameters():
    X, y, H = make_peer_classification(2000, 2, edge_size=2, random_state=0)
    H = Hypergraph(H.edges[:1500], nodes=2000)  # so that the degrees differ
    model = Model(fit_degree=True).fit(X, y, H)
    activity, contagion = 2 * (model.degree_coef_ - model.beta_), 4 * model.beta_
    own = 2 * (model.intercept_[0] + X @ model.coef_[0])
    positive_peers = (H.degrees + H.local_field(y)) / 2
    log_odds = own + activity * H.degrees + contagion * positive_peers
    assert_allclose(log_odds, model.decision_function(X))


def test_the_manuals_directed_alaam_is_at_its_likelihoods_maximum():
    """Each statistic's expectation, over all 2¹⁴ states, equals its observed value."""
    rng, n = np.random.default_rng(1), 14
    arcs = (rng.random((n, n)) < 0.2) & ~np.eye(n, dtype=bool)
    arcs |= arcs.T & (rng.random((n, n)) < 0.4)
    z, sent, received = rng.random(n) < 0.5, arcs.sum(axis=1), arcs.sum(axis=0)
    H = Hypergraph.from_edgelist(
        *np.nonzero(arcs), nodes=n, weights=np.full(arcs.sum(), 2.0), symmetrize="mean"
    )
    assert set(H.weights) == {1, 2}
    model = Model(likelihood="full").fit(np.column_stack([sent, received]), z, H)
    sender, receiver = 2 * (model.coef_[0] - model.beta_)
    params = [2 * model.intercept_[0], sender, receiver, 4 * model.beta_]

    def statistics(states):
        contagion = ((states @ arcs) * states).sum(axis=-1)
        return np.stack(
            [states.sum(axis=-1), states @ sent, states @ received, contagion], -1
        )

    everything = statistics(np.arange(2**n)[:, None] >> np.arange(n) & 1)
    chances = np.exp(everything @ params)
    assert_allclose(chances @ everything / chances.sum(), statistics(1 * z), rtol=1e-4)
