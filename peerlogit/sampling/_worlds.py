"""Laws that differ a little, simulated on the same random numbers.

Their difference then has little noise, and none where nothing connects a person to the
change. Averaging each node's conditional mean, not its outcome, removes more.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from peerlogit._typing import Array
from peerlogit.sampling._gibbs import Kernel


@dataclass
class Average:
    """A running mean over independent chains, which lie along the last axis."""

    count: int = 0
    total: Array | float = 0.0
    squares: Array | float = 0.0

    def add(self, values: Array) -> None:
        self.count += values.shape[-1]
        self.total += values.sum(axis=-1, dtype=float)
        self.squares += np.square(values, dtype=float).sum(axis=-1)

    @property
    def mean(self) -> Array:
        return np.asarray(self.total / self.count)

    @property
    def error(self) -> Array:
        """The Monte Carlo error of the mean; 0 for a single, exact, value."""
        variance = np.maximum(self.squares / self.count - self.mean**2, 0)
        return np.sqrt(variance / max(self.count - 1, 1))


def chain_means(
    kernels: Sequence[Kernel], n_chains: int, burn_in: int, seed: int
) -> list[Array]:
    """Return positions × chains for each kernel: burn in, then average as long."""
    means = []
    for kernel in kernels:
        rng = np.random.default_rng(seed)
        chains = kernel.run(n_chains, burn_in, rng)
        total = np.zeros_like(kernel.means(chains))
        for _ in range(burn_in):
            kernel.sweep(chains, rng)
            total += kernel.means(chains)
        means.append(total / burn_in)
    return means
