"""A fitted classifier, as effects and simulations read it."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from peerlogit.estimator._any_classifier import PeerGroupClassifier
from peerlogit.estimator.inputs._group_columns import column_names
from peerlogit.identity import check_same_ids
from peerlogit.utils import Array, Groups, Matrix


class ClassifierStep:
    """A fitted classifier, for some people, as a step that leads to a linear fit.

    Effects and simulations read that fit, and follow a changed X through the step.
    """

    def __init__(
        self,
        model: PeerGroupClassifier,
        X: Any,
        hypergraph: Groups | None,
        inputs: Mapping[str, object],
    ) -> None:
        query = model._query(X, hypergraph, inputs)
        self._checked = partial(model._checked, reset=False)
        self.fit, self._step = model._head.as_linear_fit(query)
        self.identity, self.urn = self._step.identity, self._step.urn
        self._ids_in = model._record.group_columns.ids
        self._ids = self._ids_in(query.X)
        names = column_names(query.X) or range(np.shape(query.X)[-1])
        labels = [names[at] for at in model._record.group_columns.taken]
        #: The names of X's columns that are no covariates, also before a Pipeline.
        self.labels = labels + [str(name).rpartition("__")[2] for name in labels]

    def transform(self, X: Any) -> Matrix:
        """Return the linear fit's columns, for other values of the same people."""
        X = self._checked(X)
        check_same_ids(self._ids, self._ids_in(X))
        return self._step.columns(X)

    def groups(self, X: Any) -> Mapping[str, Array]:
        """Return their labels in each layer of the linear fit."""
        return self._step.groups(self._checked(X))
