"""The joint law of a network's outcomes: the higher-order Ising model.

It is that of Daskalakis, Dikkala and Panageas (2020), with a β for each layer. ``h``
has an entry for each node, and with more than two classes a last axis of classes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from peerlogit.model._conditional_law import UNKNOWN
from peerlogit.model._interactions import InteractionTable
from peerlogit.network import Network
from peerlogit.utils import Array


class Shocks(NamedTuple):
    """Each node's group, whose members all get σu in h, with u standard normal."""

    groups: Array
    sigma: float
    #: Marks the nodes whose known outcomes are taken as given, and say nothing of u.
    is_silent: Array | None = None

    def silent(self, outcomes: Array) -> Array:
        """Keep only those nodes' outcomes."""
        is_silent = False if self.is_silent is None else self.is_silent
        return np.where(is_silent, outcomes, UNKNOWN)


@dataclass(frozen=True)
class Law:
    """P(y) ∝ exp(Σ h_i y_i + Σ β_l f_l(y)): ``h`` for each node, ``beta`` a layer."""

    network: Network
    table: InteractionTable
    h: Array
    beta: Array


@dataclass(frozen=True)
class MixedLaw(Law):
    """A law with a random effect, which holds given the groups' shocks."""

    shocks: Shocks

    def given(self, shocks: Array) -> Law:
        """Return the plain law, given each group's u."""
        h = self.h + self.shocks.sigma * shocks[self.shocks.groups]
        return Law(self.network, self.table, h, self.beta)
