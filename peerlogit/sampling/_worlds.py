"""Laws that differ a little, solved exactly or on the same random numbers.

Their difference then has little noise, and none where nothing connects a person to the
change. Averaging each node's conditional mean, not its outcome, removes more.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from peerlogit._typing import Array
from peerlogit.sampling._gibbs import Kernel, map_batches
from peerlogit.sampling._law import Law

_MOST_REPLICATES = 32
#: Half the gap in log-odds for a slope, whose bias is of the order of its square.
_EXACT_NUDGE, _SIMULATED_NUDGE, _ROUGH_NUDGE = 2e-5, 0.05, 0.1
_ROUGH_UPDATES, _ROUGH_SWEEPS = 2**21, 256


@dataclass(frozen=True)
class Worlds:
    """Mean outcomes under any law that is close to the one that it was made for."""

    _exact_means: Callable[..., Array]
    _kernel: Callable[[Law], Kernel]
    _simulated: Array
    _n_chains: int
    _burn_in: int
    _seed: int
    _n_jobs: int | None
    _verbose: int
    _nudge: float = _SIMULATED_NUDGE

    @property
    def is_exact(self) -> bool:
        return not len(self._simulated)

    def rough(self) -> "Worlds":
        """Return the same at far less cost, for a slope that needs only two digits."""
        # Half a burn-in is as long as chains from opposite starts took to agree.
        burn_in = int(np.clip(self._burn_in // 2, 8, _ROUGH_SWEEPS))
        count = _ROUGH_UPDATES // max(len(self._simulated) * burn_in, 1)
        count = int(np.clip(count, 1, self._n_chains))
        return replace(
            self, _n_chains=count, _burn_in=burn_in, _nudge=_ROUGH_NUDGE, _verbose=0
        )

    def means(self, law: Law) -> Array:
        """Return replicates × nodes: independent estimates, or one exact value."""
        exact = self._exact_means(law)
        if self.is_exact:
            return exact[None]
        kernel, n_sweeps = self._kernel(law), self._burn_in
        count = min(self._n_chains, _MOST_REPLICATES)

        def run(batch: slice, rng: np.random.Generator) -> tuple[Array, Array]:
            """Burn in, then average for as long again."""
            chains = kernel.run(batch.stop - batch.start, n_sweeps, rng)
            total = np.zeros_like(chains.pull)
            for _ in range(n_sweeps):
                kernel.sweep(chains, rng)
                total += kernel.means(chains)
            return np.arange(batch.start, batch.stop) % count, total.swapaxes(0, 1)

        sums = np.zeros((count, *kernel.drive.shape))
        for replicates, totals in map_batches(
            run,
            self._n_chains,
            kernel.drive.size,
            self._seed,
            self._n_jobs,
            self._verbose,
        ):
            for replicate in np.unique(replicates):
                chosen = replicates == replicate
                share = n_sweeps * len(range(replicate, self._n_chains, count))
                sums[replicate] += totals[chosen].sum(axis=0, dtype=float) / share
        means = np.repeat(exact[None], count, axis=0)
        means[:, kernel.schedule.nodes] = sums
        return means

    def response(self, law: Law, shift: Array) -> tuple[Array, Array]:
        """Return the means' slope as h moves along ``shift``, and the means."""
        nudges = np.full(len(law.h), _EXACT_NUDGE)  # components move independently
        nudges[self._simulated] = self._nudge
        sizes = np.abs(shift)[shift != 0]
        family, size = law.table.family, np.mean(sizes**2) ** 0.5 if sizes.size else 1
        nudges = family.lift(nudges / (family.scale * size))
        low, high = (
            self.means(replace(law, h=law.h + side * nudges * shift))
            for side in (-1, 1)
        )
        return (high - low) / (2 * nudges), (high + low) / 2

    def expect(
        self, law: Law, means: Array, function: Callable[[Array], Array]
    ) -> Array:
        """Evaluate a function of each node's own marginal, given :meth:`means`."""
        whole = function(means.mean(axis=0))
        if len(means) < 2:
            return whole
        # A curved function of a noisy mean is biased, twice as much on half the data.
        halves = (function(means[start::2].mean(axis=0)) for start in (0, 1))
        return 2 * whole - sum(halves) / 2


def monte_carlo_error(replicates: Array) -> Array:
    """Return the error of a mean over the first axis; 0 for one exact value."""
    return replicates.std(axis=0) / np.sqrt(max(len(replicates) - 1, 1))
