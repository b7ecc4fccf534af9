"""Combining, splitting and rescaling layers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from peerlogit.network._network import Network
from peerlogit.utils import Array, narrowed, starts_of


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
    incidence = sp.vstack([network.incidence() for network in networks], format="csr")
    return replace(
        first,
        indptr=incidence.indptr,
        members=incidence.indices,
        weights=np.concatenate([network.weights for network in networks]),
        layer_starts=starts_of(
            np.concatenate([np.diff(network.layer_starts) for network in networks])
        ),
        layer_names=names,
        edge_ids=_joined_edge_ids(networks),
        index=next((each.index for each in networks if each.index), None),
    )


def with_layers(network: Network, named: Sequence[tuple[object, Network]]) -> Network:
    """Add layers whose nodes are the network's by position, and keep its own names."""
    more = [(name, replace(each, ids=network.ids)) for name, each in named]
    names = (*network.layer_names, *(str(name) for name, _ in named))
    return replace(
        stack([("", network), *more]), layer_names=names, index=network.index
    )


def _joined_edge_ids(networks: list[Network]) -> Array | None:
    if all(network.edge_ids is None for network in networks):
        return None
    parts = [network.edge_names for network in networks]
    if len({part.dtype for part in parts}) > 1:
        parts = [part.astype(object) for part in parts]
    return narrowed(np.concatenate(parts))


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
    return network.regrouped(layers, names)


def largest_loads(network: Network) -> Array:
    """Return each layer's largest sum of absolute weights at one node."""
    return network.node_sums(np.abs(network.weights)).max(axis=0, initial=0.0)


def normalized(network: Network) -> Network:
    """Scale each layer so that its largest load is 1."""
    loads = largest_loads(network)
    scales = np.where(loads > 0, loads, 1.0)
    return replace(network, weights=network.weights / scales[network.edge_layers])
