"""Values that are blended with their peers', and those with theirs, without end.

With A the peers' matrix, d the degrees and a the restart, Z = a X + (1 - a) P Z, where
P = (A + I) / (d + 1) averages over a node and its peers. That is personalised PageRank
on the columns, as in Gasteiger, Bojchevski and Günnemann (2019).
"""

from collections.abc import Iterable

import numpy as np

from peerlogit.network._network import Network
from peerlogit.network._peer_statistics import PeerMatrix
from peerlogit.utils import Array, split_range

#: The share of its first error that a solve may leave.
_TOLERANCE = 1e-11
#: Columns are solved in runs that stay in the cache, but no narrower than the second.
_VALUES_PER_RUN, _FEWEST_COLUMNS = 2**17, 8


def smoothed(network: Network, values: Array, restart: float) -> Array:
    """Smooth nodes × columns, over all the layers together.

    A smoothed value is a weighted mean of the column. Missing values get no weight.
    """
    peers, loads = (
        PeerMatrix.of(network, slice(None)),
        1 + network.degrees().sum(axis=1),
    )

    def solve(columns: Array, pushes: Iterable[float]) -> Array:
        """Repeat the equation, each time going ``push`` times the way from the last."""
        anchor, scale = restart * columns, ((1 - restart) / loads)[:, None]
        earlier = current = np.ascontiguousarray(columns)
        for push in pushes:
            following = peers @ current
            following += current
            following *= scale
            following += anchor
            if push != 1:
                following -= earlier
                following *= push
                following += earlier
            earlier, current = current, following
        return current

    result, has_gaps = np.empty(values.shape), np.isnan(values).any(axis=0)
    width = max(_VALUES_PER_RUN // max(len(values), 1), _FEWEST_COLUMNS)
    whole = np.flatnonzero(~has_gaps)
    for run in split_range(len(whole), width):
        result[:, whole[run]] = solve(values[:, whole[run]], _chebyshev(1 - restart))
    # Far from any known value both sums are tiny. Plain steps only ever add, so they
    # keep the digits of that ratio, as Chebyshev's would not.
    n_steps = int(np.log(_TOLERANCE) / np.log(max(1 - restart, _TOLERANCE))) + 1
    for at in np.flatnonzero(has_gaps):
        both = np.column_stack([np.nan_to_num(values[:, at]), ~np.isnan(values[:, at])])
        sums, weights = solve(both, [1.0] * n_steps).T
        result[:, at] = sums / np.where(weights > 0, weights, np.nan)
    return result


def _chebyshev(radius: float) -> list[float]:
    """Return the pushes that best speed up a map of this spectral radius."""
    pace = max(radius / (1 + (1 - radius**2) ** 0.5), _TOLERANCE)
    pushes = [1.0, 2 / (2 - radius**2)]
    while len(pushes) < np.log(_TOLERANCE / 2) / np.log(pace):
        pushes.append(4 / (4 - radius**2 * pushes[-1]))
    return pushes
