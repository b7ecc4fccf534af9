"""What a classifier hands to its head, and what every head answers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from peerlogit.estimator._fitted_rows import FittedRows
from peerlogit.estimator._linear_fit import Effort, LinearFit
from peerlogit.estimator.heads._scorer import Scorer
from peerlogit.estimator.inputs._outcomes import read_outcomes
from peerlogit.identity import RowIdentity
from peerlogit.utils import Array, Groups, Matrix, State

if TYPE_CHECKING:
    from pandas import DataFrame

    from peerlogit.estimator.urn._joint_law import UrnLaw

ONLY_FOR_THE_URN = (
    "{} needs the urn. Fit again with interaction='urn', and with groups= or a "
    "hypergraph."
)


def require_rows(X: Any) -> None:
    if not X.shape[0]:
        raise ValueError("X has no rows. Pass at least one.")


class Query(NamedTuple):
    """One call on a fitted classifier."""

    #: The table, whose columns have been checked.
    X: Any
    #: The call's argument, or who a formula has found the rows to be.
    hypergraph: Groups | RowIdentity | None
    #: X and the call's other arguments by name, whose indexes must agree.
    inputs: Mapping[str, object]
    scorer: Scorer

    @property
    def outcomes(self) -> Array | None:
        """The classes that the call has given as ``outcomes=``."""
        if (given := self.inputs.get("outcomes")) is None:
            return None
        return read_outcomes(given, "outcomes", self.X.shape[0], self.scorer.classes)


@dataclass(frozen=True)
class ScoreStep:
    """From a classifier's X to the columns of the linear fit that effects read.

    Its functions take a checked table of the same people, perhaps with other values.
    """

    columns: Callable[[Any], Matrix]
    #: Returns the table's labels in each layer of the linear fit.
    groups: Callable[[Any], Mapping[str, Array]]
    identity: RowIdentity | None
    #: Under the urn, where one row's covariates may enter the columns of others.
    urn: "UrnLaw | None" = None


class Head(ABC):
    """The peers' part of a classifier, fitted beside the covariates' scores.

    A head never changes. It keeps the training rows, which the classifier stores.
    """

    #: Its name in a saved model.
    kind: ClassVar[str]

    @property
    @abstractmethod
    def beta(self) -> Array:
        """The coefficient of the peers' outcomes in each layer."""

    @property
    def crosses(self) -> tuple[tuple[int, ...], ...]:
        """The columns of groups that it has crossed, by their places among those."""
        return ()

    @abstractmethod
    def drives(self, query: Query, effort: Effort) -> Array:
        """Return each row's drive, given every known outcome but its own."""

    @abstractmethod
    def as_linear_fit(self, query: Query) -> tuple[LinearFit, ScoreStep]:
        """Restate the model of these people, for effects and simulations."""

    def updated(self, query: Query, outcomes: Array) -> Self:
        """Return the head with these rows' outcomes among its own."""
        raise ValueError(ONLY_FOR_THE_URN.format("update"))

    def explain(self, query: Query, by: str) -> "DataFrame":
        """Split each row's log-odds by "layer", or by "column", without crosses."""
        raise ValueError(ONLY_FOR_THE_URN.format("explain"))

    @abstractmethod
    def to_state(self) -> State:
        """Return plain arrays and numbers, without the training rows."""

    @classmethod
    @abstractmethod
    def from_state(cls, state: State, classes: Array, record: FittedRows) -> Self:
        """Rebuild a head from what ``to_state`` returned."""
