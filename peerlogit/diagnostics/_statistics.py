"""The summaries of a network's outcomes that a fit is judged on."""

import numpy as np
import scipy.sparse as sp

from peerlogit._typing import Array, Matrix
from peerlogit.fitting._problem import Problem
from peerlogit.inference._fitted import FittedModel

#: Sizes from one of these up to the next are pooled, as large sizes are each rare.
_SIZE_CLASSES = np.array([2, 3, 4, 5, 6, 9, 17, 65, 257])


class Statistics:
    """The positives, each layer's f, and the agreement within groups by size.

    Only outcomes that were known at fit count: f runs over the edges whose members are
    all known, and agreement over the pairs of known members.
    """

    def __init__(self, fitted: FittedModel, problem: Problem) -> None:
        network, self._terms = problem.rows.network, problem.table.terms
        self._known = ~problem.is_hidden
        self._members = network.incidence(np.float32)[:, np.flatnonzero(self._known)]
        self._n_known = network.count(self._known)[:, None]
        self._start = problem.table.start[network.sizes, None]
        is_whole = self._n_known[:, 0] == network.sizes
        self._f = _summation(
            network.edge_layers, network.weights * is_whole, problem.n_betas
        )
        self.names = ["positives", *fitted.by_layer("f")]

        pairs = _ordered_pairs(self._n_known[:, 0])
        classes = np.digitize(network.sizes, _SIZE_CLASSES)
        keys = network.edge_layers * (len(_SIZE_CLASSES) + 1) + classes
        distinct, cells = np.unique(keys, return_inverse=True)
        totals = np.bincount(cells, pairs, len(distinct))
        shares = 1 / np.maximum(totals, 1)[cells]
        self._agreement = _summation(cells, shares, len(distinct))[totals > 0]
        prefixes = fitted.by_layer("agreement")
        for cell in np.flatnonzero(totals):
            sizes = network.sizes[cells == cell]
            span = "-".join(map(str, sorted({sizes.min(), sizes.max()})))
            layer = distinct[cell] // (len(_SIZE_CLASSES) + 1)
            self.names.append(f"{prefixes[layer]}, size {span}")

    def of(self, outcomes: Array) -> Array:
        """Return statistics × samples, given nodes × samples of classes."""
        positive = outcomes[self._known].astype(np.float32)
        counts = (self._members @ positive).astype(np.intp)
        agreeing = _ordered_pairs(counts) + _ordered_pairs(self._n_known - counts)
        return np.vstack(
            [
                positive.sum(axis=0, dtype=float),
                self._f @ self._terms[self._start + counts],
                self._agreement @ agreeing,
            ]
        )


def _ordered_pairs(count: Array) -> Array:
    return count * (count - 1.0)


def _summation(cells: Array, weights: Array, n_cells: int) -> Matrix:
    where = (cells, np.arange(len(cells)))
    return sp.csr_array((weights, where), shape=(n_cells, len(cells)))
