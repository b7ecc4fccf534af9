"""A Pipeline that finds its network, outcomes and weights in the table itself."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline

from peerlogit.estimator import (
    PeerClassifier,
    PeerGroupLogisticRegression,
    Prediction,
    RowRoles,
    fit_with_roles,
    predict_rows,
    read_weights,
    score_rows,
    unchanged_on_failure,
    unwrap,
)
from peerlogit.formula._columns import as_frame, column_names
from peerlogit.hypergraph import Hypergraph
from peerlogit.identity import check_labels
from peerlogit.model import COUNTED, GIVEN, INCOMPLETE, UNKNOWN, roles_of, weights_of
from peerlogit.utils import (
    Array,
    Column,
    Features,
    as_column,
    collect_matrix,
    collect_vector,
    is_missing,
    labels_of,
)


class FormulaPipeline(Pipeline):
    """Without this, a clone that a search refits would lose its peers in silence."""

    def __getitem__(self, key: Any) -> Any:
        part = super().__getitem__(key)
        return Pipeline(part.steps) if isinstance(key, slice) else part

    def fit(self, X: Features, y: Column | None = None, **params: Any) -> Self:
        """Fit to some of the table's rows, or to another table like it."""
        last = self.steps[-1][0]
        params = {key.removeprefix(f"{last}__"): each for key, each in params.items()}
        steps = [step for _, step in self.steps if hasattr(step, "fit")]
        with unchanged_on_failure(*steps):
            self._fit_steps(collect_matrix(X, "A formula"), collect_vector(y), params)
        return self

    def _fit_steps(self, X: Features, y: Any, params: dict[str, Any]) -> None:
        step, model = self[0], self[-1]
        weights = collect_vector(params.get("sample_weight"))
        check_labels({"X": X, "y": y, "sample_weight": weights})
        had_intercept = step.parsed.has_intercept
        step.reread(X)
        if step.parsed.has_intercept != had_intercept:
            model.set_params(fit_intercept=not had_intercept)
        # Weights that were passed stand in place of the formula's column.
        step.weight_column_ = step.people.weight_column if weights is None else None
        weights = self._weights(X, weights)
        context = step.fit(X, y, weights).context(X)
        y = step.outcomes(X) if y is None else y
        roles = context.identity.roles
        has_outcome = ~is_missing(as_column(y, "y"))
        roles = roles_of(roles == GIVEN, roles != INCOMPLETE, has_outcome)
        step.check_means(context, roles == COUNTED, getattr(model, "fit_degree", False))

        columns = context.columns
        if len(self.steps) > 2:
            columns = self[1:-1].fit_transform(columns, y)
        if hasattr(y, "set_axis") and hasattr(columns, "index"):
            y = y.set_axis(columns.index)
        params["sample_weight"] = weights_of(roles, weights)
        if "hypergraph" not in params:
            params["hypergraph"], settled = (
                self._fitted_network(),
                step.people_.settled(),
            )
            is_plain = (roles < GIVEN).all() and (settled == UNKNOWN).all()
            if not is_plain and isinstance(model, PeerGroupLogisticRegression):
                return fit_with_roles(
                    model, columns, y, RowRoles(roles, settled), **params
                )
        model.fit(columns, y, **params)

    def _fitted_network(self) -> Hypergraph:
        """Return the people's hypergraph, cut to the rows that are being fitted."""
        people, rows = self[0].people_, self[0].rows_
        places, hypergraph = people.places[rows], people.hypergraph
        is_whole = np.array_equal(places, np.arange(len(hypergraph)))
        return hypergraph if is_whole else hypergraph[places]

    def _weights(self, X: Features, given: ArrayLike | None) -> Array | None:
        """Return the weights that were passed, or else those of ``formula.fit``."""
        people = self[0].people
        name = people.weight_column
        if given is None and name is not None and name in column_names(X):
            given = as_frame(X, [name])[name]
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

    def _read(
        self, X: Features, params: dict[str, Any]
    ) -> tuple[PeerClassifier, Any, dict[str, Any]]:
        """Return the model, its columns, and its arguments with who the rows are."""
        X, step = collect_matrix(X, "A formula"), self[0]
        outcomes = collect_vector(params.get("outcomes"))
        context = step.context(X, params.get("hypergraph"), outcomes)
        model, steps = unwrap(self)
        columns = context.columns
        for later in steps[1:]:
            columns = later.transform(columns)
        if context.has_own_hypergraph:
            return model, columns, params
        # The rows are known now, so their index has only to agree with the outcomes'.
        check_labels({"X": X, "outcomes": outcomes})
        columns = columns.reset_index(drop=True) if labels_of(columns) else columns
        return model, columns, params | {"hypergraph": context.identity}

    def _predict(self, X: Features, params: dict[str, Any]) -> Prediction:
        model, columns, params = self._read(X, params)
        return predict_rows(model, columns, **params)

    def predict(self, X: Features, **params: Any) -> Array:
        return self._predict(X, params).labels()

    def predict_proba(self, X: Features, **params: Any) -> Array:
        return self._predict(X, params).chances()

    def predict_log_proba(self, X: Features, **params: Any) -> Array:
        return self._predict(X, params).log_chances()

    def decision_function(self, X: Features, **params: Any) -> Array:
        return self._predict(X, params).decisions()

    def score(
        self,
        X: Features,
        y: Column | None = None,
        sample_weight: ArrayLike | None = None,
        **params: Any,
    ) -> float:
        X = collect_matrix(X, "A formula")
        y = self[0].outcomes(X) if y is None else y
        check_labels({"X": X, "y": y, "sample_weight": sample_weight})
        model, columns, params = self._read(X, params)
        truth, weights = (
            getattr(y, "array", y),
            getattr(sample_weight, "array", sample_weight),
        )
        return score_rows(model, columns, truth, weights, **params)
