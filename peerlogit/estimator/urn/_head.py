"""The urn as a classifier's head, on columns of labels."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from peerlogit.estimator._fitted_rows import FittedRows
from peerlogit.estimator._linear_fit import Effort, LinearFit
from peerlogit.estimator.heads._head import Head, Query, ScoreStep, require_rows
from peerlogit.estimator.heads._scorer import Scorer
from peerlogit.estimator.inputs._parameters import Settings
from peerlogit.estimator.urn._crosses import all_pairs
from peerlogit.estimator.urn._explanation import Parts, explanation
from peerlogit.estimator.urn._joint_law import UrnLaw
from peerlogit.estimator.urn._model import Batch, UrnModel
from peerlogit.estimator.urn.rows._copies import warn_of_copies
from peerlogit.estimator.urn.rows._keys import fitted_keys
from peerlogit.estimator.urn.rows._register import Register
from peerlogit.estimator.urn.rows._times import (
    Clock,
    name_of,
    read_times,
    warn_of_open_outcomes,
)
from peerlogit.exceptions import IdentifiabilityWarning
from peerlogit.utils import Array, State, warn

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class UrnHead(Head):
    """It reads a call's table in the terms of its ``UrnModel``."""

    kind: ClassVar[str] = "urn"
    classes: Array
    record: FittedRows
    known: Register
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
        keys = fitted_keys(record.rows.network)
        times, known_at = read_times(columns, clock, X, record.outcomes)
        if clock is None:
            warn_of_copies(record, keys.groups)
        else:
            name = name_of("known_at", columns, X)
            warn_of_open_outcomes(times, known_at, record.outcomes, name)
        model = UrnModel.fit(
            Batch(keys, scores, times, known_at),
            record.outcomes,
            record.weights,
            record.family,
            all_pairs(keys.groups) if crosses is None else crosses,
            clock,
            fit_degree=settings.fit_degree,
            n_jobs=settings.n_jobs,
        )
        if clock is not None and not model.urn.beta.any():
            names = (name_of(each, columns, X) for each in ("time", "known_at"))
            warn(
                f"Under {' and '.join(names)}, no row can see a peer: none of its "
                "groups' outcomes was known before its time. So the peers get no pull. "
                "Check that both columns are in one unit, and that known_at is when "
                "each outcome became known, and not when the table was made.",
                IdentifiabilityWarning,
            )
        return cls(classes, record, Register.of(record, times), model)

    @property
    def beta(self) -> Array:
        return self.model.urn.beta[: len(self.record.group_columns.layers)].copy()

    @property
    def crosses(self) -> tuple[tuple[int, ...], ...]:
        return self.model.ledger.layers[len(self.record.group_columns.layers) :]

    def _read(self, query: Query, outcomes: Array | None) -> tuple[Batch, Register]:
        """Return a prediction's rows, and a register that has all their labels."""
        require_rows(query.X)
        times, known_at = self._times(query, outcomes)
        keys, register = self.known.place(query, times)
        scores = query.scorer.scores(query.X, keys.nodes)
        return Batch(keys, scores, times, known_at), register

    def _times(self, query: Query, outcomes: Array | None) -> tuple[Array, Array]:
        return read_times(
            self.record.group_columns, self.model.clock, query.X, outcomes
        )

    def drives(self, query: Query, effort: Effort) -> Array:
        outcomes = query.outcomes
        return self.model.drives(self._read(query, outcomes)[0], outcomes)

    def updated(self, query: Query, outcomes: Array) -> Self:
        if not len(outcomes):
            return self
        times, known_at = self._times(query, outcomes)
        keys, register = self.known.enter(query, times, outcomes)
        batch = Batch(keys, query.scorer.scores(query.X, keys.nodes), times, known_at)
        return replace(self, known=register, model=self.model.updated(batch, outcomes))

    def explain(self, query: Query, by: str) -> "DataFrame":
        columns = self.record.group_columns.layers
        runs = list(self.model.read(self._read(query, None)[0], None))
        counts = np.concatenate([each.peers.counts for each in runs], axis=1)
        pulls = np.concatenate([each.pulls for each in runs], axis=1)
        layers = self.model.ledger.layers
        if by == "column":
            for cross, pull in zip(self.crosses, pulls[len(columns) :], strict=True):
                pulls[list(cross)] += pull / len(cross)
            layers = layers[: len(columns)]
            counts, pulls = counts[: len(columns)], pulls[: len(columns)]
        names = [":".join(columns[at] for at in each) for each in layers]
        own = np.concatenate([each.own for each in runs])
        parts = Parts(pulls, counts, counts.sum(axis=-1))
        return explanation(own, parts, names, self.classes)

    def as_linear_fit(self, query: Query) -> tuple[LinearFit, ScoreStep]:
        batch, register = self._read(query, None)
        law, keys = UrnLaw(self.model, batch), batch.keys
        fit, identity = law.linear_fit(self.record, self.classes)

        def groups_in(table: Any) -> Array:
            if query.hypergraph is not None:
                return keys.groups
            return register.groups_in(table)[0]

        def columns(table: Any) -> Array:
            return law.columns(query.scorer.scores(table, keys.nodes), groups_in(table))

        return fit, ScoreStep(
            columns, lambda table: law.labels(groups_in(table)), identity, law
        )

    def to_state(self) -> State:
        return self.model.to_state() | {"register": self.known.to_state()}

    @classmethod
    def from_state(cls, state: State, classes: Array, record: FittedRows) -> Self:
        register = Register.from_state(state["register"], record)
        return cls(classes, record, register, UrnModel.from_state(state))
