"""Whether enough outcomes are known to tell β.

Hidden outcomes are taken to agree with β, so they echo whatever value it has. What pins
it down is the part of a known person's field that comes from known peers. With too few
of those, or with coefficients enough to predict the known outcomes anyway, β drifts.
The hidden outcomes may then tip into one class, while the intercept makes up for it.
"""

import numpy as np

from peerlogit.fitting._layout import Coefficients
from peerlogit.fitting._problem import Problem
from peerlogit.fitting.likelihoods._full_likelihood import imputed
from peerlogit.utils import Array

#: With this many known outcomes, and this many for each coefficient, the peers'
#: covariates tell β even where no two known people are tied.
_PLENTY, _PLENTY_EACH = 200, 10
#: With less information than this many even outcomes have, β's error moves a typical
#: drive by over 1 / √8, which doubles or halves the odds. The full likelihood does not
#: drift as EM does, and goes wild only with about half as much.
_LEAST_INFORMATION = {"pseudo": 8.0, "full": 4.0}
_N_DRAWS = 16
#: Hidden outcomes that move the known people's mean log-odds this far have tipped.
_TIPPED_LOG_ODDS = 1.0


def too_few_known(
    problem: Problem, coefficients: Coefficients, field: Array, likelihood: str
) -> Array:
    """Mark the layers in which the known outcomes say next to nothing of β."""
    if not problem.has_hidden_peers:
        return np.zeros(0, dtype=bool)
    known, family = problem.is_known, problem.family
    n_known, marks = np.count_nonzero(known), np.zeros(problem.layout.n_betas, bool)
    is_plenty = n_known >= max(_PLENTY, _PLENTY_EACH * problem.layout.size)
    if np.count_nonzero(problem.hidden_peers) < n_known:
        return marks
    drives, rng = problem.drives(coefficients, field)[known], np.random.default_rng(0)
    at_known_rates = problem.drives(coefficients, problem.field(imputed(problem, rng)))
    shift = np.abs((drives - at_known_rates[known]).mean(axis=0)).max()
    has_tipped = family.scale * shift > _TIPPED_LOG_ODDS
    if has_tipped or n_known < min(_PLENTY, problem.layout.size):
        return problem.table.is_active[: len(marks)]
    if is_plenty:
        return marks
    curvature = family.curvature(family.mean(drives))

    def guessed_field(count: int) -> Array:
        """Return layers × known rows, with the hidden outcomes guessed at random."""
        draws = np.column_stack([imputed(problem, rng) for _ in range(count)])
        fields = problem.field_of_draws(draws)[known]
        return np.moveaxis(fields - fields.mean(axis=0), -1, 0)

    # Two sets of guesses share only the known peers' part of the field.
    fields = zip(*map(guessed_field, (_N_DRAWS, _N_DRAWS, 1)), strict=True)
    for layer, (first, second, whole) in enumerate(fields):
        # Each tie is counted from both of its ends.
        information = np.sum(first * family.times_covariance(curvature, second)) / 2
        variance = np.mean(whole**2) * family.scale**2 / 4
        needed = _LEAST_INFORMATION[likelihood] * variance
        marks[layer] = variance > 0 and information < needed
    return marks
