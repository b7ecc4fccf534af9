"""The one way in to sampling: a network, its known outcomes, and then any law on it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from peerlogit.engine._common_random_numbers import CoupledMeans, Precision, Quadrature
from peerlogit.engine._free_nodes import FreeNodes
from peerlogit.engine.exact._choice_of_method import Answers, Method, split_by_method
from peerlogit.engine.mcmc._gibbs import Chains, Kernel, map_batches
from peerlogit.engine.mcmc._mixing import Mixing, choose_burn_in, measure_mixing
from peerlogit.engine.mcmc._schedule import Schedule
from peerlogit.model import UNKNOWN, InteractionTable, Law, edge_terms
from peerlogit.network import Network
from peerlogit.utils import Array, check_count, draw_seed, split_range

MODEL_REMEDY = (
    "Treat these simulated results as rough. Run diagnose(model, X), and consider "
    "another interaction, fit_degree=True or a beta_bound."
)
_MOST_FRESH_STATES, _THINNED_CHAINS = 2**21, 20
#: Several h are solved at once up to this many nodes in all, which bounds the memory.
STATES_PER_SOLVE = 2**19
_MOST_CHAINS, _SHORT_BURN_IN = 8192, 64
#: Keeping this many memberships' counts takes as long as the rest of a node's update.
_COUNTS_PER_UPDATE = 2


class Moments(NamedTuple):
    """log Z, and its slopes in h and β, given the known outcomes.

    ``log_z`` is spread over the nodes and ``terms``, the mean w g, over the edges. Only
    their sums over a component, and for ``terms`` within a layer, have a meaning.
    """

    log_z: Array
    means: Array
    terms: Array


class Engine:
    """Answers questions on the unknown outcomes, given the known ones.

    It holds only structure, so one engine serves every step of a fit.

    Parameters
    ----------
    outcomes : each node's class, or UNKNOWN. By default none is known.
    among : marks the unknown nodes that matter, which must be whole components of
        them. The others stay UNKNOWN in every answer.
    beta : promises that its zeros stay zero, so that those layers join nobody.
    exact : whether to solve exactly each component that allows it.
    """

    def __init__(
        self,
        network: Network,
        table: InteractionTable,
        outcomes: Array | None = None,
        among: Array | None = None,
        *,
        beta: Array | None = None,
        exact: bool = True,
    ) -> None:
        if outcomes is None:
            outcomes = np.full(
                network.n_nodes,
                UNKNOWN,
                dtype=np.min_scalar_type(-table.family.n_classes - 1),
            )
        # A copy that shares the arrays, so that a network which keeps this is no cycle.
        self.outcomes, self._network, self._table = outcomes, replace(network), table
        self._methods: list[Method] = []
        self._simulated = FreeNodes.of(network, table, outcomes, among)
        if exact:
            coupled = self._simulated.only_coupled(beta)
            self._methods, self._simulated = split_by_method(coupled)

    @classmethod
    def unconditional(
        cls, network: Network, table: InteractionTable, beta: Array | None = None
    ) -> Self:
        """Return the engine that knows no outcome, which a network builds only once."""
        silent = () if beta is None else tuple(np.flatnonzero(beta == 0).tolist())
        key = cls, table.family, table.start.tobytes(), table.terms.tobytes(), silent
        return network.remember(key, lambda: cls(network, table, beta=beta))

    @property
    def is_exact(self) -> bool:
        return len(self._simulated.nodes) == 0

    def moments(self, law: Law) -> Moments:
        """Return log Z and its gradient, where the engine is exact."""
        return Moments(*(each[0] for each in self.moments_in(law.h[None], law.beta)))

    def moments_in(self, h: Array, beta: Array) -> Moments:
        """Do likewise for several h at once, along a new first axis."""
        family, (known, terms, known_terms) = self._table.family, self._known_part
        log_z = family.total(h * known) + known_terms @ beta
        means, terms = (np.repeat(each[None], len(h), 0) for each in (known, terms))
        for method in self._methods:
            free = method.free
            solution = method.solve(h.take(free.nodes, axis=1), beta)
            drives, terms[:, free.edges] = solution.marginals()
            log_z[:, free.nodes] += solution.log_z
            means[:, free.nodes] = family.mean(drives)
        return Moments(log_z, means, terms)

    @cached_property
    def _known_part(self) -> tuple[Array, Array, Array]:
        """The known outcomes, their own edges' w g, and that as nodes × layers."""
        network, table, outcomes = self._network, self._table, self.outcomes
        terms = np.zeros(network.n_edges)
        if (outcomes != UNKNOWN).any():
            is_whole = network.count(outcomes == UNKNOWN) == 0
            terms = edge_terms(network, table, outcomes[:, None])[:, 0] * is_whole
        where = network.members[network.indptr[:-1]], network.edge_layers
        known_terms = sp.coo_array((terms, where), (network.n_nodes, network.n_layers))
        return table.family.encode(outcomes).astype(float), terms, known_terms.toarray()

    def draw_in(self, h: Array, beta: Array, rng: np.random.Generator) -> Array:
        """Return nodes × laws: an exact draw for each h."""
        draws = np.tile(self.outcomes[:, None], len(h))
        for method in self._methods:
            solution = method.solve(h.take(method.free.nodes, axis=1), beta)
            draws[method.free.nodes] = solution.sample(np.arange(len(h)), rng)
        return draws

    def _solve(self, law: Law) -> list[tuple[Array, Answers]]:
        return [
            (each.free.nodes, each.solve(law.h[None, each.free.nodes], law.beta))
            for each in self._methods
        ]

    @cached_property
    def _schedule(self) -> Schedule:
        return Schedule(self._simulated)

    def _kernel(self, law: Law) -> Kernel:
        return Kernel(self._schedule, law.h, law.beta)

    def mixing(
        self, law: Law, rng: np.random.Generator, limit: int | None = None
    ) -> Mixing:
        """Measure how long the answers would remember their start."""
        if self.is_exact:
            return Mixing(0, True, 1)
        # A limit asks for a quick look, for which a few pairs of chains will do.
        most_pairs = 4 if limit else 64
        return measure_mixing(self._kernel(law), rng, limit, most_pairs=most_pairs)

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
        if not (self.is_exact or burn_in):
            burn_in, _ = choose_burn_in([kernel], rng, remedy, verbose)
        return Sampler(self.outcomes, self._solve(law), kernel, burn_in or 0)

    def draw_exactly(self, law: Law, count: int, rng: np.random.Generator) -> Array:
        """Return nodes × draws of classes. It is for an engine that is exact."""
        return _draw_exactly(self.outcomes, self._solve(law), count, rng)

    def walker(
        self, n_chains: int, rng: np.random.Generator, start: Array | None = None
    ) -> "Walker":
        """Start chains that follow a changing law, at random or from the classes."""
        if start is None:
            return Walker(self, Chains.at_random(self._schedule, n_chains, rng), rng)
        first = np.tile(start[self._schedule.nodes, None], n_chains)
        return Walker(self, Chains.start(self._schedule, first), rng)

    def _exact_means(self, h: Array, beta: Array) -> Array:
        """Take several h along a first axis. Other nodes than the exact ones get 0."""
        means, family = np.zeros(h.shape), self._table.family
        for method in self._methods:
            nodes = method.free.nodes
            for part in split_range(len(h), max(STATES_PER_SOLVE // len(nodes), 1)):
                solution = method.solve(h[part].take(nodes, axis=1), beta)
                means[part, nodes] = family.mean(solution.marginals()[0])
        return means

    def _quadrature(self, law: Law) -> Quadrature:
        return Quadrature(np.zeros((1, 1)), np.ones((1, 1)))

    def coupled_means(
        self,
        laws: Sequence[Law],
        n_chains: int | None,
        precision: Precision,
        rng: np.random.Generator,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> CoupledMeans:
        """Prepare to compare the mean outcomes under laws that are near these."""
        least_chains, n_updates = precision
        check_count("n_samples", least_chains if n_chains is None else n_chains, 2)
        burn_in, work = 0, len(self.outcomes)
        if not self.is_exact:
            work = max(work, self._schedule.counted.nnz // _COUNTS_PER_UPDATE)
            kernels = map(self._kernel, laws)
            burn_in, has_mixed = choose_burn_in(kernels, rng, MODEL_REMEDY)
            if not has_mixed:  # their start then bounds the accuracy, not their number
                n_updates //= 2
            # Half is as long as chains from opposite starts took to agree. What is left
            # of a start is the same on both sides of a difference.
            burn_in = max(burn_in // 2, min(burn_in, _SHORT_BURN_IN))
        if n_chains is None:  # fewer, the larger the network and the slower it mixes
            n_chains = n_updates // (work * max(burn_in, 64))
            n_chains = int(np.clip(n_chains, least_chains, _MOST_CHAINS))
        return CoupledMeans(
            quadrature=self._quadrature(laws[0]),
            _exact_means=self._exact_means,
            _kernel=self._kernel,
            _simulated=self._simulated.nodes,
            _n_steps=0 if self.is_exact else len(self._schedule.steps),
            _n_chains=n_chains,
            _burn_in=burn_in,
            seed=draw_seed(rng),
            _n_jobs=n_jobs,
            _verbose=verbose,
        )


@dataclass(frozen=True)
class Sampler:
    """Independent draws from one law. It holds no state, so workers can share it."""

    _known: Array
    _solutions: list[tuple[Array, Answers]]
    _kernel: Kernel
    burn_in: int

    def draw(self, count: int, rng: np.random.Generator, verbose: int = 0) -> Array:
        """Return nodes × draws of classes. Each draw has a chain of its own."""
        draws = _draw_exactly(self._known, self._solutions, count, rng)
        if self.burn_in:
            chains = self._kernel.run(count, self.burn_in, rng, verbose)
            draws[self._kernel.schedule.nodes] = chains.outcomes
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
            run, n_chains, size, seed=draw_seed(rng), n_jobs=n_jobs, verbose=verbose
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
                draws = _draw_exactly(self._known, self._solutions, wanted, rng)
                draws[kernel.schedule.nodes] = chains.outcomes[:, :wanted]
                yield draws


@dataclass(frozen=True)
class Walker:
    """Chains that persist while the law changes, as it does during a fit."""

    _engine: Engine
    _chains: Chains
    _rng: np.random.Generator

    def step(self, law: Law, n_sweeps: int) -> Array:
        """Move on under this law, and return nodes × chains of classes."""
        engine, chains = self._engine, self._chains
        kernel, count = engine._kernel(law), chains.state.shape[1]
        for _ in range(0 if engine.is_exact else n_sweeps):
            kernel.sweep(chains, self._rng)
        draws = _draw_exactly(engine.outcomes, engine._solve(law), count, self._rng)
        draws[kernel.schedule.nodes] = chains.outcomes
        return draws


def _draw_exactly(
    known: Array,
    solutions: list[tuple[Array, Answers]],
    count: int,
    rng: np.random.Generator,
) -> Array:
    draws = np.tile(known[:, None], count)
    for nodes, solution in solutions:
        draws[nodes] = solution.sample(np.zeros(count, dtype=np.intp), rng)
    return draws
