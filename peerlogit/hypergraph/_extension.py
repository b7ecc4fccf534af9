"""One network grown by another: people match by id, and layers and groups by name."""

import re
from dataclasses import replace

import numpy as np

from peerlogit.exceptions import UnknownRowsWarning
from peerlogit.identity import hash_edges
from peerlogit.network import (
    DEFAULT_LAYER,
    Directory,
    Edits,
    Network,
    Rows,
    directory_of,
)
from peerlogit.utils import (
    Array,
    concatenate_labels,
    counts_from_zero,
    first_few,
    owners_of,
    positions_of,
    show,
    warn,
)

_OF_ONE_SIZE = re.compile(r"(.*, )?size [0-9]+")


def extend(rows: Rows, more: Rows) -> Rows:
    """Return the rows, and then those of ``more`` that they lack, in one network."""
    network, nodes = rows.network, more.nodes
    if more.network is not network:
        network, places = _merged(network, more.network)
        nodes = places[nodes]
    selected = np.append(rows.nodes, nodes[~np.isin(nodes, rows.nodes)])
    is_whole = len(selected) == network.n_nodes and counts_from_zero(selected)
    return Rows(network, None if is_whole else selected)


def select(rows: Rows, ids: Array) -> Rows:
    """Return the rows that have these ids."""
    places = rows.find(ids)
    if rows.selected is not None:
        places = positions_of(places, rows.selected)
    if (places < 0).any():
        lacking = ids[places < 0]
        raise ValueError(
            f"{len(lacking)} id(s) are not among the hypergraph's rows: "
            f"{first_few(lacking)}. Its ids are like "
            f"{first_few(rows.labels[0][0], 3)}. Add new people with extend first."
        )
    return rows.cut(places)


def _merged(network: Network, other: Network) -> tuple[Network, Array]:
    """Return the grown network, and the node that each of the other's became."""
    _warn_of_row_numbers(network, other)
    edits, ids = Edits(network), other.ids_of(np.arange(other.n_nodes))
    nodes = edits.directory.find_people(ids)
    is_new = nodes < 0
    nodes[is_new] = edits.add_nodes(int(is_new.sum()))
    given = directory_of(other).all_edges
    for at, layer in enumerate(_matching_layers(network, given)):
        one_layer = given.only_edges(given.edge_layers == at)
        _merge_layer(edits, layer, one_layer, nodes, is_named=given.is_named(at))
    old_ids = network.ids_of(np.arange(network.n_nodes))
    ids = concatenate_labels([old_ids, ids[is_new]])
    grown = replace(
        edits.whole(),
        ids=None if counts_from_zero(ids) else ids,
        grown_from=(*network.grown_from, network.digest),
        has_implicit_ids=network.has_implicit_ids,
    )
    return grown, nodes


def _matching_layers(network: Network, other: Network) -> list[int]:
    names, given = network.layer_names, other.layer_names
    if not other.n_edges:
        return []
    if network.edge_ids is not None and any(map(_OF_ONE_SIZE.fullmatch, names)):
        raise ValueError(
            "After by_size, nobody can join a group, as that would move it to another "
            "layer. Extend the hypergraph first, call by_size on the result, and give "
            "the known outcomes to predict as outcomes=."
        )
    if len(names) == len(given) == 1 and DEFAULT_LAYER in (*names, *given):
        return [0]
    if not set(given) <= set(names):
        raise ValueError(
            f"The other hypergraph has the layers {first_few(given)}, but this one has "
            f"{first_few(names)}. Name them alike, as in "
            f"Hypergraph.stack({{{names[0]!r}: other}})."
        )
    return [names.index(name) for name in given]


