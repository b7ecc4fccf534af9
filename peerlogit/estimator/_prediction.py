"""Drives for rows of X, given every known outcome but each row's own."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from peerlogit.engine import predictive_drives
from peerlogit.estimator._fitted_law import Placement, fitted_law, remembered_outcomes
from peerlogit.estimator._record import TrainingRecord
from peerlogit.fitting import Coefficients
from peerlogit.hypergraph import rows_of
from peerlogit.identity import (
    NOBODY,
    RowEvidence,
    check_labels,
    check_length,
    check_recognised,
    is_fitted_network,
    recognise,
    warn_if_unsure,
)
from peerlogit.utils import Array, Groups


def place_rows(
    record: TrainingRecord,
    evidence: RowEvidence,
    hypergraph: Groups | None,
    inputs: Mapping[str, object],
    *,
    warn_of_strangers: bool = True,
) -> Placement:
    """Find the rows' nodes, and compare the labelled ``inputs`` with them."""
    if hypergraph is not None:
        rows = rows_of(hypergraph, len(evidence.scores))
        check_length(rows, "X", len(evidence.scores))
        check_labels(inputs, rows)
        is_fitted = is_fitted_network(
            record, evidence, rows, has_outcomes=inputs.get("outcomes") is not None
        )
        return Placement(rows.network, rows.nodes, is_fitted)
    match = recognise(record, evidence)
    if warn_of_strangers or NOBODY not in match.nodes:
        warn_if_unsure(match)
    check_recognised(record, match, inputs)
    return Placement(record.rows.network, match.nodes, True)


@dataclass(frozen=True)
class Predictor:
    """A fitted model, on plain arrays."""

    record: TrainingRecord
    coefficients: Coefficients
    n_sweeps: int
    n_jobs: int | None
    verbose: int

    def drives(
        self, placement: Placement, scores: Array, outcomes: Array | None
    ) -> Array:
        """``outcomes`` are classes that replace those remembered for the rows."""
        result = scores.copy()
        matched = placement.nodes != NOBODY
        if not matched.any():
            return result
        nodes, scores = placement.nodes[matched], scores[matched]
        placement = placement._replace(nodes=nodes)
        law = fitted_law(self.record, self.coefficients, placement, scores)
        known = remembered_outcomes(self.record, placement)
        if outcomes is not None:
            known[nodes] = outcomes[matched]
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
        return result
