"""Σ u_i u_jᵀ over the pairs who share an edge, each pair once.

It estimates the covariance between scores for any number of classes. People with the
same edges are summed first, so a group that nothing overlaps costs only its size.
"""

import numpy as np
import scipy.sparse as sp

from peerlogit._typing import Array
from peerlogit.fitting._problem import Problem
from peerlogit.hypergraph._network import adder
from peerlogit.inference._dependence import alike, check_work, work_blocks


def neighbour_products(
    problem: Problem, scores: Array, clusters: Array | None
) -> Array:
    """Take rows × parameters. With clusters, only pairs in different ones count."""
    network = problem.rows.network
    edges_of = network.incidence(np.float32)[network.weights != 0].T.tocsr()
    edges_of = edges_of[problem.rows.nodes]
    labels = np.zeros(problem.n_rows, dtype=np.intp) if clusters is None else clusters
    examples, kinds = alike(edges_of, labels)
    totals, edges_of = adder(kinds, len(examples)) @ scores, edges_of[examples]
    members, homes = edges_of.T.tocsr(), labels[examples]
    work = (edges_of @ np.diff(members.indptr)).astype(np.int64)
    check_work(int(work.sum()), len(network.members))
    products = np.zeros((scores.shape[1],) * 2)
    # Each product clears a workspace of all the kinds, so its blocks are large.
    for block in work_blocks(work, 2**21):
        met = sp.coo_array(edges_of[block] @ members)
        met.data[:] = 1 if clusters is None else homes[block][met.row] != homes[met.col]
        products += totals[block].T @ (met @ totals)
    if clusters is None:  # anyone in an edge has met themselves
        own = scores[work[kinds] > 0]
        products -= own.T @ own
    return products
