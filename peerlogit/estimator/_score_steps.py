"""The step from a ``PeerGroupClassifier``'s X to the columns of a linear model.

Effects and simulations read that linear model, and follow a changed X through the step.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from peerlogit.estimator.urn._joint_law import UrnLaw
from peerlogit.identity import Request
from peerlogit.utils import Array, Matrix


@dataclass(frozen=True)
class ScoreStep:
    """Its functions take a table of the same people, perhaps with other values."""

    transform: Callable[[Any], Matrix]
    #: Returns the table's labels in each layer of the linear model.
    groups: Callable[[Any], Mapping[str, Array]]
    request: Request | None
    #: The names of X's columns that are no covariates.
    labels: list[Any]
    #: Under the urn, where one row's covariates may enter the columns of others.
    urn: UrnLaw | None = None
