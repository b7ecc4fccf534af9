"""What the rest of the package may ask of the step that reads a user's table.

``formula`` lies above this package, so its answers come through these interfaces.
"""

from collections.abc import Callable, Hashable, Iterator
from typing import TYPE_CHECKING, Any, Protocol, Self, runtime_checkable

import numpy as np

from peerlogit.estimator._population import Population
from peerlogit.identity import RowIdentity
from peerlogit.utils import Array, Features, Groups, Matrix

if TYPE_CHECKING:
    from peerlogit.estimator._fitted_model import FittedModel

#: The code of a training row of which another table says nothing.
NOT_LISTED = -2


class Variable(Protocol):
    """A column of X, and the first step's reading of it."""

    column: Any
    #: Its values at fit, where the model remembers them, and otherwise ``column``.
    seen: Any

    @property
    def levels(self) -> list[Any] | None:
        """Its values that have coefficients, if it is known to be a category."""

    @property
    def has_jumps(self) -> bool:
        """Whether a term compares it, rounds it or puts it in bands."""

    @property
    def ties(self) -> Matrix | None:
        """Edges × rows, where it also enters the peers' columns."""

    def columns(self, own: Array | None = None, peers: Array | None = None) -> Any:
        """Return the table with these values for people themselves, and for peers."""


class TreatedPeers(Protocol):
    """The columns when some people are treated, where that reaches their peers' too."""

    #: Edges × rows, if it does reach them, and marks on the rows whose treatment does.
    ties: Matrix | None
    reaches_peers: Array

    def columns(self, own: Array, peers: Array) -> Any:
        """``own`` marks the treated for their own terms, ``peers`` for the others'."""

    def nudges(self, treated: Array) -> Iterator[tuple[Any, Callable[[Array], Array]]]:
        """Yield the columns with one more treated peer, and a way to credit those."""


class PanelView(Protocol):
    """A table's rows as the waves of a panel."""

    #: Each row's wave, as its place in their order.
    numbers: Array
    n_people: int
    #: Each row's person, as a number, and the column that names them.
    persons: Array
    id: Hashable
    #: The column of waves, or None for one survey with a table of ties.
    time: Hashable
    #: The layers that have a group of their own for each label in each wave.
    layers_in_each_wave: tuple[str, ...]

    def count_edges(self) -> list[int]:
        """Count each layer's ties or groups, once however many waves they last."""

    def simulate(
        self,
        fitted: "FittedModel",
        population: Population,
        count: int,
        rng: np.random.Generator,
        verbose: int,
    ) -> Array:
        """Return nodes × histories of classes, with lags that follow the draws."""


class Frontend:
    """One table, once it has been read.

    This class is for arrays and plain tables, which go on to the steps as they are.
    A formula's answers more.
    """

    #: Who the rows are, if reading them has settled that.
    identity: RowIdentity | None = None
    #: The user's columns from which the model's are made, if that is known.
    variables: list[Hashable] | None = None
    #: Rows × columns: the cells that had no value, and were filled.
    gaps: Array | None = None
    waves: PanelView | None = None
    #: The column that the sample weights came from, if that is known.
    weight_column: Hashable = None
    #: What a summary should say of the reading.
    notes: tuple[str, ...] = ()

    def __init__(self, given: Features) -> None:
        #: X as the user passed it, and what the next step receives.
        self.given: Any = given
        self.table: Any = given

    @property
    def has_waves(self) -> bool:
        return self.waves is not None and self.waves.time is not None

    def transform(self, X: Features) -> Any:
        """Return what the next step would receive of another table."""
        return X

    def with_values(self, X: Features) -> "Frontend":
        """Read other values of the same rows."""
        return Frontend(X)

    def training_rows(self) -> "Frontend | None":
        """Read the table that was fitted, if the model holds it."""
        return None

    def held_column(self, name: str) -> Any:
        """Return a column of the table that was fitted, if the model holds it."""
        return None

    def of_training_rows(self, codes: Array) -> Array:
        """Turn a code for each of these rows into one for each training row."""
        return codes

    def variable(self, name: Hashable) -> Variable | None:
        """Return one of ``variables``, or None for any other name."""
        return None

    def treated_peers(self, on: Self, reaches_unsampled: bool) -> TreatedPeers | None:
        """Mix these rows, untreated, with the treated ones, if rows can share terms."""
        return None


@runtime_checkable
class TableReader(Protocol):
    """A Pipeline's first step that has a frontend of its own."""

    def frontend(
        self, X: Features, hypergraph: Groups | None, outcomes: Any
    ) -> Frontend:
        """Read a table, with what else the call says of its rows."""
