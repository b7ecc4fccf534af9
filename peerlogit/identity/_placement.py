"""From who some rows are to the network that answers for them.

That network is the fitted one, plus whoever is new. A few rows get only their own
neighbourhood of it, so that they cost the same in a network of any size.
"""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from peerlogit.identity._evidence import NOBODY
from peerlogit.network import Edits, Network, Reach
from peerlogit.utils import Array, canonical, factorize, positions_of

#: With more rows than this share of the nodes, a search for their neighbours is no
#: gain.
_FEW_ROWS = 0.05


class Request(NamedTuple):
    """Who some rows are: each one's node in a network, or NOBODY.

    ``groups`` has the rows' labels in some layers, by the layer's name. If there are
    any, NOBODY is a newcomer who joins those groups, and anyone else moves to them.
    ``n_fitted`` of the network's nodes, the first, are those of the fitted network.
    """

    network: Network
    nodes: Array
    groups: Mapping[str, Array] = MappingProxyType({})
    n_fitted: int = 0
    #: A warning, for whoever goes on to use the rows' peers.
    doubt: str = ""
    #: In a panel, marks the rows that a simulation leaves at their known outcomes.
    is_given: Array | None = None
    #: Marks the rows that are bound to be positive, having adopted for good.
    is_certain: Array | None = None
    #: What any result for these rows should say.
    notes: tuple[str, ...] = ()


class Placement(NamedTuple):
    """Each row's node in a network that has everyone's groups as they were asked for.

    ``origins`` has each of its nodes' place in the fitted network, or NOBODY.
    """

    network: Network
    nodes: Array
    origins: Array


def settle(request: Request, reach: Reach | None = None) -> Placement:
    """Let the rows join their groups. With a reach, leave out what lies beyond it."""
    network, nodes = request.network, request.nodes
    edits = Edits(network)
    if request.groups:
        nodes = nodes.copy()
        nodes[nodes == NOBODY] = edits.add_nodes(int(np.sum(nodes == NOBODY)))
    for name, labels in request.groups.items():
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
    return Placement(network, nodes, np.where(kept < request.n_fitted, kept, NOBODY))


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
