"""Mean outcomes under laws that differ a little, exactly or on common random numbers.

Their difference then has little noise, and none where nothing connects a person to the
change. Averaging each node's conditional mean, not its outcome, removes more: that is
Rao-Blackwellisation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from peerlogit.engine._engine import Engine
from peerlogit.engine.mcmc._gibbs import Chains, Kernel, chains_per_batch, map_batches
from peerlogit.model import Law, MixedLaw
from peerlogit.utils import Array, split_range

MOST_REPLICATES = 32
#: Half the gap in log-odds for a slope, whose bias is of the order of its square.
_EXACT_NUDGE, _SIMULATED_NUDGE, _ROUGH_NUDGE = 1e-4, 0.05, 0.2
_ROUGH_UPDATES, _ROUGH_SWEEPS, _FEW_CHAINS = 2**19, 256, 64
_STATES_AT_ONCE = 2**18  # as many as stay in the cache
#: A batch of chains leaves room for so many laws, but fewer lanes would waste a sweep.
_ROOM_FOR_LAWS, _LEAST_LANES = 32, 32


class Precision(NamedTuple):
    """What to spend by default: some chains, and more up to a number of updates."""

    least_chains: int
    n_updates: int


#: An average's Monte Carlo error is then far below a tenth of its standard error. One
#: person's mean is not averaged with others', and needs more.
FOR_AVERAGES = Precision(4, 2**22)
FOR_RANKS = Precision(8, 2**24)
FOR_EACH_PERSON = Precision(64, 2**25)


class Quadrature(NamedTuple):
    """Values of each node's shock u, and their weights, as points × (nodes or 1)."""

    points: Array
    weights: Array


