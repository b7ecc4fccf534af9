"""How simulated components pull on a known hub, without reading its outcome.

Averaging along chains that are conditioned on a hub never visits the states in which
its peers follow the other outcome. So the hub is turned by degrees instead: with its
edges a share λ positive, ½ log Z(positive) / Z(negative) = ∫ E_λ[its pull] dλ.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.special import roots_sh_legendre

from peerlogit._typing import Array
from peerlogit.sampling._free import FreeNodes
from peerlogit.sampling._gibbs import Chains, Kernel
from peerlogit.sampling._known import Touches
from peerlogit.sampling._law import Law
from peerlogit.sampling._schedule import Schedule

N_POINTS = N_CHAINS = 16


class Bridge:
    """A copy of each component that a hub touches, at each λ of a quadrature."""

    def __init__(self, law: Law, free: FreeNodes, touches: Touches) -> None:
        self.nodes, hubs = np.unique(touches.nodes, return_inverse=True)
        points, weights = roots_sh_legendre(N_POINTS)
        components = touches.by_contact(free.edge_components[touches.edges])
        copies = free.copies(np.repeat(components, N_POINTS))
        point = np.tile(np.arange(N_POINTS), len(hubs))
        edges, _, own, contacts = (np.repeat(each, N_POINTS) for each in touches)
        touched, whole = copies.find(contacts * N_POINTS + point, edges), copies.free

        # A touched edge appears twice: with the hub negative, and with it positive.
        whole.base[touched] -= own
        couplings = whole.couplings(law.beta)[touched]
        rows = np.concatenate([np.arange(len(whole.edges)), touched])
        both = whole.with_edges(rows)
        both.base[len(whole.edges) :] += 1
        both.weights[touched] *= 1 - points[point]
        both.weights[len(whole.edges) :] *= points[point]
        schedule = Schedule(replace(both, nodes=copies.sources))
        self._kernel = Kernel(schedule, law.h, law.beta)
        self._members = whole.incidence[touched][:, schedule.order].astype(np.float32)
        self._base, self._fields = whole.base[touched, None], free.table.fields
        where = np.repeat(hubs, N_POINTS), np.arange(len(touched))
        self._integral = sp.csr_array((couplings * weights[point], where))

    def pulls(self, n_sweeps: int, rng: np.random.Generator) -> Array:
        """Return hubs × chains. Even chains start positive, and odd ones negative."""
        kernel = self._kernel
        chains = Chains.opposite(kernel.schedule, slice(0, N_CHAINS))
        for _ in range(n_sweeps // 4 + 1):
            kernel.sweep(chains, rng)
        total = np.zeros((len(self._base), N_CHAINS))
        for _ in range(n_sweeps):
            kernel.sweep(chains, rng)
            counts = (self._members @ chains.state).astype(np.intp)
            total += self._fields.take(self._base + counts)
        return self._integral @ total / n_sweeps
