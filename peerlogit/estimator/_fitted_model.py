"""The estimator inside a Pipeline or a search, with X as that estimator sees it."""

from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from peerlogit.estimator._classifier import PeerGroupLogisticRegression
from peerlogit.estimator._faults import repeat_fault
from peerlogit.estimator._fitted_law import Placement, fitted_law, training_law
from peerlogit.estimator._prediction import place_rows
from peerlogit.estimator._record import TrainingRecord
from peerlogit.fitting import Coefficients, Problem
from peerlogit.hypergraph import rows_of
from peerlogit.identity import (
    NOBODY,
    MatrixMatch,
    RowEvidence,
    check_labels,
    check_training_index,
)
from peerlogit.model import Law
from peerlogit.network import Rows
from peerlogit.utils import (
    Array,
    Features,
    Groups,
    Matrix,
    as_remote,
    gathered,
    labelled,
    labels_of,
)


class Population(NamedTuple):
    """Who the rows are, and their sample weights at fit if they had any."""

    rows: Rows
    weights: Array | None
    is_fitted_network: bool

    @property
    def shares(self) -> Array:
        """What each row counts in an average."""
        weights = np.ones(len(self.rows)) if self.weights is None else self.weights
        return weights / weights.sum()

    @property
    def notes(self) -> list[str]:
        if self.weights is None:
            return []
        return ["Means over people use the sample weights of the fit."]

    @property
    def placement(self) -> Placement:
        return Placement(self.rows.network, self.rows.nodes, self.is_fitted_network)


@dataclass(frozen=True)
class FittedModel:
    """A fitted estimator, and some rows after the steps that lead to it."""

    estimator: PeerGroupLogisticRegression
    matrix: Matrix
    evidence: RowEvidence
    X: object  # whatever carries the rows' index, which a step may have dropped
    given: Any  # X as the user passed it
    features: list[str]
    steps: list[Any]

    @classmethod
    def of(cls, model: Any, X: Features) -> "FittedModel":
        return cls._after(*_unwrap(model), X)

    def with_rows(self, X: Features) -> "FittedModel":
        """Return the same model with another X."""
        return self._after(self.estimator, self.steps, X)

    @classmethod
    def _after(
        cls, estimator: PeerGroupLogisticRegression, steps: list[Any], X: Features
    ) -> "FittedModel":
        if steps and hasattr(steps[0], "training_table"):
            X = gathered(X, "A formula")
        table, names = X, getattr(X, "columns", None)
        for step in steps:
            table, names = step.transform(table), _names_after(step, names)
        table = as_remote(table)
        given, X = X, X if steps else labelled(table)
        names = names if _are_text(names) else None
        matrix, evidence = estimator._read(table, labels_of(X) or labels_of(table))
        names = getattr(estimator, "feature_names_in_", names)
        if names is None:
            names = [f"x{column}" for column in range(matrix.shape[1])]
        return cls(estimator, matrix, evidence, X, given, list(map(str, names)), steps)

    @property
    def formula(self) -> Any:
        """The first step, if it is a formula's; else None."""
        is_formula = self.steps and hasattr(self.steps[0], "training_table")
        return self.steps[0] if is_formula else None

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
            *self._features_apart(problem),
            *(self.by_layer("degree") if problem.fit_degree else ()),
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

    def _features_apart(self, problem: Problem) -> list[str]:
        """Quote any feature that has the name of one of the model's own parameters."""
        taken = set(self.by_layer("beta"))
        if problem.fit_intercept:
            taken.add("intercept")
        if problem.fit_degree:
            taken.update(self.by_layer("degree"))
        if problem.has_random_effects:
            taken.add("sigma")
        if problem.has_peers:
            taken.add("beta")  # which stands for every layer's in a Wald test
        return [f"`{name}`" if name in taken else name for name in self.features]

    def training_problem(self, function: str) -> Problem:
        """Return the problem that was fitted, or refuse any other X."""
        if self.evidence.matrix_match is not MatrixMatch.SAME:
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
            is_same = self.evidence.matrix_match.vouches_for_order
            weights = record.weights if is_same else None
            return Population(rows_of([], n_rows), weights, is_fitted_network=False)
        placement = place_rows(
            record, self.evidence, hypergraph, inputs, warn_of_strangers=False
        )
        if (placement.nodes != NOBODY).all():
            counts = np.bincount(placement.nodes, minlength=placement.network.n_nodes)
            needed = record.rows.nodes if placement.is_fitted_network else slice(None)
            if counts.max() == 1 and counts[needed].all():
                rows, weights = Rows(placement.network, placement.nodes), record.weights
                if weights is None or not placement.is_fitted_network:
                    return Population(rows, None, placement.is_fitted_network)
                # People who were held out of the fit get the mean weight.
                by_node = record.rows.spread(weights, weights.mean())
                return Population(rows, rows.take(by_node), is_fitted_network=True)
        raise ValueError(
            f"A simulation needs one row of X for each person, but these {n_rows} rows "
            f"could not be matched to the {len(record.rows)} that were fitted. Pass "
            "all of those in their order, or a whole network as hypergraph=."
        )

    def law(self, population: Population) -> Law:
        """Return the joint law, where the matrix's rows are this population."""
        return fitted_law(
            self.record, self.coefficients, population.placement, self.evidence.scores
        )

    def training_law(self) -> Law:
        """Return the joint law, where the matrix is the training matrix."""
        return training_law(self.record, self.coefficients, self.evidence.scores)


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
