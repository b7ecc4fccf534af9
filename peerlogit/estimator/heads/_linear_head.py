"""The paper's model as a head: a linear fit whose covariates are the scores."""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from peerlogit.estimator._fitted_rows import FittedRows
from peerlogit.estimator._identification import evidence_in, identify_rows
from peerlogit.estimator._linear_fit import Effort, LinearFit
from peerlogit.estimator._record import TrainingRecord
from peerlogit.estimator._training import fit_linear
from peerlogit.estimator.heads._head import Head, Query, ScoreStep
from peerlogit.estimator.heads._scorer import Scorer
from peerlogit.estimator.inputs._parameters import Settings
from peerlogit.fitting import Coefficients
from peerlogit.identity import NOBODY, Fingerprint, RowIdentity
from peerlogit.utils import Array, State, single_threaded_blas


@dataclass(frozen=True)
class LinearHead(Head):
    """``record`` knows the rows by X itself, and ``fit`` only by their scores."""

    kind: ClassVar[str] = "linear"
    record: FittedRows
    fit: LinearFit

    @classmethod
    def of(cls, X: Any, scorer: Scorer, settings: Settings) -> Self:
        """Fit the peers beside the training rows' scores."""
        classes, record = scorer.classes, scorer.record
        scores = scorer.scores(X, record.rows.nodes)
        data = FittedRows(
            rows=record.rows,
            has_peers=record.has_peers,
            outcomes=record.outcomes,
            weights=record.weights,
            n_classes=record.n_classes,
            fingerprint=Fingerprint.of(scores),
        )
        with single_threaded_blas():
            linear, found = fit_linear(scores, data, settings)
        return cls(record, LinearFit(classes, linear, found.coefficients))

    @property
    def beta(self) -> Array:
        return self.fit.coefficients.beta

    def _identify(self, query: Query) -> tuple[RowIdentity | None, Array]:
        """Find who the rows are, and each one's fitted node or NOBODY."""
        if not self.record.has_peers:
            return None, np.full(query.X.shape[0], NOBODY)
        evidence = evidence_in(self.record, query.X, query.inputs)
        identity = identify_rows(self.record, evidence, query.hypergraph, query.inputs)
        return identity, identity.fitted_nodes

    def drives(self, query: Query, effort: Effort) -> Array:
        identity, nodes = self._identify(query)
        scores = query.scorer.scores(query.X, nodes)
        evidence = self.fit.evidence(scores, Fingerprint.of(scores), scores, None)
        inputs = {"outcomes": query.inputs["outcomes"]}
        return self.fit.drives(evidence, identity or query.hypergraph, inputs, effort)

    def as_linear_fit(self, query: Query) -> tuple[LinearFit, ScoreStep]:
        identity, nodes = self._identify(query)
        columns = partial(query.scorer.scores, nodes=nodes)
        return self.fit, ScoreStep(columns, self.record.group_columns.labels, identity)

    def to_state(self) -> State:
        coefficients = self.fit.coefficients._asdict()
        return {"record": self.fit.record.to_state(), "coefficients": coefficients}

    @classmethod
    def from_state(cls, state: State, classes: Array, record: FittedRows) -> Self:
        linear = TrainingRecord.from_state(state["record"])
        coefficients = Coefficients(**state["coefficients"])
        return cls(record, LinearFit(classes, linear, coefficients))
