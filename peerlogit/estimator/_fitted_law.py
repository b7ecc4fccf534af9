"""The joint law of a fitted model. Predictions, effects and diagnostics share it."""

from typing import NamedTuple

import numpy as np

from peerlogit.estimator._record import TrainingRecord
from peerlogit.fitting import Coefficients
from peerlogit.model import UNKNOWN, Grouping, Law, Structure
from peerlogit.network import Network
from peerlogit.utils import Array, first_few, locate, warn


class Placement(NamedTuple):
    """The network that some rows are in, and each row's node there or NOBODY."""

    network: Network
    nodes: Array
    is_fitted_network: bool


def fitted_law(
    record: TrainingRecord,
    coefficients: Coefficients,
    placement: Placement,
    scores: Array,
) -> Law:
    """Return the law of every node, given the scores of the rows that were placed.

    Any other node keeps the score that it had at fit, or else gets the typical one.
    """
    shape = placement.network.n_nodes, *record.family.shape
    node_scores = np.full(shape, record.typical_score)
    if placement.is_fitted_network:
        node_scores[record.rows.nodes] = record.scores
    node_scores[placement.nodes] = scores
    structure, coefficients = _carried_to(placement.network, record, coefficients)
    if (is_lost := np.isnan(node_scores)).any():
        _warn_of_lost_scores(structure, is_lost, placement.nodes)
        node_scores = np.where(is_lost, record.typical_score, node_scores)
    return coefficients.law(structure, node_scores)


def training_law(
    record: TrainingRecord, coefficients: Coefficients, scores: Array
) -> Law:
    """Return the law on the fitted network, given the training rows' scores."""
    placement = Placement(record.rows.network, record.rows.nodes, True)
    return fitted_law(record, coefficients, placement, scores)


def remembered_outcomes(record: TrainingRecord, placement: Placement) -> Array:
    """Return each node's class, as far as the fit knew it."""
    outcomes = np.full(placement.network.n_nodes, UNKNOWN, record.outcomes.dtype)
    if placement.is_fitted_network:
        outcomes[record.rows.nodes] = record.outcomes
    return outcomes


def _warn_of_lost_scores(structure: Structure, is_lost: Array, asked: Array) -> None:
    """Formats 1 and 2 kept no score for a row whose outcome was known.

    Only a random effect needs one: what an outcome says of its group's shock depends on
    how likely that outcome was anyway.
    """
    grouping = structure.grouping
    if grouping is None or not grouping.is_random:
        return
    if np.isin(grouping.codes[asked], grouping.codes[is_lost]).any():
        warn(
            "This model was saved by peerlogit 0.2.0, which did not keep the training "
            "rows' scores. With random_effects, predictions for part of a group need "
            "them, so these may be far off. Refit the model, or predict all the "
            "members of each group in one call."
        )


def _carried_to(
    network: Network, record: TrainingRecord, coefficients: Coefficients
) -> tuple[Structure, Coefficients]:
    """Match another network's layers and groups to the fitted ones, by name."""
    fitted = record.rows.network
    if network is fitted:
        return record.structure, coefficients
    layers = np.array(_matching_layers(fitted, network))
    if network.layer_names != fitted.layer_names:
        network = network.regrouped(layers[network.edge_layers], fitted.layer_names)
    structure = record.terms.on(network, record.family)
    known, given = record.structure.grouping, structure.grouping
    if known is None or given is None or known.is_random:
        return structure, coefficients
    is_unnamed = known.names is None or given.names is None
    if is_unnamed and network.has_same_layout(fitted):
        return structure, coefficients
    # People in no group come last, and get the mean effect, as a new group does.
    effects = _matching_effects(known, given, coefficients.effects)
    given = given._replace(n_edges=given.n_groups)
    return structure._replace(grouping=given), coefficients._replace(effects=effects)


def _matching_effects(fitted: Grouping, given: Grouping, effects: Array) -> Array:
    places = np.full(given.n_groups, -1)
    if fitted.names is not None and given.names is not None and given.n_edges:
        places[: given.n_edges] = locate((given.names,), (fitted.names,))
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
