"""The data of one fit, and the coefficients that come out of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from peerlogit._typing import Array, Matrix
from peerlogit.fitting._design import Design, matvec
from peerlogit.fitting._loss import Loss
from peerlogit.hypergraph._field import (
    UNKNOWN,
    conditional_mean,
    local_field,
    mean_field,
    signs_of,
)
from peerlogit.hypergraph._interactions import InteractionTable
from peerlogit.hypergraph._network import Network
from peerlogit.hypergraph._rows import Rows
from peerlogit.sampling import Law, hidden_peers_of


class Coefficients(NamedTuple):
    """The parameters by kind. ``degree`` and ``beta`` are empty where not fitted."""

    intercept: Array
    coef: Array
    degree: Array
    beta: Array

    @property
    def flat(self) -> Array:
        return np.concatenate(self)

    def scores(self, X: Matrix) -> Array:
        """Return the part of h that comes from each row of X."""
        return matvec(X, self.coef) + self.intercept

    def law(self, network: Network, table: InteractionTable, node_scores: Array) -> Law:
        """Return the joint law, given a score for every node of the network."""
        h = node_scores
        if len(self.degree):
            h = h + network.degrees() @ self.degree
        return Law(network, table, h, self.beta)


def typical_score(scores: Array) -> float:
    """Return the score for a node whose row of X was not given.

    It gives the node the rows' mean outcome, which their mean score would not.
    """
    limit = 1 - 1e-12
    return float(np.arctanh(np.clip(conditional_mean(scores).mean(), -limit, limit)))


@dataclass(frozen=True)
class Problem:
    """The rows to fit. An outcome is a class number, or UNKNOWN."""

    X: Matrix
    outcomes: Array
    weights: Array | None
    rows: Rows
    table: InteractionTable
    has_peers: bool
    fit_intercept: bool
    fit_degree: bool
    n_jobs: int | None = None

    @property
    def n_betas(self) -> int:
        return self.rows.network.n_layers if self.has_peers else 0

    @property
    def n_params(self) -> int:
        return 1 + self.X.shape[1] + self.n_betas * (1 + self.fit_degree)

    @property
    def n_rows(self) -> int:
        return len(self.outcomes)

    @property
    def is_known(self) -> Array:
        return self.outcomes != UNKNOWN

    @cached_property
    def signs(self) -> Array:
        return signs_of(self.outcomes)

    @cached_property
    def node_outcomes(self) -> Array:
        return self.rows.spread(self.outcomes, UNKNOWN)

    @property
    def is_hidden(self) -> Array:
        """Mark the nodes whose outcome is unknown, whether or not they have a row."""
        return self.node_outcomes == UNKNOWN

    @cached_property
    def known_weights(self) -> Array | None:
        """The rows' weights, with 0 for unknown outcomes; None if all are 1."""
        if self.is_known.all():
            return self.weights
        return self.is_known * (1.0 if self.weights is None else self.weights)

    @cached_property
    def hidden_peers(self) -> Array:
        """Mark the nodes with unknown outcomes that bear on a known node's field."""
        hidden = self.is_hidden
        if not hidden.any():
            return hidden
        return hidden_peers_of(self.rows.network, hidden, ~hidden)

    @cached_property
    def degrees(self) -> Array:
        return self.rows.take(self.rows.network.degrees())

    def split(self, params: Array) -> Coefficients:
        ends = [1, 1 + self.X.shape[1], len(params) - self.n_betas]
        return Coefficients(*np.split(params, ends))

    def field(self, node_outcomes: Array) -> Array:
        """Return the rows × layers local field, given every node's outcome."""
        return self.rows.take(local_field(self.rows.network, self.table, node_outcomes))

    def field_of_draws(self, draws: Array) -> Array:
        """Return its mean over nodes × draws."""
        return self.rows.take(mean_field(self.rows.network, self.table, draws))

    def loss(self, field: Array) -> Loss:
        extras = np.hstack([self.degrees, field]) if self.fit_degree else field
        extras = extras if self.has_peers else field[:, :0]
        design = Design.of(self.X, extras, self.fit_intercept, self.n_jobs)
        return Loss(design, self.outcomes, self.known_weights)

    def law(self, coefficients: Coefficients) -> Law:
        scores = coefficients.scores(self.X)
        if not self.has_peers:
            return Law(self.rows.network, self.table, scores, np.zeros(1))
        fill = 0.0 if self.rows.is_complete else typical_score(scores)
        return coefficients.law(
            self.rows.network, self.table, self.rows.spread(scores, fill)
        )
