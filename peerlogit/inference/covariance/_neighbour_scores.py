"""Σ u_i u_jᵀ over the pairs who share an edge, each pair once.

It estimates the covariance between scores for any number of classes. People with the
same edges are summed first, so a group that nothing overlaps costs only its size.
"""

import numpy as np
import scipy.sparse as sp

from peerlogit.fitting import Design, Problem
from peerlogit.inference.covariance._score_dependence import (
    alike,
    check_work,
    work_blocks,
)
from peerlogit.utils import Array, adder, is_remote


def neighbour_products(
    problem: Problem, design: Design, residuals: Array, clusters: Array | None
) -> Array:
    """With clusters, only pairs in different ones count."""
    network = problem.rows.network
    edges_of = network.incidence(np.float32)[network.weights != 0].T.tocsr()
    edges_of = edges_of[problem.rows.nodes]
    labels = np.zeros(problem.n_rows, dtype=np.intp) if clusters is None else clusters
    examples, kinds = alike(edges_of, labels)
    pooling, edges_of = adder(kinds, len(examples)), edges_of[examples]
    members, homes = edges_of.T.tocsr(), labels[examples]
    work = (edges_of @ np.diff(members.indptr)).astype(np.int64)
    check_work(int(work.sum()), len(network.members))

    def of_neighbours(scores: Array) -> Array:
        """Return the sum of each row's neighbours' scores."""
        totals, sums = pooling @ scores, []
        # Each product clears a workspace of all the kinds, so its blocks are large.
        for block in work_blocks(work, 2**21):
            met = sp.coo_array(edges_of[block] @ members)
            met.data[:] = (
                1 if clusters is None else homes[block][met.row] != homes[met.col]
            )
            sums.append(met @ totals)
        # Without clusters, anyone in an edge has met themselves.
        met_self = (work[kinds] > 0) & (clusters is None)
        return np.vstack(sums)[kinds] - scores * met_self[:, None]

    if not is_remote(design.X):
        scores = design.by_cluster(residuals, np.arange(design.n_rows), design.n_rows)
        return scores.T @ of_neighbours(scores)
    columns = []
    for pick in np.eye(design.n_params):  # a column at a time leaves X on the workers
        scores = problem.family.total(residuals * design.matvec(pick))[:, None]
        columns.append(
            design.cross(of_neighbours(scores)[..., None] * residuals[:, None])
        )
    return np.hstack(columns)
