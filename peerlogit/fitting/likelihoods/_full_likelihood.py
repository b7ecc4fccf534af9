"""The likelihood of the known outcomes.

ℓ = log Z(given the known outcomes) - log Z(given those of weight 0). With T the
sufficient statistics, its gradient is E[T | known] - E[T], and its information is
Cov[T] - Cov[T | known].
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from peerlogit.engine import Engine
from peerlogit.fitting._problem import Problem
from peerlogit.fitting._pseudo_likelihood import Curvature, Loss, Point
from peerlogit.fitting.design._design import diagonal_curvature
from peerlogit.fitting.likelihoods._statistics import SufficientStatistics
from peerlogit.model import UNKNOWN, Law, directions, edge_terms
from peerlogit.utils import Array, adder, progress

_DIFFERENCE_STEP = 1e-4  # as a typical change in h
#: A simulated information takes rounds of chains, the more chains the smaller the
#: network, and at least so many draws for each parameter.
_CHAINS, _STATES, _ROUNDS, _DRAWS_PER_PARAMETER = (16, 256), 2**16, 48, 20
_CLUSTER_DRAWS = 1000


def imputed(problem: Problem, rng: np.random.Generator) -> Array:
    """Return every node's class, guessing the unknown ones at the known rate."""
    outcomes, known = problem.node_outcomes.copy(), problem.outcomes[problem.is_known]
    outcomes[problem.is_hidden] = rng.choice(known, problem.is_hidden.sum())
    return outcomes


def baseline_engine(problem: Problem) -> Engine:
    """Return the engine of the denominator, which knows all that do not count."""
    weights = problem.weights
    counts = problem.rows.spread(
        np.ones(problem.n_rows) if weights is None else weights
    )
    given = np.where(counts == 0, problem.node_outcomes, UNKNOWN)
    if (given == UNKNOWN).all():
        return Engine.unconditional(problem.rows.network, problem.table)
    return Engine(problem.rows.network, problem.table, given)


class LikelihoodSlopes(NamedTuple):
    """ℓ, and its slopes in each node's h, each edge's β and each group's σ."""

    log_z: float
    means: Array
    terms: Array
    sigma: Array

    def less(self, other: "LikelihoodSlopes") -> "LikelihoodSlopes":
        arrays = (a - b for a, b in zip(self[1:], other[1:], strict=True))
        return LikelihoodSlopes(self.log_z - other.log_z, *arrays)


