"""Effects are slopes of the fitted model at its own rate. Is that rate the data's?"""

from collections.abc import Callable

import numpy as np

from peerlogit.estimator import FittedModel
from peerlogit.identity import MatrixMatch
from peerlogit.inference.effects._estimate import Estimate
from peerlogit.inference.effects._responses import Responses
from peerlogit.model import UNKNOWN
from peerlogit.network import Rows
from peerlogit.utils import Array, warn

#: A gap in rates matters above this, or above this share of a rare class's rate.
_FAR, _FAR_SHARE = 0.04, 0.25
#: Where peers multiply an effect by more than this, the model is near a tipping point.
_TIPPING_MULTIPLIER = 5.0
_DRAWS_THAT_SHOW_A_RATE = 32
_ROUNDING = 1e-12
#: A bias matters above this share of an effect, and this many standard errors. The
#: second is strict, because small groups also make their effects' spread seem too
#: small.
_LEAST_SHARE, _TOLERATED_BIAS = 0.01, 0.25


def check_baseline(
    responses: Responses, effects: Estimate, multiplier: float | None = None
) -> list[str]:
    """Warn of what makes these effects misleading, and return it as notes."""
    fitted, rows = responses.fitted, responses.rows
    if not rows.network.has_same_layout(fitted.record.rows.network):
        return []
    notes = []
    known = responses.population.known
    if (
        known is None
        or not responses.population.shares[rows.take(known) != UNKNOWN].any()
    ):
        means = responses.base.row_means.mean(axis=0)
        notes += _rate_notes(fitted, means, multiplier or 1.0)
    notes += _shrinkage_notes(responses, effects)
    if multiplier is not None and multiplier > _TIPPING_MULTIPLIER:
        notes.append(
            f"The social multiplier is {multiplier:.1f}, so the fitted model is near "
            "a tipping point, or its groups move as one. Small errors in beta then "
            "change the effects a lot, and slopes hold only for tiny changes. Check "
            "goodness_of_fit, and use spillover for a change of realistic size."
        )
    for note in notes:
        warn(note)
    return notes


def check_rate_of_draws(
    fitted: FittedModel, rows: Rows, draws: Array, draw_more: Callable[[int], Array]
) -> None:
    """Warn where a law that was fitted only to predict has tipped towards one class."""
    family = fitted.record.family

    def notes(draws: Array) -> list[str]:
        outcomes = rows.take(draws)
        means = family.encode(outcomes).mean(axis=1)
        rates = family.counts(outcomes).mean(axis=0).reshape(draws.shape[1], -1)
        # Whole groups move together, so draws vary more than independent people would.
        independent = np.clip(rates * (1 - rates), 1e-9, None).mean(axis=0) / len(rows)
        inflation = np.max(rates.var(axis=0) / len(rates) / independent)
        return _rate_notes(fitted, means, float(inflation))

    found = notes(draws)
    if found and draws.shape[1] < _DRAWS_THAT_SHOW_A_RATE:
        found = notes(draw_more(_DRAWS_THAT_SHOW_A_RATE))
    for note in found:
        warn(note)


def _shrinkage_notes(responses: Responses, effects: Estimate) -> list[str]:
    """Shrunken effects leave people too near the middle, where slopes are steepest."""
    if (fixed_effects := responses.uncertainty.fixed_effects) is None:
        return []
    share = fixed_effects.share_lost_to_shrinkage()
    errors = np.nan_to_num(responses.errors(effects))  # with none, any bias matters
    is_biased = share * np.abs(effects.value) > _TOLERATED_BIAS * errors + _ROUNDING
    if share < _LEAST_SHARE or not is_biased.any():
        return []
    return [
        "The groups of fixed_effects are too small to pin down their own effects. "
        f"These results use the shrunken estimates, so they may be off by {share:.0%} "
        "or more, which the intervals do not allow for. Report the coefficients, which "
        "are not affected, or use random_effects for effects on the probability."
    ]


def _rate_notes(fitted: FittedModel, means: Array, multiplier: float) -> list[str]:
    """Say if the rows' mean outcomes under the law are far from those observed."""
    record, family = fitted.record, fitted.record.family
    if record.fault or fitted.evidence.matrix_match is not MatrixMatch.SAME:
        return []
    known = record.outcomes != UNKNOWN
    weights = known * (1.0 if record.weights is None else record.weights)
    if not (counted := weights > 0).any():
        return []
    outcomes, weights = record.outcomes[counted], weights[counted]
    seen = family.counts(outcomes)
    plain = np.atleast_1d(seen.mean(axis=0))
    observed, simulated = (
        np.atleast_1d(np.average(each, axis=0, weights=weights))
        for each in (seen, family.chances(means[counted]))
    )
    noise = np.sqrt(plain * (1 - plain) * max(multiplier, 1) / len(outcomes))
    limits = np.maximum(
        np.minimum(_FAR, _FAR_SHARE * np.minimum(plain, 1 - plain)), 3 * noise
    )
    by_class = np.bincount(outcomes, weights) / np.maximum(np.bincount(outcomes), 1)
    follow_class = np.var(weights - by_class[outcomes]) < 0.25 * np.var(weights)
    if follow_class and (at := _worst(observed - plain, limits)) is not None:
        return [
            f"The sample weights move the outcome's rate from {plain[at]:.0%} to "
            f"{observed[at]:.0%}, so these effects are those of a population with that "
            "rate. If the weights only balance the classes, refit without them."
        ]
    if (at := _worst(simulated - observed, limits)) is not None:
        advice = "likelihood='full', which matches the rate"
        if not fitted.has_linear_scores:
            advice = f"PeerGroupLogisticRegression and {advice}"
        elif record.options.likelihood == "full" or record.terms.fixed_effects:
            advice = "an intercept, fit_degree=True or another interaction"
        return [
            f"The fitted model simulates a rate of {simulated[at]:.1%} where "
            f"{observed[at]:.1%} was observed, so these results start from the wrong "
            f"baseline. Refit with {advice}."
        ]
    return []


def _worst(gaps: Array, limits: Array) -> int | None:
    excess = np.abs(gaps) - limits
    return int(excess.argmax()) if excess.max() > 0 else None
