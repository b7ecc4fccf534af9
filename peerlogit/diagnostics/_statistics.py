"""The summaries of a network's outcomes that a fit is judged on."""

import numpy as np
import scipy.sparse as sp

from peerlogit.estimator import FittedModel
from peerlogit.fitting import Problem
from peerlogit.model import Law, directions
from peerlogit.network import peer_sums
from peerlogit.utils import Array, Matrix, owners_of, starts_of, times

#: Sizes from one of these up to the next are pooled, as large sizes are each rare.
_SIZE_CLASSES = np.array([2, 3, 4, 5, 6, 9, 17, 65, 257])


class FitStatistics:
    """Three runs of statistics, in which only outcomes that were known at fit count.

    Attributes
    ----------
    names : those of the table. They are the positives; each layer's f, over the edges
        whose members are all known; and the agreement of known pairs, by group size.
    probes : the names of the next, which look for one kind of misfit each.
    fitted : the places of those that the fit has used, most of which come last.
    """

    def __init__(self, fitted: FittedModel, problem: Problem, law: Law) -> None:
        # The whole network: a layer without a peer term may yet show agreement.
        network, self._known = fitted.record.rows.network, ~problem.is_hidden
        n_layers = problem.layout.n_betas
        layers = network.edge_layers
        sizes = network.sizes
        active = np.flatnonzero(problem.table.is_active[:n_layers]).tolist()
        members = network.incidence(np.float32)[:, np.flatnonzero(self._known)]
        self._members, n_known = members, network.count(self._known)
        is_peer = np.isin(layers, active)
        f = np.zeros(network.n_edges, dtype=np.intp)
        f[is_peer] = 1 + problem.table.starts(problem.rows.network)

        # Edges alike in all but their members share a row of a histogram of counts.
        keys = np.column_stack([layers, sizes, n_known, f * (n_known == sizes)])
        packed = np.ravel_multi_index(keys.T, keys.max(axis=0, initial=0) + 1)
        _, firsts, kinds = np.unique(packed, return_index=True, return_inverse=True)
        layer, size, known, start = keys[firsts].T
        self._starts = starts_of(known + 1)
        self._edge_starts = self._starts[kinds][:, None]
        self._weights = None if (network.weights == 1).all() else network.weights
        kind = owners_of(self._starts)
        count = np.arange(len(kind)) - self._starts[kind]
        layer, size, known, start = (each[kind] for each in (layer, size, known, start))
        n_edges = np.bincount(kinds)[kind] * (count == 0)

        terms = np.append(0.0, problem.table.terms)[(start + count) * (start > 0)]
        self._f = terms * (layer == np.array(active)[:, None])
        self._family = family = problem.family
        self.names = [
            *fitted.by_class(["people" if family.shape else "positives"]),
            *np.array(fitted.by_layer("f"), dtype=object)[active],
        ]
        n_fitted = len(self.names)
        # Each class has its own count, but for two the negatives are the rest.
        sides = [count] if family.shape else [count, known - count]
        agreeing = sum(map(_ordered_pairs, sides))
        cells = layer * (len(_SIZE_CLASSES) + 1) + np.digitize(size, _SIZE_CLASSES)
        shares = []
        for cell in np.unique(cells[known > 1]):
            inside = cells == cell
            shares.append(
                agreeing * inside / (n_edges * inside @ _ordered_pairs(known))
            )
            span = "-".join(map(str, sorted({size[inside].min(), size[inside].max()})))
            prefix = fitted.by_layer("agreement")[layer[inside][0]]
            self.names.append(f"{prefix}, size {span}")
        self.probes = []
        for at in active:
            if (inside := (layer == at) & (known > 2)).any():
                shares.append(inside * sum(side == known for side in sides))
                shares.append(
                    inside * sum((2 * side - known).clip(0) for side in sides)
                )
                self.probes += [
                    fitted.by_layer(name)[at]
                    for name in ("unanimous groups", "size of majorities")
                ]
        self._shares = np.reshape(shares, (len(shares), len(kind)))

        means = family.mean(law.h)
        linear = [peer_sums(network, at, means - means.mean(axis=0)) for at in active]
        self.probes += [fitted.by_layer("peers' covariates")[at] for at in active]
        first = len(self.names) + len(self.probes)
        degrees = active if problem.fit_degree else []
        used = [
            family.for_each_class(law.network.degrees()[:, at]) * each
            for at in degrees
            for each in directions(family)
        ]
        vectors = np.array([*linear, law.h, *used], dtype=np.float32)[:, self._known]
        self._linear = vectors
        self.fitted = [*range(n_fitted), *range(first, first + 1 + len(used))]
        self._groups: Matrix = None
        if problem.grouping:
            codes = problem.grouping.codes[self._known]
            self._groups = sp.csr_array(
                (np.ones(len(codes)), (codes, range(len(codes))))
            )
            self.fitted.append(self.fitted[-1] + 1)

    def of(self, outcomes: Array) -> Array:
        """Return statistics × samples, given nodes × samples of classes."""
        positive = self._family.counts(outcomes[self._known]).astype(np.float32)
        n_samples = positive.shape[1]
        n_cells = self._starts[-1]
        for_each_class = self._family.for_each_class
        cells = times(self._members, positive).astype(np.intp) + for_each_class(
            self._edge_starts
        )
        cells = (cells * n_samples + for_each_class(np.arange(n_samples))).ravel()
        plain = weighted = np.bincount(cells, minlength=n_cells * n_samples)
        if self._weights is not None:
            weighted = np.bincount(
                cells, np.repeat(self._weights, positive[0].size), len(plain)
            )
        values = [
            positive.sum(axis=0, dtype=float).T,
            self._f @ weighted.reshape(n_cells, n_samples),
            self._shares @ plain.reshape(n_cells, n_samples),
            np.tensordot(self._linear, np.moveaxis(positive, 1, -1), positive.ndim - 1),
        ]
        if self._groups is not None:  # the groups' spread, which their effects fit
            values.append(((self._groups @ (positive - 0.5)) ** 2).sum(axis=0))
        return np.vstack(values)


def _ordered_pairs(count: Array) -> Array:
    return count * (count - 1.0)
