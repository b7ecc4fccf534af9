"""The numbers by which a ledger knows people and groups."""

from typing import Any, NamedTuple

import numpy as np

from peerlogit.estimator._fitted_law import matching_layers
from peerlogit.estimator.urn._tally import NO_GROUP
from peerlogit.identity import NOBODY, RowIdentity, hash_rows
from peerlogit.network import Network, directory_of
from peerlogit.utils import Array, factorize, warn_if_rounded

NO_PERSON = 0
#: Fitted people and groups are numbered from 1, and later ones go on from there. A key
#: with this bit is a hash: of a group in another network, or one that format 4 stored.
HASH_BIT = np.uint64(2**63)


class RowKeys(NamedTuple):
    """Some rows: each one's fitted row or NOBODY, and the keys of it and its groups."""

    nodes: Array
    persons: Array
    groups: Array


def read_labels(labels: Any, name: str) -> tuple[Array, Array]:
    """Number a column's labels. A code for no group is one: the urn learns its rate."""
    codes, names = factorize(labels, name)
    warn_if_rounded(names, name)
    return codes, names


def fitted_keys(network: Network) -> RowKeys:
    """Place the training rows, which are the nodes of a network of their groups."""
    nodes, groups = np.arange(network.n_nodes), directory_of(network).groups_by_node
    return RowKeys(
        nodes, (nodes + 1).astype(np.uint64), (groups + 1).astype(np.uint64, "C")
    )


def keys_in_network(fitted: Network, identity: RowIdentity) -> RowKeys:
    """Read the groups from a network that the call has passed."""
    directory, nodes = directory_of(identity.network), identity.nodes
    given = directory.all_edges
    keys = np.full((len(nodes), fitted.n_layers), NO_GROUP, dtype=np.uint64)
    for at, layer in enumerate(matching_layers(fitted, given)):
        members = given.members[slice(*given.indptr[given.layer_starts[at : at + 2]])]
        if not len(members):
            continue
        if len(np.unique(members)) < len(members):
            raise ValueError(
                "The urn gives each person one group in a layer, but this hypergraph's "
                "groups overlap. Fit with interaction='pairwise'."
            )
        edges = directory.groups_of(nodes, at)
        places = np.full(len(edges), NOBODY)
        if identity.n_fitted and given.is_named(at):
            places = directory_of(fitted).find_groups(layer, given.edge_names[edges])
        elif identity.n_fitted:  # the fitted network, without its names
            firsts = given.members[given.indptr[edges]]
            places = directory_of(fitted).groups_of(firsts, layer)
        # Other people's groups are other groups, whatever they are called.
        own = hash_rows([edges, np.full(len(edges), -1)]) | HASH_BIT
        keys[:, layer] = np.where(places < 0, own, (places + 1).astype(np.uint64)) * (
            edges >= 0
        )
    nodes = identity.fitted_nodes
    return RowKeys(nodes, (nodes + 1).astype(np.uint64), keys)
