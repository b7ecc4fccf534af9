"""Drives for rows of X, given every known outcome but each row's own."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from peerlogit.engine import predictive_drives
from peerlogit.estimator._fitted_law import fitted_law, reach_of, remembered_outcomes
from peerlogit.estimator._record import TrainingRecord
from peerlogit.exceptions import UnknownRowsWarning
from peerlogit.fitting import Coefficients
from peerlogit.hypergraph import rows_of
from peerlogit.identity import (
    NOBODY,
    Description,
    Fingerprint,
    MatrixMatch,
    Request,
    RowEvidence,
    advice_on,
    check_labels,
    check_length,
    check_recognised,
    doubt_of,
    hash_scores,
    is_fitted_network,
    is_grown,
    is_same_network,
    recognise,
    settle,
)
from peerlogit.model import CERTAIN_DRIVE
from peerlogit.utils import Array, Groups, Labels, Matrix, counts_from_zero, warn


def identify_rows(
    record: TrainingRecord,
    evidence: RowEvidence,
    hypergraph: Groups | Request | None,
    inputs: Mapping[str, object],
) -> Request:
    """Find who the rows are, and compare the labelled ``inputs`` with them.

    A step that has found that out already passes its ``Request`` as the hypergraph.
    """
    network = record.rows.network
    if isinstance(hypergraph, Request):
        given = hypergraph.network
        is_fitted = is_grown(network, given) or is_same_network(network, given)
        if is_fitted or not hypergraph.n_fitted:
            check_labels(inputs)
            return hypergraph
    elif hypergraph is not None:
        rows = rows_of(hypergraph, len(evidence.scores))
        check_length(rows, "X", len(evidence.scores))
        check_labels(inputs, rows)
        has_outcomes = inputs.get("outcomes") is not None
        is_fitted = is_fitted_network(record, evidence, rows, has_outcomes=has_outcomes)
        n_fitted = network.n_nodes if is_fitted else 0
        return Request(rows.network, rows.nodes, n_fitted=n_fitted)
    if evidence.groups:
        check_labels(inputs)
        match = record.register.find(_describe(record, evidence))
        doubt = advice_on(match)
    else:
        match = recognise(record, evidence)
        check_recognised(record, match, inputs)
        doubt = doubt_of(match)
    return Request(network, match.nodes, evidence.groups, network.n_nodes, doubt)


def evidence_of(
    record: TrainingRecord,
    matrix: Matrix,
    fingerprint: Fingerprint,
    *,
    scores: Array,
    labels: Labels | None,
    groups: Mapping[str, Array],
) -> RowEvidence:
    """Set a matrix beside what the model remembers of the training one."""
    known, is_shared = record.fingerprint, False
    if record.personal_columns is not None:
        is_shared = any(known.unchanged_columns(fingerprint)[record.personal_columns])
    return RowEvidence(
        labels=labels if labels and len(labels[0]) == len(scores) else None,
        scores=scores,
        matrix_match=known.compare(fingerprint),
        match_at=lambda rows: known.compare(Fingerprint.of(matrix, rows)),
        groups=groups,
        shares_personal_column=is_shared,
    )


def _describe(record: TrainingRecord, evidence: RowEvidence) -> Description:
    has_same_values = evidence.matrix_match in (
        MatrixMatch.COLUMNS_PERMUTED,
        MatrixMatch.ONLY_COLUMN_PERMUTED,
    )

    def is_copy_of(rows: Array) -> bool:
        # The model keeps only sums of X, which can vouch for nothing but the whole.
        if len(rows) != len(record.rows) or not counts_from_zero(rows):
            return False
        return evidence.shares_personal_column or has_same_values

    values = hash_scores(evidence.scores)
    return Description(evidence.labels, evidence.groups, values, is_copy_of)


@dataclass(frozen=True)
class Predictor:
    """A fitted model, on plain arrays."""

    record: TrainingRecord
    coefficients: Coefficients
    n_sweeps: int
    n_jobs: int | None
    verbose: int

    def drives(self, request: Request, scores: Array, outcomes: Array | None) -> Array:
        """``outcomes`` are classes that replace those remembered for the rows."""
        if request.doubt:
            warn(request.doubt, UnknownRowsWarning)
        result = scores.copy()
        if not request.groups and (request.nodes == NOBODY).all():
            return result
        placement = settle(request, reach_of(self.record, request))
        matched = placement.nodes != NOBODY
        nodes, scores = placement.nodes[matched], scores[matched]
        placement = placement._replace(nodes=nodes)
        law = fitted_law(self.record, self.coefficients, placement, scores)
        known = remembered_outcomes(self.record, placement)
        if outcomes is not None:
            known[nodes] = outcomes[matched]
        if request.is_certain is not None:
            known[nodes[request.is_certain]] = 1
        targets = np.zeros(len(known), dtype=bool)
        targets[nodes] = True
        by_node = predictive_drives(
            law,
            known,
            targets,
            n_sweeps=self.n_sweeps,
            seed=self.record.seed,
            n_jobs=self.n_jobs,
            verbose=self.verbose,
        )
        # A node may stand in several rows, of which the law has the last. A row's own
        # score enters its odds as a factor.
        in_law = np.empty_like(law.h)
        in_law[nodes] = scores
        result[matched] = by_node[nodes] + (scores - in_law[nodes])
        if request.is_certain is not None:
            result[request.is_certain] = CERTAIN_DRIVE
        return result