def _merge_layer(
    edits: Edits, layer: int, given: Network, nodes: Array, *, is_named: bool
) -> None:
    """Add the edges of ``given``, whose members become these ``nodes``."""
    network, directory = edits.network, edits.directory
    owners, members = owners_of(given.indptr), nodes[given.members]
    if is_named and network.is_named(layer):
        names = given.edge_names
        edges = directory.find_groups(layer, names)
        _warn_of_forgotten_groups(directory, network, layer, names[edges < 0])
        _warn_of_second_groups(directory, layer, edges[owners], members)
    else:
        edges = _equal_edges(directory, layer, given, members)
        n_old = len(network.weights[network.layers[layer]])
        names = n_old - 1 + np.cumsum(edges < 0)
        if network.is_named(layer):  # where a position could pass for a name
            names = np.full(given.n_edges, None)
        elif is_named and n_old and (members >= network.n_nodes).all():
            warn(
                f"The groups of {network.layer_names[layer]!r} have no names in this "
                "hypergraph, so nobody joined them. Build it with from_groups, or from "
                "a mapping of names to members.",
                UnknownRowsWarning,
            )
    is_new = edges < 0
    _warn_of_other_scale(network, layer, given.weights[is_new])
    edges[is_new] = edits.add_edges(layer, names[is_new], given.weights[is_new])
    edits.join(edges[owners], members)


def _equal_edges(
    directory: Directory, layer: int, given: Network, members: Array
) -> Array:
    """Find the edge of a layer that has the same members as each given one, or -1."""
    known = directory.all_edges
    old = hash_edges(known.indptr, known.members)
    new = hash_edges(given.indptr, members)
    edges = known.layers[layer]
    found = positions_of(new, old[edges])
    return np.where(found < 0, -1, edges.start + found)


_NAME_THE_PEOPLE = "Give new people ids of their own, with nodes= or the table's index."


def _warn_of_row_numbers(network: Network, other: Network) -> None:
    if other.ids is not None or not 0 < other.n_nodes < network.n_nodes:
        return
    if directory_of(network).find_ids(np.arange(other.n_nodes)).max() >= 0:
        warn(
            f"The other hypergraph's ids are the row numbers 0 to "
            f"{other.n_nodes - 1}, so they were taken for this one's people of the "
            f"same ids. {_NAME_THE_PEOPLE} To add ties among the same people, build "
            "it with nodes=hypergraph.nodes.",
            UnknownRowsWarning,
        )


def _warn_of_second_groups(
    directory: Directory, layer: int, edges: Array, members: Array
) -> None:
    """Ids that two tables share by chance put people in two homes."""
    known = directory.all_edges
    is_old = members < known.n_nodes
    own = directory.groups_of(members[is_old], layer)
    is_second = (own >= 0) & (own != edges[is_old])
    if not is_second.any():
        return
    everyone = known.members[np.repeat(known.edge_layers == layer, known.sizes)]
    if max(np.bincount(each).max() for each in (everyone, members)) == 1:
        first = known.ids_of(members[is_old][is_second])[0]
        warn(
            f"{is_second.sum()} of this hypergraph's ids, first {show(first)}, are in "
            f"another group of {known.layer_names[layer]!r} in the other one, so those "
            f"people are now in two. They may be other people. {_NAME_THE_PEOPLE}",
            UnknownRowsWarning,
        )


def _warn_of_forgotten_groups(
    directory: Directory, network: Network, layer: int, new_names: Array
) -> None:
    if network.singles is not None or not len(new_names):
        return
    if (directory.groups_of(np.arange(network.n_nodes), layer) < 0).any():
        warn(
            "This hypergraph came from a file, or was saved before peerlogit 0.3.0, "
            "so it does not know its groups of one member. If "
            f"{show(new_names[0])} or another new group was one, that member was "
            "not joined. Build the hypergraph again from its table, and refit.",
            UnknownRowsWarning,
        )


def _warn_of_other_scale(network: Network, layer: int, weights: Array) -> None:
    old = network.weights[network.layers[layer]]
    if len(old) and len(weights) and (weights == 1).all() and np.abs(old).max() < 1:
        warn(
            f"The new edges of {network.layer_names[layer]!r} have the weight 1, but "
            f"the old ones have at most {np.abs(old).max():.3g}, as after "
            "normalized(). Build the other hypergraph with weights= on the same scale."
        )
