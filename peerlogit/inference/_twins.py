"""Two worlds that differ only in h, simulated on the same random numbers.

Their difference then has little noise, and none where nothing connects a person to the
change. Averaging each node's conditional mean, not its outcome, removes more.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from peerlogit._messages import check_count
from peerlogit._parallel import as_generator, draw_seed
from peerlogit._typing import Array, Seed
from peerlogit.sampling._draw import MODEL_REMEDY, Law
from peerlogit.sampling._gibbs import Chains, Kernel, map_batches
from peerlogit.sampling._mixing import choose_burn_in
from peerlogit.sampling._schedule import Schedule

_DEFAULT_STATES, _DEFAULT_CHAINS = 2**20, (64, 8192)


@dataclass
class Average:
    """A running mean over independent chains, which lie along the last axis."""

    count: int = 0
    total: Any = 0.0
    squares: Any = 0.0

    def add(self, values: Array) -> None:
        self.count += values.shape[-1]
        self.total += values.sum(axis=-1, dtype=float)
        self.squares += np.square(values, dtype=float).sum(axis=-1)

    @property
    def mean(self) -> Array:
        return self.total / self.count

    @property
    def error(self) -> Array:
        variance = np.maximum(self.squares / self.count - self.mean**2, 0)
        return np.sqrt(variance / (self.count - 1))


class Twins:
    """Pairs of chains under two fields. ``nodes`` is the node at each position."""

    def __init__(self, law: Law, first: Array, second: Array) -> None:
        schedule = Schedule(law.system())
        self.nodes = schedule.nodes
        self.kernels = [Kernel(schedule, h, law.beta) for h in (first, second)]

    def averages(
        self,
        observe: Callable[[Array, Array], tuple[Array, ...]],
        n_samples: int | None,
        random_state: Seed,
        n_jobs: int | None,
        verbose: int,
    ) -> list[Average]:
        """Average what ``observe`` makes of the two worlds' pulls after each sweep."""
        if n_samples is None:
            n_samples = int(
                np.clip(_DEFAULT_STATES // len(self.nodes), *_DEFAULT_CHAINS)
            )
        check_count("n_samples", n_samples, minimum=2)
        rng = as_generator(random_state)
        burn_in = max(choose_burn_in(each, rng, MODEL_REMEDY) for each in self.kernels)
        averages: list[Average] = []
        for observed in map_batches(
            lambda chains, rng: self._run(observe, chains, burn_in, draw_seed(rng)),
            n_samples,
            len(self.nodes),
            draw_seed(rng),
            n_jobs,
            verbose,
        ):
            averages = averages or [Average() for _ in observed]
            for average, values in zip(averages, observed, strict=True):
                average.add(values)
        return averages

    def _run(
        self,
        observe: Callable[[Array, Array], tuple[Array, ...]],
        batch: slice,
        burn_in: int,
        seed: int,
    ) -> list[Array]:
        """Burn in, then observe for as long again."""
        streams = [np.random.default_rng(seed) for _ in self.kernels]
        worlds: list[Chains] = [
            kernel.run(batch.stop - batch.start, burn_in, rng)
            for kernel, rng in zip(self.kernels, streams, strict=True)
        ]
        totals: list[Array] = []
        for _ in range(burn_in):
            for kernel, chains, rng in zip(self.kernels, worlds, streams, strict=True):
                kernel.sweep(chains, rng)
            observed = observe(worlds[0].pull, worlds[1].pull)
            totals = totals or [np.zeros(values.shape) for values in observed]
            for total, values in zip(totals, observed, strict=True):
                total += values
        return [total / burn_in for total in totals]
