"""From checked inputs to a linear fit, and to what the model remembers of it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from peerlogit.estimator._faults import (
    report_absorbed,
    report_dummies,
    report_faults,
    report_missed_dependence,
)
from peerlogit.estimator._fitted_rows import FittedRows
from peerlogit.estimator._record import TrainingRecord
from peerlogit.estimator.inputs._parameters import Settings
from peerlogit.fitting import Coefficients, Fit, Problem, fit_problem, typical_score
from peerlogit.model import GIVEN, HIDDEN, UNKNOWN, by_layer, family_of, warn_if_parity
from peerlogit.utils import Array, Matrix, spread_rows

#: The rows that are read to find the columns of two values.
_ROWS_SAMPLED = 512


class RowRoles(NamedTuple):
    """What a formula knows of the training rows, beyond their outcomes and weights."""

    roles: Array
    #: Each node's class where the course of an adoption settles it, else UNKNOWN.
    settled: Array


def fit_linear(
    matrix: Matrix,
    data: FittedRows,
    settings: Settings,
    features: Array | None = None,
    previous: Coefficients | None = None,
    row_roles: RowRoles | None = None,
) -> tuple[TrainingRecord, Fit]:
    """Fit checked inputs, and warn of what went wrong in the names of ``features``."""
    roles, absent_outcomes = None, None
    if row_roles:
        data, roles, absent_outcomes = _in_their_roles(row_roles, data)

    # State the problem in plain arrays.
    network, terms = data.rows.network, settings.terms
    peers, table, grouping = terms.on(network, family_of(data.n_classes))
    interactions = terms.interactions(peers.layer_names)
    warn_if_parity(peers, interactions)
    problem = Problem(
        X=matrix,
        outcomes=data.outcomes,
        weights=data.weights,
        rows=replace(data.rows, network=peers),
        table=table,
        has_peers=data.has_peers,
        fit_intercept=settings.fit_intercept,
        fit_degree=settings.fit_degree,
        n_jobs=settings.n_jobs,
        grouping=grouping,
        roles=roles,
        absent_outcomes=absent_outcomes,
    )

    # Compute the field, and solve.
    options, start = settings.options, _start(problem, previous)
    fit = fit_problem(problem, options, start, settings.seed, settings.verbose)

    # Check the fit.
    layers = network.layer_names if data.has_peers else ()
    fault = report_faults(
        fit, options, settings.advice, features, layers, problem.has_fixed_effects
    )
    if problem.has_fixed_effects:
        report_absorbed(problem, fit, terms, features)
    elif data.has_peers and data.n_classes == 2:
        report_dummies(problem, fit, settings.advice)
    if data.has_peers and not (fault or grouping):
        report_missed_dependence(problem, fit, by_layer(peers, interactions))

    # Remember what later calls need.
    scores = fit.coefficients.scores(matrix, settings.n_jobs)
    record = TrainingRecord(
        **vars(data),
        terms=terms,
        fit_intercept=settings.fit_intercept,
        fit_degree=settings.fit_degree,
        options=options._replace(likelihood=fit.likelihood),
        seed=settings.seed,
        scores=scores,
        typical_score=typical_score(table.family, scores, settings.n_jobs),
        two_values=_two_values(matrix),
        roles=roles,
        absent_outcomes=absent_outcomes,
        incomplete_shift=fit.incomplete_shift,
        noise=fit.noise,
        mixed=fit.mixed,
        separating=fit.separating if fit.separating.any() else None,
        at_bound=fit.at_bound,
        fault=fault,
    )
    return record, fit


def _in_their_roles(
    given: RowRoles, data: FittedRows
) -> tuple[FittedRows, Array, Array | None]:
    """Return the rows with what is settled, the nodes' roles, and absent outcomes."""
    rows, settled = data.rows, given.settled.astype(data.outcomes.dtype)
    outcomes = np.where(data.outcomes == UNKNOWN, rows.take(settled), data.outcomes)
    settled[rows.nodes] = UNKNOWN
    roles = rows.spread(given.roles, np.where(settled == UNKNOWN, HIDDEN, GIVEN))
    absent = settled if (settled != UNKNOWN).any() else None
    return replace(data, outcomes=outcomes), roles, absent


def _two_values(matrix: Matrix) -> Array | None:
    """Find the values of any treatment, which a later table may not show."""
    if not isinstance(matrix, np.ndarray):
        return None
    sample = matrix[spread_rows(len(matrix), _ROWS_SAMPLED)]
    low, high = sample.min(axis=0), sample.max(axis=0)
    has_two = ((sample == low) | (sample == high)).all(axis=0) & (low < high)
    return np.where(has_two, [low, high], np.nan) if has_two.any() else None


def _start(problem: Problem, previous: Coefficients | None) -> Array | None:
    """Reuse each kind of coefficient whose number has not changed."""
    if previous is None:
        return None
    start = problem.layout.split(np.zeros(problem.layout.size))
    for new, old in zip(start, previous, strict=True):
        if new.shape == old.shape:
            new[:] = old
    if not problem.fit_intercept:
        start.intercept[:] = 0
    return start.flat
