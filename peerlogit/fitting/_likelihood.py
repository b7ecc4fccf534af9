"""The likelihood of the known outcomes.

ℓ = log Z(given the known outcomes) - log Z(given those of weight 0). With T the
sufficient statistics, its gradient is E[T | known] - E[T], and its information is
Cov[T] - Cov[T | known].
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from peerlogit._typing import Array
from peerlogit.fitting._design import Block
from peerlogit.fitting._loss import Curvature, Loss, Point, conditional_variance
from peerlogit.fitting._problem import Problem, typical_score
from peerlogit.hypergraph._field import UNKNOWN, conditional_mean, edge_terms, signs_of
from peerlogit.sampling import Engine, Law

_DIFFERENCE_STEP = 1e-4  # as a typical change in h
#: A simulated information takes rounds of chains, the more chains the smaller the
#: network, and at least so many draws for each parameter.
_CHAINS, _STATES, _ROUNDS, _DRAWS_PER_PARAMETER = (16, 256), 2**18, 48, 20


def has_even_weights(problem: Problem) -> bool:
    """Tell whether the known rows' weights are all either 0 or one other value."""
    weights = problem.known_weights
    return weights is None or weights[weights > 0].min() == weights.max()


def completed(problem: Problem, rng: np.random.Generator) -> Array:
    """Return every node's class, guessing the unknown ones at the known rate."""
    outcomes, known = problem.node_outcomes.copy(), problem.outcomes[problem.is_known]
    outcomes[problem.is_hidden] = rng.choice(known, problem.is_hidden.sum())
    return outcomes


def baseline_engine(problem: Problem) -> Engine:
    """Return the engine of the denominator, which knows the rows of weight 0."""
    outcomes = None
    if problem.weights is not None:
        given = np.where(problem.weights == 0, problem.outcomes, UNKNOWN)
        outcomes = problem.rows.spread(given, UNKNOWN)
    return Engine(problem.rows.network, problem.table, outcomes)


class Likelihood:
    """-ℓ for each row that counts, in the centred parameters of a pseudo-likelihood.

    That loss also lends its curvature, which is close enough to precondition with.
    """

    def __init__(self, problem: Problem, pseudo: Loss, baseline: Engine) -> None:
        self.problem, self.pseudo, self.design = problem, pseudo, pseudo.design
        self.baseline = baseline
        self.informed = Engine(
            problem.rows.network, problem.table, problem.node_outcomes
        )
        self.count = int(np.count_nonzero(pseudo.row_weights))
        extras = pseudo.design.extras.copy()
        extras[:, extras.shape[1] - problem.n_betas :] = 0  # β is no part of h
        self._design_of_h = replace(pseudo.design, extras=extras)

    @property
    def is_exact(self) -> bool:
        return self.baseline.is_exact and self.informed.is_exact

    def law(self, params: Array) -> Law:
        return self.problem.law(self.problem.split(self.design.from_centred(params)))

    def at(self, params: Array, curvature: Curvature | None = None) -> Point:
        """Evaluate exactly."""
        law = self.law(params)
        free, given = self.baseline.moments(law), self.informed.moments(law)
        gradient = self._pull_back(
            params,
            (free.means - given.means)[:, None],
            (free.terms - given.terms)[:, None],
        )
        loss = float(np.sum(free.log_z - given.log_z))
        hessian = self.pseudo.at(params, curvature).curvature if curvature else 0.0
        return Point(params, loss / self.count, gradient[:, 0] / self.count, hessian)

    def statistics(self, params: Array, draws: Array) -> Array:
        """Return T as parameters × draws, given nodes × draws of classes."""
        terms = edge_terms(self.problem.rows.network, self.problem.table, draws)
        return self._pull_back(params, signs_of(draws).astype(float), terms)

    def _pull_back(self, params: Array, by_node: Array, by_edge: Array) -> Array:
        """Turn slopes in each node's h, and terms of edges, into slopes in params."""
        problem, network = self.problem, self.problem.rows.network
        kinds = problem.split(np.arange(problem.n_params))
        by_row, lent = problem.rows.take(by_node), np.zeros((0, 0))
        if not problem.rows.is_complete:
            # A node without a row has the score s = atanh(mean tanh s_i), so it lends
            # its slope to row i in the share ∂s/∂s_i = v_i / (n (1 - tanh² s)).
            scores = problem.split(self.design.from_centred(params)).scores(problem.X)
            shares = conditional_variance(conditional_mean(scores)) / problem.n_rows
            shares /= conditional_variance(np.tanh(typical_score(scores)))
            lent = np.outer(shares, self._is_cut @ by_node)
            by_row = by_row + lent
        slopes = self._design_of_h.cross(by_row)
        if problem.fit_degree and len(lent):  # but it has a degree of its own
            slopes[kinds.degree] += (network.degrees().T * self._is_cut) @ by_node
            slopes[kinds.degree] -= problem.degrees.T @ lent
        for place, edges in zip(kinds.beta, network.layers, strict=False):
            slopes[place] += np.ones(edges.stop - edges.start) @ by_edge[edges]
        return slopes

    @cached_property
    def _is_cut(self) -> Array:
        return self.problem.rows.spread(np.zeros(self.problem.n_rows), 1)

    def information(
        self, params: Array, n_sweeps: int, rng: np.random.Generator
    ) -> Array:
        """Return the observed information, by differences or by simulation."""
        if not self.is_exact:
            return self._simulated_information(params, n_sweeps, rng)
        sizes = self.pseudo.at(np.zeros_like(params), Block.gram_diagonal).curvature
        steps = _DIFFERENCE_STEP / np.sqrt(np.where(sizes > 0, sizes, 1))
        rows = [
            (self.at(params + move).gradient - self.at(params - move).gradient) / step
            for step, move in zip(steps, np.diag(steps), strict=True)
        ]
        return self.count * (np.array(rows) + np.transpose(rows)) / 4

    def _simulated_information(
        self, params: Array, n_sweeps: int, rng: np.random.Generator
    ) -> Array:
        law, n_params = self.law(params), len(params)
        n_chains = int(np.clip(_STATES // len(law.h), *_CHAINS))
        n_rounds = max(_ROUNDS, _DRAWS_PER_PARAMETER * n_params // n_chains)
        start = completed(self.problem, rng)

        def covariance(engine: Engine) -> Array:
            walker = engine.walker(n_chains, rng, start)
            walker.step(law, n_sweeps)
            gap = max(n_sweeps // 25, 1)
            rounds = [
                self.statistics(params, walker.step(law, gap)) for _ in range(n_rounds)
            ]
            return np.cov(np.hstack(rounds))

        information = covariance(self.baseline)
        if self.problem.is_hidden.any():
            information -= covariance(self.informed)
        # The inverse of a sample covariance is too large by this factor.
        n_draws = n_chains * n_rounds
        return information * (n_draws - 1) / (n_draws - n_params - 2)
