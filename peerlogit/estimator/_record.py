"""What a fitted linear model remembers of its training data, and how that is saved."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from peerlogit.estimator._faults import Fault
from peerlogit.estimator._fitted_rows import FittedRows
from peerlogit.fitting import Options, Problem
from peerlogit.model import UNKNOWN, Structure, Terms
from peerlogit.utils import Array, Matrix, State


@dataclass(frozen=True, kw_only=True)
class TrainingRecord(FittedRows):
    """The training rows of a linear model, with the settings and faults of its fit.

    The settings are kept apart from the estimator's parameters, so that a later
    ``set_params`` cannot change what the fitted coefficients mean.
    """

    terms: Terms
    fit_intercept: bool
    fit_degree: bool
    options: Options
    seed: int
    #: X @ coef + intercept for each row. It is NaN where an older format had none.
    scores: Array
    #: The score of a node that had no row.
    typical_score: Array
    at_bound: bool = False
    #: Why the estimate is not a proper maximum, if it is not.
    fault: Fault | None = None
    #: A simulated likelihood's largest Monte Carlo error, in standard errors.
    noise: float = 0.0
    #: False if the estimate may depend on the seed.
    mixed: bool = True
    #: Marks the parameters that ran away, if any did.
    separating: Array | None = None
    #: 2 × covariates: both values of each that seemed to have only two, else NaN.
    two_values: Array | None = None
    #: As in ``Problem``.
    roles: Array | None = None
    absent_outcomes: Array | None = None
    incomplete_shift: float = 0.0

    @property
    def signatures(self) -> Array:
        """The scores, which tell rows apart as well as hashes would, at no cost."""
        return self.scores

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

    def to_state(self) -> State:
        return super().to_state() | {
            "terms": self.terms._asdict(),
            "options": self.options._asdict(),
            "fault": self.fault and tuple(self.fault),
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        rebuilt: State = {
            "terms": Terms(**state["terms"]),
            "options": Options(**state["options"]),
            "fault": state["fault"] and Fault(*state["fault"]),
        }
        return super().from_state(state | rebuilt)
