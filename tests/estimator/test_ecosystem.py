"""Inputs and calls that come from neighbouring libraries."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse as sp
import sklearn
from numpy.testing import assert_array_equal
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import permutation_test_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from peerlogit import Hypergraph, HypergraphIsingSampler
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.diagnostics import diagnose
from peerlogit.exceptions import UnknownRowsWarning

HIDDEN = np.arange(240) % 10 == 0


@pytest.mark.parametrize(
    "column",
    [
        lambda values: pa.chunked_array([values]).dictionary_encode(),
        pl.Series,
        lambda values: pd.Series(values, dtype="int64[pyarrow]"),
        lambda values: np.ma.masked_equal([each or 9 for each in values], 9),
        lambda values: np.ma.masked_equal([[each or 9] for each in values], 9),
        lambda values: pa.table({"y": pa.array(values).dictionary_encode()}),
    ],
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.DataConversionWarning")
def test_nulls_and_masks_are_unknown_outcomes_and_refused_weights(data, column):
    X, y, H = data
    values = np.where(HIDDEN, None, y + 2).tolist()
    assert Model().fit(X, column(values), H).beta_ == Model().fit(X, values, H).beta_
    with pytest.raises(
        ValueError, match=r"sample_weight (is nan at row 0|has the shape)"
    ):
        Model().fit(X, y, H, column(values))


def test_masked_and_text_cells_of_x_are_named(data):
    X, y, H = data
    with pytest.raises(ValueError, match="NaN at row 0, column 0"):
        Model().fit(np.ma.masked_equal(X, X[0, 0]), y, H)
    for library in (pd, pl):
        with pytest.raises(ValueError, match=r"column\(s\) 'town'"):
            Model().fit(
                library.DataFrame({"a": X[:, 0], "town": ["n", "s"] * 120}), y, H
            )


def test_a_sparse_x_is_left_as_it_was(data):
    X, y, H = data
    parts = X[:, ::-1].flatten(), np.tile([2, 1, 0], 240), 3 * np.arange(241)
    matrix = sp.csr_array(parts, X.shape, copy=True)
    diagnose(Model().fit(matrix, y, H), matrix)
    assert_array_equal(matrix.indices, parts[1])


def test_score_counts_known_rows_by_their_weights(data):
    X, y, H = data
    model, weights = Model().fit(X, y, H), np.arange(240.0) ** 3
    hits = (model.predict(X) == y)[~HIDDEN]
    partly = np.where(HIDDEN, np.nan, y)
    assert model.score(X, partly) == pytest.approx(hits.mean())
    expected = np.average(hits, weights=weights[~HIDDEN])
    assert model.score(X, partly, weights) == pytest.approx(expected)
    with pytest.raises(TypeError, match=r"score\(X, y, hypergraph=H\)"):
        model.score(X, y, H)


@pytest.mark.parametrize(
    "method", ["predict", "predict_proba", "predict_log_proba", "decision_function"]
)
def test_a_pipeline_routes_the_hypergraph_and_outcomes(data, method):
    X, y, H = data
    pipe = Pipeline([("scale", StandardScaler()), ("clf", Model())])
    with sklearn.config_context(enable_metadata_routing=True):
        pipe.fit(X, y, hypergraph=H)
        found = getattr(pipe, method)(X[:90], hypergraph=H[:90], outcomes=-y[:90])
    expected = getattr(pipe[-1], method)(pipe[0].transform(X[:90]), H[:90], -y[:90])
    assert_array_equal(found, expected)
    with pytest.warns(UnknownRowsWarning, match="Pipeline.score.*routing"):
        pipe.score(X[:90], y[:90], hypergraph=H[:90])


def test_a_permutation_test_asks_for_a_plain_y(data):
    X, y, H = data
    options = {"params": {"hypergraph": H}, "n_permutations": 1, "cv": 2}
    with pytest.raises(ValueError, match=r"permutation_test_score.*y\.to_numpy"):
        permutation_test_score(Model(), X, pd.Series(y), **options)


def test_select_from_model_keeps_what_the_lasso_keeps_given_a_threshold(data):
    X, y, H = data
    model = Model(C=0.1, l1_ratio=1)
    selector = SelectFromModel(model, threshold=1e-5).fit(X, y, hypergraph=H)
    assert_array_equal(selector.get_support(), model.fit(X, y, H).coef_[0] != 0)


def test_the_sampler_prints_its_settings():
    sampler = HypergraphIsingSampler(Hypergraph([(0, 1)]), [0.5], 0.75, method="exact")
    assert repr(sampler) == (
        "HypergraphIsingSampler(Hypergraph(2 nodes, 1 edges), coef=[0.5], beta=0.75, "
        "method='exact')"
    )