@dataclass(frozen=True)
class CoupledMeans:
    """Mean outcomes under any law that is close to the one that it was made for.

    Means are replicates × points × nodes. The replicates are independent estimates, and
    there is one where all is exact. The points are values of the groups' shock, and
    there is one where the law has none. A shift in h is points × nodes, or broadcasts
    to that.
    """

    quadrature: Quadrature
    _engine: Engine
    _n_chains: int
    _burn_in: int
    seed: int
    _n_jobs: int | None
    _verbose: int
    _simulated_nudge: float = _SIMULATED_NUDGE

    @property
    def nudge(self) -> float:
        """A change in log-odds that is small, but still shows above the noise."""
        return _EXACT_NUDGE if self.is_exact else self._simulated_nudge

    @property
    def is_exact(self) -> bool:
        return self._engine.is_exact

    def for_each_node(self) -> "CoupledMeans":
        """Take longer steps where chains are so few that one node's slope is noisy."""
        if self._n_chains > _FEW_CHAINS:
            return self
        return replace(self, _simulated_nudge=_ROUGH_NUDGE)

    def coarse(self, effort: int = 1) -> "CoupledMeans":
        """Return the same at far less cost, for a slope that needs only two digits.

        ``effort`` multiplies the chains, where the slope turned out to need more.
        """
        n_sweeps = int(np.clip(self._burn_in // 2, 8, _ROUGH_SWEEPS))
        count = _ROUGH_UPDATES // max(len(self._engine.simulated.nodes) * n_sweeps, 1)
        # Two chains show their own noise. A large n_samples raises that floor.
        count = int(np.clip(count, max(self._n_chains // 32, 2), self._n_chains))
        return replace(
            self,
            _n_chains=effort * count,
            _burn_in=n_sweeps,
            _simulated_nudge=_ROUGH_NUDGE,
            _verbose=0,
        )

    @property
    def n_updates(self) -> int:
        """The moves of one node that a law's burn-in takes, over all the chains."""
        return len(self._engine.simulated.nodes) * self._n_chains * self._burn_in

    @property
    def n_at_once(self) -> int:
        """How many laws are worth simulating side by side.

        On a small network, a sweep of a few chains costs little more than that of one.
        """
        n_states = len(self._engine.simulated.nodes) * self._batch_size
        return max(_STATES_AT_ONCE // n_states, 1) if n_states else 1

    @property
    def _batch_size(self) -> int:
        """Few enough chains to leave room for several laws, which share their noise."""
        free = self._engine.simulated
        size = len(free.nodes) * free.table.family.width
        with_room = max(chains_per_batch(_ROOM_FOR_LAWS * size), _LEAST_LANES)
        return min(self._n_chains, with_room, chains_per_batch(size))

    def means(self, law: Law, shifts: Sequence[Array | float]) -> list[Array]:
        """Return the mean outcomes, with each shift in turn added to h."""
        h = law.h[None]
        if isinstance(law, MixedLaw):
            h = h + law.shocks.sigma * self.quadrature.points
        if not shifts:
            return []
        stacked = np.concatenate([np.broadcast_to(each, h.shape) for each in shifts])
        shifted = np.concatenate([h] * len(shifts)) + stacked
        exact = self._engine.exact_means(shifted, law.beta).reshape(-1, 1, *h.shape)
        if self.is_exact:
            return list(exact)
        kernel = self._engine.kernel(law)
        simulated = chain.from_iterable(
            self._simulate(kernel, stacked[part])
            for part in split_range(len(shifts), self.n_at_once)
        )
        found = []
        for means, replicates in zip(exact, simulated, strict=True):
            found.append(np.repeat(means, len(replicates), axis=0))
            found[-1][:, 0, kernel.links.nodes] = replicates
        return found

    def _simulate(self, kernel: Kernel, shifts: Array) -> Array:
        """Return shifts × replicates × free nodes. Every shift meets the same noise."""
        count, n_sweeps = min(self._n_chains, MOST_REPLICATES), self._burn_in

        def run(batch: slice, rng: np.random.Generator) -> tuple[Array, Array]:
            """Burn in, then average for as long again."""
            n_chains = batch.stop - batch.start
            wide = kernel.side_by_side(shifts, n_chains)
            chains = Chains.at_random(kernel.links, n_chains, rng, len(shifts))
            total = np.zeros_like(chains.drives)
            for sweep in range(-n_sweeps, n_sweeps):
                wide.sweep(chains, rng, len(shifts))
                if sweep >= 0:
                    total += chains.means
            by_chain = total.swapaxes(0, 1).reshape(-1, n_chains, *kernel.drive.shape)
            return np.arange(batch.start, batch.stop) % count, by_chain

        sums = np.zeros((len(shifts), count, *kernel.drive.shape))
        for replicates, totals in map_batches(
            run,
            n_chains=self._n_chains,
            batch_size=self._batch_size,
            seed=self.seed,
            n_jobs=self._n_jobs,
            verbose=self._verbose,
        ):
            for replicate in np.unique(replicates):
                total = totals[:, replicates == replicate].sum(axis=1, dtype=float)
                n_chains = len(range(replicate, self._n_chains, count))
                sums[:, replicate] += total / (n_sweeps * n_chains)
        return sums

    def responses(
        self, law: Law, directions: Sequence[Array], shifts: Sequence[Array | float]
    ) -> list[tuple[Array, Array]]:
        """Return the slope as each shifted h moves in its direction, and the means."""
        nudges = np.full(len(law.h), _EXACT_NUDGE)  # components move independently
        nudges[self._engine.simulated.nodes] = self._simulated_nudge
        family = law.table.family
        steps = [
            family.for_each_class(nudges / (family.scale * typical_size(direction)))
            for direction in directions
        ]
        ends = self.means(
            law,
            [
                shift + side * step * direction
                for shift, step, direction in zip(
                    shifts, steps, directions, strict=True
                )
                for side in (-1, 1)
            ],
        )
        return [
            ((high - low) / (2 * step), (high + low) / 2)
            for low, high, step in zip(ends[::2], ends[1::2], steps, strict=True)
        ]


def typical_size(values: Array) -> float:
    """Return the root mean square of the values that are not 0, or else 1."""
    sizes = values[values != 0]
    return float(np.mean(sizes**2) ** 0.5) if sizes.size else 1.0


def monte_carlo_error(replicates: Array) -> Array:
    """Return the error of a mean over the first axis; 0 for one exact value."""
    return replicates.std(axis=0) / np.sqrt(max(len(replicates) - 1, 1))
