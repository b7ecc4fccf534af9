"""Properties that hold for any input, on seeded examples from hypothesis."""

import io
import json
import warnings

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from peerlogit import Hypergraph
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.io import read_hif, read_hyperedges, write_hif

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)

N = 60
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {"a": RNG.normal(size=N), "b": RNG.normal(size=N), "home": np.arange(N) // 2}
).assign(y=RNG.integers(2, size=N), weight=RNG.uniform(1, 2, N))
INDEXES = st.sampled_from(
    [
        pd.Index(np.arange(N) * 7 + 100),
        pd.Index([f"p{i}" for i in range(N)]),
        pd.date_range("2020", periods=N, tz="UTC"),
        pd.MultiIndex.from_product([range(6), range(10)]),
    ]
)
#: Fifty of the rows, either merely filtered or in any order.
SELECTIONS = st.tuples(st.permutations(range(N)), st.booleans()).map(
    lambda drawn: sorted(drawn[0][:50]) if drawn[1] else drawn[0][:50]
)


def unless_told(call):
    """Return the result, or None if there was a message."""
    with warnings.catch_warnings(action="error"):
        try:
            return call()
        except (UserWarning, ValueError):
            return None


def fit(X, y, weight, home):
    H = Hypergraph.from_groups(home["home"])
    return Model().fit(X[["a", "b"]], y["y"], H, weight["weight"])


@seeded
@given(
    INDEXES,
    SELECTIONS,
    st.sets(st.integers(0, 3), min_size=1, max_size=3),
    st.booleans(),
)
def test_moving_some_inputs_gives_the_same_fit_or_a_message(index, rows, moved, drops):
    table = TABLE.set_axis(index)
    plain = table.iloc[:50] if drops else table.iloc[sorted(rows)]
    inputs = [table.iloc[rows] if at in moved else plain for at in range(4)]
    if model := unless_told(lambda: fit(*inputs)):
        assert model.beta_ == fit(*[plain] * 4).beta_


@seeded
@given(INDEXES, SELECTIONS, st.integers(1, 50), st.booleans())
def test_any_rows_get_their_own_predictions_or_a_message(index, rows, count, has_ids):
    table, rows = TABLE.set_axis(index), rows[:count]
    H = Hypergraph.from_groups(table["home"] if has_ids else table["home"].to_numpy())
    X = table[["a", "b"]]
    model = Model().fit(X, table["y"], H)
    found = unless_told(lambda: model.predict_proba(X.iloc[rows]))
    assert found is not None or not has_ids
    if found is not None:
        assert_allclose(found, model.predict_proba(X)[rows])


PIECES = [*"0123 \t\n,;#%\"'.-e", "12", "*Vertices 2", "% sym positive", "nan", "é"]
JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["1", "a"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["edge", "node", "weight", "attrs"]), inner)
    ),
)
TEXTS = (
    st.text()
    | st.lists(st.sampled_from(PIECES), max_size=40).map("".join)
    | st.fixed_dictionaries({"incidences": JSON}, optional={"edges": JSON}).map(
        json.dumps
    )
)


@settings(seeded, max_examples=600)
@given(TEXTS, st.sampled_from([None, 4, ["1", "é", 2]]), st.booleans())
def test_any_text_gives_a_network_or_a_value_error(text, nodes, drop_unknown):
    for read in (read_hyperedges, read_hif):
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            try:
                H = read(io.StringIO(text), nodes=nodes, drop_unknown=drop_unknown)
            except ValueError:
                continue
        assert all(len(set(edge)) == len(edge) >= 2 for edge in H.edges)


@st.composite
def hypergraphs(draw):
    ids = draw(st.lists(st.integers() | st.text(), min_size=2, max_size=8, unique=True))
    members = st.lists(st.sampled_from(ids), min_size=2, unique=True)
    layers = {}
    for name in draw(st.lists(st.text(), min_size=1, max_size=3, unique=True)):
        edges = draw(
            st.dictionaries(st.integers(0, 3) | st.sampled_from("ab"), members)
        )
        weights = [draw(st.floats(-1e9, 1e9)) for _ in edges]
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            layers[name] = Hypergraph(edges, weights, nodes=ids)
    return Hypergraph.stack(layers)


@seeded
@given(H=hypergraphs())
def test_hif_round_trips(H, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / "round_trip.json"
    write_hif(H, path)
    back = read_hif(path)
    assert (back.edges, back.layer_names) == (H.edges, H.layer_names)
    for name in ("nodes", "weights", "edge_names", "degrees"):
        assert getattr(back, name).tolist() == getattr(H, name).tolist()
