"""The arrays of a network: its edges, ids and layers, and selections of its nodes."""

from peerlogit.network._directory import Directory, directory_of
from peerlogit.network._edits import Edits, Reach
from peerlogit.network._ids import (
    COUNTED_FROM_ONE,
    MAX_INFERRED_NODES,
    as_row_numbers,
    find_rows,
    index_beside,
    read_nodes,
    reusable,
)
from peerlogit.network._layers import (
    in_layers,
    largest_loads,
    normalized,
    side_by_side_copies,
    split_by_size,
    stack,
    with_edges,
    with_layers,
)
from peerlogit.network._network import DEFAULT_LAYER, Network
from peerlogit.network._peer_statistics import (
    Averager,
    DirectedAverager,
    GroupAverager,
    PeerAdder,
    PeerMatrix,
    likeness_in_edges,
    likeness_in_sampled_groups,
    mean_or_sum,
    peer_deviations,
    peer_maxima,
    peer_means,
    peer_minima,
    peer_sums,
)
from peerlogit.network._rows import Rows
from peerlogit.network._smoothing import smoothed

__all__ = [
    "COUNTED_FROM_ONE",
    "DEFAULT_LAYER",
    "MAX_INFERRED_NODES",
    "Averager",
    "DirectedAverager",
    "Directory",
    "Edits",
    "GroupAverager",
    "Network",
    "PeerAdder",
    "PeerMatrix",
    "Reach",
    "Rows",
    "as_row_numbers",
    "directory_of",
    "find_rows",
    "in_layers",
    "index_beside",
    "largest_loads",
    "likeness_in_edges",
    "likeness_in_sampled_groups",
    "mean_or_sum",
    "normalized",
    "peer_deviations",
    "peer_maxima",
    "peer_means",
    "peer_minima",
    "peer_sums",
    "read_nodes",
    "reusable",
    "side_by_side_copies",
    "smoothed",
    "split_by_size",
    "stack",
    "with_edges",
    "with_layers",
]
