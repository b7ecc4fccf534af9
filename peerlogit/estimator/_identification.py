"""Find who the rows of a later X are, among the fitted people and newcomers."""

from collections.abc import Mapping
from typing import Any

from peerlogit.estimator._record import FittedRows
from peerlogit.hypergraph import rows_by_id, rows_of
from peerlogit.identity import (
    NOBODY,
    Description,
    Fingerprint,
    MatrixMatch,
    RowEvidence,
    RowIdentity,
    RowMatch,
    advice_on,
    check_groups,
    check_index_against_ids,
    check_labels,
    check_recognised,
    doubt_of,
    doubt_of_ids,
    hash_scores,
    is_fitted_network,
    is_of_fitted_people,
    number_newcomers,
    recognise,
    stand_in,
)
from peerlogit.network import Network, directory_of
from peerlogit.utils import (
    Array,
    Groups,
    Matrix,
    counts_from_zero,
    first_with_index,
    index_names,
    labels_of,
    warn_if_rounded,
)


def identify_rows(
    record: FittedRows,
    evidence: RowEvidence,
    hypergraph: Groups | RowIdentity | None,
    inputs: Mapping[str, object],
) -> RowIdentity:
    """Find who the rows are, and compare the labelled ``inputs`` with them.

    ``hypergraph`` is the call's argument, or else what an earlier step has found out.
    """
    network = record.rows.network
    check_index_against_ids(evidence.ids, inputs)
    if isinstance(hypergraph, RowIdentity):
        is_fitted = is_of_fitted_people(network, hypergraph.network)
        if is_fitted or not hypergraph.n_fitted:
            check_labels(inputs)
            return hypergraph
    elif hypergraph is not None:
        return _in_network(record, evidence, hypergraph, inputs)
    if evidence.ids is not None:
        check_labels(inputs)
        nodes, doubt = _by_id(network, evidence.ids, evidence.groups)
    elif evidence.groups:
        check_labels(inputs)
        match = record.matcher_for(evidence.index_names).find(
            describe(record, evidence)
        )
        nodes, doubt = match.nodes, advice_on(match)
    else:
        match = recognise(record, evidence)
        check_recognised(record, match, inputs)
        nodes, doubt = match.nodes, doubt_of(match)
    identity = RowIdentity(network, nodes, evidence.groups, network.n_nodes, doubt)
    check_groups(identity)
    return identity


def _in_network(
    record: FittedRows,
    evidence: RowEvidence,
    hypergraph: Groups,
    inputs: Mapping[str, object],
) -> RowIdentity:
    """Place the rows in a network that the call has passed."""
    if evidence.ids is None:
        rows = rows_of(hypergraph, len(evidence.signatures))
        rows.require_length(len(evidence.signatures))
        check_labels(inputs, rows)
    else:
        rows = rows_by_id(
            hypergraph, evidence.ids, evidence.labels, record.rows.network
        )
        evidence = evidence._replace(labels=None)
        check_labels(inputs)
    has_outcomes = inputs.get("outcomes") is not None
    is_fitted = is_fitted_network(record, evidence, rows, has_outcomes=has_outcomes)
    n_fitted = record.rows.network.n_nodes if is_fitted else 0
    return RowIdentity(rows.network, rows.nodes, n_fitted=n_fitted)


def _by_id(network: Network, ids: Array, groups: Mapping[str, Array]) -> RowMatch:
    warn_if_rounded(ids, "the column of ids")
    nodes = directory_of(network).find_ids(ids).clip(NOBODY)
    if groups:
        return RowMatch(number_newcomers(nodes, ids, groups, network.n_nodes))
    return RowMatch(nodes, doubt_of_ids(ids[nodes == NOBODY]))


def evidence_of(
    record: FittedRows,
    matrix: Matrix,
    fingerprint: Fingerprint,
    *,
    signatures: Array,
    X: Any,
    carrier: object,
) -> RowEvidence:
    """Set a matrix beside what the model remembers of the training one.

    ``X`` has any columns of groups and ids, and ``carrier`` any index.
    """
    labels, columns = labels_of(carrier), record.group_columns
    known, is_shared = record.fingerprint, False
    if record.personal_columns is not None:
        is_shared = any(known.unchanged_columns(fingerprint)[record.personal_columns])
    return RowEvidence(
        labels=labels if labels and len(labels[0]) == len(signatures) else None,
        signatures=signatures,
        matrix_match=known.compare(fingerprint),
        match_at=lambda rows: known.compare(Fingerprint.of(matrix, rows)),
        groups=columns.labels(X),
        ids=columns.ids(X),
        index_names=index_names(carrier),
        shares_personal_column=is_shared,
    )


def evidence_in(
    record: FittedRows, X: Any, inputs: Mapping[str, object]
) -> RowEvidence:
    """Set a table of any values beside the training one, which is known by hashes."""
    matrix, row_hashes = stand_in(record.group_columns.covariates(X))
    carrier = first_with_index(inputs["X"], inputs.get("y"))
    return evidence_of(
        record,
        matrix,
        Fingerprint.of(matrix),
        signatures=row_hashes,
        X=X,
        carrier=carrier,
    )


def describe(record: FittedRows, evidence: RowEvidence) -> Description:
    """Return what a matcher needs to know of rows that have groups but no ids."""
    has_same_values = evidence.matrix_match in (
        MatrixMatch.COLUMNS_PERMUTED,
        MatrixMatch.ONLY_COLUMN_PERMUTED,
    )

    def is_copy_of(rows: Array) -> bool:
        # The model keeps only sums of X, which can vouch for nothing but the whole.
        if len(rows) != len(record.rows) or not counts_from_zero(rows):
            return False
        return evidence.shares_personal_column

    values = hash_scores(evidence.signatures)
    return Description(
        evidence.labels, evidence.groups, values, is_copy_of, has_same_values
    )
