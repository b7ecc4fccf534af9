"""Exact inference on small components, by listing every state of each."""

import numpy as np
import scipy.sparse as sp

from peerlogit._parallel import split_range
from peerlogit._typing import Array
from peerlogit.sampling._circuit import draw_from
from peerlogit.sampling._free import FreeNodes

_VALUES_PER_BLOCK = 2**21
_LEAST_MASS = 1e-300


class Enumeration:
    """Free nodes in pieces of one size, each piece's nodes lying together.

    Attributes
    ----------
    states : size × states, the classes
    f : pieces × layers × states, each layer's peer term
    """

    def __init__(self, free: FreeNodes, size: int) -> None:
        self.free, n_layers = free, free.n_layers
        self.states = (np.arange(2**size) >> np.arange(size)[:, None]) & 1
        incidence = free.incidence
        pieces, places = np.divmod(incidence.indices, size)
        members = sp.csr_array(
            (incidence.data, places, incidence.indptr), (len(free.edges), size)
        )
        #: Each edge's row among the pieces × layers.
        self.cells = pieces[incidence.indptr[:-1]] * n_layers + free.layers
        f = np.zeros((len(free.nodes) // size * n_layers, 2**size))
        for edges in split_range(len(free.edges), _VALUES_PER_BLOCK // 2**size or 1):
            entries = free.base[edges, None] + members[edges] @ self.states
            cells, rows = np.unique(self.cells[edges], return_inverse=True)
            adder = sp.csr_array((free.weights[edges], (rows, np.arange(len(rows)))))
            f[cells] += adder @ free.table.terms[entries]
        self.f = f.reshape(-1, n_layers, 2**size)

    def solve(self, h: Array, beta: Array) -> "EnumerationSolution":
        return EnumerationSolution(self, h, beta)


class EnumerationSolution:
    """Every state's chance, as worlds × pieces × states. See ``ForestSolution``."""

    def __init__(self, pieces: Enumeration, h: Array, beta: Array) -> None:
        self._pieces, size = pieces, len(pieces.states)
        logs = h.reshape(len(h), -1, size) @ (2.0 * pieces.states - 1) + beta @ pieces.f
        peaks = logs.max(axis=2, keepdims=True)
        masses = np.exp(logs - peaks)
        totals = masses.sum(axis=2, keepdims=True)
        self._chances = masses / totals
        self.log_z = np.repeat((peaks + np.log(totals))[:, :, 0] / size, size, axis=1)

    def marginals(self) -> tuple[Array, Array]:
        """Return the drives, and each edge's equal share of its piece's layer's f."""
        pieces, n_worlds = self._pieces, len(self._chances)
        negative, positive = (
            np.log(self._chances @ (pieces.states.T == side) + _LEAST_MASS)
            for side in (0, 1)
        )
        f = np.einsum("wps,pls->wpl", self._chances, pieces.f).reshape(n_worlds, -1)
        shares = f[:, pieces.cells] / np.bincount(pieces.cells)[pieces.cells]
        return (positive - negative).reshape(n_worlds, -1) / 2, shares

    def sample(self, worlds: Array, rng: np.random.Generator) -> Array:
        by_piece = np.broadcast_to(worlds, (self._chances.shape[1], len(worlds)))
        drawn = self._pieces.states[:, draw_from(self._chances, by_piece, rng)]
        return drawn.transpose(1, 0, 2).reshape(-1, len(worlds))
