"""The step from a ``PeerGroupClassifier``'s X to the columns of a linear model.

Effects and simulations read that linear model, and follow a changed X through the step.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from peerlogit.estimator._any_classifier import PeerGroupClassifier
from peerlogit.estimator._classifier import PeerGroupLogisticRegression
from peerlogit.estimator._group_columns import column_names
from peerlogit.estimator._prediction import evidence_in
from peerlogit.estimator.urn._joint_law import UrnLaw
from peerlogit.estimator.urn._reading import groups_of
from peerlogit.identity import MatrixMatch, RowIdentity
from peerlogit.utils import Array, Groups, Matrix


@dataclass(frozen=True)
class ScoreStep:
    """Its functions take a table of the same people, perhaps with other values."""

    transform: Callable[[Any], Matrix]
    #: Returns the table's labels in each layer of the linear model.
    groups: Callable[[Any], Mapping[str, Array]]
    identity: RowIdentity | None
    #: The names of X's columns that are no covariates.
    labels: list[Any]
    #: Under the urn, where one row's covariates may enter the columns of others.
    urn: UrnLaw | None = None


def as_linear_model(
    model: PeerGroupClassifier,
    X: Any,
    hypergraph: Groups | None,
    inputs: Mapping[str, object],
) -> tuple[PeerGroupLogisticRegression, ScoreStep]:
    """Return what effects and simulations of these people read."""
    record, checked = model._record, partial(model._checked, reset=False)
    X, columns = checked(X), record.group_columns
    names = column_names(X) or range(np.shape(X)[-1])
    labels = [names[at] for at in columns.taken]
    labels += [str(name).rpartition("__")[2] for name in labels]  # before a Pipeline
    if model._urn is None:
        identity, nodes = model._identify(X, hypergraph, inputs)
        return model._peer_model, ScoreStep(
            transform=lambda table: model._scores(checked(table), nodes),
            groups=lambda table: columns.labels(checked(table)),
            identity=identity,
            labels=labels,
        )

    batch = model._batch(model._urn, X, hypergraph, inputs)
    law, keys = UrnLaw(model._urn, batch), batch.keys
    is_training = np.array_equal(keys.nodes, record.rows.nodes) and (
        evidence_in(record, X, inputs).matrix_match is MatrixMatch.SAME
    )
    linear, identity = law.linear_model(record, model.classes_, is_training=is_training)

    def groups_in(table: Any) -> Array:
        if hypergraph is not None:
            return keys.groups
        return groups_of(record, columns.labels(checked(table)))

    def transform(table: Any) -> Array:
        return law.columns(model._scores(checked(table), keys.nodes), groups_in(table))

    return linear, ScoreStep(
        transform, lambda table: law.labels(groups_in(table)), identity, labels, law
    )
