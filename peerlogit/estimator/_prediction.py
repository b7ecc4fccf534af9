"""Drives for rows of X, given every known outcome but each row's own."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from peerlogit._labels import locate
from peerlogit._messages import first_few
from peerlogit._typing import Array, Groups
from peerlogit.estimator._record import TrainingRecord
from peerlogit.fitting._problem import Coefficients
from peerlogit.hypergraph import _identity
from peerlogit.hypergraph._family import UNKNOWN
from peerlogit.hypergraph._hypergraph import rows_of
from peerlogit.hypergraph._identity import NOBODY, RowEvidence
from peerlogit.hypergraph._network import Network
from peerlogit.hypergraph._terms import Grouping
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

    def drives(
        self, placement: Placement, scores: Array, outcomes: Array | None
    ) -> Array:
        """``outcomes`` are classes that replace those remembered for the rows."""
        result = scores.copy()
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
        result[matched] = by_node[nodes] + (scores - node_scores[nodes])
        return result

    def _remembered(self, placement: Placement) -> tuple[Array, Array]:
        """Return each node's score and class, as far as the fit knew them."""
        record, n_nodes = self.record, placement.network.n_nodes
        scores, known = (
            np.full((n_nodes, *record.family.shape), record.typical_score),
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
    fitted = record.rows.network
    if not record.has_peers:
        coefficients = coefficients._replace(beta=np.zeros(1))
    if network is fitted:
        return coefficients.law(record.structure, node_scores)
    layers = np.array(_matching_layers(fitted, network))
    if network.layer_names != fitted.layer_names:
        network = network.regrouped(layers[network.edge_layers], fitted.layer_names)
    structure, known = (
        record.terms.on(network, record.family),
        record.structure.grouping,
    )
    if structure.grouping and known and not known.is_random:
        effects = _matching_effects(known, structure.grouping, coefficients.effects)
        is_unnamed = known.names is None or structure.grouping.names is None
        if is_unnamed and network.has_same_layout(fitted):
            effects = coefficients.effects
        by_node = np.append(effects, coefficients.effects.mean())
        node_scores = node_scores + by_node.take(structure.grouping.codes, mode="clip")
        structure = structure._replace(grouping=None)
    return coefficients.law(structure, node_scores)


def _matching_effects(fitted: Grouping, given: Grouping, effects: Array) -> Array:
    """Find each group's fixed effect by its name. A new group gets the mean."""
    places = np.full(given.n_edges, -1)
    if fitted.names is not None and given.names is not None and given.n_edges:
        places = locate((given.names,), (fitted.names,))
    return np.append(effects, effects.mean())[places]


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
