"""A fitted linear model as a plain value, from which its predictions follow.

Errors and effects start from the same value, through ``FittedModel``.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from peerlogit.engine import predictive_drives
from peerlogit.estimator._fitted_law import (
    fitted_law,
    matching_layers,
    reach_of,
    remembered_outcomes,
)
from peerlogit.estimator._identification import evidence_of, identify_rows
from peerlogit.estimator._record import TrainingRecord
from peerlogit.estimator.inputs._outcomes import read_outcomes
from peerlogit.exceptions import UnknownRowsWarning
from peerlogit.fitting import Coefficients
from peerlogit.identity import (
    NOBODY,
    Fingerprint,
    Placement,
    RowEvidence,
    RowIdentity,
    attach_rows,
    check_labels,
)
from peerlogit.model import CERTAIN_DRIVE, UNKNOWN
from peerlogit.utils import Array, Groups, Matrix, check_count, warn

#: Where fewer of the fitted rows than this had no peers, the fit says little of such.
_HARDLY_ANYONE = 0.01


class Effort(NamedTuple):
    """The parameters that a prediction reads as they are now, not as they were."""

    n_sweeps: int
    n_jobs: int | None
    verbose: int
    #: What to suggest, beside more effort, if the chains do not mix.
    remedy: str


@dataclass(frozen=True)
class LinearFit:
    """The classes, what was fitted, and the estimate."""

    classes: Array
    record: TrainingRecord
    coefficients: Coefficients
    #: The training rows' local field and the maximum, for those who report errors.
    field: Array | None = None
    log_likelihood: float | None = None

    def evidence(
        self, matrix: Matrix, fingerprint: Fingerprint, X: Any, carrier: object
    ) -> RowEvidence:
        """Score a matrix, and note what it shows of its rows. See ``evidence_of``."""
        scores = self.coefficients.scores(matrix)
        return evidence_of(
            self.record, matrix, fingerprint, signatures=scores, X=X, carrier=carrier
        )

    def drives(
        self,
        evidence: RowEvidence,
        hypergraph: Groups | RowIdentity | None,
        inputs: Mapping[str, object],
        effort: Effort,
    ) -> Array:
        """Return each row's h + β f, given every known outcome but its own.

        ``inputs`` has the call's arguments, of which "outcomes" replace those fitted.
        """
        scores, outcomes = evidence.signatures, None
        if inputs["outcomes"] is not None:
            outcomes = read_outcomes(
                inputs["outcomes"], "outcomes", len(scores), self.classes
            )
        if not self.record.has_peers:
            check_labels(inputs)
            if hypergraph is not None:
                warn(
                    "hypergraph is ignored, as the model was fitted without one. "
                    "Refit with it."
                )
            return scores
        identity = identify_rows(self.record, evidence, hypergraph, inputs)
        check_count("n_sweeps", effort.n_sweeps)
        return self._among_peers(identity, scores, outcomes, effort)

    def _among_peers(
        self,
        identity: RowIdentity,
        scores: Array,
        outcomes: Array | None,
        effort: Effort,
    ) -> Array:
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
            law, known, targets, seed=self.record.seed, **effort._asdict()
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
            share = record.shares_alone[layer]
            warn(
                f"{count} row(s) have no peers in {fitted.layer_names[layer]!r}, but "
                f"{f'only {share:.2%}' if share else 'none'} of the fitted rows were "
                "alone there. This model reads no peers as peers who are evenly split, "
                "so their probabilities may be far off. For new or missing labels, use "
                "PeerGroupClassifier(groups=...), whose default interaction gives them "
                "no pull."
            )
