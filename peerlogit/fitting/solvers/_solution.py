"""What every solver is told, and what it answers."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from peerlogit.fitting._pseudo_likelihood import Loss
from peerlogit.utils import Array, progress


class Stopping(NamedTuple):
    """When to stop, and whether to show progress until then."""

    tol: float
    max_iter: int
    verbose: int = 0

    def iterations(self) -> Iterator[int]:
        steps = range(1, self.max_iter + 1)
        return progress(
            steps, self.max_iter, "Fitting, iteration", self.verbose, may_stop=True
        )


class Solution(NamedTuple):
    """Where a solver stopped.

    ``runaways`` marks the parameters that run off to infinity, where it looked for any.
    """

    params: Array
    loss: float
    n_iter: int
    converged: bool
    runaways: Array | None = None
    at_bound: bool = False

    @property
    def separating(self) -> Array:
        """Mark the parameters that are known to run away."""
        if self.runaways is None:
            return np.zeros(len(self.params), dtype=bool)
        return self.runaways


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


def mean_iterate(iterates: Array) -> Array:
    """Average steps × parameters. What the lasso zeroes in most steps stays zero."""
    kept = np.count_nonzero(iterates, axis=0) >= len(iterates) / 2
    return iterates.mean(axis=0) * kept
