"""A shock σu that a group's members share, integrated out by adaptive quadrature.

Given u, the law is the plain one with h + σu, so its Z depends on u. For each group,
P(known) = ∫ exp(log Z(known | u) - log Z(u)) φ(u) du. Arrays are points × groups.
The points are centred on each group's mode, as in Liu and Pierce (1994).
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import roots_hermitenorm, softmax

from peerlogit.engine._common_random_numbers import Quadrature
from peerlogit.engine._engine import Engine, Moments
from peerlogit.engine._shifts import ShiftedMoments
from peerlogit.engine.exact._counting_polynomials import draw_from
from peerlogit.model import UNKNOWN, MixedLaw
from peerlogit.utils import Array

#: Points for what is computed only once. A larger σ makes the outcomes steeper in u.
_POINTS_PER_SIGMA, _POINTS = 60, (61, 251)
#: Points lie this far apart in h, within these bounds on their distance in u.
_SPACING_IN_H, _SPACINGS, _WIDEST_SHOCK = 0.2, (0.08, 0.6), 5.6
_LEAST_WEIGHT = 1e-10  # of a point that can still add to a probability
#: Newton's search for a shock's mode. It only places the points, so it may be rough.
_MODE_STEPS, _MODE_TOLERANCE, _MODE_DIFFERENCE = 40, 0.02, 1e-2

_OTHERWISE = (
    "Use fixed_effects if those groups are larger than the ties, as schools are than "
    "friendships. If they are the peer groups themselves, no group effect can be "
    "fitted here: fit without one, and test for a shared environment with "
    "reduced_form_test."
)
_CROSSES = (
    "random_effects needs every tie to lie inside one group of its layer, but some "
    "ties join "
    "two groups. " + _OTHERWISE
)
_CYCLES = (
    "random_effects needs ties that can be solved exactly inside one group, but here "
    "they have "
    "cycles among too many people. " + _OTHERWISE
)


class ShockPosterior(NamedTuple):
    """Each group's u given its known outcomes, and the moments averaged over it.

    ``gaps`` holds the moments given the known outcomes less those given nothing. Its
    ``log_z`` is log P(known), for each group.
    """

    points: Array
    weights: Array
    gaps: Moments
    means: Array
    sigma_slopes: Array


class ShockIntegral:
    """The integral for one set of known outcomes. It remembers where u lay."""

    def __init__(self, given: Engine, free: Engine, law: MixedLaw) -> None:
        self._given, self._free, self._groups = given, free, law.shocks.groups
        network = law.network
        crosses = (network.spans(self._groups) & (network.weights != 0)).any()
        if crosses or not (free.is_exact and given.is_exact):
            raise ValueError(_CROSSES if crosses else _CYCLES)
        self._modes = np.zeros(self._groups.max() + 1)
        self._widths = np.ones_like(self._modes)

    def _solve(self, law: MixedLaw) -> tuple[ShiftedMoments, ShiftedMoments]:
        return ShiftedMoments(self._given, law), ShiftedMoments(self._free, law)

    def adapt(self, law: MixedLaw) -> None:
        """Centre each group's points on its mode, by Newton steps in a bracket."""
        (given, free), modes = self._solve(law), self._modes
        sides = _MODE_DIFFERENCE * np.arange(-1, 2)[:, None]
        low, high = np.full_like(modes, -40.0), np.full_like(modes, 40.0)
        for _ in range(_MODE_STEPS):
            points = modes + sides
            shifts = law.shocks.sigma * points
            before, at, after = given.log_z(shifts) - free.log_z(shifts) - points**2 / 2
            slope = (after - before) / (2 * _MODE_DIFFERENCE)
            curvature = np.maximum((2 * at - before - after) / _MODE_DIFFERENCE**2, 0.5)
            low, high = np.where(slope > 0, [modes, high], [low, modes])
            step = np.clip(slope / curvature, -2, 2)
            is_near = np.abs(step) * curvature**0.5 < _MODE_TOLERANCE
            inside = is_near | (np.abs(step) < 0.75 * (high - low))
            modes = np.where(inside, modes + step, (low + high) / 2)
            if is_near.all():
                break
        self._modes, self._widths = modes, curvature**-0.5

    def posterior(self, law: MixedLaw, n_points: int) -> ShockPosterior:
        """Integrate at the points that were last adapted."""
        roots, weights = (each[:, None] for each in roots_hermitenorm(n_points))
        points = self._modes + self._widths * roots
        (given, free), shifts = self._solve(law), law.shocks.sigma * points
        # ∫ f φ ≈ Σ w f(u) width φ(u) / φ(root), at u = mode + width × root.
        logs = np.log(weights / weights.sum()) + (roots**2 - points**2) / 2
        logs += given.log_z(shifts) - free.log_z(shifts)
        peaks = logs.max(axis=0)
        weights = np.exp(logs - peaks)
        totals = weights.sum(axis=0)
        weights /= totals
        known, unknown = given.average(shifts, weights), free.average(shifts, weights)
        log_p = peaks + np.log(totals * self._widths)
        gaps = Moments(log_p, known.means - unknown.means, known.terms - unknown.terms)
        sigma_slopes = (weights * points * (known.totals - unknown.totals)).sum(axis=0)
        return ShockPosterior(points, weights, gaps, known.means, sigma_slopes)


