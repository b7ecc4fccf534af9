"""The parametric bootstrap: sample the fitted model, and refit each sample."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from joblib import Parallel, delayed

from peerlogit.engine import Sampler
from peerlogit.estimator import FittedModel
from peerlogit.fitting import Options, Problem, fit_problem
from peerlogit.model import UNKNOWN
from peerlogit.utils import Array, draw_seed, progress, split_range

_STATES_PER_TASK = 2**20
_MOST_REPLICATES_PER_TASK = 20


@dataclass(frozen=True, eq=False)
class _Experiment:
    """All that the tasks share, as one object, so that Dask sends it only once."""

    problem: Problem
    options: Options
    params: Array
    sampler: Sampler

    def __sizeof__(self) -> int:
        X = self.problem.X
        return (
            X.data if sp.issparse(X) else X
        ).nbytes + self.problem.rows.network.nbytes


def bootstrap(
    fitted: FittedModel,
    problem: Problem,
    n_replicates: int,
    rng: np.random.Generator,
    n_jobs: int | None,
    verbose: int,
) -> Array:
    """Return replicates × parameters, with a row of NaN where the refit failed."""
    options, coefficients = fitted.record.options, fitted.coefficients
    law = fitted.training_law()
    sampler = fitted.given_the_past(law).sampler(rng)
    experiment = _Experiment(
        problem, options, np.append(coefficients.flat, coefficients.effects), sampler
    )
    size = np.clip(_STATES_PER_TASK // len(law.h), 1, _MOST_REPLICATES_PER_TASK)
    try:
        parallel = Parallel(n_jobs, return_as="generator")
    except ValueError:  # the multiprocessing backend cannot report as it goes
        parallel = Parallel(n_jobs)
    batches = parallel(
        [
            delayed(_replicate)(experiment, part.stop - part.start, draw_seed(rng))
            for part in split_range(n_replicates, int(size))
        ]
    )
    replicates = (params for batch in batches for params in batch)
    return np.array(list(progress(replicates, n_replicates, "Bootstrap", verbose)))


def _replicate(experiment: _Experiment, count: int, seed: int) -> list[Array]:
    rng = np.random.default_rng(seed)
    experiment = replace(experiment, problem=_laid_out_alike(experiment.problem))
    draws = experiment.sampler.draw(count, rng).T
    return [_refit(experiment, drawn, draw_seed(rng)) for drawn in draws]


def _laid_out_alike(problem: Problem) -> Problem:
    """Undo what the trip to a worker did to X's layout, which would change rounding."""
    X = problem.X
    if sp.issparse(X):
        return problem
    X = np.asfortranarray(X) if np.isfortran(X) else np.ascontiguousarray(X)
    return replace(problem, X=np.require(X, requirements="A"))


def _refit(experiment: _Experiment, drawn: Array, seed: int) -> Array:
    problem = experiment.problem
    outcomes = np.where(problem.is_known, problem.rows.take(drawn), UNKNOWN)
    if np.bincount(
        outcomes[problem.is_known], minlength=problem.family.n_classes
    ).all():
        fit = fit_problem(
            replace(problem, outcomes=outcomes),
            experiment.options,
            experiment.params,
            seed,
        )
        if fit.converged and not (fit.separating.any() or fit.unidentified.any()):
            return fit.coefficients.flat
    return np.full(problem.layout.size, np.nan)
