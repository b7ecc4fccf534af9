"""Combining, splitting and rescaling layers."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import scipy.sparse as sp

from peerlogit.network._network import Network
from peerlogit.utils import Array, Matrix, concatenate_labels, runs_of, starts_of


def stack(named: Sequence[tuple[object, Network]]) -> Network:
    """Join networks on the same nodes, keeping each one's layers apart."""
    if not named:
        raise ValueError("There are no layers. Pass at least one.")
    first_name, first = named[0]
    for name, network in named:
        if not network.has_same_nodes(first):
            raise ValueError(
                f"The layers {first_name!r} ({first.n_nodes} nodes) and {name!r} "
                f"({network.n_nodes} nodes) differ in their nodes or their order. "
                "Build every layer with the same nodes=."
            )
    names = tuple(
        str(name) if network.n_layers == 1 else f"{name}, {inner}"
        for name, network in named
        for inner in network.layer_names
    )
    if len(set(names)) < len(names):
        raise ValueError(f"The layer names {names} repeat. Give each layer its own.")
    networks = [network for _, network in named]
    is_named = [each.is_named(at) for each in networks for at in range(each.n_layers)]
    stacked = replace(
        end_to_end(networks),
        layer_names=names,
        index=next((each.index for each in networks if each.index), None),
        unnamed_layers=tuple(compress(names, np.logical_not(is_named))),
        grown_from=(),
        has_implicit_ids=any(each.has_implicit_ids for each in networks),
    )
    are_kept = (each.singles or each.edge_ids is None for each in networks)
    if stacked.edge_ids is None or not all(are_kept):
        return replace(stacked, singles=None)
    singles = end_to_end([singles_of(each) for each in networks])
    return replace(stacked, singles=replace(singles, layer_names=names, ids=None))


def singles_of(network: Network) -> Network:
    """Return the groups of one member, as a network that may have no edges."""
    return network.singles or network.only_edges(np.zeros(network.n_edges, dtype=bool))


def end_to_end(networks: Sequence[Network]) -> Network:
    """List the edges of networks on the same nodes in turn, with their layers apart."""
    incidence = sp.vstack([network.incidence() for network in networks], format="csr")
    return replace(
        networks[0],
        indptr=incidence.indptr,
        members=incidence.indices,
        weights=np.concatenate([network.weights for network in networks]),
        layer_starts=starts_of(
            np.concatenate([np.diff(network.layer_starts) for network in networks])
        ),
        layer_names=sum((network.layer_names for network in networks), ()),
        edge_ids=_joined_edge_ids(networks),
    )


def in_layers(network: Network, layers: Array, names: tuple[str, ...]) -> Network:
    """Move each whole layer to its place among ``names``."""
    places = [layers[at] for at in range(network.n_layers) if not network.is_named(at)]
    return replace(
        network.regrouped(layers[network.edge_layers], names),
        singles=network.singles and in_layers(network.singles, layers, names),
        unnamed_layers=tuple(names[at] for at in places),
    )


def with_layers(network: Network, named: Sequence[tuple[object, Network]]) -> Network:
    """Add layers whose nodes are the network's by position, and keep its own names."""
    more = [(name, replace(each, ids=network.ids)) for name, each in named]
    names = (*network.layer_names, *(str(name) for name, _ in named))
    stacked = in_layers(stack([("", network), *more]), np.arange(len(names)), names)
    return replace(stacked, index=network.index)


def _joined_edge_ids(networks: Sequence[Network]) -> Array | None:
    if all(network.edge_ids is None for network in networks):
        return None
    return concatenate_labels([network.edge_names for network in networks])


def split_by_size(network: Network) -> Network:
    """Give each edge size in each layer a layer of its own, smallest first."""
    if network.n_edges == 0:
        return network
    span = int(network.sizes.max()) + 1
    keys, layers = np.unique(
        network.edge_layers * span + network.sizes, return_inverse=True
    )
    prefixes = [f"{name}, " for name in network.layer_names]
    names = tuple(
        f"{prefixes[key // span] if network.n_layers > 1 else ''}size {key % span}"
        for key in keys
    )
    unnamed = [
        name
        for name, key in zip(names, keys, strict=True)
        if not network.is_named(key // span)
    ]
    return replace(network.regrouped(layers, names), unnamed_layers=tuple(unnamed))


def largest_loads(network: Network) -> Array:
    """Return each layer's largest sum of absolute weights at one node."""
    return network.node_sums(np.abs(network.weights)).max(axis=0, initial=0.0)


def normalized(network: Network) -> Network:
    """Scale each layer so that its largest load is 1."""
    loads = largest_loads(network)
    scales = np.where(loads > 0, loads, 1.0)

    def scaled(each: Network) -> Network:
        return replace(each, weights=each.weights / scales[each.edge_layers])

    return replace(scaled(network), singles=network.singles and scaled(network.singles))


def with_edges(network: Network, incidence: Matrix, edges: Array) -> Network:
    """Return a network with a row of ``incidence`` for each of ``edges``.

    Those are some of the given network's, in order, and lend their layers and weights.
    """
    layers = np.searchsorted(network.layer_starts, edges, side="right") - 1
    return Network(
        n_nodes=incidence.shape[1],
        indptr=incidence.indptr,
        members=incidence.indices,
        weights=network.weights[edges],
        layer_starts=starts_of(np.bincount(layers, minlength=network.n_layers)),
        layer_names=network.layer_names,
        ids=None,
        edge_ids=None,
    )


def side_by_side_copies(network: Network, factors: Array) -> Network:
    """Lay out a copy for each row of ``factors``, which scale its layers."""
    count = len(factors)
    # Each edge's copies stay together, so that the layers do too.
    edges = np.repeat(np.arange(network.n_edges), count)
    copies = np.tile(np.arange(count), network.n_edges)
    _, members = runs_of(network.indptr, network.members, edges)
    sizes = network.sizes[edges]
    parts = (
        np.ones(len(members)),
        members + network.n_nodes * np.repeat(copies, sizes),
        starts_of(sizes),
    )
    whole = with_edges(
        network, sp.csr_array(parts, (len(edges), count * network.n_nodes)), edges
    )
    return replace(whole, weights=whole.weights * factors[copies, whole.edge_layers])
