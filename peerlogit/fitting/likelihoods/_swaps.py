"""The swap pseudo-likelihood, in which a fixed effect for each group cancels.

For two members of a group whose outcomes differ, P(i is the positive one) is
expit(2 [θ·(x_i - x_j) + β (f_i′ - f_j′)]), where f′ leaves out the edges holding both.
That is a logistic regression on differences, in which every outcome is positive. It
is Liang's (1987) pairwise conditional likelihood, with the peers' field added.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from peerlogit.fitting._problem import Problem
from peerlogit.fitting._pseudo_likelihood import Loss
from peerlogit.fitting.design._difference_design import DifferenceDesign
from peerlogit.model import edge_entries
from peerlogit.utils import Array, Matrix, starts_of

_SHIFTS = 8  # each gives a person two partners
_SCREENING_PAIRS = 1024


class Swaps:
    """Pairs of rows in one group, the first positive and the second negative."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.groups = groups = problem.rows.take(problem.groups.codes)
        # Each group's members stand in a ring, in an order that ignores the outcomes.
        rows = np.random.default_rng(0).permutation(problem.n_rows)
        if problem.known_weights is not None:
            rows = rows[problem.known_weights[rows] > 0]
        narrow = groups[rows].astype(np.min_scalar_type(groups.max()))
        rows = rows[np.argsort(narrow, kind="stable")].astype(np.int32)
        counts = np.bincount(groups[rows])
        self._rows, self._firsts = rows, np.repeat(starts_of(counts)[:-1], counts)
        sizes, places = np.repeat(counts, counts), np.arange(len(rows))
        ranks, positive = places - self._firsts, problem.outcomes[rows] > 0
        partners = np.empty((len(rows), _SHIFTS), dtype=np.int32)
        is_pair = np.empty(partners.shape, dtype=bool)
        for column, shift in enumerate(range(1, _SHIFTS + 1)):
            # Half way round the ring, a pair would otherwise be met from both ends.
            is_new = 2 * shift + (ranks >= shift) <= sizes
            ahead = places + shift - sizes * (ranks + shift >= sizes)
            partners[:, column] = ahead
            is_pair[:, column] = is_new & (
                positive != positive.take(ahead, mode="clip")
            )
        pairs = np.flatnonzero(is_pair)
        one, other = pairs // _SHIFTS, partners.ravel()[pairs]
        turn = (other - one) * ~positive[one]
        self.first, self.second = rows[one + turn], rows[other - turn]
        # With m partners each, 2 / (m + 1) matches the conditional likelihood's
        # information, so that C keeps its meaning.
        self.weights = (2 / np.minimum(sizes, 2 * _SHIFTS + 1))[one]
        if problem.weights is not None:
            weights = problem.weights
            self.weights *= (
                weights[self.first] * weights[self.second] / weights[rows].mean()
            )
        if not len(pairs):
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
            where = network.edge_layers[edges] - problem.n_betas, pairs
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
