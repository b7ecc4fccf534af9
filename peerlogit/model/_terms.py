"""What each layer of a network means in a model: peers, a group effect, or both."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from peerlogit.model._conditional_law import Family
from peerlogit.model._interactions import InteractionTable, by_layer, tabulate
from peerlogit.network import Network
from peerlogit.utils import Array, Interactions, first_few, owners_of, show


class Grouping(NamedTuple):
    """Each node's group in a layer. Those in no edge follow, as groups of one."""

    codes: Array
    n_edges: int
    names: Array | None
    is_random: bool

    @classmethod
    def of_everybody(cls, n_nodes: int) -> "Grouping":
        return cls(np.zeros(n_nodes, dtype=np.intp), 1, None, is_random=False)

    @property
    def n_groups(self) -> int:
        return int(self.codes.max()) + 1

    def by_node(self, effects: Array) -> Array:
        """Spread the edges' effects over their members. Anyone else gets the mean."""
        mean = effects.mean() if len(effects) else 0.0
        return np.append(effects, mean).take(self.codes, mode="clip")


class Structure(NamedTuple):
    """``peers`` has every layer, but no edges in one that has no peer term."""

    peers: Network
    table: InteractionTable
    grouping: Grouping | None


class Terms(NamedTuple):
    """The estimator's parameters of the same names."""

    interaction: Interactions
    fixed_effects: str | None = None
    random_effects: str | None = None

    def interactions(self, names: tuple[str, ...]) -> Interactions:
        """Return ``interaction``, without a peer term in a layer of fixed effects."""
        if self.fixed_effects is None:
            return self.interaction
        given = self.interaction
        if not isinstance(given, Mapping):
            return dict.fromkeys(names, given) | {self.fixed_effects: None}
        if given.get(self.fixed_effects) is not None:
            raise ValueError(
                f"The layer {self.fixed_effects!r} has fixed effects, which absorb any "
                "peer effect of whole groups. Give it the interaction None, or use "
                "random_effects to estimate both."
            )
        return {**given, self.fixed_effects: None}

    def on(self, network: Network, family: Family) -> Structure:
        grouping = None
        for parameter in ("fixed_effects", "random_effects"):
            if (layer := getattr(self, parameter)) is not None:
                if family.shape:
                    raise ValueError(
                        f"{parameter} needs two classes, but y has {family.n_classes}: "
                        "each group would need an effect for each class. Fit one class "
                        "against the rest, or use summarize(cluster=) for the errors."
                    )
                grouping = _grouping(network, layer, parameter)
        interactions = self.interactions(network.layer_names)
        kinds = by_layer(network, interactions)
        peers = network.only_layers(np.array([kind is not None for kind in kinds]))
        return Structure(peers, tabulate(peers, interactions, family), grouping)


def find_layer(network: Network, name: object, parameter: str) -> int:
    if not isinstance(name, str) or name not in network.layer_names:
        raise ValueError(
            f"{parameter} must name a layer of the hypergraph, which has "
            f"{first_few(network.layer_names)}; got {show(name)}. Build named layers "
            "with Hypergraph.from_groups on several columns, or Hypergraph.stack."
        )
    return network.layer_names.index(name)


def _grouping(network: Network, name: str, parameter: str) -> Grouping:
    edges = network.layers[find_layer(network, name, parameter)]
    ends = network.indptr[edges.start : edges.stop + 1]
    members, n_edges = network.members[ends[0] : ends[-1]], len(ends) - 1
    codes = np.full(network.n_nodes, -1)
    codes[members] = owners_of(ends)
    alone = np.flatnonzero(codes < 0)
    if len(alone) + len(members) > network.n_nodes:
        node = network.ids_of(np.flatnonzero(np.bincount(members) > 1))[0]
        raise ValueError(
            f"{parameter} needs groups that do not overlap, but the node {show(node)} "
            f"is in several edges of {name!r}. Name a layer that gives each person one "
            "group, such as their village."
        )
    codes[alone] = n_edges + np.arange(len(alone))
    names = None if network.edge_ids is None else network.edge_ids[edges]
    return Grouping(codes, n_edges, names, parameter == "random_effects")
