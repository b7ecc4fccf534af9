"""What every solver is told, and what it answers."""

from collections.abc import Generator
from typing import NamedTuple, TypeAlias

import numpy as np

from peerlogit.fitting._pseudo_likelihood import Loss
from peerlogit.utils import Array, progress


class Solution(NamedTuple):
    """Where a solver stopped.

    ``runaways`` marks the parameters that run off to infinity, where it looked for any.
    """

    params: Array
    loss: float
    converged: bool
    runaways: Array | None = None
    n_iter: int = 1
    at_bound: bool = False

    @property
    def separating(self) -> Array:
        """Mark the parameters that are known to run away."""
        if self.runaways is None:
            return np.zeros(len(self.params), dtype=bool)
        return self.runaways


#: A descent. It yields where each step ends, and returns where it can go no further.
Steps: TypeAlias = Generator[Solution, None, Solution]


class Stopping(NamedTuple):
    """When to stop, and whether to show progress until then."""

    tol: float
    max_iter: int
    verbose: int = 0

    def run(self, steps: Steps) -> Solution:
        """Follow a descent until it ends, or for ``max_iter`` steps."""
        counts, label = range(1, self.max_iter + 1), "Fitting, iteration"
        for n_iter in progress(counts, len(counts), label, self.verbose, may_stop=True):
            try:
                reached = next(steps)
            except StopIteration as end:
                return end.value._replace(n_iter=n_iter)
        return reached._replace(n_iter=self.max_iter)


class Optimum(NamedTuple):
    """A solution, with what else was learned.

    ``noise`` is a simulated likelihood's largest Monte Carlo error, in standard errors.
    """

    solution: Solution
    field: Array
    mixed: bool = True
    log_likelihood: float | None = None
    noise: float = 0.0
    #: The loss whose columns identify β, if it is not the plain pseudo-likelihood.
    loss: Loss | None = None
    #: As in ``Problem``.
    incomplete_shift: float = 0.0
    #: What was maximised: "pseudo" or "full".
    likelihood: str = "pseudo"
    #: Marks the columns of X that fixed effects absorb.
    absorbed: Array = np.zeros(0, dtype=bool)


def mean_iterate(iterates: Array) -> Array:
    """Average steps × parameters. What the lasso zeroes in most steps stays zero."""
    kept = np.count_nonzero(iterates, axis=0) >= len(iterates) / 2
    return iterates.mean(axis=0) * kept
