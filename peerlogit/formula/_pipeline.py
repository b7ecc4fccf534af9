"""A Pipeline that finds its network, outcomes and weights in the table itself."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline

from peerlogit._typing import Array, Features
from peerlogit.estimator._labels import read_weights
from peerlogit.formula._people import as_frame
from peerlogit.hypergraph._identity import check_labels

#: The column under which the people's table keeps their sample weights.
WEIGHTS = "(sample weight)"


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
        frame, step = as_frame(X), self[0]
        check_labels({"X": X, "y": y, "sample_weight": params.get("sample_weight")})
        y = step.outcomes(frame) if y is None else y
        columns = self[:-1].fit_transform(X, y)
        people = step.people_
        rows = people.find(frame)
        if "hypergraph" not in params:
            places, hypergraph = people.places[rows], people.hypergraph
            is_whole = np.array_equal(places, np.arange(len(hypergraph)))
            params["hypergraph"] = hypergraph if is_whole else hypergraph[places]
        weights = params.get("sample_weight")
        if weights is None and WEIGHTS in step.people.table:
            if people is not step.people:
                raise ValueError(
                    "The model has weights for other people than these. Pass "
                    "sample_weight=, or call formula.fit on this table."
                )
            weights = people.table[WEIGHTS].to_numpy()[rows]
        is_complete = frame[step.parsed.own].notna().all(axis=1).to_numpy()
        if weights is not None or not is_complete.all():
            given = 1.0 if weights is None else weights
            params["sample_weight"] = (
                read_weights(given, np.zeros(len(frame))) * is_complete
            )
        if hasattr(y, "set_axis") and hasattr(columns, "index"):
            y = y.set_axis(columns.index)
        self[-1].fit(columns, y, **params)
        return self

    def _call(
        self, method: str, X: Features, params: dict[str, Any], *args: Any
    ) -> Any:
        frame, step = as_frame(X), self[0]
        columns, people = self[:-1].transform(X), step.people_
        if params.get("hypergraph") is None:
            rows, can_build = people.find(frame), not people.hypergraph.n_edges
            if people.groups:
                can_build = set(people.groups) <= set(frame.columns)
            if (rows >= 0).all() and len(np.unique(rows)) == len(rows):
                params["hypergraph"] = people.hypergraph[people.places[rows]]
            elif (rows < 0).all() and can_build:
                params["hypergraph"] = step.people_of(frame).hypergraph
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
        y = self[0].outcomes(as_frame(X)) if y is None else y
        check_labels({"X": X, "y": y, "sample_weight": sample_weight})
        values = (getattr(each, "array", each) for each in (y, sample_weight))
        return self._call("score", X, params, *values)
