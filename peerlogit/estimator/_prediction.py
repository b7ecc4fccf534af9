"""Drives for rows of X, given every known outcome but each row's own."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from peerlogit.engine import predictive_drives
from peerlogit.estimator._fitted_law import (
    fitted_law,
    matching_layers,
    reach_of,
    remembered_outcomes,
)
from peerlogit.estimator._record import TrainingRecord
from peerlogit.exceptions import UnknownRowsWarning
from peerlogit.fitting import Coefficients
from peerlogit.hypergraph import rows_by_id, rows_of
from peerlogit.identity import (
    NOBODY,
    Description,
    Fingerprint,
    MatrixMatch,
    Placement,
    RowEvidence,
    RowIdentity,
    RowMatch,
    advice_on,
    attach_rows,
    check_groups,
    check_labels,
    check_length,
    check_recognised,
    doubt_of,
    doubt_of_ids,
    hash_scores,
    is_fitted_network,
    is_grown,
    is_same_network,
    number_newcomers,
    recognise,
    stand_in,
)
from peerlogit.model import CERTAIN_DRIVE, UNKNOWN
from peerlogit.network import Network, directory_of
from peerlogit.utils import (
    Array,
    Groups,
    Matrix,
    counts_from_zero,
    first_with_index,
    index_names,
    labels_of,
    warn,
    warn_if_rounded,
)

_HARDLY_ANYONE = 0.01


def identify_rows(
    record: TrainingRecord,
    evidence: RowEvidence,
    hypergraph: Groups | RowIdentity | None,
    inputs: Mapping[str, object],
) -> RowIdentity:
    """Find who the rows are, and compare the labelled ``inputs`` with them.

    A step that has found that out already passes its ``RowIdentity`` as the hypergraph.
    """
    network = record.rows.network
    if isinstance(hypergraph, RowIdentity):
        given = hypergraph.network
        is_fitted = is_grown(network, given) or is_same_network(network, given)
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
        nodes, doubt = recognise_in_groups(record, evidence)
    else:
        match = recognise(record, evidence)
        check_recognised(record, match, inputs)
        nodes, doubt = match.nodes, doubt_of(match)
    identity = RowIdentity(network, nodes, evidence.groups, network.n_nodes, doubt)
    check_groups(identity)
    return identity


def recognise_in_groups(record: TrainingRecord, evidence: RowEvidence) -> RowMatch:
    """Tell fitted people from newcomers, where rows have groups but no ids."""
    has_ids = bool(record.index_names) and evidence.index_names == record.index_names
    matcher = record.matcher_of_ids if has_ids else record.matcher
    match = matcher.find(_describe(record, evidence))
    return RowMatch(match.nodes, advice_on(match))


def _in_network(
    record: TrainingRecord,
    evidence: RowEvidence,
    hypergraph: Groups,
    inputs: Mapping[str, object],
) -> RowIdentity:
    """Place the rows in a network that the call has passed."""
    if evidence.ids is None:
        rows = rows_of(hypergraph, len(evidence.scores))
        check_length(rows, "X", len(evidence.scores))
        check_labels(inputs, rows)
    else:
        rows = rows_by_id(hypergraph, evidence.ids)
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
    record: TrainingRecord,
    matrix: Matrix,
    fingerprint: Fingerprint,
    *,
    scores: Array,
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
        labels=labels if labels and len(labels[0]) == len(scores) else None,
        scores=scores,
        matrix_match=known.compare(fingerprint),
        match_at=lambda rows: known.compare(Fingerprint.of(matrix, rows)),
        groups=columns.labels(X),
        ids=columns.ids(X),
        index_names=index_names(carrier),
        shares_personal_column=is_shared,
    )


def evidence_in(
    record: TrainingRecord, X: Any, inputs: Mapping[str, object]
) -> RowEvidence:
    """Do likewise for a table of any values, which a fit knew by their hashes."""
    matrix, row_hashes = stand_in(record.group_columns.covariates(X))
    carrier = first_with_index(inputs["X"], inputs.get("y"))
    return evidence_of(
        record, matrix, Fingerprint.of(matrix), scores=row_hashes, X=X, carrier=carrier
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
        return evidence.shares_personal_column

    values = hash_scores(evidence.scores)
    return Description(
        evidence.labels, evidence.groups, values, is_copy_of, has_same_values
    )


@dataclass(frozen=True)
class Predictor:
    """A fitted model, on plain arrays."""

    record: TrainingRecord
    coefficients: Coefficients
    n_sweeps: int
    n_jobs: int | None
    verbose: int

    def drives(
        self, identity: RowIdentity, scores: Array, outcomes: Array | None
    ) -> Array:
        """``outcomes`` are classes that replace those remembered for the rows."""
        if identity.doubt:
            warn(identity.doubt, UnknownRowsWarning)
        result = scores.copy()
        if not identity.groups and (identity.nodes == NOBODY).all():
            return result
        placement = attach_rows(identity, reach_of(self.record, identity))
        matched = placement.nodes != NOBODY
        nodes, scores = placement.nodes[matched], scores[matched]
        roles = None if identity.roles is None else identity.roles[matched]
        placement = placement._replace(nodes=nodes, roles=roles)
        if not identity.doubt and identity.network.n_edges:
            _warn_of_people_alone(self.record, placement)
        law = fitted_law(self.record, self.coefficients, placement, scores)
        known = remembered_outcomes(self.record, placement)
        if outcomes is not None:
            known[nodes] = outcomes[matched]
        if (settled := placement.settled) is not None:
            known[settled != UNKNOWN] = settled[settled != UNKNOWN]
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
        if identity.past is not None:
            result[identity.past.settled[identity.nodes] == 1] = CERTAIN_DRIVE
        return result


def _warn_of_people_alone(record: TrainingRecord, placement: Placement) -> None:
    """Warn of new people without peers, in a layer where the fit saw hardly any."""
    fitted, network = record.rows.network, placement.network
    origins = placement.origins[placement.nodes]
    for at, layer in enumerate(matching_layers(fitted, network)):
        if (
            record.shares_alone[layer] >= _HARDLY_ANYONE
            or not record.structure.table.is_active[layer]
        ):
            continue
        is_alone = network.degrees()[placement.nodes, at] == 0
        was_alone = (origins != NOBODY) & (fitted.degrees()[origins, layer] == 0)
        if count := np.count_nonzero(is_alone & ~was_alone):
            warn(
                f"{count} row(s) have no peers in {fitted.layer_names[layer]!r}, as "
                f"only {record.shares_alone[layer]:.2%} of the fitted rows had. This "
                "model reads that as peers who are evenly split, so their "
                "probabilities may be far off. For new or missing labels, use "
                "PeerGroupClassifier(groups=...), whose default interaction gives them "
                "no pull."
            )
