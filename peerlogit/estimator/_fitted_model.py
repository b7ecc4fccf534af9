"""The estimator inside a Pipeline or a search, with X as that estimator sees it."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any, cast

import numpy as np
import scipy.sparse as sp
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from peerlogit.engine import Posterior, condition
from peerlogit.estimator._any_classifier import PeerGroupClassifier
from peerlogit.estimator._classifier import PeerGroupLogisticRegression
from peerlogit.estimator._classifier_step import ClassifierStep
from peerlogit.estimator._fitted_law import fitted_law, training_law
from peerlogit.estimator._frontend import Frontend, TableReader
from peerlogit.estimator._identification import identify_rows
from peerlogit.estimator._linear_fit import LinearFit
from peerlogit.estimator._population import Population
from peerlogit.estimator._record import TrainingRecord
from peerlogit.estimator.inputs._features import read_features
from peerlogit.estimator.inputs._group_columns import as_table
from peerlogit.estimator.inputs._outcomes import read_outcomes
from peerlogit.estimator.urn._joint_law import UrnLaw
from peerlogit.fitting import Coefficients, Problem, are_even
from peerlogit.hypergraph import rows_of
from peerlogit.identity import (
    Fingerprint,
    MatrixMatch,
    RowEvidence,
    RowIdentity,
    check_labels,
    check_training_index,
)
from peerlogit.model import Law
from peerlogit.network import likeness_in_edges
from peerlogit.utils import (
    Array,
    Column,
    Features,
    Groups,
    Matrix,
    as_column,
    as_remote,
    dense,
    factorize,
    first_few,
    first_with_index,
    index_carrier,
    labels_of,
    positions_of,
    show,
    table_columns,
)

_NO_COVARIANCE = (
    "{} needs a PeerGroupLogisticRegression. A PeerGroupClassifier's beta has no valid "
    "interval: its scores are themselves estimates, by a method whose error is "
    "unknown, and whatever they miss passes into beta. To report beta, fit the linear "
    "model, with splines and interactions where they are needed."
)


@dataclass(frozen=True)
class FittedModel:
    """A fitted linear model, and some rows after the steps that lead to it."""

    fit: LinearFit
    #: The estimator that checks X's columns, unless they are a classifier's scores.
    estimator: PeerGroupLogisticRegression | None
    matrix: Matrix
    evidence: RowEvidence
    X: object  # whatever carries the rows' index, which a step may have dropped
    features: list[str]
    frontend: Frontend
    #: The steps between the frontend and the estimator.
    steps: list[Any]
    #: Who the rows are, as far as the call or a step has said.
    hypergraph: Groups | RowIdentity | None

    @classmethod
    def of(
        cls, model: Any, X: Features, hypergraph: Groups | None = None, **others: object
    ) -> "FittedModel":
        """``others`` are further inputs of the call, whose labels must agree."""
        final, steps = unwrap(model)
        frontend, later = Frontend(X), steps
        if steps and isinstance(steps[0], TableReader):
            frontend = steps[0].frontend(X, hypergraph, others.get("outcomes"))
            later = steps[1:]
        table, X = _through(later, frontend.table), frontend.given
        if isinstance(final, PeerGroupLogisticRegression):
            return cls._after(
                final._linear_fit(), final, frontend, later, table, hypergraph
            )
        inputs = {"X": X if labels_of(X) else table, **others}
        step = ClassifierStep(final, table, hypergraph, inputs)
        # The columns are now scores, of which a formula's terms can tell nothing.
        who, scores = step.identity or hypergraph, step.transform(table)
        return cls._after(step.fit, None, Frontend(X), [*steps, step], scores, who)

    def with_rows(self, X: Features) -> "FittedModel":
        """Return the same model and the same people, with other values."""
        frontend, who = self.frontend.with_values(X), self.hypergraph
        table = _through(self.steps, frontend.table)
        if not self.has_linear_scores and isinstance(who, RowIdentity) and who.groups:
            raw = _through(self.steps[:-1], X)
            who = who._replace(groups=self.steps[-1].groups(raw))
        return self._after(self.fit, self.estimator, frontend, self.steps, table, who)

    def on_training_rows(self) -> "FittedModel":
        """Turn to the training table, where the frontend holds it."""
        is_there = self.evidence.matrix_match is MatrixMatch.SAME
        if is_there or (frontend := self.frontend.training_rows()) is None:
            return self
        table = _through(self.steps, frontend.table)
        return self._after(self.fit, self.estimator, frontend, self.steps, table, None)

    # Three unchecked ways to a matrix, each from a later point of the Pipeline.

    def matrix_of(self, X: Features) -> Matrix:
        return self.matrix_after_steps(self.frontend.transform(X))

    def matrix_after_steps(self, table: Any) -> Matrix:
        return self.as_matrix(_through(self.steps, table))

    def as_matrix(self, table: Any) -> Matrix:
        table = self.record.group_columns.covariates(table)
        if sp.issparse(self.matrix):
            return sp.csr_array(table, dtype=float)
        return np.asarray(dense(table), dtype=float)

    @classmethod
    def _after(
        cls,
        fit: LinearFit,
        estimator: PeerGroupLogisticRegression | None,
        frontend: Frontend,
        steps: list[Any],
        table: Any,
        hypergraph: Groups | RowIdentity | None,
    ) -> "FittedModel":
        """``table`` is what the steps have made of the frontend's."""
        columns, X = fit.record.group_columns, frontend.given
        names = getattr(frontend.table, "columns", None)
        for step in steps:
            names = _names_after(step, names)
        table = as_table(table) if columns.taken else as_remote(table)
        carrier = X if steps or frontend.table is not X else index_carrier(table)
        if estimator is None:
            matrix, fingerprint = table, Fingerprint.of(table)
        else:
            matrix, fingerprint = read_features(estimator, table, columns, reset=False)
        evidence = fit.evidence(
            matrix, fingerprint, table, first_with_index(carrier, table)
        )
        names = getattr(
            estimator, "feature_names_in_", names if _are_text(names) else None
        )
        if names is None:
            names = [
                f"x{column}" for column in range(matrix.shape[1] + len(columns.taken))
            ]
        return cls(
            fit=fit,
            estimator=estimator,
            matrix=matrix,
            evidence=evidence,
            X=carrier,
            features=[str(names[at]) for at in columns.others(len(names)).tolist()],
            frontend=frontend,
            steps=steps,
            hypergraph=frontend.identity or hypergraph,
        )

    @property
    def given(self) -> Any:
        """X as the user passed it."""
        return self.frontend.given

    @property
    def has_linear_scores(self) -> bool:
        """False for a ``PeerGroupClassifier``."""
        return self.estimator is not None

    @property
    def is_urn(self) -> bool:
        return not self.has_linear_scores and self.steps[-1].urn is not None

    @property
    def urn(self) -> UrnLaw | None:
        """The urn's law, if through it one row's covariates reach others' columns."""
        law = self.steps[-1].urn if self.is_urn else None
        return None if law is None or law.ties is None else law

    @property
    def variables(self) -> list[Any] | None:
        """The columns of X whose effects users expect, if not those of the matrix."""
        if self.has_linear_scores:
            return self.frontend.variables
        names = [name for name, _ in table_columns(self.given) or ()]
        return [name for name in names if name not in self.steps[-1].labels]

    @property
    def record(self) -> TrainingRecord:
        return self.fit.record

    @property
    def classes(self) -> Array:
        return self.fit.classes

    @property
    def scores(self) -> Array:
        """The part of h that comes from each row of the matrix."""
        return self.evidence.signatures

    @property
    def coefficients(self) -> Coefficients:
        return self.fit.coefficients

    @property
    def field(self) -> Array:
        """The training rows × layers local field."""
        return cast(Array, self.fit.field)

    @property
    def positive_class(self) -> object:
        """The second of two classes; None for more."""
        classes = self.classes.tolist()
        return classes[1] if len(classes) == 2 else None

    @property
    def class_names(self) -> tuple[str, ...]:
        """The classes that ``by_class`` puts in names, if there are more than two."""
        return (
            tuple(map(str, self.classes.tolist())) if self.record.family.shape else ()
        )

    @property
    def weights_name(self) -> str | None:
        """Name the sample weights, unless all the rows that count had the same."""
        if are_even(self.record.weights):
            return None
        return str(self.frontend.weight_column or "yes")

    def class_number(self, label: object) -> int:
        """Find the class that a result is for. With two, the default is the second."""
        classes = self.classes.tolist()
        if label is None and len(classes) == 2:
            return 1
        found = positions_of(as_column([label], "the class"), self.classes)
        if found[0] < 0:
            raise ValueError(
                f"Name the class that is wanted with positive_class=, as one of "
                f"{first_few(classes, 20)}; got {show(label)}."
            )
        return int(found[0])

    def fault_notes(self) -> tuple[str, ...]:
        """Warn if the fit failed, and return the same words as notes."""
        fault = self.record.fault
        return (fault.warn_again(),) if fault else ()

    @property
    def notes_on_effects(self) -> list[str]:
        """Say where a panel's group effects do not last."""
        terms, waves = self.record.terms, self.frontend.waves
        return [
            f"The groups of {name!r} have an effect in each wave, not a lasting one."
            for name in (terms.fixed_effects, terms.random_effects)
            if waves and name in waves.layers_in_each_wave
        ]

    def layers_that_share(self, name: object) -> list[str]:
        """Name the layers whose groups each had one value of a formula's variable."""
        column, rows = self.frontend.held_column(str(name)), self.record.rows
        if column is None:
            return []
        codes = factorize(column, str(name))[0]
        values, network = (
            rows.spread(np.where(codes < 0, np.nan, codes), np.nan),
            rows.network,
        )
        return [
            layer
            for at, layer in enumerate(network.layer_names)
            if likeness_in_edges(network, values, network.edge_layers == at) == 1
        ]

    def is_absorbed(self, name: object) -> bool:
        """Tell whether fixed effects hide a variable's level, whatever its terms."""
        layer = self.record.terms.fixed_effects
        return layer is not None and layer in self.layers_that_share(name)

    def by_layer(self, name: str) -> list[str]:
        """Name something that each layer has."""
        layers = self.record.rows.network.layer_names if self.record.has_peers else ()
        return [name] if len(layers) == 1 else [f"{name}[{each}]" for each in layers]

    def by_class(self, names: list[str], first: int = 0) -> Array:
        """Repeat some names for each class, if there are more than two."""
        if self.record.family.shape:
            classes = self.classes.tolist()[first:]
            names = [f"{name}[{each}]" for each in classes for name in names]
        return np.array(names, dtype=object)

    def parameters(self, problem: Problem) -> tuple[Array, Matrix]:
        """Return a table's names, and a matrix from the coefficients to its rows."""
        count, is_used = problem.layout.size, problem.is_used
        places = problem.layout.split(np.arange(count))
        identity = sp.eye_array(count, format="csr")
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
        names = list(compress(names, is_used[of_h[:, 0]]))
        of_h = of_h[is_used[of_h[:, 0]]]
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
        if not self.has_linear_scores:
            raise ValueError(_NO_COVARIANCE.format(function))
        if self.evidence.matrix_match is not MatrixMatch.SAME:
            raise ValueError(
                f"{function} needs the training matrix, which the model does not keep, "
                f"but this X differs from it ({self.matrix.shape[0]} rows here, "
                f"{len(self.record.rows)} at fit). Pass the X that was given to fit, "
                "in the same order. If a Pipeline's step transforms differently at "
                "fit, as TargetEncoder does, apply that step first."
            )
        if self.record.labelled_rows is not None:
            check_training_index(self.record, self.X)
        return self.record.problem(self.matrix)

    def identity(self, **others: object) -> RowIdentity:
        """Find who the rows are. ``others`` are as in :meth:`of`."""
        inputs = {"X": self.X, **others}
        if self.record.has_peers:
            return identify_rows(self.record, self.evidence, self.hypergraph, inputs)
        if self.hypergraph is not None:
            raise ValueError(
                "The model was fitted without a hypergraph. Refit with it."
            )
        check_labels(inputs)
        if self.has_linear_scores and self.evidence.matrix_match.vouches_for_order:
            rows = self.record.rows
            return RowIdentity(rows.network, rows.nodes, n_fitted=len(rows))
        rows = rows_of([], self.matrix.shape[0])
        return RowIdentity(rows.network, rows.nodes)

    def population(self, outcomes: Column | None = None) -> Population:
        """Place the rows for a simulation, which holds any ``outcomes`` fixed."""
        population = Population.of(self.record, self.identity(outcomes=outcomes))
        if outcomes is None:
            return population
        n_rows, classes = self.matrix.shape[0], self.classes
        return population.holding(read_outcomes(outcomes, "outcomes", n_rows, classes))

    @property
    def groups(self) -> Mapping[str, Array]:
        """The rows' labels in each layer, where X has columns of them."""
        if isinstance(self.hypergraph, RowIdentity):
            return self.hypergraph.groups
        return self.evidence.groups if self.hypergraph is None else {}

    def law(self, population: Population) -> Law:
        """Return the joint law, where the matrix's rows are this population."""
        return fitted_law(
            self.record, self.coefficients, population.placement, self.scores
        )

    def training_law(self) -> Law:
        """Return the joint law, where the matrix is the training matrix."""
        return training_law(self.record, self.coefficients, self.scores)

    def given_the_past(self, law: Law) -> Posterior:
        """Condition that law on nothing, or in a panel on the rows that were given."""
        return condition(law, self.population().known if self.frontend.waves else None)


def _through(steps: list[Any], table: Any) -> Any:
    for step in steps:
        table = step.transform(table)
    return table


def unwrap(
    model: Any,
) -> tuple[PeerGroupLogisticRegression | PeerGroupClassifier, list[Any]]:
    """Return the estimator, and the steps that lead to it."""
    if isinstance(model, PeerGroupLogisticRegression | PeerGroupClassifier):
        check_is_fitted(model)
        return model, []
    if isinstance(model, FrozenEstimator):
        return unwrap(model.estimator)
    if isinstance(model, Pipeline):
        check_is_fitted(model)
        steps = [
            step for _, step in model.steps[:-1] if step not in (None, "passthrough")
        ]
        estimator, later = unwrap(model[-1])
        return estimator, steps + later
    if hasattr(model, "best_estimator_"):
        return unwrap(model.best_estimator_)
    raise TypeError(
        "model must be a fitted PeerGroupLogisticRegression or PeerGroupClassifier, a "
        "Pipeline that ends in one, or a search fitted with refit=True; got "
        f"{type(model).__name__}."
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
