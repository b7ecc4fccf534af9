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
from peerlogit.engine.exact._counting_polynomials import draw_from
from peerlogit.model import UNKNOWN, MixedLaw
from peerlogit.utils import Array, adder, split_range

#: Points for what is computed only once. A larger σ makes the outcomes steeper in u.
_POINTS_PER_SIGMA, _POINTS = 60, (61, 251)
#: Points lie this far apart in h, within these bounds on their distance in u.
_SPACING_IN_H, _SPACINGS, _WIDEST_SHOCK = 0.2, (0.08, 0.6), 5.6
_STATES_IN_CACHE = 2**14  # several points share a solve, up to this many nodes in all
_LEAST_WEIGHT = 1e-10  # of a point that can still add to a probability
_MODE_STEPS, _MODE_TOLERANCE, _MODE_DIFFERENCE = 40, 0.02, 1e-3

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
        self._edge_groups = self._groups[network.members[network.indptr[:-1]]]
        self._adder = adder(self._groups, self._groups.max() + 1)
        self._modes = np.zeros(self._adder.shape[0])
        self._widths = np.ones_like(self._modes)

    def _at(self, law: MixedLaw, points: Array) -> tuple[Moments, Array, Array]:
        """Return the gaps, the means given the known, and the mean gaps by group."""
        h = law.h + law.shocks.sigma * points.take(self._groups, axis=1)
        given, free = (
            each.moments_in(h, law.beta) for each in (self._given, self._free)
        )
        log_z, means, terms = (a - b for a, b in zip(given, free, strict=True))
        by_group, totals = ((self._adder @ each.T).T for each in (log_z, means))
        return Moments(by_group, means, terms), given.means, totals

    def adapt(self, law: MixedLaw) -> None:
        """Centre each group's points on its mode, by Newton steps in a bracket."""
        modes, sides = self._modes, np.array([[0.0], [_MODE_DIFFERENCE]])
        low, high = np.full_like(modes, -40.0), np.full_like(modes, 40.0)
        for _ in range(_MODE_STEPS):
            points = modes + sides
            slope, ahead = law.shocks.sigma * self._at(law, points)[2] - points
            curvature = np.maximum((slope - ahead) / _MODE_DIFFERENCE, 0.5)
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
        # ∫ f φ ≈ Σ w f(u) width φ(u) / φ(root), at u = mode + width × root.
        logs = (
            np.log(weights / weights.sum() * self._widths) + (roots**2 - points**2) / 2
        )
        log_p = np.full(len(self._modes), -np.inf)
        places = self._groups, self._edge_groups, self._groups, np.arange(len(log_p))
        sums = [np.zeros(len(each)) for each in places]
        batch = max(_STATES_IN_CACHE // len(self._groups), 1)
        for part in split_range(n_points, batch):  # a running softmax saves memory
            gaps, means, totals = self._at(law, points[part])
            logs[part] += gaps.log_z
            peak = np.maximum(log_p, logs[part].max(axis=0))
            old, new = np.exp(log_p - peak), np.exp(logs[part] - peak)
            whole = old + new.sum(axis=0)
            log_p, old, new = peak + np.log(whole), old / whole, new / whole
            values = gaps.means, gaps.terms, means, points[part] * totals
            sums = [
                total * old[at] + np.einsum("pi,pi->i", new.take(at, axis=1), value)
                for total, value, at in zip(sums, values, places, strict=True)
            ]
        gaps = Moments(log_p, sums[0], sums[1])
        return ShockPosterior(points, softmax(logs, axis=0), gaps, sums[2], sums[3])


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
