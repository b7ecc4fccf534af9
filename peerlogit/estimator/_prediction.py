"""Log-odds for rows of X, given every known outcome but each row's own."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from peerlogit._messages import first_few
from peerlogit._typing import Array, Groups
from peerlogit.estimator._record import TrainingRecord
from peerlogit.fitting._problem import Coefficients
from peerlogit.hypergraph import _identity
from peerlogit.hypergraph._field import UNKNOWN, log_odds
from peerlogit.hypergraph._hypergraph import rows_of
from peerlogit.hypergraph._identity import NOBODY, RowEvidence
from peerlogit.hypergraph._interactions import tabulate
from peerlogit.hypergraph._network import Network
from peerlogit.sampling import Law, predictive_drives


class Placement(NamedTuple):
    """The rows' network, and each row's node in it or NOBODY."""

    network: Network
    nodes: Array
    is_fitted_network: bool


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
        _identity.check_length(rows, "X", len(evidence.scores))
        _identity.check_labels(inputs, rows)
        is_fitted = _identity.is_fitted_network(
            record, evidence, rows, has_outcomes=inputs.get("outcomes") is not None
        )
        return Placement(rows.network, rows.nodes, is_fitted)
    match = _identity.recognise(record, evidence)
    if warn_of_strangers or NOBODY not in match.nodes:
        _identity.warn_if_unsure(match)
    _identity.check_recognised(record, match, inputs)
    return Placement(record.rows.network, match.nodes, True)


@dataclass(frozen=True)
class Predictor:
    """A fitted model, on plain arrays."""

    record: TrainingRecord
    coefficients: Coefficients
    n_sweeps: int
    n_jobs: int | None
    verbose: int

    def log_odds(
        self, placement: Placement, scores: Array, outcomes: Array | None
    ) -> Array:
        """``outcomes`` are classes that replace those remembered for the rows."""
        result = log_odds(scores)
        matched = placement.nodes != NOBODY
        if not matched.any():
            return result
        nodes, scores = placement.nodes[matched], scores[matched]
        node_scores, known = self._remembered(placement)
        node_scores[nodes] = scores
        if outcomes is not None:
            known[nodes] = outcomes[matched]
        targets = np.zeros(len(known), dtype=bool)
        targets[nodes] = True
        by_node = predictive_drives(
            law_of(self.record, self.coefficients, placement.network, node_scores),
            known,
            targets,
            self.n_sweeps,
            self.record.seed,
            self.n_jobs,
            self.verbose,
        )
        # A node may stand in several rows. Its own score enters its odds as a factor.
        result[matched] = log_odds(by_node[nodes] + (scores - node_scores[nodes]))
        return result

    def _remembered(self, placement: Placement) -> tuple[Array, Array]:
        """Return each node's score and class, as far as the fit knew them."""
        record, n_nodes = self.record, placement.network.n_nodes
        scores, known = (
            np.full(n_nodes, record.typical_score),
            np.full(n_nodes, UNKNOWN, record.outcomes.dtype),
        )
        if placement.is_fitted_network:
            known[record.rows.nodes] = record.outcomes
            scores[record.rows.nodes[record.outcomes == UNKNOWN]] = record.hidden_scores
        return scores, known


def law_of(
    record: TrainingRecord,
    coefficients: Coefficients,
    network: Network,
    node_scores: Array,
) -> Law:
    """Return the fitted model's joint law on any network."""
    layers = _matching_layers(record.rows.network, network)
    degree, beta = coefficients.degree, coefficients.beta
    coefficients = coefficients._replace(
        degree=degree[layers] if len(degree) else degree,
        beta=beta[layers] if len(beta) else np.zeros(1),
    )
    return coefficients.law(network, tabulate(network, record.interaction), node_scores)


def _matching_layers(fitted: Network, given: Network) -> list[int]:
    """Find each layer among the fitted ones, by name."""
    if given.n_edges == 0 or fitted.n_layers == given.n_layers == 1:
        return [0] * given.n_layers
    if not set(given.layer_names) <= set(fitted.layer_names):
        raise ValueError(
            f"The hypergraph has the layers {first_few(given.layer_names)}, but the "
            f"model has a beta for {first_few(fitted.layer_names)}. Name the layers "
            "alike, with Hypergraph.stack."
        )
    return [fitted.layer_names.index(name) for name in given.layer_names]
