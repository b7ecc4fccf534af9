"""From who some rows are to the network that answers for them.

That network is the fitted one, plus whoever is new. A few rows get only their own
neighbourhood of it, so that they cost the same in a network of any size.
"""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from peerlogit.identity._evidence import NOBODY
from peerlogit.network import Edits, Network, Reach, directory_of
from peerlogit.utils import (
    Array,
    canonical,
    factorize,
    positions_of,
    warn_if_rounded,
    warn_of_missing_codes,
)

#: With more rows than this share of the nodes, a search for their neighbours is no
#: gain.
_FEW_ROWS = 0.05


class Past(NamedTuple):
    """What a panel's own course settles, for each node of the rows' network."""

    #: The class of each node whose role is given, or UNKNOWN.
    outcomes: Array
    #: Under ``absorbing``, 1 after an adoption, 0 in a gap before a negative outcome,
    #: and else UNKNOWN.
    settled: Array


class RowIdentity(NamedTuple):
    """Who some rows are: each one's node in a network, or NOBODY.

    ``groups`` has the rows' labels in some layers, by the layer's name. If there are
    any, NOBODY is a newcomer who joins those groups, and anyone else moves to them. A
    number beyond the network's nodes is a newcomer too, who may have several rows.
    ``n_fitted`` of the network's nodes, the first, are those of the fitted network.
    """

    network: Network
    nodes: Array
    groups: Mapping[str, Array] = MappingProxyType({})
    n_fitted: int = 0
    #: A warning, for whoever goes on to use the rows' peers.
    doubt: str = ""
    #: Each row's role and sample weight, where a formula has read them. A weight is
    #: NaN where it is not known.
    roles: Array | None = None
    weights: Array | None = None
    past: Past | None = None
    #: What any result for these rows should say.
    notes: tuple[str, ...] = ()

    @property
    def fitted_nodes(self) -> Array:
        """Each row's node in the fitted network, or NOBODY."""
        return np.where(self.nodes < self.n_fitted, self.nodes, NOBODY)


class Placement(NamedTuple):
    """Each row's node in a network that has everyone's groups as they were asked for.

    ``origins`` has each of its nodes' place in the fitted network, or NOBODY.
    """

    network: Network
    nodes: Array
    origins: Array
    #: Each row's role, where they have any.
    roles: Array | None = None
    #: As in ``Past``, for this network's nodes.
    settled: Array | None = None


def attach_rows(identity: RowIdentity, reach: Reach | None = None) -> Placement:
    """Let the rows join their groups. With a reach, leave out what lies beyond it."""
    network, nodes = identity.network, identity.nodes
    edits = Edits(network)
    if identity.groups:
        nodes = nodes.copy()
        edits.add_nodes(max(int(nodes.max()) + 1 - network.n_nodes, 0))
        nodes[nodes == NOBODY] = edits.add_nodes(int(np.sum(nodes == NOBODY)))
    for name, labels in identity.groups.items():
        _regroup(edits, network.layer_names.index(name), nodes, labels)
    part = None
    if reach is not None and len(nodes) < _FEW_ROWS * network.n_nodes:
        part = edits.around(nodes[nodes != NOBODY], reach)
    if part is None:
        network = network if edits.is_empty else edits.whole()
        kept = np.arange(network.n_nodes)
    else:
        network, kept = part
        nodes = positions_of(nodes, kept)
    origins = np.where(kept < identity.n_fitted, kept, NOBODY)
    settled = None if identity.past is None else identity.past.settled[kept]
    return Placement(network, nodes, origins, identity.roles, settled)


def check_groups(identity: RowIdentity) -> None:
    """Warn as a fit would of rounded labels, and of codes for no group."""
    network, directory = identity.network, directory_of(identity.network)
    is_new = (identity.nodes == NOBODY) | (identity.nodes >= network.n_nodes)
    for name, labels in identity.groups.items():
        layer = network.layer_names.index(name)
        codes, names = factorize(labels, name)
        warn_if_rounded(names, f"the column {name!r}")
        sizes = directory.sizes_of(directory.find_groups(layer, names))
        sizes += np.bincount(codes[is_new & (codes >= 0)], minlength=len(names))
        n_rows = network.n_nodes + int(is_new.sum())
        warn_of_missing_codes(names, sizes, directory.usual_size(layer), n_rows)


def _regroup(edits: Edits, layer: int, nodes: Array, labels: Array) -> None:
    directory = edits.directory
    codes, names = factorize(labels, "the groups")
    edges = directory.find_groups(layer, names)
    is_new = edges < 0
    edges[is_new] = edits.add_edges(
        layer, canonical(names)[is_new], np.ones(is_new.sum())
    )
    wanted, present = np.append(edges, -1)[codes], np.full(len(nodes), -1)
    is_old = nodes < edits.network.n_nodes
    present[is_old] = directory.groups_of(nodes[is_old], layer)
    moves = wanted != present
    edits.leave(layer, nodes[moves & (present >= 0)])
    edits.join(wanted[moves & (wanted >= 0)], nodes[moves & (wanted >= 0)])
