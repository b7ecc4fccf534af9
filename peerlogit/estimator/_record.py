"""What a fitted model remembers of its training data, and how that is saved."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

from peerlogit.estimator._faults import Fault
from peerlogit.estimator._group_columns import GroupColumns
from peerlogit.fitting import Options, Problem
from peerlogit.identity import Fingerprint, RowMatcher, are_ids, hash_scores
from peerlogit.model import UNKNOWN, Family, Structure, Terms, family_of
from peerlogit.network import Rows
from peerlogit.utils import Array, Labels, Matrix


@dataclass(frozen=True)
class TrainingRecord:
    """The network, the outcomes and the settings of a fit. Never X.

    The settings are kept apart from the estimator's parameters, so that a later
    ``set_params`` cannot change what the fitted coefficients mean.
    """

    rows: Rows  # a network without edges where there was no hypergraph
    has_peers: bool
    outcomes: Array
    weights: Array | None
    terms: Terms
    fit_intercept: bool
    fit_degree: bool
    options: Options
    seed: int
    fingerprint: Fingerprint
    #: Whether the pandas index equalled the ids of the rows.
    index_named_nodes: bool
    #: X @ coef + intercept for each row. It is NaN where an older format had none.
    scores: Array
    #: The score of a node that had no row.
    typical_score: Array
    #: Whether those ids ran 0, 1, 2, ..., as any table's do, so that scores must agree.
    index_was_default: bool
    at_bound: bool
    #: Why the estimate is not a proper maximum, if it is not.
    fault: Fault | None
    #: The pandas index at fit, unless it equalled the ids.
    index: Labels | None = None
    #: A simulated likelihood's largest Monte Carlo error, in standard errors.
    noise: float = 0.0
    #: False if the estimate may depend on the seed.
    mixed: bool = True
    #: Marks the parameters that ran away, if any did.
    separating: Array | None = None
    n_classes: int = 2
    outcome_name: str = "y"
    group_columns: GroupColumns = GroupColumns()  # noqa: RUF009
    #: With ``group_columns``, marks the covariates that differ within groups.
    personal_columns: Array | None = None
    #: The names of the levels of the index at fit, which make its labels ids.
    index_names: tuple[str, ...] = ()
    #: 2 × covariates: both values of each that seemed to have only two, else NaN.
    two_values: Array | None = None
    #: As in ``Problem``.
    roles: Array | None = None
    absent_outcomes: Array | None = None
    incomplete_shift: float = 0.0

    @property
    def family(self) -> Family:
        return family_of(self.n_classes)

    @cached_property
    def structure(self) -> Structure:
        return self.terms.on(self.rows.network, self.family)

    @cached_property
    def node_outcomes(self) -> Array:
        absent = self.absent_outcomes
        return self.rows.spread(self.outcomes, UNKNOWN if absent is None else absent)

    @cached_property
    def node_scores(self) -> Array:
        return self.rows.spread(self.scores, self.typical_score)

    @cached_property
    def shares_alone(self) -> Array:
        """The share of the rows that have no peers, in each layer."""
        return (self.rows.take(self.rows.network.degrees()) == 0).mean(axis=0)

    @cached_property
    def matcher(self) -> RowMatcher:
        """The fitted people, for a model whose groups are columns of X."""
        labels = self.rows.labels[0] if self.index_named_nodes else self.index
        return RowMatcher(
            rows=self.rows,
            labels=labels,
            layers=self.group_columns.layers,
            values=hash_scores(self.scores),
            outcomes=self.outcomes,
            has_ids=are_ids(labels),
        )

    @cached_property
    def matcher_of_ids(self) -> RowMatcher:
        """The same, for rows whose index has the name that it had at fit."""
        return replace(self.matcher, has_ids=True)

    @property
    def labelled_rows(self) -> Rows | None:
        """The rows, if an input's index is to be compared with their ids."""
        has_ids = self.group_columns.id_position is not None
        return self.rows if self.has_peers and not has_ids else None

    def problem(self, X: Matrix) -> Problem:
        """Put the training matrix back."""
        peers, table, grouping = self.structure
        return Problem(
            X=X,
            outcomes=self.outcomes,
            weights=self.weights,
            rows=replace(self.rows, network=peers),
            table=table,
            has_peers=self.has_peers,
            fit_intercept=self.fit_intercept,
            fit_degree=self.fit_degree,
            grouping=grouping,
            roles=self.roles,
            absent_outcomes=self.absent_outcomes,
            incomplete_shift=self.incomplete_shift,
        )

    def to_state(self) -> dict[str, Any]:
        """Return plain arrays and numbers: saved models name no private class."""
        return {field.name: getattr(self, field.name) for field in fields(self)} | {
            "rows": self.rows.to_state(),
            "terms": self.terms._asdict(),
            "options": self.options._asdict(),
            "fingerprint": self.fingerprint._asdict(),
            "group_columns": self.group_columns._asdict(),
            "fault": self.fault and tuple(self.fault),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "TrainingRecord":
        rebuilt: dict[str, Any] = {
            "rows": Rows.from_state(state["rows"]),
            "terms": Terms(**state["terms"]),
            "options": Options(**state["options"]),
            "fingerprint": Fingerprint(**state["fingerprint"]),
            "group_columns": GroupColumns(**state["group_columns"]),
            "fault": state["fault"] and Fault(*state["fault"]),
        }
        return cls(**(state | rebuilt))
