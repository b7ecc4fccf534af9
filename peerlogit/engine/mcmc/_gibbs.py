"""The Gibbs sweep, for many chains at once.

Nodes of one colour share no edge, so they move together: the chromatic sampler of
Gonzalez, Low, Gretton and Guestrin (2011). An edge keeps its count of positives,
unless the schedule reads it as pairs, so a sweep is linear in the memberships. Arrays
are positions × chains, with a last axis of classes if there are more than two.
"""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

import numpy as np

from peerlogit.engine.mcmc._schedule import Links, Schedule, Step
from peerlogit.model import Family
from peerlogit.utils import Array, progress, split_range, thread_map, times

R = TypeVar("R")

_STATES_PER_BATCH = 2**20
_MAX_CHAINS_PER_BATCH = 2**12
_LEAST_UNIFORM = np.float32(2.0**-25)  # half a step of the generator, in place of 0


@dataclass
class Chains:
    """The state of several chains. Rows are a schedule's positions.

    ``entries`` holds each counted edge's entry in the table, and ``pull`` the part of
    each node's drive that came from free peers when it last moved.
    """

    family: Family
    state: Array  # each outcome's counts, as float32
    entries: Array
    pull: Array

    @classmethod
    def start(cls, schedule: Schedule, outcomes: Array) -> "Chains":
        counts = schedule.family.counts(outcomes)
        entries = schedule.base[:, None] + times(
            schedule.counted, counts.astype(np.intp)
        )
        # The narrowest type keeps the entries, which are read at random, in the cache.
        narrow = np.min_scalar_type(len(schedule.table.fields))
        entries = entries.astype(narrow, order="C")
        state = counts.astype(np.float32, order="C")
        return cls(schedule.family, state, entries, np.zeros_like(state))

    @classmethod
    def at_random(
        cls,
        schedule: Schedule,
        n_chains: int,
        rng: np.random.Generator,
        n_copies: int = 1,
    ) -> "Chains":
        n_classes, shape = schedule.family.n_classes, (len(schedule), n_chains)
        classes = rng.integers(
            n_classes, size=shape, dtype=bool if n_classes == 2 else int
        )
        return cls.start(schedule, np.tile(classes, n_copies))

    @classmethod
    def uniform(cls, schedule: Schedule, classes: Array) -> "Chains":
        """Start each chain with all its nodes in one class."""
        return cls.start(
            schedule, np.tile(classes.astype(np.int16), (len(schedule), 1))
        )

    @classmethod
    def opposite(cls, schedule: Schedule, numbers: slice) -> "Chains":
        """Start the even chains in the odd classes, and the odd chains in the even."""
        n_classes = schedule.family.n_classes
        chains = np.arange(numbers.start, numbers.stop)
        classes = (chains + 1) % (n_classes + n_classes % 2)
        return cls.uniform(schedule, np.where(classes < n_classes, classes, 1))

    @property
    def outcomes(self) -> Array:
        return self.family.classes(self.state)


def draw_noise(
    family: Family, rng: np.random.Generator, shape: tuple[int, ...]
) -> Array:
    """Draw the random numbers that decide positions × chains of outcomes."""
    uniform = rng.random(shape, dtype=np.float32)
    return family.noise(np.maximum(uniform, _LEAST_UNIFORM, out=uniform))


class Kernel:
    """A schedule with coefficients. It holds no state, so threads can share it.

    ``drive`` is the fixed part of each position's drive: h, and the known peers.
    """

    def __init__(self, schedule: Schedule, h: Array, beta: Array) -> None:
        self.schedule = schedule
        self.drive = h[schedule.nodes] + schedule.constant @ beta
        self._drive = self.drive.astype(np.float32)[:, None]
        fields = schedule.table.fields.astype(np.float32)
        self._moves = [
            _Move(step, beta, fields, len(schedule)) for step in schedule.steps
        ]

    def side_by_side(self, shifts: Array, n_chains: int) -> "Kernel":
        """Return a kernel that has this many chains for each of these shifts in h."""
        drives = self.drive + shifts.take(self.schedule.nodes, axis=1)
        wide = copy(self)
        wide._drive = drives.astype(np.float32).swapaxes(0, 1).repeat(n_chains, axis=1)
        return wide

    def sweep(
        self, chains: Chains, rng: np.random.Generator, n_copies: int = 1
    ) -> None:
        """Update every free node once. Copies are runs of chains on the same noise."""
        shape = len(self.schedule), chains.state.shape[1] // n_copies
        noise = draw_noise(chains.family, rng, shape)
        self._apply(chains, noise if n_copies == 1 else np.tile(noise, n_copies))

    def sweep_first(self, chains: Chains, rng: np.random.Generator, count: int) -> None:
        """Update only the first positions, which must be the schedule's focus."""
        shape = count, chains.state.shape[1]
        self._apply(chains, draw_noise(chains.family, rng, shape))

    def _apply(self, chains: Chains, noise: Array) -> None:
        for move in self._moves:
            if move.nodes.stop > len(noise):
                break
            move.apply(chains, self._drive[move.nodes], noise[move.nodes])

    def means(self, chains: Chains) -> Array:
        """Return each position's conditional mean when it last moved."""
        return chains.family.mean(self._drive + chains.pull)

    def run(
        self, n_chains: int, n_sweeps: int, rng: np.random.Generator, verbose: int = 0
    ) -> Chains:
        """Run new chains from random starts."""
        chains = Chains.at_random(self.schedule, n_chains, rng)
        for _ in progress(range(n_sweeps), n_sweeps, "Sweeps", verbose):
            self.sweep(chains, rng)
        return chains


