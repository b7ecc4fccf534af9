"""How much indicator columns for groups that hold ties bias β.

Each such column is fitted partly to a person's own outcome, which their peers' fields
contain. k of them shift β by about -k v λ / H, where v is the outcomes' variance,
λ = Σ_j ∂f_i/∂y_j and H = n v Var(f | the groups) is β's information.
"""

import numpy as np
import scipy.sparse as sp

from peerlogit.fitting._problem import Problem
from peerlogit.utils import Array, Matrix, ragged_range, spread_rows, take_rows

_SCREENING_ROWS, _PAIRS_PER_COLUMN, _LEAST_PAIRS = 16, 8, 512
#: The bias grows with the number of dummies, and one or two cannot matter.
_FEWEST_COLUMNS = 3
#: A column counts if tied people share it this much beyond chance, and such columns
#: must cover this share of the people.
_LEAST_AGREEMENT, _LEAST_COVERAGE = 0.5, 0.3


def dummy_bias(problem: Problem, field: Array) -> tuple[float, int]:
    """Return the largest bias of a β in standard errors, and the columns behind it."""
    X, network = problem.X, problem.rows.network
    if not sp.issparse(X):  # which ends it for most fits
        few = X[spread_rows(len(X), _SCREENING_ROWS)]
        if np.count_nonzero(_is_two_valued(few)) < _FEWEST_COLUMNS:
            return 0.0, 0
    layers = [at for at, edges in enumerate(network.layers) if edges.stop > edges.start]
    return max((_in_layer(problem, field, at) for at in layers), default=(0.0, 0))


def _is_two_valued(X: Array) -> Array:
    return ((X == X.min(axis=0)) | (X == X.max(axis=0))).all(axis=0)


def _indicators(X: Matrix) -> Matrix:
    """Return where each two-valued column has its rarer value."""
    if sp.issparse(X):
        parts = (X.data != 0).astype(float), X.indices, X.indptr
        return sp.csr_array(parts, X.shape)
    is_high = X > X.min(axis=0)
    return (is_high ^ (is_high.mean(axis=0) > 0.5)) & _is_two_valued(X)


def _shared_by_peers(X: Matrix, pairs: Array) -> tuple[Array, Array]:
    """Return the counted columns' agreements, and each person's pattern in them.

    ``pairs`` is 2 × pairs of rows. A pattern is 0 for someone who has none of them.
    """
    marks, half = _indicators(take_rows(X, pairs.ravel())), pairs.shape[1]
    totals, both = marks.sum(axis=0), (marks[:half] * marks[half:]).sum(axis=0)
    chance = totals / (2 * half)
    agreement = (2 * both / np.maximum(totals, 1) - chance) / (1 - chance + 1e-12)
    counts = agreement > _LEAST_AGREEMENT
    return agreement[counts], marks @ (counts * np.cos(np.cumsum(counts) - 1.0))


def _in_layer(problem: Problem, field: Array, layer: int) -> tuple[float, int]:
    network, span = problem.rows.network, problem.rows.network.layers[layer]
    first, last = network.indptr[[span.start, span.stop]].tolist()
    count = max(_PAIRS_PER_COLUMN * problem.X.shape[1], _LEAST_PAIRS)
    # A sample of memberships, each with the next member of its edge.
    places = first + spread_rows(last - first, count)
    edges = np.searchsorted(network.indptr, places, side="right") - 1
    starts = network.indptr[edges]
    sizes = network.indptr[edges + 1] - starts
    nodes = network.members[[places, starts + (places - starts + 1) % sizes]]
    rows = nodes
    if problem.rows.selected is not None:
        rows = problem.rows.spread(np.arange(problem.n_rows), -1)[nodes]
    kept = (rows >= 0).all(axis=0)
    if not kept.any():
        return 0.0, 0
    pairs = rows[:, kept]
    if pairs.shape[1] > 2 * _LEAST_PAIRS:  # a first look spares wide X the rest
        few = pairs[:, spread_rows(pairs.shape[1], _LEAST_PAIRS)]
        if np.mean(_shared_by_peers(problem.X, few)[1] != 0) < 0.8 * _LEAST_COVERAGE:
            return 0.0, 0
    agreement, patterns = _shared_by_peers(problem.X, pairs)
    if len(agreement) < _FEWEST_COLUMNS or np.mean(patterns != 0) < _LEAST_COVERAGE:
        return 0.0, 0

    cells = np.unique(patterns, return_inverse=True)[1]
    values = field[pairs.ravel(), layer]
    values -= (np.bincount(cells, values) / np.bincount(cells))[cells]
    variance = values @ values / max(len(values) - cells.max() - 1, 1)
    n_tied = min(last - first, problem.n_rows)
    slope = _mean_slope(problem, layer, edges, nodes) * (last - first) / n_tied
    v = 4 * np.var(problem.outcomes[problem.is_known])
    # β's standard error is about √(2 / H).
    bias = agreement.sum() * v * abs(slope)
    # Only known outcomes are fitted, and so only their share of λ and of n counts.
    bias *= np.mean(problem.is_known) ** 0.5
    return float(bias / np.sqrt(2 * n_tied * v * variance + 1e-12)), len(agreement)


def _mean_slope(problem: Problem, layer: int, edges: Array, nodes: Array) -> float:
    """Average w (k - 1) × half the rise in one member's field as the other turns."""
    network, table = problem.rows.network, problem.table
    edges, nodes = edges[:_LEAST_PAIRS], nodes[:, :_LEAST_PAIRS]
    sizes = network.indptr[edges + 1] - network.indptr[edges]
    distinct, which = np.unique(edges, return_inverse=True)
    lengths = network.indptr[distinct + 1] - network.indptr[distinct]
    members = network.members[ragged_range(network.indptr[distinct], lengths)]
    owners = np.repeat(np.arange(len(distinct)), lengths)
    counts = np.bincount(owners, problem.node_outcomes[members] > 0).astype(np.intp)
    entries = table.start[layer, sizes] + counts[which]
    entries -= (problem.node_outcomes[nodes] > 0).sum(axis=0)
    rises = (table.fields[entries + 1] - table.fields[entries]) / 2
    return float(np.mean(network.weights[edges] * (sizes - 1) * rises))
