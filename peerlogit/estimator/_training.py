"""From the user's arguments to a fit, and to what the model remembers of it."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from peerlogit.estimator._faults import (
    report_absorbed,
    report_dummies,
    report_faults,
    report_missed_dependence,
)
from peerlogit.estimator._group_columns import GroupColumns, as_table, personal_columns
from peerlogit.estimator._inputs import (
    covariate_names,
    read_features,
    read_options,
    read_terms,
)
from peerlogit.estimator._outcomes import (
    find_classes,
    read_labels,
    read_weights,
    to_outcomes,
    warn_if_order_is_lost,
)
from peerlogit.estimator._record import TrainingRecord
from peerlogit.fitting import Coefficients, Fit, Problem, fit_problem, typical_score
from peerlogit.hypergraph import rows_of
from peerlogit.identity import check_labels, check_length, index_names_nodes
from peerlogit.model import GIVEN, HIDDEN, UNKNOWN, by_layer, family_of, warn_if_parity
from peerlogit.network import Rows
from peerlogit.utils import (
    Array,
    Features,
    Groups,
    Matrix,
    Seed,
    as_generator,
    as_plain,
    as_remote,
    collect_matrix,
    collect_vector,
    draw_seed,
    first_with_index,
    index_carrier,
    index_names,
    is_default,
    labels_of,
    single_threaded_blas,
    spread_rows,
)

#: The rows that are read to find the columns of two values.
_ROWS_SAMPLED = 512


class Cast(NamedTuple):
    """A hypergraph, with what a formula knows of its rows. It stands in for one."""

    hypergraph: Groups
    roles: Array
    #: Each node's class where the course of an adoption settles it, else UNKNOWN.
    settled: Array


@single_threaded_blas()  # whose idle threads would spin on the cores that ours need
def train(
    model: Any,
    X: Features,
    y: ArrayLike,
    hypergraph: Groups | Cast | None,
    sample_weight: ArrayLike | None,
    previous: Coefficients | None,
) -> tuple[Array, TrainingRecord, Fit]:
    """Return the classes, the record and the fit."""
    options = read_options(vars(model))

    # Read X, and find the network.
    cast = hypergraph if isinstance(hypergraph, Cast) else None
    hypergraph = cast.hypergraph if cast else hypergraph
    X = X if model.groups is None and model.id is None else as_table(X)
    columns = GroupColumns.of(model.groups, model.id, X)
    hypergraph = columns.hypergraph(X, hypergraph)
    has_peers = hypergraph is not None
    if model.fixed_effects is not None:
        X = collect_matrix(X, "fixed_effects")
    X, y, sample_weight = as_remote(X), collect_vector(y), collect_vector(sample_weight)
    matrix, fingerprint = read_features(
        model, X, columns, reset=True, may_be_empty=has_peers
    )
    X = index_carrier(X)

    # Read the outcomes, and check that all inputs have the same rows.
    classes, outcomes, weights = read_training_outcomes(
        y, sample_weight, matrix.shape[0], has_peers
    )
    warn_if_order_is_lost(y, classes)
    rows = rows_of([] if hypergraph is None else hypergraph, len(outcomes))
    check_length(rows, "X", len(outcomes))
    inputs = {"X": X, "y": y, "sample_weight": sample_weight}
    check_labels(inputs, rows if has_peers and not columns.taken else None)
    roles, absent_outcomes = None, None
    if cast:
        outcomes, roles, absent_outcomes = _in_their_roles(cast, rows, outcomes)

    # State the problem in plain arrays, and solve it.
    terms = read_terms(vars(model), has_peers, columns)
    peers, table, grouping = terms.on(rows.network, family_of(len(classes)))
    interactions = terms.interactions(peers.layer_names)
    warn_if_parity(peers, interactions)
    problem = Problem(
        X=matrix,
        outcomes=outcomes,
        weights=weights,
        rows=replace(rows, network=peers),
        table=table,
        has_peers=has_peers,
        fit_intercept=model.fit_intercept,
        fit_degree=model.fit_degree,
        n_jobs=model.n_jobs,
        grouping=grouping,
        roles=roles,
        absent_outcomes=absent_outcomes,
    )
    seed = fixed_seed(model.random_state)
    fit = fit_problem(problem, options, _start(problem, previous), seed, model.verbose)

    # Remember what later calls need, and warn of what went wrong.
    features = covariate_names(model, columns)
    layers = rows.network.layer_names if has_peers else ()
    scores = fit.coefficients.scores(matrix, model.n_jobs)
    record = TrainingRecord(
        rows=rows,
        has_peers=has_peers,
        outcomes=outcomes,
        weights=weights,
        terms=terms,
        fit_intercept=model.fit_intercept,
        fit_degree=model.fit_degree,
        options=options._replace(likelihood=fit.likelihood),
        seed=seed,
        fingerprint=fingerprint,
        scores=scores,
        typical_score=typical_score(table.family, scores, model.n_jobs),
        **remembered_index(
            rows, first_with_index(X, y) if has_peers else None, columns
        ),
        two_values=_two_values(matrix),
        roles=roles,
        absent_outcomes=absent_outcomes,
        incomplete_shift=fit.incomplete_shift,
        noise=fit.noise,
        mixed=fit.mixed,
        separating=fit.separating if fit.separating.any() else None,
        n_classes=len(classes),
        outcome_name=str(getattr(y, "name", None) or "y"),
        group_columns=columns,
        personal_columns=personal_columns(matrix, rows.network)
        if columns.positions
        else None,
        at_bound=fit.at_bound,
        fault=report_faults(fit, options, features, layers, problem.has_fixed_effects),
    )
    if grouping and not grouping.is_random:
        report_absorbed(problem, fit, terms, features)
    elif has_peers and len(classes) == 2:
        report_dummies(problem, fit)
    if has_peers and not (record.fault or grouping):
        report_missed_dependence(problem, fit, by_layer(peers, interactions))
    return classes, record, fit


def _in_their_roles(
    cast: Cast, rows: Rows, outcomes: Array
) -> tuple[Array, Array, Array | None]:
    """Return the rows' outcomes, the nodes' roles, and the outcomes of absent nodes."""
    settled = cast.settled.astype(outcomes.dtype)
    outcomes = np.where(outcomes == UNKNOWN, rows.take(settled), outcomes)
    settled[rows.nodes] = UNKNOWN
    roles = rows.spread(cast.roles, np.where(settled == UNKNOWN, HIDDEN, GIVEN))
    return outcomes, roles, settled if (settled != UNKNOWN).any() else None


def _two_values(matrix: Matrix) -> Array | None:
    """Find the values of any treatment, which a later table may not show."""
    if not isinstance(matrix, np.ndarray):
        return None
    sample = matrix[spread_rows(len(matrix), _ROWS_SAMPLED)]
    low, high = sample.min(axis=0), sample.max(axis=0)
    has_two = ((sample == low) | (sample == high)).all(axis=0) & (low < high)
    return np.where(has_two, [low, high], np.nan) if has_two.any() else None


def remembered_index(
    rows: Rows, carrier: object, columns: GroupColumns
) -> dict[str, Any]:
    """Return the fields of a record that say how the training rows were labelled.

    ``carrier`` is X, or else y, which keeps its index through a Pipeline.
    """
    index = labels_of(carrier) if columns.id_position is None else None
    named = index_names_nodes(rows, index)
    return {
        "index_names": index_names(carrier),
        "index_named_nodes": named,
        "index_was_default": named and rows.has_everyone and is_default(index or ()),
        "index": as_plain(index) if index and not named else None,
    }


def read_training_outcomes(
    y: ArrayLike, sample_weight: ArrayLike | None, n_rows: int, has_peers: bool
) -> tuple[Array, Array, Array | None]:
    labels, known = read_labels(y, "y", n_rows)
    if not has_peers and not known.all():
        raise ValueError(
            f"Input y contains NaN or None, first at row {np.argmin(known)}. Unknown "
            "outcomes need a hypergraph; without one, drop those rows."
        )
    classes = find_classes(labels)
    outcomes = to_outcomes(labels, known, classes, "y")
    if sample_weight is None:
        return classes, outcomes, None
    weights = read_weights(sample_weight, outcomes)
    totals = np.bincount(outcomes[known], weights[known], len(classes))
    if np.count_nonzero(totals) == 1:
        raise ValueError("sample_weight leaves only one class. Fitting needs two.")
    return classes, outcomes, weights


def fixed_seed(random_state: Seed) -> int:
    """Settle the seed at fit, so that a fitted model's predictions repeat."""
    rng = as_generator(random_state)
    return (
        int(random_state)
        if isinstance(random_state, int | np.integer)
        else draw_seed(rng)
    )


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