class Likelihood(SufficientStatistics):
    """-ℓ for each row that counts, in the centred parameters of a pseudo-likelihood.

    That loss also lends its curvature, which is close enough to precondition with.
    """

    def __init__(self, problem: Problem, pseudo: Loss, baseline: Engine) -> None:
        super().__init__(problem, pseudo.design)
        self.pseudo, self.baseline = pseudo, baseline
        self.informed = Engine(
            problem.rows.network, problem.table, problem.node_outcomes
        )
        self.count = int(np.count_nonzero(pseudo.row_weights))

    @property
    def is_exact(self) -> bool:
        return self.baseline.is_exact and self.informed.is_exact

    def slopes(self, params: Array) -> LikelihoodSlopes:
        law = self.law(params)
        free, given = self.baseline.moments(law), self.informed.moments(law)
        log_z, means, terms = map(np.subtract, given, free)
        return LikelihoodSlopes(log_z.sum(), means, terms, np.zeros(0))

    def at(self, params: Array, curvature: Curvature | None = None) -> Point:
        """Evaluate exactly."""
        log_z, means, terms, sigma = self.slopes(params)
        gradient = self._pull_back(params, means[:, None], terms[:, None])[:, 0]
        self.problem.layout.split(gradient).sigma[:] += sigma.sum()
        hessian = self.pseudo.at(params, curvature).curvature if curvature else 0.0
        return Point(params, -log_z / self.count, -gradient / self.count, hessian)

    def scores(self, params: Array, slopes: LikelihoodSlopes, clusters: Array) -> Array:
        """Return clusters × parameters, with each edge in its first member's."""
        problem, network = self.problem, self.problem.rows.network
        count, take = clusters.max() + 1, problem.rows.take
        scores = self._design_of_h.by_cluster(take(slopes.means), take(clusters), count)
        columns = problem.layout.places
        by_edge = clusters[network.members[network.indptr[:-1]]]
        np.add.at(scores, (by_edge, columns.beta[network.edge_layers]), slopes.terms)
        if problem.grouping:
            by_group = np.empty(len(slopes.sigma), dtype=np.intp)
            by_group[problem.grouping.codes] = clusters
            scores[:, columns.sigma[0]] += np.bincount(by_group, slopes.sigma, count)
        if not problem.rows.is_complete:
            scores += self._scores_without_rows(params, slopes.means, clusters)
        return scores

    def _scores_without_rows(
        self, params: Array, slopes: Array, clusters: Array
    ) -> Array:
        """Return the clusters' scores through the nodes that have the typical score."""
        problem, family = self.problem, self.problem.family
        cut, count = np.flatnonzero(self._is_cut), clusters.max() + 1
        slopes, add = slopes[cut].reshape(len(cut), -1), adder(clusters[cut], count)
        # Each of them moves h as the first does, but for its own degree.
        units = np.zeros((len(clusters), slopes.shape[1], *family.shape))
        units[cut[0]] = directions(family)
        no_terms = np.zeros((problem.rows.network.n_edges, slopes.shape[1]))
        scores = add @ slopes @ self._pull_back(params, units, no_terms).T
        degrees = problem.rows.network.degrees()[cut]
        columns = problem.layout.places.degree
        for places, excess in zip(columns, (degrees - degrees[0]).T, strict=False):
            scores[:, np.ravel(places)] += add @ (excess[:, None] * slopes)
        return scores * self._is_free

    def simulated_slopes(
        self, params: Array, n_sweeps: int, rng: np.random.Generator
    ) -> LikelihoodSlopes:
        """Estimate the slopes, on any network."""
        law = self.law(params)

        def means(engine: Engine) -> tuple[Array, Array]:
            by_node, by_edge = np.zeros(law.h.shape), np.zeros(law.network.n_edges)
            for draws in self._rounds(engine, law, n_sweeps, _ROUNDS, rng):
                by_node += self.problem.family.encode(draws).mean(axis=1)
                by_edge += edge_terms(law.network, law.table, draws).mean(axis=1)
            return by_node / _ROUNDS, by_edge / _ROUNDS

        by_node, by_edge = map(np.subtract, means(self.informed), means(self.baseline))
        return LikelihoodSlopes(np.nan, by_node, by_edge, np.zeros(0))

    def simulated_curvatures(
        self, params: Array, clusters: Array, n_sweeps: int, rng: np.random.Generator
    ) -> Array:
        """Estimate each cluster's own information, along a first axis."""
        law, family = self.law(params), self.problem.family

        def covariances(engine: Engine) -> Array:
            n_rounds, count = _CLUSTER_DRAWS // self._n_chains + 1, 0
            sums: Any = 0.0  # arrays, from the first draw on
            squares: Any = 0.0
            for draws in self._rounds(engine, law, n_sweeps, n_rounds, rng):
                terms = edge_terms(law.network, law.table, draws).T
                for outcomes, by_edge in zip(draws.T, terms, strict=True):
                    own = LikelihoodSlopes(
                        np.nan, 1.0 * family.encode(outcomes), by_edge, np.zeros(0)
                    )
                    T = self.scores(params, own, clusters)
                    count += 1
                    sums = sums + T
                    squares = squares + T[:, :, None] * T[:, None]
            means = sums / count
            return squares / count - means[:, :, None] * means[:, None]

        free = covariances(self.baseline)
        return (
            free - covariances(self.informed) if self.problem.is_hidden.any() else free
        )

    def _rounds(
        self,
        engine: Engine,
        law: Law,
        n_sweeps: int,
        n_rounds: int,
        rng: np.random.Generator,
    ) -> Iterator[Array]:
        """Yield nodes × chains, from chains that started at the data."""
        walker = engine.walker(self._n_chains, rng, imputed(self.problem, rng))
        walker.step(law, n_sweeps // 2 + 1)  # the data are nearly a draw already
        return (walker.step(law, max(n_sweeps // 25, 1)) for _ in range(n_rounds))

    @property
    def _n_chains(self) -> int:
        return int(np.clip(_STATES // self.problem.rows.network.n_nodes, *_CHAINS))

    def information(
        self, params: Array, n_sweeps: int, rng: np.random.Generator
    ) -> Array:
        """Return the observed information, by differences or by simulation."""
        if not self.is_exact:
            return self._simulated_information(params, n_sweeps, rng)
        slopes = self.differences(params, lambda at: self.at(at).gradient)
        return self.count * (slopes + slopes.T) / 2

    def differences(self, params: Array, function: Callable[[Array], Array]) -> Array:
        """Return a function's slope in each parameter, along a new first axis."""
        return np.array(
            [
                (function(params + move) - function(params - move)) / (2 * move.sum())
                for move in self._moves(_DIFFERENCE_STEP)
            ]
        )

    def _moves(self, length: float) -> Iterator[Array]:
        """Yield a step in each parameter, which changes a typical h by this much."""
        zeros = np.zeros(self.problem.layout.size)
        sizes = self.pseudo.at(zeros, diagonal_curvature).curvature
        steps = length / np.sqrt(np.where(sizes > 0, sizes, 1))
        return progress(np.diag(steps), len(steps), "Information", 0)

    def _simulated_information(
        self, params: Array, n_sweeps: int, rng: np.random.Generator
    ) -> Array:
        law, n_params = self.law(params), len(params)
        n_chains = self._n_chains
        n_rounds = max(_ROUNDS, _DRAWS_PER_PARAMETER * n_params // n_chains)

        def covariance(engine: Engine) -> Array:
            rounds = self._rounds(engine, law, n_sweeps, n_rounds, rng)
            return np.cov(np.hstack([self.statistics(params, each) for each in rounds]))

        information = covariance(self.baseline)
        if self.problem.is_hidden.any():
            information -= covariance(self.informed)
        # The inverse of a sample covariance is too large by this factor.
        n_draws = n_chains * n_rounds
        return information * (n_draws - 1) / (n_draws - n_params - 2)
