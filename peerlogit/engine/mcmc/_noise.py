"""The random numbers of a sweep. numpy's would take as long as the sweep itself."""

import numpy as np

from peerlogit.engine._compiled import compiled
from peerlogit.model import Family
from peerlogit.utils import Array


@compiled
def _fill_uniformly(first: Array, second: Array, seed: np.uint64) -> None:
    """Fill two arrays with the midpoints of 2**23 equal steps, so never with 0 or 1.

    This is SplitMix64 (Steele, Lea and Flood, 2014). Each word is a hash of its own
    number, so the processor makes several at once, which numpy's generators cannot.
    """
    for at in range(len(first)):
        word = seed + np.uint64(at + 1) * np.uint64(0x9E3779B97F4A7C15)
        word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        word ^= word >> np.uint64(31)
        high, low = word >> np.uint64(40), (word >> np.uint64(8)) & np.uint64(2**24 - 1)
        first[at] = np.float32(np.int32(high) | 1) * np.float32(2.0**-24)
        second[at] = np.float32(np.int32(low) | 1) * np.float32(2.0**-24)


def draw_noise(
    family: Family, rng: np.random.Generator, n_nodes: int, n_chains: int
) -> Array:
    """Draw what chance adds to the drives, as nodes × any classes × chains."""
    count = n_nodes * family.width * n_chains
    halves = np.empty((2, (count + 1) // 2), np.float32)
    _fill_uniformly(halves[0], halves[1], rng.integers(2**64, dtype=np.uint64))
    uniform = halves.ravel()[:count]
    return family.noise(uniform).reshape(n_nodes, *family.shape, n_chains)