class _Move:
    """One step of a sweep, with β multiplied in."""

    def __init__(self, step: Step, beta: Array, fields: Array, n_free: int) -> None:
        self.nodes, self.fields = step.nodes, fields
        self.pairs = step.pairs and step.pairs.matrix(beta, step.pairs.sources, n_free)
        self.groups = step.groups and _Groups(step.groups, beta)
        self.giants = step.giants and _Giants(step.giants, beta)

    def apply(self, chains: Chains, drive: Array, noise: Array) -> None:
        state, groups = chains.state[self.nodes], self.groups
        pull = chains.pull[self.nodes]
        # pull_i = Σ_pairs β slope s_j + Σ_groups β w fields[entry - s_i], as the step's
        # nodes × chains. ``others`` is the step's memberships × chains.
        pull[...] = 0 if self.pairs is None else times(self.pairs, chains.state)
        if groups:
            others = groups.without_own(chains.entries, state)
            pull += times(groups.summation, self.fields.take(others))
        if self.giants:
            positive = self.giants.scan(chains, state, drive, pull, noise, self.fields)
        else:
            positive = chains.family.draw(drive + pull, noise)
        if groups:
            others += positive.view(np.uint8).take(groups.owners, axis=0)
            _as_items(chains.entries)[groups.edges] = _as_items(others)
        state[...] = positive


def _as_items(rows: Array) -> Array:
    """View each row as one item: numpy scatters these far faster than short rows."""
    rows = rows.reshape(len(rows), -1)
    return rows.view(_item_type(rows.shape[1] * rows.itemsize))[:, 0]


@cache
def _item_type(n_bytes: int) -> np.dtype:
    return np.dtype(f"u{n_bytes}" if n_bytes in (1, 2, 4, 8) else f"V{n_bytes}")


class _Groups:
    def __init__(self, links: Links, beta: Array) -> None:
        self.edges, self.owners = links.sources, links.owners
        self.summation = links.summation(beta)

    def without_own(self, entries: Array, state: Array) -> Array:
        """Return each membership's entry in the table, not counting its own node."""
        others = entries.take(self.edges, axis=0)
        others -= (state > 0).view(np.uint8).take(self.owners, axis=0)
        return others


class _Giants(_Groups):
    """Members of giant edges, moved one after another without a loop over them.

    With the noise fixed, each node's move depends only on the moves before it. So
    guess all the moves, recompute them from the running counts, and repeat. Each round
    settles at least one more node, and the fixed point is exactly the sequential scan.
    It takes a few rounds where one member barely changes the field.
    """

    def __init__(self, links: Links, beta: Array) -> None:
        super().__init__(links, beta)
        by_edge = np.argsort(self.edges, kind="stable")
        self.edges, self.owners = self.edges[by_edge], self.owners[by_edge]
        self.summation = self.summation[:, by_edge]
        self.distinct, self.starts, run = np.unique(
            self.edges, return_index=True, return_inverse=True
        )
        self.first = self.starts[run]

    def scan(
        self,
        chains: Chains,
        state: Array,
        drive: Array,
        pull: Array,
        noise: Array,
        fields: Array,
    ) -> Array:
        """Return the new state. Updates the giants' entries, and adds to ``pull``."""
        entries = chains.entries
        others = self.without_own(entries, state)
        guess = old = state > 0
        while True:
            moves = (guess.view(np.int8) - old.view(np.int8)).take(self.owners, axis=0)
            # Memberships × chains: the net moves of those before, in the same edge.
            earlier = np.cumsum(moves, axis=0, dtype=np.intp) - moves
            earlier -= earlier.take(self.first, axis=0)
            total = pull + times(self.summation, fields.take(others + earlier))
            positive = chains.family.draw(drive + total, noise)
            if np.array_equal(positive, guess):
                break
            guess = positive
        net_moves = np.add.reduceat(moves, self.starts, dtype=np.intp)
        entries[self.distinct] = entries[self.distinct] + net_moves
        pull[...] = total
        return positive


def map_batches(
    function: Callable[[slice, np.random.Generator], R],
    n_chains: int,
    n_free: int,
    seed: int,
    n_jobs: int | None,
    verbose: int = 0,
) -> Iterator[R]:
    """Call ``function(chains, rng)`` on batches that do not depend on ``n_jobs``."""
    size = int(np.clip(_STATES_PER_BATCH // max(n_free, 1), 4, _MAX_CHAINS_PER_BATCH))
    batches = split_range(n_chains, size)
    results = thread_map(
        lambda batch: function(batch, np.random.default_rng([seed, batch.start])),
        batches,
        n_jobs,
    )
    return progress(results, len(batches), "Chains", verbose if len(batches) > 1 else 0)
