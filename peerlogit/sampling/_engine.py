"""The one way in to sampling: a network, its known outcomes, and then any law on it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from peerlogit._messages import check_count
from peerlogit._parallel import draw_seed
from peerlogit._typing import Array
from peerlogit.hypergraph._field import UNKNOWN
from peerlogit.hypergraph._interactions import InteractionTable
from peerlogit.hypergraph._network import Network
from peerlogit.sampling._free import FreeNodes
from peerlogit.sampling._gibbs import Chains, Kernel, map_batches
from peerlogit.sampling._law import Law
from peerlogit.sampling._mixing import Mixing, choose_burn_in, measure_mixing
from peerlogit.sampling._schedule import Schedule
from peerlogit.sampling._worlds import Average, chain_means

R = TypeVar("R")

MODEL_REMEDY = (
    "Treat these simulated results as rough. Run diagnose(model, X), and consider "
    "another interaction, fit_degree=True or a beta_bound."
)
_DEFAULT_STATES, _DEFAULT_CHAINS = 2**20, (64, 8192)
#: Half the gap in h for a slope. Its bias is of the order of the square.
_SIMULATED_NUDGE = 0.025


class Engine:
    """Answers questions on the unknown outcomes, given the known ones.

    It holds only structure, so one engine serves every step of a fit.

    Parameters
    ----------
    outcomes : each node's class, or UNKNOWN. By default none is known.
    among : marks the unknown nodes that matter, which must be whole components of
        them. The others stay UNKNOWN in every answer.
    """

    def __init__(
        self,
        network: Network,
        table: InteractionTable,
        outcomes: Array | None = None,
        among: Array | None = None,
    ) -> None:
        if outcomes is None:
            outcomes = np.full(network.n_nodes, UNKNOWN, dtype=np.int8)
        self.outcomes = outcomes
        self._simulated = FreeNodes.of(network, table, outcomes, among)

    @classmethod
    def of(cls, law: Law, outcomes: Array | None = None) -> "Engine":
        """Build an engine for one law, and for those that differ from it in h."""
        return cls(law.network, law.table, outcomes)

    @cached_property
    def _schedule(self) -> Schedule:
        return Schedule(self._simulated)

    def _kernel(self, law: Law) -> Kernel:
        return Kernel(self._schedule, law.h, law.beta)

    def mixing(
        self, law: Law, rng: np.random.Generator, limit: int | None = None
    ) -> Mixing:
        """Measure how long the answers would remember their start."""
        return measure_mixing(self._kernel(law), rng, limit)

    def sampler(
        self,
        law: Law,
        rng: np.random.Generator,
        *,
        burn_in: int | None = None,
        remedy: str = MODEL_REMEDY,
        verbose: int = 0,
    ) -> "Sampler":
        """Prepare independent draws, with a warning if they cannot be trusted."""
        kernel = self._kernel(law)
        burn_in = burn_in or choose_burn_in(kernel, rng, remedy, verbose)
        return Sampler(self.outcomes, kernel, burn_in)

    def walker(
        self, n_chains: int, rng: np.random.Generator, start: Array | None = None
    ) -> "Walker":
        """Start chains that follow a changing law, at random or from the classes."""
        if start is None:
            return Walker(self, Chains.at_random(self._schedule, n_chains, rng), rng)
        first = np.tile(start[self._schedule.nodes, None] > 0, n_chains)
        return Walker(self, Chains.start(self._schedule, first), rng)

    @property
    def nudges(self) -> Array:
        """For each node, the step in h at which a difference best gives a slope."""
        return np.full(len(self.outcomes), _SIMULATED_NUDGE)

    def compare(
        self,
        laws: Sequence[Law],
        observe: Callable[..., tuple[Array, ...]],
        n_chains: int | None,
        rng: np.random.Generator,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> list[Average]:
        """Average what ``observe`` makes of each law's mean outcomes.

        It gets nodes × chains for each law, with shared noise, and keeps the chains
        on the last axis of what it returns.
        """
        n_nodes = len(self.outcomes)
        if n_chains is None:
            n_chains = int(np.clip(_DEFAULT_STATES // n_nodes, *_DEFAULT_CHAINS))
        check_count("n_samples", n_chains, minimum=2)
        kernels = [self._kernel(law) for law in laws]
        burn_in = max(choose_burn_in(each, rng, MODEL_REMEDY) for each in kernels)

        def run(batch: slice, rng: np.random.Generator) -> tuple[Array, ...]:
            count = batch.stop - batch.start
            worlds = np.zeros((len(laws), n_nodes, count))
            worlds[:, self._schedule.nodes] = chain_means(
                kernels, count, burn_in, draw_seed(rng)
            )
            return observe(*worlds)

        averages: list[Average] = []
        seed = draw_seed(rng)
        for observed in map_batches(run, n_chains, n_nodes, seed, n_jobs, verbose):
            averages = averages or [Average() for _ in observed]
            for average, values in zip(averages, observed, strict=True):
                average.add(values)
        return averages


@dataclass(frozen=True)
class Sampler:
    """Independent draws from one law. It holds no state, so workers can share it."""

    _known: Array
    _kernel: Kernel
    _burn_in: int

    def draw(self, count: int, rng: np.random.Generator, verbose: int = 0) -> Array:
        """Return nodes × draws of classes. Each draw has a chain of its own."""
        draws = np.tile(self._known[:, None], count)
        chains = self._kernel.run(count, self._burn_in, rng, verbose)
        draws[self._kernel.schedule.nodes] = chains.outcomes
        return draws

    def map(
        self,
        function: Callable[[Array], R],
        count: int,
        rng: np.random.Generator,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> Iterator[R]:
        """Apply a function to the draws, in batches that fit in the cache."""

        def run(batch: slice, rng: np.random.Generator) -> R:
            size = batch.stop - batch.start
            return function(self.draw(size, rng, verbose * (size == count)))

        n_free = np.count_nonzero(self._known == UNKNOWN)
        return map_batches(run, count, int(n_free), draw_seed(rng), n_jobs, verbose)

    def sample(
        self,
        count: int,
        rng: np.random.Generator,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> Array:
        """Return nodes × draws of classes, however many."""
        return np.hstack(list(self.map(np.asarray, count, rng, n_jobs, verbose)))


@dataclass(frozen=True)
class Walker:
    """Chains that persist while the law changes, as it does during a fit."""

    _engine: Engine
    _chains: Chains
    _rng: np.random.Generator

    def step(self, law: Law, n_sweeps: int) -> Array:
        """Move on under this law, and return nodes × chains of classes."""
        kernel, chains = self._engine._kernel(law), self._chains
        for _ in range(n_sweeps):
            kernel.sweep(chains, self._rng)
        draws = np.tile(self._engine.outcomes[:, None], chains.state.shape[-1])
        draws[kernel.schedule.nodes] = chains.outcomes
        return draws
