"""How much independent evidence there is about each β."""

import numpy as np

from peerlogit.fitting import Problem
from peerlogit.utils import Array

#: With fewer independent groups, 95% intervals may cover less than they claim.
ENOUGH_GROUPS = 80


def count_independent_groups(problem: Problem) -> Array:
    """Count each layer's groups, without counting a person twice where they overlap.

    A member is 1 / k of a group, where k is the size of their largest edge. Only those
    who entered the pseudo-likelihood count.
    """
    network, weights = problem.rows.network, problem.known_weights
    entered = np.ones(problem.n_rows, bool) if weights is None else weights > 0
    entered = problem.rows.spread(entered)
    sizes = network.sizes
    counted = (sizes if entered.all() else network.count(entered)) * (
        network.weights != 0
    )
    if problem.is_hidden.any():  # a lone known member says next to nothing of β
        counted = counted * (network.count(~problem.is_hidden) > 1)
    counted = counted.astype(np.min_scalar_type(counted.max(initial=0)))
    counts = np.zeros(problem.n_betas)
    for layer, edges in enumerate(network.layers[: problem.n_betas]):
        largest = np.zeros(network.n_nodes, dtype=counted.dtype)
        members = slice(*network.indptr[[edges.start, edges.stop]])
        np.maximum.at(
            largest, network.members[members], np.repeat(counted[edges], sizes[edges])
        )
        counts[layer] = (1 / largest[entered & (largest > 0)]).sum()
    return counts.round(6)
