"""The estimator inside a Pipeline or a search, with X as that estimator sees it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from peerlogit._labels import labels_of
from peerlogit._typing import Array, Features, Groups, Matrix
from peerlogit.estimator._classifier import PeerGroupLogisticRegression
from peerlogit.estimator._faults import repeat_fault
from peerlogit.estimator._prediction import law_of, place_rows
from peerlogit.estimator._record import TrainingRecord
from peerlogit.fitting._problem import Coefficients, Problem
from peerlogit.hypergraph._hypergraph import rows_of
from peerlogit.hypergraph._identity import (
    NOBODY,
    Likeness,
    RowEvidence,
    check_labels,
    check_training_index,
)
from peerlogit.hypergraph._rows import Rows
from peerlogit.sampling import Law


class Population(NamedTuple):
    """Who the rows are, and their sample weights at fit if they had any."""

    rows: Rows
    weights: Array | None


@dataclass(frozen=True)
class FittedModel:
    """A fitted estimator, and some rows after the steps that lead to it."""

    estimator: PeerGroupLogisticRegression
    matrix: Matrix
    evidence: RowEvidence
    X: object  # as the user passed it, with the index that a step may have dropped
    features: list[str]

    @classmethod
    def of(cls, model: Any, X: Features) -> "FittedModel":
        estimator, table, names = _unwrap(model, X, getattr(X, "columns", None))
        matrix, evidence = estimator._read(table, labels_of(X) or labels_of(table))
        names = getattr(estimator, "feature_names_in_", names)
        if names is None:
            names = [f"x{column}" for column in range(matrix.shape[1])]
        return cls(estimator, matrix, evidence, X, [str(name) for name in names])

    @property
    def record(self) -> TrainingRecord:
        return self.estimator._record

    @property
    def coefficients(self) -> Coefficients:
        return self.estimator._coefficients()

    @property
    def field(self) -> Array:
        """The training rows × layers local field."""
        return np.reshape(self.estimator.local_field_, (len(self.record.rows), -1))

    @property
    def positive_class(self) -> object:
        return self.estimator.classes_.tolist()[1]

    def fault_notes(self) -> tuple[str, ...]:
        """Warn if the fit failed, and return the same words as notes."""
        return repeat_fault(self.record.fault)

    def by_layer(self, name: str) -> list[str]:
        """Name something that each layer has."""
        layers = self.record.rows.network.layer_names if self.record.has_peers else ()
        return [name] if len(layers) == 1 else [f"{name}[{each}]" for each in layers]

    def parameters(self, problem: Problem) -> tuple[Array, Array]:
        """Return the names and the places of the coefficients that a table shows."""
        places = problem.split(np.arange(problem.n_params))
        degrees = self.by_layer("degree") * problem.fit_degree
        sigma = ["sigma"] * len(places.sigma)
        names = ["intercept", *self.features, *degrees, *sigma, *self.by_layer("beta")]
        is_shown = problem.is_used
        is_shown[0] = problem.fit_intercept and not problem.has_fixed_effects
        order = np.concatenate([*places[:3], places.beta, places.sigma])
        order = order[is_shown[order]]
        return np.array(names, dtype=object)[order], order

    def training_problem(self, function: str) -> Problem:
        """Return the problem that was fitted, or refuse any other X."""
        if self.evidence.likeness is not Likeness.SAME:
            raise ValueError(
                f"{function} needs the training matrix, which the model does not keep, "
                f"but this X differs from it ({self.matrix.shape[0]} rows here, "
                f"{len(self.record.rows)} at fit). Pass the X that was given to fit, "
                "in the same order. If a Pipeline's step transforms differently at "
                "fit, as TargetEncoder does, apply that step first."
            )
        if self.record.has_peers:
            check_training_index(self.record, self.X)
        return self.record.problem(self.matrix)

    def population(self, hypergraph: Groups | None, **others: object) -> Population:
        """Find the rows' nodes, for a simulation of their whole network.

        ``others`` are further inputs of the call, whose labels must agree.
        """
        inputs = {"X": self.X, **others}
        record, n_rows = self.record, self.matrix.shape[0]
        if not record.has_peers:
            if hypergraph is not None:
                raise ValueError(
                    "The model was fitted without a hypergraph. Refit with it."
                )
            check_labels(inputs)
            is_same = self.evidence.likeness.vouches_for_order
            return Population(rows_of([], n_rows), record.weights if is_same else None)
        placement = place_rows(
            record, self.evidence, hypergraph, inputs, warn_of_strangers=False
        )
        if (placement.nodes != NOBODY).all():
            counts = np.bincount(placement.nodes, minlength=placement.network.n_nodes)
            needed = record.rows.nodes if placement.is_fitted_network else slice(None)
            if counts.max() == 1 and counts[needed].all():
                rows, weights = Rows(placement.network, placement.nodes), record.weights
                if weights is None or not placement.is_fitted_network:
                    return Population(rows, None)
                # People who were held out of the fit get the mean weight.
                by_node = record.rows.spread(weights, weights.mean())
                return Population(rows, rows.take(by_node))
        raise ValueError(
            f"A simulation needs one row of X for each person, but these {n_rows} rows "
            f"could not be matched to the {len(record.rows)} that were fitted. Pass "
            "all of those in their order, or a whole network as hypergraph=."
        )

    def law(self, rows: Rows) -> Law:
        """Return the joint law, where these rows are those of the matrix."""
        scores = rows.spread(self.evidence.scores, self.record.typical_score)
        return law_of(self.record, self.coefficients, rows.network, scores)


def _unwrap(
    model: Any, X: Any, names: Any
) -> tuple[PeerGroupLogisticRegression, Any, Any]:
    if isinstance(model, PeerGroupLogisticRegression):
        check_is_fitted(model)
        return model, X, names if _are_text(names) else None
    if isinstance(model, FrozenEstimator):
        return _unwrap(model.estimator, X, names)
    if isinstance(model, Pipeline):
        check_is_fitted(model)
        for _, step in model.steps[:-1]:
            if step is not None and step != "passthrough":
                X, names = step.transform(X), _names_after(step, names)
        return _unwrap(model[-1], X, names)
    if hasattr(model, "best_estimator_"):
        return _unwrap(model.best_estimator_, X, names)
    raise TypeError(
        "model must be a fitted PeerGroupLogisticRegression, a Pipeline that ends in "
        f"one, or a search fitted with refit=True; got {type(model).__name__}."
    )


def _are_text(names: Any) -> bool:
    return names is not None and all(isinstance(name, str) for name in names)


def _names_after(step: Any, names: Any) -> Any:
    if not hasattr(step, "get_feature_names_out"):
        return None
    # A step that saw names at fit knows them, and refuses them in another order.
    is_told = _are_text(names) and not hasattr(step, "feature_names_in_")
    try:
        return step.get_feature_names_out(list(names) if is_told else None)
    except AttributeError:  # it wraps a transformer that names nothing
        return None
