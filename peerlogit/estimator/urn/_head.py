"""The urn as a classifier's head, on columns of labels."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from peerlogit.estimator._fitted_rows import FittedRows
from peerlogit.estimator._identification import evidence_in
from peerlogit.estimator._linear_fit import Effort, LinearFit
from peerlogit.estimator.heads._head import Head, Query, ScoreStep
from peerlogit.estimator.heads._scorer import Scorer
from peerlogit.estimator.inputs._parameters import Settings
from peerlogit.estimator.urn._crosses import all_pairs
from peerlogit.estimator.urn._explanation import Parts, explanation
from peerlogit.estimator.urn._joint_law import UrnLaw
from peerlogit.estimator.urn._model import Batch, UrnModel
from peerlogit.estimator.urn._reading import fitted_rows, groups_of, place, read_times
from peerlogit.estimator.urn._times import Clock
from peerlogit.identity import MatrixMatch, read_ids
from peerlogit.utils import Array, State

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class UrnHead(Head):
    """It reads a call's table in the terms of its ``UrnModel``."""

    kind: ClassVar[str] = "urn"
    classes: Array
    record: FittedRows
    model: UrnModel

    @classmethod
    def of(
        cls,
        X: Any,
        scorer: Scorer,
        settings: Settings,
        crosses: list[tuple[int, ...]] | None,
    ) -> Self:
        """Fit the urn beside the rows' scores. ``crosses`` is None for all pairs."""
        classes, record = scorer.classes, scorer.record
        scores = scorer.scores(X, record.rows.nodes)
        columns, clock = record.group_columns, None
        if columns.time_positions:
            clock = Clock.of(columns.times(X)["time"], "time")
        keys = fitted_rows(record.rows.network)
        model = UrnModel.fit(
            Batch(keys, scores, *read_times(record, clock, X)),
            record.outcomes,
            record.weights,
            record.family,
            all_pairs(keys.groups) if crosses is None else crosses,
            clock,
            fit_degree=settings.fit_degree,
            n_jobs=settings.n_jobs,
        )
        return cls(classes, record, model)

    @property
    def beta(self) -> Array:
        return self.model.urn.beta[: len(self.record.group_columns.layers)].copy()

    @property
    def crosses(self) -> tuple[tuple[int, ...], ...]:
        return self.model.ledger.layers[len(self.record.group_columns.layers) :]

    def _batch(self, query: Query) -> Batch:
        if not query.X.shape[0]:
            raise ValueError("X has no rows. Pass at least one.")
        keys = place(self.record, query.X, query.hypergraph, query.inputs)
        times = read_times(self.record, self.model.clock, query.X)
        return Batch(keys, query.scorer.scores(query.X, keys.nodes), *times)

    def drives(self, query: Query, effort: Effort) -> Array:
        return self.model.drives(self._batch(query), query.outcomes)

    def updated(self, query: Query, outcomes: Array) -> Self:
        if (ids := self.record.group_columns.ids(query.X)) is not None:
            read_ids(ids, "Send each row once in a call.")
        if not len(outcomes):
            return self
        model = self.model.updated(
            self._batch(query), outcomes, has_ids=ids is not None
        )
        return replace(self, model=model)

    def explain(self, query: Query) -> "DataFrame":
        model, batch, columns = (
            self.model,
            self._batch(query),
            self.record.group_columns,
        )
        blocks = [peers for _, peers in model.peers(batch, None)]
        counts = np.concatenate([each.counts for each in blocks], axis=1)
        pulls = np.concatenate(list(map(model.urn.pulls, blocks)), axis=1)
        names = [
            ":".join(columns.layers[at] for at in each) for each in model.ledger.layers
        ]
        parts = Parts(pulls, counts, counts.sum(axis=-1))
        return explanation(model.own.drives(batch.scores), parts, names, self.classes)

    def as_linear_fit(self, query: Query) -> tuple[LinearFit, ScoreStep]:
        record, batch = self.record, self._batch(query)
        law, keys = UrnLaw(self.model, batch), batch.keys
        is_training = np.array_equal(keys.nodes, record.rows.nodes) and (
            evidence_in(record, query.X, query.inputs).matrix_match is MatrixMatch.SAME
        )
        fit, identity = law.linear_fit(record, self.classes, is_training=is_training)

        def groups_in(table: Any) -> Array:
            if query.hypergraph is not None:
                return keys.groups
            return groups_of(record, record.group_columns.labels(table))

        def columns(table: Any) -> Array:
            return law.columns(query.scorer.scores(table, keys.nodes), groups_in(table))

        return fit, ScoreStep(
            columns, lambda table: law.labels(groups_in(table)), identity, law
        )

    def to_state(self) -> State:
        return self.model.to_state()

    @classmethod
    def from_state(cls, state: State, classes: Array, record: FittedRows) -> Self:
        return cls(classes, record, UrnModel.from_state(state))
