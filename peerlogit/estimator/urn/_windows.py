"""Windows of recent outcomes, which let the last minute count for more than last year.

A window ends at the latest outcome that was known before a row's time, in any group. So
it is as full for a model that is frozen as for one that is updated at once.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from peerlogit.estimator.urn._tally import Members
from peerlogit.utils import Array

#: A column's windows are as long as its groups usually take to gather so many outcomes.
_SIZES = 4, 64
#: A window is skipped if the groups of fewer of the rows ever gather that many.
_LEAST_SHARE = 0.05
#: An outcome at a window's very start is in it, however the times were rounded.
_SLACK = 1 + 1e-9


class Windows(NamedTuple):
    """Each window's layer, its length in the clock's units, and its κ."""

    layers: Array
    lengths: Array
    strengths: Array

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros(0, dtype=np.intp), np.zeros(0), np.zeros(0))

    @classmethod
    def of(
        cls, columns: Sequence[Members], strengths: Array, known: Array, times: Array
    ) -> Self:
        """Measure each column's windows. ``known`` has the time of each rank."""
        ranks, found = known.searchsorted(times), []
        for layer, members in enumerate(columns):
            ends = ranks[members.rows]
            for size in _SIZES:
                starts = members.tally.rank_of_last(size, members.groups, ends)
                is_full = starts >= 0
                if is_full.sum() > _LEAST_SHARE * len(is_full):
                    lengths = known[ends[is_full] - 1] - known[starts[is_full]]
                    length = _SLACK * np.median(lengths)
                    found.append((layer, length, min(strengths[layer], size)))
        return cls(*map(np.array, zip(*found, strict=True))) if found else cls.none()

    def starts(self, latest: Array) -> Array:
        """Return windows × rows of the times at which they begin."""
        return latest - self.lengths[:, None]
