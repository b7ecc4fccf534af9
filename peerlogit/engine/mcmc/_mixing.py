"""How long chains take to forget where they started."""

from typing import NamedTuple

import numpy as np

from peerlogit.engine.mcmc._gibbs import Chains, Kernel
from peerlogit.exceptions import MixingWarning
from peerlogit.utils import Array, progress, warn

_MIN_BURN_IN = 8
_FIRST_CHECK = 16
#: Bounds on the sweeps spent looking for agreement; large networks get the fewest.
_SWEEP_LIMITS = (256, 4096)
_UPDATE_BUDGET = 2**28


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
    n_pairs, limit = (
        min(_count_pairs(kernel), most_pairs),
        limit or _sweep_limit(kernel),
    )
    n_classes = kernel.schedule.family.n_classes
    lower = np.arange(n_pairs) % (n_classes - 1)
    chains = Chains.uniform(kernel.schedule, np.concatenate([lower + 1, lower]))
    earlier, next_check = None, _FIRST_CHECK
    for sweep in progress(
        range(1, limit + 1), limit, "Checking mixing", verbose, may_stop=True
    ):
        kernel.sweep(chains, rng, coupled=True)
        gap = chains.state[:, :n_pairs] - chains.state[:, n_pairs:]
        if not gap.any():
            return Mixing(sweep, True, limit)
        if sweep == next_check:
            if earlier is not None and _unrelated(gap, earlier):
                return Mixing(sweep, True, limit)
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
    return bool(n_shared >= 16 and overlap <= min(n_shared / 4, 2.5 * n_shared**0.5))


def choose_burn_in(
    kernel: Kernel, rng: np.random.Generator, remedy: str, verbose: int = 0
) -> int:
    """Return enough sweeps for a chain to forget its start, or warn."""
    mixing = measure_mixing(kernel, rng, verbose=verbose)
    if mixing.agreed:
        # Twice as long squares the chance that a chain has not yet merged.
        return max(2 * mixing.n_sweeps, _MIN_BURN_IN)
    warn(
        f"Chains from opposite starts still disagree after {mixing.n_sweeps} sweeps: "
        f"the peer effect is so strong that draws depend on their start. {remedy}",
        MixingWarning,
    )
    return mixing.n_sweeps
