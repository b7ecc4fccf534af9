"""The Gibbs sweep, for many chains at once.

An edge keeps its count, so a sweep is linear in the memberships. Arrays are nodes ×
chains, with a last axis of classes if there are more than two. The random numbers are
drawn beforehand, so that several chains can meet the same ones.
"""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from peerlogit.engine._compiled import compiled
from peerlogit.engine.mcmc._links import Links, Runs
from peerlogit.engine.mcmc._noise import draw_noise
from peerlogit.model import Family
from peerlogit.utils import Array, progress, split_range, thread_map, times

R = TypeVar("R")

#: A batch holds about this many outcomes, which then stay in the cache.
_STATES_PER_BATCH = 2**21
#: On a large network the time goes to fetching each node from memory, which costs about
#: the same for this many chains as for one. A batch has them, up to so many outcomes.
_CHAINS_PER_FETCH, _MOST_STATES = 32, 2**25
_NOISE_IN_CACHE = 2**17
_MAX_CHAINS_PER_BATCH = 2**12


@compiled
def _sweep_one_chain(
    order: Array,
    links: tuple[Runs, ...],
    fields: Array,
    fixed: Array,
    noise: Array,
    tallies: Array,
    drives: Array,
) -> None:
    """Redraw the nodes of ``order`` in turn, each given the others as they then are.

    This is the sweep for one chain of two classes. It writes to ``tallies`` and
    ``drives``. All indices are unsigned, which spares numba a test for negative ones
    and halves the time.
    """
    # Unpacked here, as numba would count references at each use of a tuple's field.
    pair_starts, partners, pair_slopes = links[0]
    linear_starts, linear_edges, linear_slopes = links[1]
    tabled_starts, tabled_edges, couplings = links[2]
    for turn, node in enumerate(order):
        drive, own, following = fixed[node], tallies[node], np.uint64(node + 1)
        for at in range(pair_starts[node], pair_starts[following]):
            drive += pair_slopes[at] * np.float32(tallies[partners[at]])
        for at in range(linear_starts[node], linear_starts[following]):
            drive += linear_slopes[at] * np.float32(tallies[linear_edges[at]] - own)
        for at in range(tabled_starts[node], tabled_starts[following]):
            drive += couplings[at] * fields[np.uint32(tallies[tabled_edges[at]] - own)]

        change = np.int32(drive + noise[turn] > 0) - own
        drives[node], tallies[node] = drive, own + change
        for at in range(linear_starts[node], linear_starts[following]):
            tallies[linear_edges[at]] += change
        for at in range(tabled_starts[node], tabled_starts[following]):
            tallies[tabled_edges[at]] += change


