"""The joint law of a network's outcomes."""

from dataclasses import dataclass
from typing import NamedTuple

from peerlogit.model._interactions import InteractionTable
from peerlogit.network import Network
from peerlogit.utils import Array


class Shocks(NamedTuple):
    """Each node's group, whose members all get σu in h, with u standard normal."""

    groups: Array
    sigma: float


@dataclass(frozen=True)
class Law:
    """P(y) ∝ exp(Σ h_i y_i + Σ β_l f_l(y)): ``h`` for each node, ``beta`` a layer."""

    network: Network
    table: InteractionTable
    h: Array
    beta: Array
    shocks: Shocks | None = None
