"""A score test for a pairwise dependence that the fitted interaction misses.

Under the fitted model the residual r_i = y_i - tanh t_i has mean 0 given everyone
else, so it is unrelated to g_i, the mean surprise of i's peers. The score is Σ r_i g_i.
That holds for any set of edges, so a large network is tested on a sample of them.
"""

import numpy as np

from peerlogit.engine import has_hidden_peer
from peerlogit.fitting._layout import Coefficients
from peerlogit.fitting._problem import Problem
from peerlogit.model import conditional_mean, conditional_variance, signs_of
from peerlogit.utils import Array, ragged_range, renumbered, spread_rows, take_rows

#: The memberships tested in a layer: this many, or this share if that is more.
_LEAST_TESTED, _TESTED_SHARE = 2**13, 1 / 128


def pairwise_scores(
    problem: Problem, coefficients: Coefficients, field: Array, tested: list[bool]
) -> Array:
    """Return a z statistic for each tested layer, from its edges of three or more."""
    network = problem.rows.network
    scores = np.zeros(problem.layout.n_betas)
    pairs = zip(tested, network.distinct_sizes, strict=True)
    tested = [wanted and sizes.max(initial=0) > 2 for wanted, sizes in pairs]
    if not any(tested):
        return scores
    hidden = problem.is_hidden
    # An averaged field has seen the row's own outcome, so such rows cannot take part.
    unusable = hidden | has_hidden_peer(network, hidden) if hidden.any() else hidden
    for layer in np.flatnonzero(tested):
        span = network.layers[layer]
        n_edges = span.stop - span.start
        total = int(network.indptr[span.stop] - network.indptr[span.start])
        share = max(_LEAST_TESTED / max(total, 1), _TESTED_SHARE)
        share /= max(1 - unusable.mean(), 1e-9) if hidden.any() else 1
        edges = span.start + spread_rows(n_edges, int(np.ceil(share * n_edges)))
        edges = edges[network.indptr[edges + 1] - network.indptr[edges] > 2]
        scores[layer] = _score(problem, coefficients, field, edges, unusable)
    return scores


def _score(
    problem: Problem,
    coefficients: Coefficients,
    field: Array,
    edges: Array,
    unusable: Array,
) -> float:
    network = problem.rows.network
    sizes = network.indptr[edges + 1] - network.indptr[edges]
    members = network.members[ragged_range(network.indptr[edges], sizes)]
    owners = np.repeat(np.arange(len(edges)), sizes)
    usable = ~unusable[members]
    nodes, places = renumbered(members[usable], network.n_nodes)
    if not len(nodes):
        return 0.0
    owners, rows = owners[usable], nodes
    if problem.rows.selected is not None:
        rows = problem.rows.spread(np.arange(problem.n_rows))[nodes]
    signs, field = signs_of(problem.outcomes[rows]), field[rows]
    h = coefficients.scores(take_rows(problem.X, rows))
    if problem.fit_degree:
        h += problem.degrees[rows] @ coefficients.degree
    mean = conditional_mean(h + field @ coefficients.beta)
    variance = conditional_variance(mean)

    surprise = (signs - conditional_mean(h))[places]
    others = np.bincount(owners, surprise)[owners] - surprise
    g: Array = np.bincount(
        places, others * (network.weights[edges] / (sizes - 1))[owners]
    )
    weights = np.ones(len(rows)) if problem.weights is None else problem.weights[rows]
    # Take out what the fit could have absorbed, or a penalty has left unfitted.
    fitted = np.column_stack([np.ones(len(rows)), h, field])
    weighted = fitted.T * (weights * variance)
    g -= fitted @ np.linalg.lstsq(weighted @ fitted, weighted @ g)[0]
    g *= weights
    # Each pair enters from both ends, which doubles the variance. The larger of the
    # expected and the seen squared residuals keeps rare outcomes from raising an alarm.
    spread = 2 * max(g**2 @ variance, g**2 @ (signs - mean) ** 2)
    return float(g @ (signs - mean) / np.sqrt(spread)) if spread > 1e-12 else 0.0