@compiled
def _sweep(
    order: Array,
    links: tuple[Runs, ...],
    fields: Array,
    fixed: Array,
    noise: Array,
    tallies: Array,
    drives: Array,
) -> None:
    """Redraw each node in turn, in many chains and for any number of classes.

    ``noise``, ``tallies`` and ``drives`` have a *lane* for each chain, and with more
    than two classes a run of such lanes for each. Lanes are innermost, so that the
    processor takes several at once. ``fixed`` is nodes × those runs × the chains or 1.
    """
    pair_starts, partners, pair_slopes = links[0]
    linear_starts, linear_edges, linear_slopes = links[1]
    tabled_starts, tabled_edges, couplings = links[2]
    n_lanes, width = tallies.shape[1], fixed.shape[1]
    n_chains = n_lanes // width
    change = np.empty(n_lanes, np.int32)
    winner, highest = np.empty(n_chains, np.int32), np.empty(n_chains, np.float32)
    for turn, node in enumerate(order):
        following = np.uint64(node + 1)
        # The fixed part of the drive, and the free peers' pull.
        for k in range(width):
            first, common = k * n_chains, fixed[node, k, 0]
            if fixed.shape[2] == 1:
                for chain in range(n_chains):
                    drives[node, np.uint64(first + chain)] = common
            else:
                for chain in range(n_chains):
                    drives[node, np.uint64(first + chain)] = fixed[node, k, chain]
        for at in range(pair_starts[node], pair_starts[following]):
            partner, slope = partners[at], pair_slopes[at]
            for lane in range(n_lanes):
                drives[node, lane] += slope * np.float32(tallies[partner, lane])
        for at in range(linear_starts[node], linear_starts[following]):
            edge, slope = linear_edges[at], linear_slopes[at]
            for lane in range(n_lanes):
                others = np.int32(tallies[edge, lane] - tallies[node, lane])
                drives[node, lane] += slope * np.float32(others)
        for at in range(tabled_starts[node], tabled_starts[following]):
            edge, coupling = tabled_edges[at], couplings[at]
            for lane in range(n_lanes):
                entry = np.uint32(tallies[edge, lane] - tallies[node, lane])
                drives[node, lane] += coupling * fields[entry]

        # The class whose drive and noise add up to most wins. Of two, the first has 0.
        if width == 1:
            for lane in range(n_lanes):
                is_positive = drives[node, lane] + noise[turn, lane] > 0
                change[lane] = np.int32(is_positive) - tallies[node, lane]
        else:
            winner[:], highest[:] = 0, -np.inf
            for k in range(width):
                for chain in range(n_chains):
                    place = np.uint64(k * n_chains + chain)
                    utility = drives[node, place] + noise[turn, place]
                    is_ahead = utility > highest[chain]
                    winner[chain] = np.int32(k) if is_ahead else winner[chain]
                    highest[chain] = utility if is_ahead else highest[chain]
            for k in range(width):
                for chain in range(n_chains):
                    place = np.uint64(k * n_chains + chain)
                    change[place] = np.int32(winner[chain] == k) - tallies[node, place]

        # The node's own tally, and those of its edges.
        for lane in range(n_lanes):
            tallies[node, lane] += change[lane]
        for at in range(linear_starts[node], linear_starts[following]):
            edge = linear_edges[at]
            for lane in range(n_lanes):
                tallies[edge, lane] += change[lane]
        for at in range(tabled_starts[node], tabled_starts[following]):
            edge = tabled_edges[at]
            for lane in range(n_lanes):
                tallies[edge, lane] += change[lane]


@dataclass
class Chains:
    """The state of several chains.

    ``tallies`` is as ``Links`` describes, and ``drives`` is each node's when it last
    moved. In memory their classes come before their chains, as the loop wants them.
    """

    family: Family
    tallies: Array
    drives: Array

    @classmethod
    def start(cls, links: Links, outcomes: Array) -> "Chains":
        own = links.family.counts(outcomes).astype(np.int32)
        of_edges = links.base[:, None] + times(links.counted, own)
        tallies = np.concatenate([own, of_edges], dtype=np.int32)
        tallies = np.ascontiguousarray(tallies.swapaxes(1, -1))
        drives = np.zeros(tallies[: len(own)].shape, np.float32)
        return cls(links.family, tallies.swapaxes(1, -1), drives.swapaxes(1, -1))

    @classmethod
    def at_random(
        cls, links: Links, n_chains: int, rng: np.random.Generator, n_copies: int = 1
    ) -> "Chains":
        n_classes, shape = links.family.n_classes, (len(links.nodes), n_chains)
        classes = rng.integers(
            n_classes, size=shape, dtype=bool if n_classes == 2 else int
        )
        return cls.start(links, np.tile(classes, n_copies))

    @classmethod
    def uniform(cls, links: Links, classes: Array) -> "Chains":
        """Start each chain with all its nodes in one class."""
        return cls.start(
            links, np.tile(classes.astype(np.int16), (len(links.nodes), 1))
        )

    @classmethod
    def opposite(cls, links: Links, numbers: slice) -> "Chains":
        """Start the even chains in the odd classes, and the odd chains in the even."""
        n_classes = links.family.n_classes
        chains = np.arange(numbers.start, numbers.stop)
        classes = (chains + 1) % (n_classes + n_classes % 2)
        return cls.uniform(links, np.where(classes < n_classes, classes, 1))

    @property
    def state(self) -> Array:
        """Each node's outcome, as its counts."""
        return self.tallies[: len(self.drives)]

    @property
    def outcomes(self) -> Array:
        return self.family.classes(self.state)

    @property
    def means(self) -> Array:
        """Each node's conditional mean when it last moved."""
        return self.family.mean(self.drives)


