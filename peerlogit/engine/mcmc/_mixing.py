"""How long chains take to forget where they started."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from peerlogit.engine.mcmc._gibbs import Chains, Kernel
from peerlogit.exceptions import MixingWarning
from peerlogit.utils import Array, progress, warn

_MIN_BURN_IN = 8
_FIRST_CHECK = 16
#: Bounds on the sweeps spent looking for agreement; large networks get the fewest.
_SWEEP_LIMITS = (256, 4096)
#: The updates of single outcomes that a check may spend, so that it ends on any
#: network.
_UPDATE_BUDGET = 2**28
_PAIRS_FOR_A_TREND, _NOISE_MULTIPLE = 16, 2.5


class Mixing(NamedTuple):
    """The sweeps that were run, and whether the chains agreed within the limit."""

    n_sweeps: int
    agreed: bool
    limit: int


def measure_mixing(
    kernel: Kernel,
    rng: np.random.Generator,
    limit: int | None = None,
    verbose: int = 0,
    most_pairs: int = 64,
) -> Mixing:
    """Run pairs of chains, each all of one class and all of another, on shared noise.

    They agree when every pair has merged. Where peers frustrate each other, pairs may
    mix and yet never merge, so they also agree when their differences are unrelated
    to the differences half the run earlier.
    """
    n_pairs = min(_count_pairs(kernel), most_pairs)
    limit = limit or _sweep_limit(kernel)
    n_classes = kernel.links.family.n_classes
    lower = np.arange(n_pairs) % (n_classes - 1)
    chains = Chains.uniform(kernel.links, np.concatenate([lower + 1, lower]))
    earlier, next_check = None, _FIRST_CHECK
    for sweep in progress(
        range(1, limit + 1), limit, "Checking mixing", verbose, may_stop=True
    ):
        kernel.sweep(chains, rng, n_copies=2)
        gap = chains.state[:, :n_pairs] - chains.state[:, n_pairs:]
        if not gap.any():
            return Mixing(sweep, True, limit)
        if sweep == next_check:
            if earlier is not None and _unrelated(gap, earlier):
                return Mixing(sweep, True, limit)
            if earlier is not None and _is_hopeless(gap, earlier, sweep, limit):
                return Mixing(sweep, False, limit)
            earlier, next_check = gap, 2 * sweep
    return Mixing(limit, False, limit)


def _count_pairs(kernel: Kernel) -> int:
    return int(np.clip(2**16 // max(kernel.drive.size, 1), 1, 64))


def _sweep_limit(kernel: Kernel) -> int:
    """Return the most sweeps that chains are given to agree in."""
    n_states = 2 * _count_pairs(kernel) * max(kernel.drive.size, 1)
    return int(np.clip(_UPDATE_BUDGET // n_states, *_SWEEP_LIMITS))


def _unrelated(gap: Array, earlier: Array) -> bool:
    products = gap * earlier
    n_shared = np.count_nonzero(products)
    overlap = abs(products.sum(dtype=float))
    return bool(
        n_shared >= 16 and overlap <= min(n_shared / 4, _NOISE_MULTIPLE * n_shared**0.5)
    )


def _is_hopeless(gap: Array, earlier: Array, sweep: int, limit: int) -> bool:
    """Whether differences fade too slowly to be lost in the noise by the limit."""
    lasting = gap * earlier
    n_pairs = np.count_nonzero(lasting.reshape(*gap.shape[:2], -1).any(axis=(0, 2)))
    if sweep < _SWEEP_LIMITS[0] or n_pairs < _PAIRS_FOR_A_TREND:
        return False
    # They fade ever more slowly, so a steady pace is the most that can be hoped for.
    count = np.count_nonzero(earlier)
    share = max(lasting.sum(dtype=float), 0) / count
    return bool(count * share ** (limit / sweep) > _NOISE_MULTIPLE * count**0.5)


def choose_burn_in(
    kernels: Iterable[Kernel], rng: np.random.Generator, remedy: str, verbose: int = 0
) -> tuple[int, bool]:
    """Return the sweeps in which chains forget their start, and whether they do."""
    burn_in = _MIN_BURN_IN
    for kernel in kernels:
        mixing = measure_mixing(kernel, rng, verbose=verbose)
        if not mixing.agreed:
            warn(
                f"Chains from opposite starts still disagree after {mixing.n_sweeps} "
                "sweeps: the peer effect is so strong that draws depend on their "
                f"start. {remedy}",
                MixingWarning,
            )
            # Longer runs would not mend that, and would only keep the user waiting.
            return _SWEEP_LIMITS[0], False
        # Twice as long squares the chance that a chain has not yet merged.
        burn_in = max(burn_in, 2 * mixing.n_sweeps)
    return burn_in, True
