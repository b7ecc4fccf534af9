"""Predictions averaged along chains over the hidden nodes."""

import numpy as np
import scipy.sparse as sp
from scipy.special import logsumexp, softmax

from peerlogit.engine._free_nodes import FreeNodes
from peerlogit.engine.mcmc._gibbs import Chains, Kernel, chains_per_batch, map_batches
from peerlogit.engine.mcmc._links import Links
from peerlogit.engine.prediction._boundary_edges import Boundary
from peerlogit.model import UNKNOWN, Family, Law
from peerlogit.utils import Array, times

_N_CHAINS = 64
_LARGEST_EXPONENT = 80.0  # within float32's range


def chain_error(by_chain: Array, even: Array, odd: Array) -> Array:
    """Add to a mean's noise whatever shows that the chains remember their start.

    ``by_chain`` has the chains on its second axis, and the others pool half of them.
    """
    noise = by_chain.std(axis=1) / by_chain.shape[1] ** 0.5
    return noise + np.maximum(np.abs(even - odd) / 2 - 3 * noise, 0)


class Averager:
    """Averages the conditional law of the pending nodes.

    ``known_drives`` is each known node's drive before the free nodes are counted.
    """

    def __init__(
        self,
        law: Law,
        free: FreeNodes,
        outcomes: Array,
        pending: Array,
        known_drives: Array,
    ) -> None:
        self._kernel = Kernel(Links(free), law.h, law.beta)
        self._family = law.table.family
        self._positions = np.flatnonzero(pending[free.nodes])
        known = np.flatnonzero(pending & (outcomes != UNKNOWN))
        self.nodes = np.concatenate([free.nodes[self._positions], known])
        self._own = outcomes[known].astype(np.intp)
        self._known = _KnownNodes(law, free, known, outcomes, known_drives)

    def estimate(
        self, n_sweeps: int, seed: int, n_jobs: int | None, verbose: int
    ) -> tuple[Array, Array]:
        """Return the drives, and the largest Monte Carlo error of a probability."""
        batches = map_batches(
            lambda chains, rng: self._run(chains, n_sweeps, rng),
            n_chains=_N_CHAINS,
            batch_size=chains_per_batch(self._kernel.drive.size + len(self.nodes)),
            seed=seed,
            n_jobs=n_jobs,
            verbose=verbose,
        )
        logs = np.log(np.hstack(list(batches)))  # nodes × chains × classes
        halves = [logsumexp(logs[:, start::2], axis=1) for start in (0, 1)]
        errors = chain_error(*(softmax(each, axis=-1) for each in (logs, *halves)))
        return self._family.drive_of(np.logaddexp(*halves)), errors.max(axis=1)

    def _run(self, batch: slice, n_sweeps: int, rng: np.random.Generator) -> Array:
        kernel, family = self._kernel, self._family
        chains = Chains.opposite(kernel.links, batch)
        for _ in range(n_sweeps // 4 + 1):
            kernel.sweep(chains, rng)
        shape = family.n_classes, batch.stop - batch.start
        hidden = np.zeros((shape[0], len(self._positions), shape[1]), dtype=np.float32)
        known, own = np.zeros((shape[0], len(self._own), shape[1])), self._own
        for _ in range(n_sweeps):
            kernel.sweep(chains, rng)
            hidden += _chances(family, chains.drives.take(self._positions, axis=0))
            if len(own):
                # 1 / P(y_i | the other known) is the chain's mean of 1 / P(y_i | the
                # rest). So the odds of any class against y_i are its mean odds.
                chances = _chances(family, self._known.drive(chains.state))
                known += chances / chances[own, np.arange(len(own))]
        return np.moveaxis(np.hstack([hidden, known]), 0, -1)


def _chances(family: Family, drive: Array) -> Array:
    """Return the law with the classes first, and no chance so small as to vanish."""
    if family.shape:
        least = np.float32(np.exp(-_LARGEST_EXPONENT))
        return np.moveaxis(family.mean(drive), -1, 0) + least
    chances = np.empty((2, *drive.shape), drive.dtype)
    negative, odds = chances  # filled in place, as this runs after every sweep
    np.multiply(drive, 2, out=odds)
    np.exp(odds.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT, out=odds), out=odds)
    np.reciprocal(np.add(odds, 1, out=negative), out=negative)
    odds *= negative
    return chances


class _KnownNodes:
    """The drive of nodes with known outcomes, as their hidden peers move."""

    def __init__(
        self,
        law: Law,
        free: FreeNodes,
        nodes: Array,
        outcomes: Array,
        known_drives: Array,
    ) -> None:
        boundary, family = Boundary.of(law, free, outcomes, nodes), law.table.family
        # All of an edge's members of one class read the same entries.
        readings, column = np.unique(
            family.n_classes * boundary.edges + boundary.own, return_inverse=True
        )
        edges, own = np.divmod(readings, family.n_classes)
        where = np.searchsorted(nodes, boundary.nodes), column
        self._summation = sp.csr_array(
            (free.couplings(law.beta)[boundary.edges], where),
            (len(nodes), len(readings)),
            np.float32,
        )
        self._free_members = free.incidence[edges].astype(np.int32)
        self._base = (free.base[edges] - family.counts(own))[:, None]
        self._fields = free.table.fields.astype(np.float32)
        moving = times(self._summation, self._fields[self._base])
        self._fixed = (known_drives[nodes, None] - moving).astype(np.float32)

    def drive(self, state: Array) -> Array:
        entries = times(self._free_members, state).astype(np.intp)
        entries += self._base
        return self._fixed + times(self._summation, self._fields.take(entries))
