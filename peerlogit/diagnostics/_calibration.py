"""P-values for statistics of a model that was fitted to the same data.

The fit has already moved the model towards the data, so raw samples vary more than the
data can. Each sample is therefore shifted, by regression, to where it would lie if its
fitted statistics had been the observed ones. What is left no estimate can reach.

For example, say that across samples each further positive brings 0.8 more agreeing
pairs. A sample with ten more positives than the data then has 8 taken off its pairs.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from peerlogit.utils import Array

#: Statistics that differ by less than this are equal but for rounding.
_TIE = 1e-9
#: With fewer simulations for each regressor, the regression would fit their noise.
_SAMPLES_PER_REGRESSOR = 5
#: The share of the overall level that goes to the fitted statistics themselves, which
#: only a penalty, a bound or a poor pseudo-likelihood fit can miss.
_FITTED_SHARE = 0.05


class Verdict(NamedTuple):
    """``reference`` is samples × statistics: what the observed row is ranked among."""

    reference: Array
    p_value: Array
    overall: float


def calibrate(values: Array, fitted: Array) -> Verdict:
    """Take (1 + samples) × statistics of both kinds, the observed row first."""
    raw, regressors = _standardised(values), _standardised(fitted)
    residuals = raw
    if len(values) > _SAMPLES_PER_REGRESSOR * fitted.shape[1]:
        residuals = raw - regressors @ np.linalg.lstsq(regressors, raw, rcond=1e-6)[0]
    is_free = residuals.std(axis=0) > 1e-4
    shifted = values[0] + (residuals - residuals[0]) * values.std(axis=0)
    values = np.where(is_free, shifted, values)
    z = _standardised(values)
    tails = [np.mean(side * z >= side * z[0] - _TIE, axis=0) for side in (-1, 1)]
    p_value = np.minimum(2 * np.minimum(*tails), 1)

    worst = np.abs(z[:, is_free]).max(axis=1, initial=0)
    overall = np.mean(worst >= worst[0] - _TIE) / (1 - _FITTED_SHARE)
    if not is_free.all():  # ranks cannot reach so small a level, and the normal can
        samples = values[1:, ~is_free]
        gaps = np.abs(values[0, ~is_free] - samples.mean(axis=0))
        farthest = (gaps / (samples.std(axis=0) + 1e-6)).max()
        overall = min(overall, 2 * ndtr(-farthest) * len(gaps) / _FITTED_SHARE)
    return Verdict(values[1:], p_value, float(np.clip(overall, 1 / len(values), 1)))


def _standardised(values: Array) -> Array:
    spread = values.std(axis=0)
    is_constant = spread <= _TIE * np.abs(values[0])
    return (values - values.mean(axis=0)) / np.where(is_constant, np.inf, spread)
