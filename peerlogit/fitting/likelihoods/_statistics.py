"""The joint law's sufficient statistics T: the sums that multiply θ and β in it."""

from functools import cached_property

import numpy as np

from peerlogit.fitting._layout import Coefficients
from peerlogit.fitting._problem import Problem, typical_score_slopes
from peerlogit.fitting.design._design import Design
from peerlogit.model import Law, edge_terms
from peerlogit.utils import Array, times


class SufficientStatistics:
    """A problem's law and its T, in the centred parameters of a design."""

    def __init__(self, problem: Problem, design: Design) -> None:
        self.problem, self.design = problem, design
        n_others = problem.layout.n_betas + problem.layout.n_sigmas
        self._design_of_h = design.without_fields(n_others)

    def law(self, params: Array) -> Law:
        return self.problem.law(self._coefficients(params))

    def _coefficients(self, params: Array) -> Coefficients:
        return self.problem.layout.split(
            self.design.from_centred(params * self._is_free)
        )

    def statistics(self, params: Array, draws: Array) -> Array:
        """Return T as parameters × draws, given nodes × draws of classes."""
        terms = edge_terms(self.problem.rows.network, self.problem.table, draws)
        return self._pull_back(
            params, self.problem.family.encode(draws).astype(float), terms
        )

    def _pull_back(self, params: Array, by_node: Array, by_edge: Array) -> Array:
        """Turn slopes in each node's h, and terms of edges, into slopes in params."""
        problem, network = self.problem, self.problem.rows.network
        kinds = problem.layout.places
        by_row, family = problem.rows.take(by_node), problem.family
        if not problem.rows.is_complete:
            scores = self._coefficients(params).scores(problem.X)
            of_cut = np.tensordot(self._is_cut, by_node, 1)
            through_typical = typical_score_slopes(family, scores, of_cut)
            by_row = by_row + through_typical
        slopes = self._design_of_h.cross(by_row)
        if problem.fit_degree and not problem.rows.is_complete:  # its degree is its own
            change = times(network.degrees().T * self._is_cut, by_node)
            slopes[kinds.degree] += np.moveaxis(
                change - times(problem.degrees.T, through_typical), 1, -1
            )
        for place, edges in zip(kinds.beta, network.layers, strict=False):
            slopes[place] += np.ones(edges.stop - edges.start) @ by_edge[edges]
        slopes[~self._is_free] = 0
        return slopes

    @cached_property
    def _is_free(self) -> Array:
        """Mark all parameters but an absent intercept, and a degree that repeats it.

        The law must not follow those. The typical score is not linear in the intercept,
        which would seem to tell it from a degree that is the same for everyone.
        """
        problem = self.problem
        is_free = np.ones(problem.layout.size, dtype=bool)
        kinds = problem.layout.split(is_free)
        kinds.intercept[:] = problem.fit_intercept
        if problem.fit_intercept and problem.fit_degree:
            kinds.degree[np.ptp(problem.degrees, axis=0) == 0] = False
        return is_free

    @cached_property
    def _is_cut(self) -> Array:
        return self.problem.rows.spread(np.zeros(self.problem.n_rows), 1)
