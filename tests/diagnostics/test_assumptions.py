import numpy as np
import pytest
from numpy.testing import assert_allclose

from peerlogit import Hypergraph
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.datasets import make_peer_classification
from peerlogit.diagnostics import diagnose


def failures(model, X):
    result = diagnose(model, X)
    return set(result.names[~result.ok])


def test_the_numbers_match_their_definitions():
    X, y, _ = make_peer_classification(1000, 3, random_state=0)
    triples, pairs = np.arange(900).reshape(-1, 3), np.arange(1, 201).reshape(-1, 2)
    H = Hypergraph([*triples, *pairs], [2] * 300 + [-0.5] * 100, nodes=1000)
    model = Model().fit(X, y, H)
    result = diagnose(model, X)
    others, field = np.column_stack([np.ones(1000), X]), H.local_field(y)
    expected = {
        "largest load": 2.5 * abs(model.beta_),
        "largest row norm": np.linalg.norm(X, axis=1).max(),
        "smallest eigenvalue": np.linalg.eigvalsh(X.T @ X / 1000)[0],
        "largest eigenvalue": np.linalg.eigvalsh(X.T @ X / 1000)[-1],
        "field's own variance": np.linalg.lstsq(others, field)[1][0] / 1000,
        "independent groups": 300,
        "share in no group": 0.1,
    }
    assert_allclose(result.to_frame()["value"][list(expected)], list(expected.values()))
    assert result.ok.all()


@pytest.mark.parametrize(
    ("edges", "expected"),
    [(np.arange(20).reshape(-1, 2), {"independent groups", "share in no group"})],
)
def test_poor_networks_fail_their_checks(data, edges, expected):
    X, y, _ = data
    model = Model(beta_bound=0.01).fit(X, y, Hypergraph(edges, nodes=240))
    assert failures(model, X) - {"field's own variance", "living alone"} == expected


def test_poor_columns_fail_their_checks(data):
    X, y, H = data
    noise = 1e-3 * np.random.default_rng(0).normal(size=240)
    for column, name in [
        (X[:, 0] + noise, "smallest eigenvalue"),
        (1e6 * noise, "largest eigenvalue"),
        (np.where(np.arange(240) == 5, 30, 1e3 * noise), "largest row norm"),
        (H.local_field(y) + noise, "field's own variance"),
    ]:
        wide = np.column_stack([X, column])
        assert failures(Model(C=1).fit(wide, y, H), wide) == {name}


def test_a_frozen_model_is_said_not_to_mix():
    X, y, H = make_peer_classification(400, edge_size=2, degree=3, random_state=0)
    model = Model().fit(X, y, H)
    model.beta_ = 10.0
    assert failures(model, X) == {"largest load", "sweeps to mix"}


def test_people_who_live_alone_and_differ_are_named():
    X, y, H = make_peer_classification(2000, 2, edge_size=2, degree=1, random_state=0)
    H = Hypergraph(H.edges[:700], nodes=2000)
    y = np.where((H.degrees == 0) & (np.arange(2000) % 2 == 0), 1, y)
    assert failures(Model().fit(X, y, H), X) == {"living alone"}
    assert not failures(Model(fit_degree=True).fit(X, y, H), X)


def test_groups_with_one_known_outcome_are_named():
    X, y, H = make_peer_classification(2000, 2, edge_size=2, degree=1, random_state=0)
    y = y.astype(float)
    y[np.array(H.edges)[100:, 0]] = np.nan
    assert failures(Model().fit(X, y, H), X) == {"groups with one known outcome"}


def test_groups_of_varied_size_get_a_note_and_no_failure():
    X, y, _ = make_peer_classification(1000, 2, random_state=0)
    H = Hypergraph.from_groups(np.random.default_rng(0).integers(300, size=1000))
    result = diagnose(Model(interaction="pairwise").fit(X, y, H), X)
    assert result.ok.all()
    assert "largest edges" in result.notes[0]


def test_the_largest_load_does_not_depend_on_the_weights_units(data):
    X, y, H = data
    hub = Hypergraph([*H.edges, *((0, i) for i in range(1, 240, 3))], nodes=240)
    first, second = (
        diagnose(Model(interaction="pairwise").fit(X, y, each), X)
        for each in (hub, hub.normalized())
    )
    assert first.value[0] == pytest.approx(second.value[0])
    assert not first.ok[0]
    assert not second.ok[0]
