"""Perfect samples: coupling from the past, with bounding chains.

A bounding chain marks each node as surely positive, possibly positive or negative,
for every start at once. When it is run from far enough in the past that nothing is in
doubt at time 0, the state there is an exact draw (Propp and Wilson, 1996; Huber, 2004).
Bounds are 2 × nodes × chains.
"""

import numpy as np

from peerlogit.engine._compiled import compiled
from peerlogit.engine._free_nodes import FreeNodes
from peerlogit.engine.mcmc._gibbs import chains_per_batch, map_batches
from peerlogit.engine.mcmc._links import Runs, by_node
from peerlogit.engine.mcmc._noise import draw_noise
from peerlogit.model import ISING, Law
from peerlogit.utils import Array, draw_seed, owners_of

#: Chains that have not met by then show a dependence too strong for this method.
MAX_PERFECT_SWEEPS = 4096
MAX_PERFECT_EDGE = 1000


def sample_perfectly(
    free: FreeNodes,
    law: Law,
    count: int,
    rng: np.random.Generator,
    n_jobs: int | None,
    verbose: int,
) -> Array:
    """Return free nodes × draws, True for positive."""
    kernel = BoundingKernel(free, law.h, law.beta)
    batches = map_batches(
        lambda batch, rng: kernel.sample(batch.stop - batch.start, rng),
        n_chains=count,
        batch_size=chains_per_batch(len(free.nodes)),
        seed=draw_seed(rng),
        n_jobs=n_jobs,
        verbose=verbose,
    )
    return np.hstack(list(batches))


class BoundingKernel:
    """Sweeps of the bounding chain, for any interaction and any signs."""

    def __init__(self, free: FreeNodes, h: Array, beta: Array) -> None:
        if free.sizes.max(initial=0) > MAX_PERFECT_EDGE:
            raise ValueError(
                f"method='perfect' takes edges of up to {MAX_PERFECT_EDGE} free "
                f"members; one has {free.sizes.max()}. Use method='gibbs'."
            )
        self._free, self._h = free, h[free.nodes].astype(float)
        starts, places = by_node(free, np.ones(len(free.edges), dtype=bool))
        edges = owners_of(free.incidence.indptr)[places].astype(np.intp)
        self._memberships = Runs(starts, edges, free.couplings(beta)[edges])
        self._extremes = _window_extremes(free.table.fields, free.sizes.max(initial=1))

    def sample(self, n_chains: int, rng: np.random.Generator) -> Array:
        """Return nodes × chains, True for positive."""
        seed = draw_seed(rng)
        result = np.empty((len(self._h), n_chains), dtype=bool)
        pending, n_sweeps = np.arange(n_chains), 4
        while len(pending):
            if n_sweeps > MAX_PERFECT_SWEEPS:
                raise RuntimeError(
                    f"Perfect sampling did not coalesce in {MAX_PERFECT_SWEEPS} "
                    "sweeps: the peer effect is too strong for bounding chains. Use "
                    "method='gibbs', which warns if it does not mix, or a smaller beta."
                )
            surely, possibly = self._from_the_past(n_sweeps, seed, n_chains, pending)
            result[:, pending] = surely
            pending, n_sweeps = pending[(surely != possibly).any(axis=0)], 2 * n_sweeps
        return result

    def _from_the_past(
        self, n_sweeps: int, seed: int, n_chains: int, pending: Array
    ) -> Array:
        """Return the lower and upper bounds at time 0 for the pending chains."""
        bounds = np.zeros((2, len(self._h), len(pending)), dtype=np.int8)
        bounds[1] = 1
        base, counted = self._free.base[:, None], self._free.incidence
        entries = np.stack([base + counted @ bound.astype(np.intp) for bound in bounds])
        for age in range(n_sweeps, 0, -1):
            # A longer run must meet the same noise at the same time before 0.
            rng = np.random.default_rng([seed, age])
            noise = draw_noise(ISING, rng, len(self._h), n_chains)[:, pending]
            noise = np.ascontiguousarray(noise)
            _sweep(self._memberships, *self._extremes, self._h, noise, bounds, entries)
        return bounds


@compiled
def _sweep(
    memberships: Runs,
    least: Array,
    most: Array,
    levels: Array,
    h: Array,
    noise: Array,
    bounds: Array,
    entries: Array,
) -> None:
    """Move each node's bounds, by the lowest and highest drive that its peers' allow.

    ``entries`` is 2 × edges × chains: each edge's entry in the table at either bound.
    """
    n_nodes, n_chains = noise.shape
    lowest, highest = np.empty(n_chains), np.empty(n_chains)
    for node in range(n_nodes):
        own = range(memberships.starts[node], memberships.starts[node + 1])
        for chain in range(n_chains):
            lowest[chain] = highest[chain] = h[node] + noise[node, chain]
        for at in own:
            edge, coupling = memberships.tallies[at], memberships.weights[at]
            for chain in range(n_chains):
                first = entries[0, edge, chain] - bounds[0, node, chain]
                last = entries[1, edge, chain] - bounds[1, node, chain]
                level = levels[last - first]
                second = last + 1 - (1 << level)
                one = coupling * min(least[level, first], least[level, second])
                other = coupling * max(most[level, first], most[level, second])
                lowest[chain] += min(one, other)
                highest[chain] += max(one, other)
        for at in own:
            edge = memberships.tallies[at]
            for chain in range(n_chains):
                entries[0, edge, chain] += (lowest[chain] > 0) - bounds[0, node, chain]
                entries[1, edge, chain] += (highest[chain] > 0) - bounds[1, node, chain]
        for chain in range(n_chains):
            bounds[0, node, chain] = lowest[chain] > 0
            bounds[1, node, chain] = highest[chain] > 0


def _window_extremes(values: Array, longest: int) -> tuple[Array, Array, Array]:
    """Prepare to find the least and greatest of any range of values in constant time.

    Row k of the first two arrays has the extremes of each window of 2**k values. Two
    windows cover any range, and the third array gives their k by its length less 1.
    """
    least, most = [values], [values]
    for level in range(int(longest).bit_length() - 1):
        least.append(np.minimum(least[-1], np.roll(least[-1], -(2**level))))
        most.append(np.maximum(most[-1], np.roll(most[-1], -(2**level))))
    levels = np.log2(np.arange(1, longest + 1)).astype(np.intp)
    return np.array(least), np.array(most), levels
