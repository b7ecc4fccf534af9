"""People who lack both an outcome and a covariate, to whom a formula gave the means.

Their unknown outcomes are drawn from their scores, so the guess reaches β. Someone
whose outcome is known needs no score to serve as a peer.
"""

from dataclasses import replace

import numpy as np

from peerlogit.estimator import FittedModel
from peerlogit.fitting import Problem, fit_problem
from peerlogit.inference.covariance._covariance import Covariance
from peerlogit.model import UNKNOWN
from peerlogit.utils import Array

_TOLERATED_SHIFT = 0.5  # in standard errors


def _guessed_cells(fitted: FittedModel) -> Array:
    """Mark the training matrix's cells that were filled, in rows without an outcome."""
    gaps, waves = fitted.frontend.gaps, fitted.frontend.waves
    if gaps is None:
        return np.zeros((0, 0), dtype=bool)
    is_hidden = fitted.record.outcomes == UNKNOWN
    if waves:  # those that are still to come lack their lags, which is no guess
        is_hidden &= np.isin(waves.numbers, waves.numbers[~is_hidden])
    return gaps & is_hidden[:, None]


def filled_rows_notes(fitted: FittedModel) -> list[str]:
    """Count those people."""
    count = np.count_nonzero(_guessed_cells(fitted).any(axis=1))
    if not count:
        return []
    return [
        f"{count} people lack both the outcome and a covariate. They stay as peers, "
        "with each column's mean for what they lack."
    ]


def doubts_of_filled_rows(
    fitted: FittedModel, problem: Problem, covariance: Covariance
) -> list[str]:
    """Refit with those people a standard deviation above the means, and below."""
    cells, record = _guessed_cells(fitted), fitted.record
    if (
        cells.shape != problem.X.shape
        or not cells[problem.rows.take(problem.hidden_peers)].any()
    ):
        return []
    coefficients, has_gaps = fitted.coefficients, cells.any(axis=0)
    coef = coefficients.coef.reshape(cells.shape[1], -1)[has_gaps]
    scores = problem.X[problem.is_known][:, has_gaps] @ coef
    score = scores[:, scores.std(axis=0).argmax()]  # the class that it moves most
    if not score.std():
        return []
    # How the columns of a person differ whose score is one standard deviation higher.
    step = (
        (score - score.mean())
        @ problem.X[problem.is_known]
        / (len(score) * score.std())
    )
    start = np.append(coefficients.flat, coefficients.effects)
    betas = [
        fit_problem(
            replace(problem, X=problem.X + side * step * cells),
            record.options,
            start,
            record.seed,
        ).coefficients.beta
        for side in (-1, 1)
    ]
    errors = problem.layout.split(covariance.matrix.diagonal()).beta.clip(0) ** 0.5
    shifts = np.abs(betas - coefficients.beta) / np.where(errors > 0, errors, np.inf)
    if shifts.max() <= _TOLERATED_SHIFT:
        return []
    name = fitted.by_layer("beta")[shifts.max(axis=0).argmax()]
    return [
        f"{name} depends on the covariates of the {cells.any(axis=1).sum()} people who "
        "lack both those and the outcome. If they were a standard deviation from the "
        f"means that they were given, it would move by {shifts.max():.1f} standard "
        "errors. Fill in what you know of them, or compare several imputations."
    ]