class Kernel:
    """Links with coefficients. It holds no state, so threads can share it.

    ``drive`` is the fixed part of each free node's drive: h, and the known peers.
    """

    def __init__(self, links: Links, h: Array, beta: Array) -> None:
        self.links, self._runs = links, links.weighed(beta)
        self.drive = h[links.nodes] + links.constant @ beta
        self._fixed = self._by_lane(self.drive[None])
        self._fields = links.table.fields.astype(np.float32)

    def _by_lane(self, drives: Array) -> Array:
        """Turn versions × nodes of drives into nodes × classes (or 1) × versions."""
        drives = drives.reshape(*drives.shape[:2], self.links.family.width)
        return drives.transpose(1, 2, 0).astype(np.float32, order="C")

    def side_by_side(self, shifts: Array, n_chains: int) -> "Kernel":
        """Return a kernel that has this many chains for each of these shifts in h."""
        drives = self.drive + shifts.take(self.links.nodes, axis=1)
        wide = copy(self)
        wide._fixed = self._by_lane(drives).repeat(n_chains, axis=2)
        return wide

    def sweep(
        self,
        chains: Chains,
        rng: np.random.Generator,
        n_copies: int = 1,
        only: Array | None = None,
    ) -> None:
        """Update every free node once, or only some. Copies meet the same noise."""
        order = self.links.order if only is None else only.astype(np.uint32)
        family, n_chains = chains.family, chains.drives.shape[1]
        n_lanes = family.width * n_chains
        tallies, drives = (
            each.swapaxes(1, -1).reshape(len(each), n_lanes)
            for each in (chains.tallies, chains.drives)
        )
        # The blocks do not depend on the copies, so neither does the noise.
        block = max(_NOISE_IN_CACHE * n_copies // n_lanes, 1)
        for part in split_range(len(order), block):
            noise = draw_noise(family, rng, len(order[part]), n_chains // n_copies)
            noise = noise if n_copies == 1 else np.tile(noise, n_copies)
            arrays = self._fixed, noise.reshape(-1, n_lanes), tallies, drives
            given = order[part], self._runs, self._fields
            if n_lanes == 1:
                _sweep_one_chain(*given, *map(np.ravel, arrays))
            else:
                _sweep(*given, *arrays)

    def run(
        self, n_chains: int, n_sweeps: int, rng: np.random.Generator, verbose: int = 0
    ) -> Chains:
        """Run new chains from random starts."""
        chains = Chains.at_random(self.links, n_chains, rng)
        for _ in progress(range(n_sweeps), n_sweeps, "Sweeps", verbose):
            self.sweep(chains, rng)
        return chains


def chains_per_batch(n_free: int) -> int:
    """Return a power of two, which fills the processor's vectors with none over."""
    n_free = max(n_free, 1)
    fewest = np.clip(_MOST_STATES // n_free, 4, _CHAINS_PER_FETCH)
    size = int(np.clip(_STATES_PER_BATCH // n_free, fewest, _MAX_CHAINS_PER_BATCH))
    return 2 ** (size.bit_length() - 1)


def map_batches(
    function: Callable[[slice, np.random.Generator], R],
    n_chains: int,
    batch_size: int,
    seed: int,
    n_jobs: int | None,
    verbose: int = 0,
) -> Iterator[R]:
    """Call ``function(chains, rng)`` on batches that do not depend on ``n_jobs``."""
    batches = split_range(n_chains, batch_size)
    results = thread_map(
        lambda batch: function(batch, np.random.default_rng([seed, batch.start])),
        batches,
        n_jobs,
    )
    return progress(results, len(batches), "Chains", verbose if len(batches) > 1 else 0)
