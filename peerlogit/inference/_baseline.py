"""Effects are slopes of the fitted model at its own rate. Is that rate the data's?"""

import numpy as np

from peerlogit._messages import warn
from peerlogit._typing import Array
from peerlogit.hypergraph._family import UNKNOWN
from peerlogit.hypergraph._identity import Likeness
from peerlogit.hypergraph._rows import Rows
from peerlogit.inference._fitted import FittedModel

#: A gap in rates matters above this, or above this share of a rare class's rate.
_FAR, _FAR_SHARE = 0.04, 0.25
_TIPPING_MULTIPLIER = 5.0


def check_baseline(
    fitted: FittedModel, rows: Rows, means: Array, multiplier: float | None = None
) -> list[str]:
    """Warn of what makes the effects misleading, given each node's mean outcome."""
    notes = _rate_notes(fitted, rows.take(means), multiplier or 1.0)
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


def _rate_notes(fitted: FittedModel, means: Array, multiplier: float) -> list[str]:
    record, family = fitted.record, fitted.record.family
    if record.fault or fitted.evidence.likeness is not Likeness.SAME:
        return []
    known = record.outcomes != UNKNOWN
    weights = known * (1.0 if record.weights is None else record.weights)
    counted = weights > 0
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
        if record.options.likelihood == "full" or record.terms.fixed_effects:
            advice = "an intercept, fit_degree=True or another interaction"
        return [
            f"The fitted model simulates a rate of {simulated[at]:.1%} where "
            f"{observed[at]:.1%} was observed, so these effects start from the wrong "
            f"baseline. Refit with {advice}."
        ]
    return []


def _worst(gaps: Array, limits: Array) -> int | None:
    excess = np.abs(gaps) - limits
    return int(excess.argmax()) if excess.max() > 0 else None
