"""The estimator inside a Pipeline or a search, with X as that estimator sees it."""

from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from peerlogit._labels import labels_of
from peerlogit._remote import as_remote, labelled
from peerlogit._typing import Array, Features, Groups, Matrix
from peerlogit.estimator._classifier import PeerGroupLogisticRegression
from peerlogit.estimator._faults import repeat_fault
from peerlogit.estimator._inputs import read_features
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
    steps: list[Any]

    @classmethod
    def of(cls, model: Any, X: Features) -> "FittedModel":
        estimator, steps = _unwrap(model)
        table, names = X, getattr(X, "columns", None)
        for step in steps:
            table, names = step.transform(table), _names_after(step, names)
        table = as_remote(table)
        X = X if steps else labelled(table)
        names = names if _are_text(names) else None
        matrix, evidence = estimator._read(table, labels_of(X) or labels_of(table))
        names = getattr(estimator, "feature_names_in_", names)
        if names is None:
            names = [f"x{column}" for column in range(matrix.shape[1])]
        return cls(estimator, matrix, evidence, X, [str(name) for name in names], steps)

    @property
    def variables(self) -> list[str] | None:
        """The table's variables, if the first step is a formula."""
        return getattr(self.steps[0], "variables_", None) if self.steps else None

    def transformed(self, table: Features, hold_peers: bool) -> Matrix:
        """Return the matrix for an edited copy of X, with or without peers' changes."""
        for step in self.steps:
            if step is self.steps[0] and self.variables is not None:
                table = step.transform_edited(table, self.X, hold_peers)
            else:
                table = step.transform(table)
        return read_features(self.estimator, table, reset=False)[0]

    @property
    def record(self) -> TrainingRecord:
        return self.estimator._record

    @property
    def coefficients(self) -> Coefficients:
        return self.estimator._coefficients()

    @property
    def field(self) -> Array:
        """The training rows × layers local field."""
        return np.reshape(
            self.estimator.local_field_,
            (len(self.record.rows), *self.record.family.shape, -1),
        )

    @property
    def positive_class(self) -> object:
        """The second of two classes; None for more."""
        classes = self.estimator.classes_.tolist()
        return classes[1] if len(classes) == 2 else None

    def fault_notes(self) -> tuple[str, ...]:
        """Warn if the fit failed, and return the same words as notes."""
        return repeat_fault(self.record.fault)

    def by_layer(self, name: str) -> list[str]:
        """Name something that each layer has."""
        layers = self.record.rows.network.layer_names if self.record.has_peers else ()
        return [name] if len(layers) == 1 else [f"{name}[{each}]" for each in layers]

    def by_class(self, names: list[str], first: int = 0) -> Array:
        """Repeat some names for each class, if there are more than two."""
        if self.record.family.shape:
            classes = self.estimator.classes_.tolist()[first:]
            names = [f"{name}[{each}]" for each in classes for name in names]
        return np.array(names, dtype=object)

    def parameters(self, problem: Problem) -> tuple[Array, Matrix]:
        """Return a table's names, and a matrix from the coefficients to its rows."""
        count, is_used = problem.n_params, problem.is_used
        places, identity = (
            problem.split(np.arange(count)),
            sp.eye_array(count, format="csr"),
        )
        is_used[places.intercept] = (
            problem.fit_intercept and not problem.has_fixed_effects
        )
        of_h = np.concatenate(
            [places.intercept, places.coef.ravel(), places.degree.ravel()]
        )
        of_h = of_h.reshape(-1, len(places.intercept))  # columns × classes
        names = [
            "intercept",
            *self.features,
            *self.by_layer("degree") * problem.fit_degree,
        ]
        names, of_h = (
            list(compress(names, is_used[of_h[:, 0]])),
            of_h[is_used[of_h[:, 0]]],
        )
        rows = [identity[column] for column in of_h.T]
        rows = [each - rows[0] for each in rows[1:]] or rows
        last = np.append(places.beta, places.sigma)
        others = compress([*self.by_layer("beta"), "sigma"], is_used[last])
        return (
            np.array([*self.by_class(names, first=1), *others], dtype=object),
            sp.vstack([*rows, identity[last[is_used[last]]]], format="csr"),
        )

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

    def law(self, rows: Rows, other: Coefficients | None = None) -> Law:
        """Return the joint law, where these rows are those of the matrix."""
        scores = self.evidence.scores if other is None else other.scores(self.matrix)
        by_node = rows.spread(scores, self.record.typical_score)
        return law_of(self.record, other or self.coefficients, rows.network, by_node)


def _unwrap(model: Any) -> tuple[PeerGroupLogisticRegression, list[Any]]:
    """Return the estimator, and the steps that lead to it."""
    if isinstance(model, PeerGroupLogisticRegression):
        check_is_fitted(model)
        return model, []
    if isinstance(model, FrozenEstimator):
        return _unwrap(model.estimator)
    if isinstance(model, Pipeline):
        check_is_fitted(model)
        steps = [
            step for _, step in model.steps[:-1] if step not in (None, "passthrough")
        ]
        estimator, later = _unwrap(model[-1])
        return estimator, steps + later
    if hasattr(model, "best_estimator_"):
        return _unwrap(model.best_estimator_)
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
