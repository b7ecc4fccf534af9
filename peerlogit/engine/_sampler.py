"""Independent draws from one law: exact where they can be, and else from chains."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from peerlogit.engine.mcmc._gibbs import Kernel, chains_per_batch, map_batches
from peerlogit.model import UNKNOWN
from peerlogit.utils import Array, draw_seed

#: Beyond this many outcomes, a burn-in for each draw is too dear, and chains are
#: thinned.
_MOST_FRESH_STATES, _THINNED_CHAINS = 2**21, 20


@dataclass(frozen=True)
class Sampler:
    """Independent draws from one law. It holds no state, so workers can share it."""

    _known: Array
    #: Gives nodes × so many draws, which are right but for the kernel's nodes.
    _draw_exactly: Callable[[int, np.random.Generator], Array]
    _kernel: Kernel
    burn_in: int

    def draw(self, count: int, rng: np.random.Generator, verbose: int = 0) -> Array:
        """Return nodes × draws of classes. Each draw has a chain of its own."""
        draws = self._draw_exactly(count, rng)
        if self.burn_in:
            chains = self._kernel.run(count, self.burn_in, rng, verbose)
            draws[self._kernel.links.nodes] = chains.outcomes
        return draws

    def sample(
        self,
        count: int,
        rng: np.random.Generator,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> Array:
        """Return nodes × draws of classes, however many."""
        return self.statistics(np.asarray, count, rng, n_jobs=n_jobs, verbose=verbose)

    def statistics(
        self,
        function: Callable[[Array], Array],
        count: int,
        rng: np.random.Generator,
        *,
        may_thin: bool = False,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> Array:
        """Return statistics × draws, in batches that fit in the cache.

        ``may_thin`` says that nearly independent draws will do. On a large network a
        few chains then go on from draw to draw.
        """
        size = self._kernel.drive.size
        if may_thin and self.burn_in and count * size > _MOST_FRESH_STATES:
            n_chains = min(_THINNED_CHAINS, count)

            def run(batch: slice, rng: np.random.Generator) -> list[Array]:
                return list(map(function, self._thinned_draws(batch, count, rng)))
        else:
            n_chains, size = count, int(np.count_nonzero(self._known == UNKNOWN))

            def run(batch: slice, rng: np.random.Generator) -> list[Array]:
                # A lone batch shows the progress of its sweeps instead.
                shown = verbose if batch.stop - batch.start == count else 0
                return [function(self.draw(batch.stop - batch.start, rng, shown))]

        batches = map_batches(
            run,
            n_chains,
            chains_per_batch(size),
            seed=draw_seed(rng),
            n_jobs=n_jobs,
            verbose=verbose,
        )
        return np.hstack(list(chain(*batches)))

    def _thinned_draws(
        self, batch: slice, count: int, rng: np.random.Generator
    ) -> Iterator[Array]:
        """Yield these chains' part of ``count`` draws, which all take in turn."""
        kernel = self._kernel
        chains = kernel.run(batch.stop - batch.start, self.burn_in, rng)
        for first in range(0, count, _THINNED_CHAINS):
            if (wanted := min(batch.stop, count - first) - batch.start) > 0:
                # A burn-in is some twenty times the memory of a sum over all the nodes.
                for _ in range(math.ceil(self.burn_in / 16)):
                    kernel.sweep(chains, rng)
                draws = self._draw_exactly(wanted, rng)
                draws[kernel.links.nodes] = chains.outcomes[:, :wanted]
                yield draws
