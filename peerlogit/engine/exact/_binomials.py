"""Runs of alike members of an edge, whose counting polynomial is a binomial.

A group's unsampled members all have one h. Multiplying m of them out costs m², but
((1 - p) + p z)^m is known. The first member of a run stays as an ordinary one. By
symmetry its marginal is that of the rest, so no binomial need be differentiated.

For example, a village of 400 with 4 in the data has five ordinary members and one
binomial of 395.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from peerlogit.engine.exact._semirings import Ring
from peerlogit.utils import Array, ragged_range, starts_of

#: A shorter run is cheaper to multiply out.
SHORTEST_RUN = 16


class Binomials(NamedTuple):
    """For each run, the slot of its first member, and how many more follow that."""

    firsts: Array
    sizes: Array

    @classmethod
    def among(cls, slot_edges: Array, negative: Array, positive: Array) -> "Binomials":
        """Find the runs of slots with one edge, and the same masses in every law."""
        is_new = np.diff(slot_edges) != 0
        for masses in (negative, positive):
            is_new |= (masses[:, 1:] != masses[:, :-1]).any(axis=0)
        firsts = np.append(0, 1 + np.flatnonzero(is_new))
        lengths = np.diff(firsts, append=len(slot_edges))
        is_long = lengths >= SHORTEST_RUN
        return cls(firsts[is_long], lengths[is_long] - 1)

    @property
    def members(self) -> Array:
        """The slots that the binomials stand for."""
        return ragged_range(self.firsts + 1, self.sizes)

    def coefficients(self, ring: Ring, negative: Array, positive: Array) -> Array:
        """Return laws × every binomial's coefficients, end to end."""
        widths = self.sizes + 1
        k, m = ragged_range(0 * widths, widths), self.sizes.repeat(widths)
        log_factorials = gammaln(np.arange(widths.max()) + 1)
        log_q, log_p = (
            ring.to_log(each[:, self.firsts]).repeat(widths, axis=1)
            for each in (negative, positive)
        )
        log_ways = log_factorials[m] - log_factorials[k] - log_factorials[m - k]
        return ring.from_log(log_ways + k * log_p + (m - k) * log_q)

    def deal(self, counts: Array, rng: np.random.Generator) -> Array:
        """Turn runs × draws of positives into members × draws, by choosing evenly."""
        runs = np.arange(len(self.sizes)).repeat(self.sizes)
        shuffled = np.argsort(
            runs[:, None] + rng.random((len(runs), counts.shape[1])), 0
        )
        return shuffled - starts_of(self.sizes)[runs, None] < counts[runs]


NO_BINOMIALS = Binomials(np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp))
