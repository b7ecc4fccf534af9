"""The data of one fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from peerlogit.engine import hidden_peers_of
from peerlogit.fitting._layout import Coefficients, Layout
from peerlogit.fitting._pseudo_likelihood import Loss
from peerlogit.fitting.design._class_design import ClassDesign
from peerlogit.fitting.design._design import Design
from peerlogit.fitting.design._remote_design import RemoteClassDesign, RemoteDesign
from peerlogit.model import (
    UNKNOWN,
    Family,
    Grouping,
    InteractionTable,
    Law,
    Structure,
    directions,
    local_field,
    mean_field,
    signs_of,
    with_roles,
)
from peerlogit.network import Rows
from peerlogit.utils import Array, Matrix, RemoteMatrix, split_range, thread_map

_ROWS_PER_BLOCK = 2**16


def design_of(
    X: Matrix,
    extras: Array,
    fit_intercept: bool,
    n_jobs: int | None = None,
    class_fields: Array | None = None,
) -> Design:
    """Return the design [1, X, extras], wherever X is.

    More than two classes need ``class_fields``, as rows × classes × layers.
    """
    is_on_dask = isinstance(X, RemoteMatrix)
    design = (RemoteDesign if is_on_dask else Design).of(
        X, extras, fit_intercept, n_jobs
    )
    if class_fields is None:
        return design
    return (RemoteClassDesign if is_on_dask else ClassDesign).around(
        design, class_fields
    )


def _stand_in_for_shocks(n_rows: int) -> Array:
    """Return a column that stands where σ multiplies the groups' unseen shocks.

    The pseudo-likelihood has no σ, but lends its Hessian to the full likelihood as a
    first metric. So the column must have a shock's variance, 1, and be unrelated to the
    others. cos(i²) is as good as random for that, and needs no seed.
    """
    return 2**0.5 * np.cos(np.arange(n_rows) ** 2.0)[:, None]


def typical_score_slopes(family: Family, scores: Array, slopes: Array) -> Array:
    """Pass slopes in the typical score on to each row's score, by the chain rule.

    The typical score is link(the rows' mean outcome), so row i has the share
    link′ Cov(y_i) / n. ``slopes`` has a first axis, which the result has second.
    """
    means = family.mean(scores)
    pushes = slopes * family.link_slope(means.mean(axis=0)) / len(scores)
    return family.times_covariance(family.curvature(means)[:, None], pushes)


def typical_score_jacobian(family: Family, scores: Array, X: Matrix) -> Array:
    """Return the typical score's slopes: intercept and θ × entries × classes."""
    return through_scores(X, typical_score_slopes(family, scores, directions(family)))


def through_scores(X: Matrix, by_row: Array) -> Array:
    """Turn slopes in each row's score into slopes in the intercept, and then in θ."""
    design = design_of(X, np.empty((len(by_row), 0)), True)
    by_column = design.cross(by_row.reshape(len(by_row), -1))
    return by_column.reshape(len(by_column), *by_row.shape[1:])


def typical_score(family: Family, scores: Array, n_jobs: int | None = None) -> Array:
    """Return the score for a node whose row of X was not given.

    It gives the node the rows' mean outcome, which their mean score would not.
    """
    blocks = [scores[rows] for rows in split_range(len(scores), _ROWS_PER_BLOCK)]
    totals = thread_map(lambda block: family.mean(block).sum(axis=0), blocks, n_jobs)
    return family.link(np.divide(sum(totals), len(scores)))


def are_even(weights: Array | None) -> bool:
    """Tell whether some weights are all either 0 or one other value."""
    return weights is None or weights[weights > 0].min() == weights.max()


@dataclass(frozen=True)
class Problem:
    """The rows to fit, in their peers' network. An outcome is a class, or UNKNOWN."""

    X: Matrix
    outcomes: Array
    weights: Array | None
    rows: Rows
    table: InteractionTable
    has_peers: bool
    fit_intercept: bool
    fit_degree: bool
    n_jobs: int | None = None
    grouping: Grouping | None = None
    #: Each node's role, where a formula has given them.
    roles: Array | None = None
    #: Each node's class, where that is known although it has no row; else UNKNOWN.
    absent_outcomes: Array | None = None
    #: What the h of an incomplete row is moved by, under a random effect.
    incomplete_shift: float = 0.0

    @property
    def groups(self) -> Grouping:
        """The groups that have effects. A model without any has one of everybody."""
        return self.grouping or Grouping.of_everybody(self.rows.network.n_nodes)

    @property
    def has_random_effects(self) -> bool:
        return self.grouping is not None and self.grouping.is_random

    @property
    def has_fixed_effects(self) -> bool:
        return self.grouping is not None and not self.grouping.is_random

    @cached_property
    def layout(self) -> Layout:
        n_betas = self.rows.network.n_layers if self.has_peers else 0
        return Layout(
            class_shape=self.family.shape,
            n_features=self.X.shape[1],
            n_degrees=n_betas if self.fit_degree else 0,
            n_sigmas=int(self.has_random_effects),
            n_betas=n_betas,
        )

    @property
    def family(self) -> Family:
        return self.table.family

    @property
    def is_used(self) -> Array:
        """Mark the parameters, but for those of layers without a peer term."""
        used = np.ones(self.layout.size, dtype=bool)
        for kind in (self.layout.split(used).degree, self.layout.split(used).beta):
            kind.T[:] = self.table.is_active[: len(kind)]
        return used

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
        absent = self.absent_outcomes
        return self.rows.spread(self.outcomes, UNKNOWN if absent is None else absent)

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

    @property
    def has_even_weights(self) -> bool:
        """Whether all the rows that count have the same weight."""
        return are_even(self.known_weights)

    @cached_property
    def has_hidden_peers(self) -> bool:
        """Whether some edge holds both a known outcome and an unknown one."""
        network, hidden = self.rows.network, self.is_hidden
        return bool(hidden.any() and (network.count(hidden) % network.sizes).any())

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

    def field(self, node_outcomes: Array) -> Array:
        """Return the rows × layers local field, given every node's outcome."""
        return self.rows.take(
            local_field(self.rows.network, self.table, node_outcomes, self.n_jobs)
        )

    def field_of_draws(self, draws: Array) -> Array:
        """Return the rows' local field, averaged over nodes × draws of outcomes."""
        return self.rows.take(mean_field(self.rows.network, self.table, draws))

    def extras(self, field: Array) -> Array:
        """Return the design's columns after X, for two classes."""
        if not self.has_peers:
            return field[:, :0]
        columns = [self.degrees] if self.fit_degree else []
        if self.has_random_effects:
            columns.append(_stand_in_for_shocks(self.n_rows))
        return np.hstack([*columns, field]) if columns else field

    def drives(self, coefficients: Coefficients, field: Array) -> Array:
        """Return each row's drive, given its field and its group's effect."""
        params = coefficients._replace(sigma=0 * coefficients.sigma).flat
        drives = self.loss(field).design.matvec(params)
        if self.grouping:
            drives += self.rows.take(self.grouping.by_node(coefficients.effects))
        return drives

    def loss(self, field: Array) -> Loss:
        """Return the negative log pseudo-likelihood, with this field as columns."""
        if self.family.shape:
            extras = self.degrees[:, : self.layout.n_degrees]
            by_class = field[..., : self.layout.n_betas]
        else:
            extras, by_class = self.extras(field), None
        design = design_of(self.X, extras, self.fit_intercept, self.n_jobs, by_class)
        return Loss(design, self.outcomes, self.known_weights, self.family)

    def law(self, coefficients: Coefficients) -> Law:
        """Return the joint law at a solver's trial coefficients."""
        scores = coefficients.scores(self.X)
        fill = 0.0 if self.rows.is_complete else typical_score(self.family, scores)
        structure = Structure(self.rows.network, self.table, self.grouping)
        law = coefficients.law(structure, self.rows.spread(scores, fill))
        return with_roles(law, self.roles, self.incomplete_shift)
