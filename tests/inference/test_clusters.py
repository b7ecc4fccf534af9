import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import t

from peerlogit import Hypergraph
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.diagnostics import reduced_form_test
from peerlogit.exceptions import SeparationWarning, UnknownRowsWarning
from peerlogit.inference import summarize
from tests import oracles
from tests.studies.shocks import FRIENDS, households, schools

SCHOOL = np.arange(2400) // 40


@pytest.mark.filterwarnings("ignore:.*independent groups")
@pytest.mark.parametrize("largest", [3, 20])
def test_the_covariance_matches_its_definition(largest):
    rng, clusters = np.random.default_rng(0), np.arange(60) // 3
    edges, weights = oracles.random_edges(rng, 60, 25, largest)
    X, y = rng.normal(size=(60, 1)), rng.choice([-1, 1], 60)
    H = Hypergraph(edges, weights, nodes=60)
    model = Model(interaction="pairwise").fit(X, y, H)
    params = np.hstack([model.intercept_, *model.coef_, model.beta_])

    def design(y):
        return np.column_stack([np.ones(60), X, H.local_field(y, "pairwise")])

    def scores(y):
        return design(y) * (y - np.tanh(design(y) @ params))[:, None]

    totals = pd.DataFrame(scores(y)).groupby(clusters).sum().to_numpy()
    J, weighted = (
        totals.T @ totals * 20 / 19,
        design(y).T / np.cosh(design(y) @ params) ** 2,
    )
    for i in range(60):
        change = (
            scores(oracles.flipped(y, i, 1)) - scores(oracles.flipped(y, i, -1))
        ) / 2
        term = np.outer(weighted[:, i], change[clusters != clusters[i]].sum(axis=0))
        J += (term + term.T) / 2
    bread = np.linalg.inv(weighted @ design(y))
    summary = summarize(model, X, cluster=clusters)
    assert_allclose(summary.covariance, bread @ J @ bread, rtol=1e-6)
    assert_allclose(
        np.diff(summary.conf_int)[:, 0], 2 * t.ppf(0.975, 19) * summary.std_error
    )
    assert_allclose(summary.p_value, 2 * t.sf(abs(summary.z), 19))


def test_a_layer_names_its_clusters_and_labels_are_checked():
    X, y, H = schools(np.random.default_rng(0), 0.3)
    model = Model(interaction=FRIENDS).fit(X, y, H)
    by_label = summarize(model, X, cluster=[f"school {at}" for at in SCHOOL])
    assert_allclose(
        summarize(model, X, cluster="school").covariance, by_label.covariance
    )
    for cluster, reason in [
        (SCHOOL[1:], "2399"),
        (SCHOOL * 0, "only one"),
        ("town", "layer"),
        (np.where(SCHOOL, SCHOOL, np.nan), "missing"),
    ]:
        with pytest.raises(ValueError, match=reason):
            summarize(model, X, cluster=cluster)
    with pytest.warns(UserWarning, match="only 6 clusters"):
        summarize(model, X, cluster=SCHOOL // 10)
    X = pd.DataFrame(X, index=[f"p{at}" for at in range(2400)])
    with pytest.warns(UnknownRowsWarning):
        summarize(model.fit(X, y, H), X, cluster=pd.Series(SCHOOL, X.index)[::-1])


def test_a_cluster_without_variation_blocks_only_its_own_dummy():
    X, y, H = schools(np.random.default_rng(0), 0.3)
    y[:40] = -1
    wide = np.column_stack([X, SCHOOL == 0, SCHOOL == 1])
    with pytest.warns(SeparationWarning):
        model = Model(interaction=FRIENDS).fit(wide, y, H)
    with pytest.warns(UserWarning, match="No error exists for 'x2', 'x3'"):
        errors = summarize(model, wide, cluster="school").std_error
    narrow = np.delete(wide, 2, axis=1)
    with pytest.warns(UserWarning, match="No error exists"):
        without = summarize(
            model.fit(narrow, y, H, SCHOOL > 0), narrow, cluster="school"
        )
    assert_allclose(np.delete(errors, 3), without.std_error, rtol=1e-3)


@pytest.mark.parametrize("random_effects", [None, "peers"])
def test_clustering_a_right_full_likelihood_changes_little(random_effects):
    X, y, H = households(np.random.default_rng(0), 0.3, 0.5 * bool(random_effects))
    y = np.where(np.arange(len(y)) % 9, y, np.nan)
    model = Model(interaction="pairwise", random_effects=random_effects).fit(X, y, H)
    assert_allclose(
        summarize(model, X, cluster="peers").std_error,
        summarize(model, X).std_error,
        rtol=0.15,
    )
    if not random_effects:  # clusters that split every home, so that all ties cross
        assert_allclose(
            summarize(model, X, cluster=np.arange(len(y)) % 400).std_error,
            summarize(model, X).std_error,
            rtol=0.15,
        )


@pytest.mark.parametrize(
    ("build", "interaction"), [(households, "pairwise"), (schools, FRIENDS)]
)
def test_the_reduced_form_sees_influence_and_not_a_shock(build, interaction):
    rng = np.random.default_rng(0)

    def z(beta, sigma):
        X, y, H = build(rng, beta, sigma)
        return reduced_form_test(Model(interaction=interaction).fit(X, y, H), X).z[0]

    under_shocks = [z(0.0, 0.5) for _ in range(30)]
    assert abs(np.mean(under_shocks)) < 0.6 < np.std(under_shocks) < 1.4
    assert z(0.5, 0.0) > 3


def test_the_reduced_form_needs_covariates_that_differ_among_peers(data):
    X, y, H = data
    shared = (X + 2 * H.peer_mean(X)) / 3
    result = reduced_form_test(Model(interaction="pairwise").fit(shared, y, H), shared)
    assert np.isnan(result.p_value).all()
