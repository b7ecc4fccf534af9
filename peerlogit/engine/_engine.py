"""A network with its known outcomes, laid out for the exact methods and for chains."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from peerlogit.engine._free_nodes import FreeNodes
from peerlogit.engine.exact._choice_of_method import Answers, Method, split_by_method
from peerlogit.engine.mcmc._gibbs import Chains, Kernel
from peerlogit.engine.mcmc._links import Links
from peerlogit.engine.mcmc._mixing import Mixing, measure_mixing
from peerlogit.model import UNKNOWN, InteractionTable, Law, edge_terms
from peerlogit.network import Network
from peerlogit.utils import Array, split_range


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
        self.methods: list[Method] = []
        self.simulated = FreeNodes.of(network, table, outcomes, among)
        if exact:
            coupled = self.simulated.only_coupled(beta)
            self.methods, self.simulated = split_by_method(coupled)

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
        return len(self.simulated.nodes) == 0

    def moments(self, law: Law) -> Moments:
        """Return log Z and its gradient, where the engine is exact."""
        log_z, means, terms = self.known_moments(law)
        for method in self.methods:
            free = method.free
            solution = method.solve(law.h[None, free.nodes], law.beta)
            drives, terms[free.edges] = (each[0] for each in solution.marginals())
            log_z[free.nodes] += solution.log_z[0]
            means[free.nodes] = self._table.family.mean(drives)
        return Moments(log_z, means, terms)

    def known_moments(self, law: Law) -> Moments:
        """Return the part of those that comes from the known outcomes alone."""
        known, terms, known_terms = self._known_part
        log_z = self._table.family.total(law.h * known) + known_terms @ law.beta
        return Moments(log_z, known.copy(), terms.copy())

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
        for method in self.methods:
            solution = method.solve(h.take(method.free.nodes, axis=1), beta)
            draws[method.free.nodes] = solution.sample(np.arange(len(h)), rng)
        return draws

    def solve(self, law: Law) -> list[tuple[Array, Answers]]:
        return [
            (each.free.nodes, each.solve(law.h[None, each.free.nodes], law.beta))
            for each in self.methods
        ]

    @cached_property
    def links(self) -> Links:
        return Links(self.simulated)

    def kernel(self, law: Law) -> Kernel:
        return Kernel(self.links, law.h, law.beta)

    def mixing(
        self, law: Law, rng: np.random.Generator, limit: int | None = None
    ) -> Mixing:
        """Measure how long the answers would remember their start."""
        if self.is_exact:
            return Mixing(0, True, 1)
        # A limit asks for a quick look. Fewer pairs of chains could all merge by luck.
        most_pairs = 16 if limit else 64
        return measure_mixing(self.kernel(law), rng, limit, most_pairs=most_pairs)

    def draw_exactly(self, law: Law, count: int, rng: np.random.Generator) -> Array:
        """Return nodes × draws of classes. It is for an engine that is exact."""
        return exact_draws(self.outcomes, self.solve(law), count, rng)

    def walker(
        self, n_chains: int, rng: np.random.Generator, start: Array | None = None
    ) -> "Walker":
        """Start chains that follow a changing law, at random or from the classes."""
        if start is None:
            return Walker(self, Chains.at_random(self.links, n_chains, rng), rng)
        first = np.tile(start[self.links.nodes, None], n_chains)
        return Walker(self, Chains.start(self.links, first), rng)

    def exact_means(self, h: Array, beta: Array) -> Array:
        """Take several h along a first axis. Other nodes than the exact ones get 0."""
        means, family = np.zeros(h.shape), self._table.family
        for method in self.methods:
            nodes = method.free.nodes
            for part in split_range(len(h), method.n_at_once):
                solution = method.solve(h[part].take(nodes, axis=1), beta)
                means[part, nodes] = family.mean(solution.marginals()[0])
        return means


@dataclass(frozen=True)
class Walker:
    """Chains that persist while the law changes, as it does during a fit."""

    _engine: Engine
    _chains: Chains
    _rng: np.random.Generator

    def step(self, law: Law, n_sweeps: int) -> Array:
        """Move on under this law, and return nodes × chains of classes."""
        engine, chains = self._engine, self._chains
        kernel, count = engine.kernel(law), chains.state.shape[1]
        for _ in range(0 if engine.is_exact else n_sweeps):
            kernel.sweep(chains, self._rng)
        draws = exact_draws(engine.outcomes, engine.solve(law), count, self._rng)
        draws[kernel.links.nodes] = chains.outcomes
        return draws


def exact_draws(
    known: Array,
    solutions: list[tuple[Array, Answers]],
    count: int,
    rng: np.random.Generator,
) -> Array:
    draws = np.tile(known[:, None], count)
    for nodes, solution in solutions:
        draws[nodes] = solution.sample(np.zeros(count, dtype=np.intp), rng)
    return draws
