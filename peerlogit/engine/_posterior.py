"""The way in for anyone who has one law: its draws and its responses, given outcomes.

Each component of the unknown nodes is solved exactly where that is cheap, and is
simulated otherwise. Callers get the same answers from either, and need not ask which.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from peerlogit.engine._common_random_numbers import CoupledMeans, Precision, Quadrature
from peerlogit.engine._engine import Engine, exact_draws
from peerlogit.engine._quadrature import (
    ShockPosterior,
    draw_shocks,
    quadrature_of,
    shock_posterior,
)
from peerlogit.engine._sampler import Sampler
from peerlogit.engine.mcmc._mixing import choose_burn_in
from peerlogit.model import Law, MixedLaw
from peerlogit.utils import Array, check_count, draw_seed

_MODEL_REMEDY = (
    "Treat these simulated results as rough. Run diagnose(model, X), and consider "
    "another interaction or fit_degree=True, or in PeerGroupLogisticRegression "
    "with a bound on beta."
)
#: More chains would add little precision. A burn-in this short is not worth halving.
_MOST_CHAINS, _SHORT_BURN_IN = 8192, 64
#: Keeping this many memberships' counts takes as long as the rest of a node's update.
_COUNTS_PER_UPDATE = 2


class Budget(NamedTuple):
    """What a simulation may spend. Without ``n_chains``, the precision decides them."""

    precision: Precision
    n_chains: int | None
    n_jobs: int | None
    verbose: int


def condition(law: Law, known: Array | None = None) -> "Posterior":
    """Condition a law on each node's class or UNKNOWN. By default none is known."""
    if known is None:
        return Posterior(law, Engine.unconditional(law.network, law.table, law.beta))
    return Posterior(law, Engine(law.network, law.table, known, beta=law.beta))


class Posterior(NamedTuple):
    """A law, and an engine that holds the known outcomes."""

    law: Law
    engine: Engine

    def sampler(
        self,
        rng: np.random.Generator,
        *,
        burn_in: int | None = None,
        remedy: str = _MODEL_REMEDY,
        verbose: int = 0,
    ) -> Sampler:
        """Prepare independent draws, with a warning if they cannot be trusted."""
        law, engine = self
        kernel = engine.kernel(law)
        if isinstance(law, MixedLaw):
            shocks = shock_posterior(law, engine.outcomes)
            draw = partial(_draw_under_shocks, engine, law, shocks)
            return Sampler(engine.outcomes, draw, kernel, burn_in=0)
        if not (engine.is_exact or burn_in):
            burn_in, _ = choose_burn_in([kernel], rng, remedy, verbose)
        draw = partial(exact_draws, engine.outcomes, engine.solve(law))
        return Sampler(engine.outcomes, draw, kernel, burn_in or 0)

    def coupled_means(
        self, others: Sequence[Law], budget: Budget, rng: np.random.Generator
    ) -> CoupledMeans:
        """Prepare to compare mean outcomes under laws near this one and the others.

        The others differ from it only in h. Their chains must mix too.
        """
        (law, engine), n_chains = self, budget.n_chains
        least_chains, n_updates = budget.precision
        check_count("n_samples", least_chains if n_chains is None else n_chains, 2)
        burn_in, work = 0, len(engine.outcomes)
        if not engine.is_exact:
            work = max(work, engine.links.counted.nnz // _COUNTS_PER_UPDATE)
            kernels = map(engine.kernel, [law, *others])
            burn_in, has_mixed = choose_burn_in(kernels, rng, _MODEL_REMEDY)
            if not has_mixed:  # their start then bounds the accuracy, not their number
                n_updates //= 2
            # Half is as long as chains from opposite starts took to agree. What is left
            # of a start is the same on both sides of a difference.
            burn_in = max(burn_in // 2, min(burn_in, _SHORT_BURN_IN))
        if n_chains is None:  # fewer, the larger the network and the slower it mixes
            n_chains = n_updates // (work * max(burn_in, _SHORT_BURN_IN))
            n_chains = int(np.clip(n_chains, least_chains, _MOST_CHAINS))
        quadrature = Quadrature(np.zeros((1, 1)), np.ones((1, 1)))
        if isinstance(law, MixedLaw):
            quadrature = quadrature_of(law, engine)
        return CoupledMeans(
            quadrature=quadrature,
            seed=draw_seed(rng),
            _engine=engine,
            _n_chains=n_chains,
            _burn_in=burn_in,
            _n_jobs=budget.n_jobs,
            _verbose=budget.verbose,
        )


def _draw_under_shocks(
    engine: Engine,
    law: MixedLaw,
    posterior: ShockPosterior,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """Draw each group's u, and then its outcomes. Such a law is always exact."""
    shocks = draw_shocks(law, posterior, engine.outcomes, count, rng)
    return engine.draw_in(law.h + law.shocks.sigma * shocks.T, law.beta, rng)
