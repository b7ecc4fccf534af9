"""Perfect samples: coupling from the past, with bounding chains.

A bounding chain marks each node as surely positive, possibly positive or negative,
for every start at once. When it is run from far enough in the past that nothing is in
doubt at time 0, the state there is an exact draw (Propp and Wilson, 1996; Huber, 2004).
Bounds are 2 × positions × chains.
"""

import numpy as np

from peerlogit.engine._free_nodes import FreeNodes
from peerlogit.engine.mcmc._gibbs import draw_noise, map_batches
from peerlogit.engine.mcmc._schedule import Schedule
from peerlogit.model import ISING, Law
from peerlogit.utils import Array, draw_seed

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
        n_free=len(free.nodes),
        seed=draw_seed(rng),
        n_jobs=n_jobs,
        verbose=verbose,
    )
    return np.hstack(list(batches))[np.argsort(kernel.schedule.order)]


class BoundingKernel:
    """Sweeps of the bounding chain, for any interaction and any signs."""

    def __init__(self, free: FreeNodes, h: Array, beta: Array) -> None:
        if free.sizes.max(initial=0) > MAX_PERFECT_EDGE:
            raise ValueError(
                f"method='perfect' takes edges of up to {MAX_PERFECT_EDGE} free "
                f"members; one has {free.sizes.max()}. Use method='gibbs'."
            )
        self.schedule = Schedule(free, count_all=True)
        self._h = h[self.schedule.nodes, None]
        self._extremes = _RangeExtremes(free.table.fields, free.sizes.max(initial=1))
        self._steps = [
            (step.nodes, None)
            if (links := step.groups) is None
            else (step.nodes, (links.sources, links.owners, links.summation(beta)))
            for step in self.schedule.steps
        ]

    def sample(self, n_chains: int, rng: np.random.Generator) -> Array:
        """Return positions × chains, True for positive."""
        seed = draw_seed(rng)
        result = np.empty((len(self.schedule), n_chains), dtype=bool)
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
        bounds = np.zeros((2, len(self.schedule), len(pending)), dtype=bool)
        bounds[1] = True
        base, counted = self.schedule.base[:, None], self.schedule.counted
        entries = np.stack([base + counted @ bound.astype(np.intp) for bound in bounds])
        for age in range(n_sweeps, 0, -1):
            # A longer run must meet the same noise at the same time before 0.
            rng = np.random.default_rng([seed, age])
            noise = draw_noise(ISING, rng, (len(self.schedule), n_chains))[:, pending]
            self._sweep(bounds, entries, noise)
        return bounds

    def _sweep(self, bounds: Array, entries: Array, noise: Array) -> None:
        for nodes, links in self._steps:
            if links is None:
                bounds[:, nodes] = ISING.draw(self._h[nodes], noise[nodes])
                continue
            edges, owners, summation = links
            others = entries[:, edges] - bounds[:, nodes][:, owners]
            least, most = self._extremes(others[0], others[1])
            middle = self._h[nodes] + summation @ ((least + most) / 2)
            doubt = abs(summation) @ ((most - least) / 2)
            drives = np.stack([middle - doubt, middle + doubt])
            bounds[:, nodes] = ISING.draw(drives, noise[nodes])
            entries[:, edges] = others + bounds[:, nodes][:, owners]


class _RangeExtremes:
    """The least and greatest of ``values[low : high + 1]``, in constant time.

    Level ``k`` holds the extremes of each window of ``2**k`` values, and two windows
    cover any range.
    """

    def __init__(self, values: Array, longest: int) -> None:
        least, most = [values], [values]
        for level in range(int(longest).bit_length() - 1):
            least.append(np.minimum(least[-1], np.roll(least[-1], -(2**level))))
            most.append(np.maximum(most[-1], np.roll(most[-1], -(2**level))))
        self._least, self._most = np.concatenate(least), np.concatenate(most)
        levels = np.log2(np.arange(1, longest + 1)).astype(np.intp)
        self._first = levels * len(values)
        self._second = self._first + 1 - 2**levels

    def __call__(self, low: Array, high: Array) -> tuple[Array, Array]:
        first, second = self._first[high - low] + low, self._second[high - low] + high
        return (
            np.minimum(self._least[first], self._least[second]),
            np.maximum(self._most[first], self._most[second]),
        )
