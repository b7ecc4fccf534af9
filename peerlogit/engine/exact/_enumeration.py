"""Exact inference on small components, by listing every state of each.

Components of one size are solved together, as arrays of laws × pieces × states. The
first axis holds laws that differ only in h.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from peerlogit.engine._free_nodes import FreeNodes
from peerlogit.engine.exact._counting_polynomials import draw_from
from peerlogit.utils import Array, adder, split_range, times

_VALUES_PER_BLOCK, _STATES_PER_SOLVE = 2**21, 2**19
#: Keeps the logarithm of a chance that has underflowed finite.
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
        self.family = family = free.table.family
        n_states = family.n_classes**size
        self.states = np.array(
            np.unravel_index(np.arange(n_states), [family.n_classes] * size, "F")
        )
        counts = family.counts(self.states).astype(np.int32)
        incidence = free.incidence
        pieces, places = np.divmod(incidence.indices, size)
        members = sp.csr_array(
            (incidence.data, places, incidence.indptr), (len(free.edges), size)
        )
        #: Each edge's row among the pieces × layers.
        self.cells = pieces[incidence.indptr[:-1]] * n_layers + free.layers
        f = np.zeros((len(free.nodes) // size * n_layers, n_states))
        for edges in split_range(
            len(free.edges), _VALUES_PER_BLOCK // counts[0].size or 1
        ):
            entries = free.base[edges, None] + times(members[edges], counts)
            cells, rows = np.unique(self.cells[edges], return_inverse=True)
            terms = family.total(free.table.terms[entries])
            f[cells] += adder(rows, len(cells), free.weights[edges]) @ terms
        #: (size × classes) × states: the statistics that h multiplies.
        encoded = np.moveaxis(family.encode(self.states), 1, -1)
        self.statistics = encoded.reshape(-1, n_states).astype(float)
        self.f = f.reshape(-1, n_layers, n_states)
        self.n_at_once = max(_STATES_PER_SOLVE // (len(self.f) * n_states), 1)

    @cached_property
    def is_class(self) -> list[Array]:
        """For each class, states × size: 1 where a node has it."""
        return [1.0 * (self.states.T == each) for each in range(self.family.n_classes)]

    def solve(self, h: Array, beta: Array) -> "EnumerationSolution":
        return EnumerationSolution(self, h, beta)


class EnumerationSolution:
    """Every state's chance, as laws × pieces × states. See ``ForestSolution``."""

    def __init__(self, pieces: Enumeration, h: Array, beta: Array) -> None:
        self._pieces, size = pieces, len(pieces.states)
        # One product for all the laws reads the statistics only once.
        logs = h.reshape(len(h) * len(pieces.f), -1) @ pieces.statistics
        logs = logs.reshape(len(h), len(pieces.f), -1) + beta @ pieces.f
        peaks = logs.max(axis=2, keepdims=True)
        masses = np.exp(logs - peaks)
        totals = masses.sum(axis=2, keepdims=True)
        self._chances = masses / totals
        self.log_z = np.repeat((peaks + np.log(totals))[:, :, 0] / size, size, axis=1)

    def marginals(self) -> tuple[Array, Array]:
        """Return the drives, and each edge's equal share of its piece's layer's f."""
        pieces, n_laws = self._pieces, len(self._chances)
        chances = self._chances.reshape(-1, self._chances.shape[2])
        logits = [
            np.log(chances @ marks + _LEAST_MASS).reshape(n_laws, -1)
            for marks in pieces.is_class
        ]
        f = np.einsum("wps,pls->wpl", self._chances, pieces.f).reshape(n_laws, -1)
        shares = f[:, pieces.cells] / np.bincount(pieces.cells)[pieces.cells]
        return pieces.family.drive_of(np.stack(logits, axis=-1)), shares

    def count_laws(self) -> list[tuple[Array, Array]]:
        size, counts = len(self._pieces.states), self._pieces.states.sum(axis=0)
        chances = adder(counts, size + 1) @ self._chances[0].T
        firsts = size * np.arange(chances.shape[1])
        return [(firsts, np.log(chances + _LEAST_MASS))]

    def reweigh_counts(self, log_factors: list[Array]) -> None:
        self._chances[0] *= np.exp(log_factors[0]).T[:, self._pieces.states.sum(axis=0)]

    def sample(self, laws: Array, rng: np.random.Generator) -> Array:
        by_piece = np.broadcast_to(laws, (self._chances.shape[1], len(laws)))
        drawn = self._pieces.states[:, draw_from(self._chances, by_piece, rng)]
        return drawn.transpose(1, 0, 2).reshape(-1, len(laws))
