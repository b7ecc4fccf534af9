"""The joint law of a fitted model. Predictions, effects and diagnostics share it."""

import numpy as np

from peerlogit.estimator._record import TrainingRecord
from peerlogit.fitting import Coefficients
from peerlogit.identity import NOBODY, Placement, RowIdentity
from peerlogit.model import COUNTED, GIVEN, UNKNOWN, Law, Structure, with_roles
from peerlogit.network import Network, Reach, directory_of, in_layers
from peerlogit.utils import Array, first_few, warn


def fitted_law(
    record: TrainingRecord,
    coefficients: Coefficients,
    placement: Placement,
    scores: Array,
) -> Law:
    """Return the law of every node, given the scores of the rows that were placed.

    Any other node keeps the score that it had at fit, or else gets the typical one.
    """
    node_scores = by_origin(record.node_scores, placement, record.typical_score)
    node_scores[placement.nodes] = scores
    structure = structure_of(record, placement)
    if (is_lost := np.isnan(node_scores)).any():
        _warn_of_lost_scores(structure, is_lost, placement.nodes)
        node_scores = np.where(is_lost, record.typical_score, node_scores)
    law = coefficients.law(structure, node_scores)
    return with_roles(law, _roles_in(record, placement), record.incomplete_shift)


def _roles_in(record: TrainingRecord, placement: Placement) -> Array | None:
    """Return each node's role, where a random effect needs it."""
    if record.terms.random_effects is None:
        return None
    roles = np.full(len(placement.origins), COUNTED)
    if record.roles is not None:
        roles = by_origin(record.roles, placement, COUNTED)
    # A model that was fitted without roles goes on hearing all of its own rows.
    if placement.roles is not None:
        is_told = (placement.origins == NOBODY) | (record.roles is not None)
        nodes = placement.nodes
        roles[nodes] = np.where(is_told[nodes], placement.roles, roles[nodes])
        if placement.settled is not None:
            roles[(placement.settled != UNKNOWN) & is_told] = GIVEN
    return roles


def training_law(
    record: TrainingRecord, coefficients: Coefficients, scores: Array
) -> Law:
    """Return the law on the fitted network, given the training rows' scores."""
    network = record.rows.network
    placement = Placement(network, record.rows.nodes, np.arange(network.n_nodes))
    return fitted_law(record, coefficients, placement, scores)


def remembered_outcomes(record: TrainingRecord, placement: Placement) -> Array:
    """Return each node's class, as far as the fit knew it."""
    return by_origin(record.node_outcomes, placement, UNKNOWN)


def by_origin(values: Array, placement: Placement, fill: Array | float) -> Array:
    """Carry values for the fitted network's nodes over to those of a placement."""
    carried = values[placement.origins]
    carried[placement.origins == NOBODY] = fill
    return carried


def reach_of(record: TrainingRecord, identity: RowIdentity) -> Reach:
    """Return what can bear on some rows' outcomes.

    A known outcome hides whatever lies behind it, except from a shock that is shared.
    """
    names, terms = record.rows.network.layer_names, record.terms
    peers = record.structure.table.is_active.copy()
    if terms.random_effects is not None:
        peers[names.index(terms.random_effects)] = True

    def is_open(nodes: Array) -> Array:
        if terms.random_effects is not None:
            return np.ones(len(nodes), dtype=bool)
        outcomes = record.node_outcomes.take(nodes, mode="clip")
        return (nodes >= identity.n_fitted) | (outcomes == UNKNOWN)

    return Reach(peers[matching_layers(record.rows.network, identity.network)], is_open)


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


def structure_of(record: TrainingRecord, placement: Placement) -> Structure:
    """Match a network's layers and groups to the fitted ones, by name."""
    fitted, network = record.rows.network, placement.network
    if network is fitted:
        return record.structure
    if network.layer_names != fitted.layer_names:
        layers = np.array(matching_layers(fitted, network))
        network = in_layers(network, layers, fitted.layer_names)
    structure = record.terms.on(network, record.family)
    known = record.structure.grouping
    if known is None or record.terms.fixed_effects is None:
        return structure
    # A new group, like someone in none, gets a code beyond those that have effects.
    layer = fitted.layer_names.index(record.terms.fixed_effects)
    if fitted.is_named(layer) and network.is_named(layer):
        codes = _groups_by_name(fitted, directory_of(network).all_edges, layer)
        codes[codes < 0] = known.n_edges
    elif network.has_same_layout(fitted):
        codes = known.codes
    else:
        codes = by_origin(known.codes, placement, known.n_edges)
    return structure._replace(grouping=known._replace(codes=codes))


def _groups_by_name(fitted: Network, given: Network, layer: int) -> Array:
    """Return the place of each node's group among the layer's fitted ones, or -1."""
    given = given.only_edges(given.edge_layers == layer)
    directory, codes = directory_of(fitted), np.full(given.n_nodes, -1)
    edges = directory.find_groups(layer, given.edge_names)
    places = np.where(edges < 0, -1, edges - directory.all_edges.layer_starts[layer])
    codes[given.members] = np.repeat(places, given.sizes)
    return codes


def matching_layers(fitted: Network, given: Network) -> list[int]:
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
