"""The swap pseudo-likelihood, in which a fixed effect for each group cancels.

For two members of a group whose outcomes differ, P(i is the positive one) is
expit(2 [θ·(x_i - x_j) + β (f_i′ - f_j′)]), where f′ leaves out the edges holding both.
That is a logistic regression on differences, in which every outcome is positive. It
is Liang's (1987) pairwise conditional likelihood, with the peers' field added.

Every pair is used where that is affordable. Elsewhere each positive gets as many
partners as the next, and so does each negative. Such a balanced sample has nearly all
of the information, so which pairs it holds, and with that the order of the rows, hardly
matters.

For example, a class with the outcomes 1, 0, 0 and x = 3, 1, 2 gives two pairs, whose
differences in x are 2 and 1. A class in which all agree gives none.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from peerlogit.fitting._problem import Problem
from peerlogit.fitting._pseudo_likelihood import Loss
from peerlogit.fitting.design._difference_design import DifferenceDesign
from peerlogit.model import edge_entries
from peerlogit.utils import Array, Matrix, ragged_range, starts_of

#: Pairs are shared out up to this many in all, but everyone gets at least a few
#: partners.
_AFFORDABLE_PAIRS, _LEAST_PARTNERS = 2**18, 8
_SCREENING_PAIRS = 1024


class Swaps:
    """Pairs of rows in one group, the first positive and the second negative."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.groups = groups = problem.rows.take(problem.groups.codes)
        rows = np.random.default_rng(0).permutation(problem.n_rows)
        if problem.known_weights is not None:
            rows = rows[problem.known_weights[rows] > 0]
        # Each group's negatives, and then its positives, in a random order.
        cells = 2 * groups[rows] + (problem.outcomes[rows] > 0)
        order = np.argsort(cells.astype(np.min_scalar_type(cells.max())), kind="stable")
        self._rows = rows = rows[order].astype(np.int32)
        counts = np.bincount(cells, minlength=2 * (groups.max() + 1)).reshape(-1, 2)
        sizes, starts = counts.sum(axis=1), starts_of(counts.sum(axis=1))[:-1]
        self._firsts = np.repeat(starts, sizes)
        n_pairs, negatives, positives = _balanced_pairs(*counts.T)
        self.first = rows[np.repeat(starts + counts[:, 0], n_pairs) + positives]
        self.second = rows[np.repeat(starts, n_pairs) + negatives]
        # Over all pairs, 2 / size matches the conditional likelihood's information, so
        # that C keeps its meaning. A sampled pair stands for those that were left out.
        shares = 2 * counts.prod(axis=1) / np.maximum(sizes * n_pairs, 1)
        self.weights = np.repeat(shares, n_pairs)
        if problem.weights is not None:
            weights = problem.weights
            self.weights *= (
                weights[self.first] * weights[self.second] / weights[rows].mean()
            )
        if not n_pairs.any():
            raise ValueError(
                "No group has two members with different outcomes, so fixed_effects "
                "leaves nothing to estimate. Name a layer of larger groups."
            )

    @cached_property
    def _shared(self) -> tuple[Array, Array]:
        """Return the pair and the edge, for each edge that holds both of a pair."""
        rows = self._problem.rows
        edges_of: Matrix = rows.take(rows.network.incidence().T.tocsr())
        # A 64-bit summary of each row's edges rules most pairs out at one read.
        masks = np.zeros(len(rows), dtype=np.uint64)
        bits = np.uint64(1) << (edges_of.indices % 64).astype(np.uint64)
        has_edges = np.diff(edges_of.indptr) > 0
        masks[has_edges] = np.bitwise_or.reduceat(bits, edges_of.indptr[:-1][has_edges])
        pairs = np.flatnonzero(masks[self.first] & masks[self.second])
        both = sp.coo_array(edges_of[self.first[pairs]] * edges_of[self.second[pairs]])
        return pairs[both.row], both.col

    def loss(self, node_outcomes: Array, field: Array) -> Loss:
        problem, network = self._problem, self._problem.rows.network
        by_row = problem.extras(field)
        extras = np.zeros((by_row.shape[1], len(self.first)))
        for column, values in zip(extras, by_row.T, strict=True):
            if values.any():
                np.subtract(values[self.first], values[self.second], out=column)
        pairs, edges = self._shared
        if len(edges):
            # With c positives, an edge gave i fields[c - 1] and j fields[c].
            entries = edge_entries(network, problem.table, node_outcomes[:, None])[
                edges, 0
            ]
            gaps = problem.table.fields[entries] - problem.table.fields[entries - 1]
            where = network.edge_layers[edges] - problem.layout.n_betas, pairs
            np.add.at(extras, where, network.weights[edges] * gaps)
        sizes = np.abs(by_row).max(axis=0, initial=0)
        extras[np.abs(extras).max(axis=1) <= 1e-10 * sizes] = 0  # mere rounding
        design = DifferenceDesign.between(problem.X, self.first, self.second, extras.T)
        return Loss(design, np.ones(len(self.first), dtype=np.int8), self.weights)

    @cached_property
    def absorbed(self) -> Array:
        """Mark the columns of X that are constant within every group."""
        X = self._problem.X
        rows, firsts = self._rows, self._rows[self._firsts]
        columns = np.arange(X.shape[1])
        for step in (len(rows) // _SCREENING_PAIRS + 1, 1):
            if len(columns):
                part = X if len(columns) == X.shape[1] else X[:, columns]
                one, other = part[rows[::step]], part[firsts[::step]]
                gaps, sizes = abs(one - other).sum(axis=0), abs(one).sum(axis=0)
                columns = columns[gaps <= 1e-12 * sizes]
        return np.isin(np.arange(X.shape[1]), columns)


def _balanced_pairs(n_negative: Array, n_positive: Array) -> tuple[Array, Array, Array]:
    """Return each group's number of pairs, and each pair's ranks in its two classes."""
    larger = np.maximum(n_negative, n_positive)
    smaller = np.minimum(n_negative, n_positive)
    partners = _LEAST_PARTNERS
    while (
        partners < smaller.max()
        and larger @ smaller.clip(max=2 * partners) <= _AFFORDABLE_PAIRS
    ):
        partners *= 2
    n_pairs = larger * smaller.clip(max=partners)
    # Both classes are run through in step. Each time that they come round together, one
    # skips ahead.
    steps = ragged_range(np.zeros_like(n_pairs), n_pairs).astype(np.int32)
    cycles = np.lcm(n_negative, n_positive).clip(max=2**31 - 1)
    negatives, positives, cycles = (
        np.repeat(each.astype(np.int32), n_pairs)
        for each in (n_negative, n_positive, cycles)
    )
    return n_pairs, (steps + steps // cycles) % negatives, steps % positives
