"""A Pipeline that finds its network, outcomes and weights in the table itself."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline

from peerlogit.estimator import read_weights
from peerlogit.identity import check_labels
from peerlogit.utils import Array, Features, as_column, computed, gathered, labels_of


class FormulaPipeline(Pipeline):
    """Without this, a clone that a search refits would lose its peers in silence."""

    def __getitem__(self, key: Any) -> Any:
        part = super().__getitem__(key)
        return Pipeline(part.steps) if isinstance(key, slice) else part

    def fit(self, X: Features, y: ArrayLike | None = None, **params: Any) -> Self:
        """Fit to some of the table's rows, or to another table like it."""
        params = {
            key.removeprefix(f"{self.steps[-1][0]}__"): v for key, v in params.items()
        }
        X, step = gathered(X, "A formula"), self[0]
        y, weights = computed(y), computed(params.get("sample_weight"))
        check_labels({"X": X, "y": y, "sample_weight": weights})
        had_intercept = step.parsed.has_intercept
        step.reread(X)
        if step.parsed.has_intercept != had_intercept:
            self[-1].set_params(fit_intercept=not had_intercept)
        weights = self._weights(X, weights)
        columns, gaps = step.fit(X, y, weights).columns(step.context(X))
        y = step.outcomes(X) if y is None else y
        is_certain = step.people_.is_certain[step.rows_]
        if is_certain.any():
            y = _with_adopters(y, is_certain)
        if len(self.steps) > 2:
            columns = self[1:-1].fit_transform(columns, y)
        if "hypergraph" not in params:
            places, hypergraph = (
                step.people_.places[step.rows_],
                step.people_.hypergraph,
            )
            is_whole = np.array_equal(places, np.arange(len(hypergraph)))
            params["hypergraph"] = hypergraph if is_whole else hypergraph[places]
        # Whoever lacks a covariate, or has adopted already, serves only as a peer.
        if (is_peer_only := gaps.any(axis=1) | is_certain).any():
            weights = np.where(is_peer_only, 0.0, 1.0 if weights is None else weights)
        params["sample_weight"] = weights
        if hasattr(y, "set_axis") and hasattr(columns, "index"):
            y = y.set_axis(columns.index)
        self[-1].fit(columns, y, **params)
        return self

    def _weights(self, X: Features, given: ArrayLike | None) -> Array | None:
        """Return the weights that were passed, or else those of ``formula.fit``."""
        people = self[0].people
        if given is not None:
            return read_weights(given, np.zeros(np.shape(X)[0]))
        if people.weights is None:
            return None
        rows = people.find(X)
        if (rows < 0).any():
            raise ValueError(
                "The model has weights for other people than these. Pass "
                "sample_weight=, or call formula.fit on this table."
            )
        return people.weights[rows]

    def _call(
        self, method: str, X: Features, params: dict[str, Any], *args: Any
    ) -> Any:
        X, step = gathered(X, "A formula"), self[0]
        context = step.context(X, params.get("hypergraph"))
        columns = step.columns(context)[0]
        if len(self.steps) > 2:
            columns = self[1:-1].transform(columns)
        if not context.has_own_hypergraph:
            params["hypergraph"] = context.request
            # The request says who the rows are, and the other inputs are labelled as X
            # is.
            check_labels({"X": X, "outcomes": params.get("outcomes")})
            columns = columns.reset_index(drop=True) if labels_of(columns) else columns
        return getattr(self[-1], method)(columns, *args, **params)

    def predict(self, X: Features, **params: Any) -> Array:
        return self._call("predict", X, params)

    def predict_proba(self, X: Features, **params: Any) -> Array:
        return self._call("predict_proba", X, params)

    def predict_log_proba(self, X: Features, **params: Any) -> Array:
        return self._call("predict_log_proba", X, params)

    def decision_function(self, X: Features, **params: Any) -> Array:
        return self._call("decision_function", X, params)

    def score(
        self,
        X: Features,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        **params: Any,
    ) -> float:
        X = gathered(X, "A formula")
        y = self[0].outcomes(X) if y is None else y
        check_labels({"X": X, "y": y, "sample_weight": sample_weight})
        values = (getattr(each, "array", each) for each in (y, sample_weight))
        return self._call("score", X, params, *values)


def _with_adopters(y: Any, is_certain: Array) -> Any:
    """Fill in the outcomes that are missing after an adoption."""
    import pandas as pd

    y = y if isinstance(y, pd.Series) else pd.Series(as_column(y, "y"))
    return y.mask(is_certain & y.isna().to_numpy(), max(y.dropna().unique()))
