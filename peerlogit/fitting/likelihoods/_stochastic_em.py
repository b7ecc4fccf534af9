"""Stochastic EM, for networks in which some outcomes are unknown.

Cutting those nodes out of their groups would bias β towards 0. Instead each step draws
their outcomes given the known ones, and refits the known nodes' pseudo-likelihood.
The estimate is the mean of the later steps (Celeux and Diebolt, 1985).
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from peerlogit.engine import Engine, Mixing
from peerlogit.fitting._problem import Problem
from peerlogit.fitting.likelihoods._complete_data import PseudoLikelihood, refit
from peerlogit.fitting.solvers._degeneracy import unexplained_shares
from peerlogit.fitting.solvers._solution import Optimum, Solution, mean_iterate
from peerlogit.fitting.solvers._solver import Follower, Solver
from peerlogit.model import Law
from peerlogit.utils import Array, progress

#: One sweep would leave the draws of two steps much alike.
_SWEEPS_PER_STEP = 2
#: The share of the steps that may still remember the start.
_DISCARDED_SHARE = 0.4
_MAX_LENGTHENING = 10
_MIN_MIXING_SWEEPS = 256
#: The sweeps that a usual run discards. Chains that merge within them lose nothing.
_QUICK_MIXING = 40
#: A problem above this size first tries a shorter run, down to this share of the steps.
_SMALL_SIZE, _SHORTEST_SHARE = 2**13, 0.2
#: Monte Carlo errors of β, in standard errors: above the first, run longer; above the
#: second, the seed matters.
_TARGET_NOISE, _TOLERATED_NOISE = 0.25, 0.5
#: A run beyond the usual is made only while its steps times the size are within budget.
_EFFORTS, _EFFORT_BUDGET = (2, 8), 2**23


def stochastic_em(
    kind: PseudoLikelihood,
    solver: Solver,
    start: Array,
    n_sweeps: int,
    rng: np.random.Generator,
) -> Optimum:
    """Return the mean later iterate, the mean field, and whether the chain mixes."""
    problem = kind.problem
    hidden = (
        problem.rows.network,
        problem.table,
        problem.node_outcomes,
        problem.hidden_peers,
    )
    # Exact draws cost a solve at every step, many times what a few sweeps do. So they
    # are kept for where the sweeps turn out to forget their start too slowly.
    chain = _Chain(kind, solver, start, Engine(*hidden, exact=False), rng)
    optimum, mixing = _average(chain, n_sweeps, rng)
    if mixing.agreed and mixing.n_sweeps <= _QUICK_MIXING:
        return optimum
    engine = Engine(*hidden)
    if 2 * len(engine.simulated.nodes) > np.count_nonzero(problem.hidden_peers):
        return optimum
    return _average(_Chain(kind, solver, start, engine, rng), n_sweeps, rng)[0]


def _average(
    chain: "_Chain", n_sweeps: int, rng: np.random.Generator
) -> tuple[Optimum, Mixing]:
    """Run the chain until its mean is steady, and check its draws at that mean."""
    problem = chain.problem
    usual, size = _count_steps(problem, n_sweeps), _size(problem)
    n_steps = int(np.ceil(usual * np.clip(_SMALL_SIZE / size, _SHORTEST_SHARE, 1)))
    steps, field = chain.run(n_steps, int(_DISCARDED_SHARE * n_steps))
    noise = _relative_noise(problem, steps, field)
    longer = [usual - n_steps] if 2 * n_steps < usual else []
    longer += [k * usual for k in _EFFORTS if k * usual * size <= _EFFORT_BUDGET]
    for n_steps in longer:
        if noise <= _TARGET_NOISE or chain.separating.any():
            break
        steps, field = chain.run(n_steps, 0)
        noise = _relative_noise(problem, steps, field)
    solution = Solution(
        params=mean_iterate(np.array([step.params for step in steps])),
        loss=float(np.mean([step.loss for step in steps])),
        n_iter=chain.n_steps,
        converged=all(step.converged for step in steps),
        runaways=chain.separating,
        at_bound=any(step.at_bound for step in steps),
    )
    limit = max(2 * n_sweeps, _MIN_MIXING_SWEEPS)
    mixing = chain.engine.mixing(chain.law_at(solution.params), rng, limit)
    loss = chain.loss if problem.grouping else None
    has_mixed = mixing.agreed and noise <= _TOLERATED_NOISE
    return Optimum(solution, field, has_mixed, loss=loss), mixing


class _Chain:
    """The hidden outcomes and the parameters, each updated in turn from the other."""

    def __init__(
        self,
        kind: PseudoLikelihood,
        solver: Solver,
        start: Array,
        engine: Engine,
        rng: np.random.Generator,
    ) -> None:
        problem = kind.problem
        self._kind, self.problem, self._params = kind, problem, start
        self.engine = engine
        self._hidden = self.engine.walker(1, rng)
        # Solve each step only to well within the noise of its draw, which is 1/√n.
        tol = max(solver.stopping.tol, min(0.003 / problem.n_rows**0.5, 1e-4))
        stopping = solver.stopping._replace(tol=tol, verbose=0)
        self._solver = replace(solver, stopping=stopping, follower=Follower())
        self._verbose = solver.stopping.verbose
        self.n_steps, self.separating = 0, np.zeros(problem.layout.size, dtype=bool)

    def law_at(self, params: Array) -> Law:
        return self.problem.law(self.problem.layout.split(params))

    def run(self, n_steps: int, n_discarded: int) -> tuple[list[Solution], Array]:
        """Go on, and return the kept steps and their mean field."""
        kept, field_sum = [], np.zeros(1)
        for step in progress(range(n_steps), n_steps, "EM step", self._verbose):
            drawn = self._hidden.step(self.law_at(self._params), _SWEEPS_PER_STEP)
            solver = self._solver
            if step == n_steps - 1:  # only a whole solve can find a fault
                solver = replace(solver, follower=None)
            latest = refit(self._kind, solver, drawn[:, 0], self._params)
            solution, self.loss = latest.solution, latest.loss
            self._params = solution.params
            self.separating |= solution.separating
            if step >= n_discarded:
                kept.append(solution)
                field_sum = field_sum + latest.field
        self.n_steps += n_steps
        return kept, field_sum / len(kept)


def _relative_noise(problem: Problem, steps: list[Solution], field: Array) -> float:
    """Return the largest Monte Carlo error of a mean β, in rough standard errors."""
    params = np.array([step.params[: problem.layout.size] for step in steps])
    betas = params[:, problem.layout.places.beta]
    betas = betas - betas.mean(axis=0)
    squares = (betas**2).sum(axis=0)
    memory = (betas[1:] * betas[:-1]).sum(axis=0) / np.where(squares > 0, squares, 1)
    memory = np.clip(memory, 0, 0.95)  # the iterates' autocorrelation
    variance = squares / len(steps) ** 2 * (1 + memory) / (1 - memory)

    loss = problem.loss(field)
    mean = problem.family.mean(loss.design.matvec(params.mean(axis=0)))
    is_kept = ~problem.layout.marks("coef")  # X may be too wide for a Gram matrix
    gram = loss.design.select(is_kept).gram(loss.curvature(mean))
    gram *= np.count_nonzero(problem.is_known) / loss.total_weight
    shares = unexplained_shares(gram, problem.layout.n_betas)
    information = gram.diagonal()[-problem.layout.n_betas :] * shares
    return float(np.max(variance * information, initial=0)) ** 0.5


def _count_steps(problem: Problem, n_sweeps: int) -> int:
    """Run longer where few outcomes are known: EM's rate is about the hidden share."""
    n_known, n_hidden = np.count_nonzero(problem.is_known), problem.hidden_peers.sum()
    lengthening = np.clip(n_hidden / n_known, 1, _MAX_LENGTHENING)
    return int(np.ceil(lengthening * n_sweeps / _SWEEPS_PER_STEP))


def _size(problem: Problem) -> float:
    """Measure a step's work in nodes, counting a node for every 32 products in X."""
    X = problem.X
    n_values = X.nnz if sp.issparse(X) else X.shape[0] * X.shape[1]
    size = problem.rows.network.n_nodes + n_values / 32
    return float(size * problem.family.width)
