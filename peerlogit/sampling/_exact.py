"""Exact samples, by enumerating every outcome of the free nodes."""

import numpy as np
from scipy.special import softmax

from peerlogit._parallel import split_range
from peerlogit._typing import Array
from peerlogit.sampling._free import FreeNodes

MAX_EXACT_NODES = 20


def sample_exactly(
    free: FreeNodes, h: Array, beta: Array, n_samples: int, rng: np.random.Generator
) -> Array:
    """Return free nodes × samples, True for positive."""
    n_free = len(free.nodes)
    if n_free > MAX_EXACT_NODES:
        raise ValueError(
            f"method='exact' enumerates up to {MAX_EXACT_NODES} free nodes; there are "
            f"{n_free}. Use method='perfect' or method='gibbs'."
        )
    couplings = free.weights * beta[free.layers]
    log_weights = np.empty(2**n_free)
    for codes in split_range(2**n_free, max(2**20 // (len(couplings) + n_free + 1), 1)):
        positive = _bits(np.arange(codes.start, codes.stop), n_free)
        terms = free.table.terms[free.base[:, None] + free.incidence @ positive]
        log_weights[codes] = h[free.nodes] @ (2 * positive - 1) + couplings @ terms
    drawn = rng.choice(2**n_free, size=n_samples, p=softmax(log_weights))
    return _bits(drawn, n_free) > 0


def _bits(codes: Array, n_bits: int) -> Array:
    return (codes >> np.arange(n_bits)[:, None]) & 1