def engine_without_evidence(
    law: MixedLaw, outcomes: Array, beta: Array | None = None
) -> Engine:
    """Return the engine of Z(u), which knows only the outcomes that are silent on u."""
    silent = law.shocks.silent(outcomes)
    if (silent == UNKNOWN).all():
        return Engine.unconditional(law.network, law.table, beta)
    return Engine(law.network, law.table, silent, beta=beta)


def shock_posterior(law: MixedLaw, outcomes: Array) -> ShockPosterior:
    given = Engine(law.network, law.table, outcomes, beta=law.beta)
    free = engine_without_evidence(law, outcomes, law.beta)
    integral = ShockIntegral(given, free, law)
    integral.adapt(law)
    count = np.clip(_POINTS_PER_SIGMA * law.shocks.sigma, *_POINTS)
    return integral.posterior(law, int(count))


def require_exact_shocks(law: Any, outcomes: Array) -> None:
    """Refuse a law whose shocks cannot be integrated out."""
    given = Engine(law.network, law.table, outcomes)
    ShockIntegral(given, engine_without_evidence(law, outcomes), law)


def quadrature_of(law: MixedLaw, engine: Engine) -> Quadrature:
    """Return the law of each node's u, given the known outcomes of its group."""
    if (engine.outcomes != UNKNOWN).any():
        posterior, groups = shock_posterior(law, engine.outcomes), law.shocks.groups
        points, weights = posterior.points[:, groups], posterior.weights[:, groups]
    else:
        ShockIntegral(engine, engine, law)  # for its refusal
        # An even grid converges as fast as Gauss's rule, and can be as fine as the
        # steepness of the outcomes in u asks.
        spacing = np.clip(_SPACING_IN_H / max(law.shocks.sigma, 1e-9), *_SPACINGS)
        count = int(_WIDEST_SHOCK / spacing)
        points = spacing * np.arange(-count, count + 1)[:, None]
        weights = softmax(-(points**2) / 2)
    kept = weights.max(axis=1) > _LEAST_WEIGHT
    return Quadrature(points[kept], weights[kept] / weights[kept].sum(axis=0))


def draw_shocks(
    law: MixedLaw,
    posterior: ShockPosterior,
    known: Array,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """Return nodes × draws of each node's u, given the known outcomes of its group."""
    (points, weights, *_), groups = posterior, law.shocks.groups
    shocks = rng.standard_normal((points.shape[1], count))
    informed = np.unique(groups[known != law.shocks.silent(known)])
    if len(informed):
        only_law = np.zeros((len(informed), count), dtype=np.intp)
        drawn = draw_from(weights.T[None, informed], only_law, rng)
        shocks[informed] = points[drawn, informed[:, None]]
    return shocks[groups]
