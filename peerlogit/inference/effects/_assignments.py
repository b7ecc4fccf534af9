"""Average outcomes when each person is treated at random: auto-g-computation.

ψ(a, α) is the average person's probability when their own treatment is a, and each
other person is treated with chance α (Tchetgen Tchetgen, Fulcher and Shpitser, 2021).
It is an average over drawn assignments. These come in batches that are Latin
hypercubes: within one, each person is treated in as near the share α of them as can be.
That removes each peer's separate part of the noise. Batches are independent, so they
measure the rest.

For example, in a batch of four with α = 1/4, each person is treated in exactly one of
the four, which is drawn for each person apart.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from peerlogit.engine import monte_carlo_error
from peerlogit.inference.effects._direct import Colours, Mixture, own_levels
from peerlogit.inference.effects._estimate import Estimate
from peerlogit.inference.effects._intervention import Intervention
from peerlogit.inference.effects._responses import Move, Responses, Scenario
from peerlogit.utils import Array, progress, split_range

#: Assignments in a batch. A simulated law costs far more for each than an exact one,
#: but where a person counts in only some of them, a small batch gives noisy slopes.
_BATCH, _SMALL_BATCH, _LARGEST_BATCH = 8, 4, 32
_LEAST_BATCHES, _MOST_BATCHES = 2, 16
#: Batches have slopes until they hold this many people, or so many where simulated.
_PEOPLE_FOR_SLOPES, _MOST_SIMULATED_SLOPES = 2**12, 4
#: An exact law on few people is so cheap that it gets at least this many person-draws.
_LEAST_DRAWS = 2**16
#: Draws stop when their error is this share of the standard error, or where there is
#: none, this much of a probability.
_SHARE_OF_ERROR, _TOLERATED_NOISE = 0.1, 1e-3

KINDS = ("direct", "spillover", "total", "overall", "untreated", "treated")


class RandomTreatment:
    """Each of ``KINDS`` at each share, in turn. The effects are against a baseline."""

    def __init__(
        self,
        responses: Responses,
        intervention: Intervention,
        shares: Array,
        baseline: float,
        class_number: int,
        rng: np.random.Generator,
    ) -> None:
        self._responses, self._intervention = responses, intervention
        self._shares, self._rng, self._n_rows = shares, rng, len(responses.rows)
        self._baseline = baseline
        self._weights = responses.weights_of(responses.population.shares, class_number)
        #: Whether a person's treatment comes back to them through their peers' means.
        self._returns = intervention.ties is not None and bool(responses.law.beta.any())
        is_costly = not (responses.coupled.is_exact or self._returns)
        self._size = _SMALL_BATCH if is_costly else _BATCH
        rarest = 0.5 - np.abs(np.append(shares, baseline) - 0.5)
        if self._returns and len(rarest := rarest[rarest >= 1 / _LARGEST_BATCH]):
            self._size = max(self._size, int(np.ceil(1 / rarest.min() - 1e-9)))

    def with_slopes(self, effort: int, verbose: int) -> list[Estimate]:
        """Return the first batches, which alone have slopes. Those need two digits.

        One will do, unless people count in only some of its assignments, and either
        they are a subgroup or both sides of a contrast are drawn.
        """
        responses, count = self._responses.with_effort(effort), 1
        is_subgroup = responses.population.among is not None
        if self._returns and (self._baseline or is_subgroup):
            most = (
                _MOST_BATCHES if responses.coupled.is_exact else _MOST_SIMULATED_SLOPES
            )
            n_counted = int(np.count_nonzero(responses.population.shares))
            count = min(_PEOPLE_FOR_SLOPES // n_counted + 1, most)
        return [self._batch(responses, "Assignments", verbose) for _ in range(count)]

    def completed(self, first: list[Estimate], verbose: int) -> tuple[Estimate, Array]:
        """Add batches. Return the effects, and the error that the assignments add."""
        responses, sloped = self._responses.without_gradients(), Estimate.mean(first)
        least = _LEAST_BATCHES
        if responses.coupled.is_exact:
            least = max(least, _LEAST_DRAWS // (self._size * self._n_rows))
        errors = self._responses.errors_of_fit(sloped)
        tolerated = np.where(errors > 0, _SHARE_OF_ERROR * errors, _TOLERATED_NOISE)
        batches = [each.without_slopes() for each in first]
        while True:
            noise = monte_carlo_error(np.array([each.value for each in batches]))
            is_enough = len(batches) >= least and (noise <= tolerated).all()
            if is_enough or len(batches) == _MOST_BATCHES:
                break
            batches.append(self._batch(responses, "More assignments", verbose))
        mean = Estimate.mean(batches)
        return replace(sloped, value=mean.value, deviations=mean.deviations), noise

    def _batch(self, responses: Responses, label: str, verbose: int) -> Estimate:
        strata = np.tile(np.arange(self._size)[:, None], self._n_rows)
        # The same draws serve every share, so that the curves are smooth.
        draws = self._rng.permuted(strata, axis=0) + self._rng.random(self._n_rows)
        shares, baseline = self._shares.tolist(), self._baseline
        wanted = list(dict.fromkeys([*shares, baseline] if baseline else shares))
        levels = {}
        for share in progress(wanted, len(wanted), label, verbose):
            assignments = draws[: 1 if share in (0, 1) else None] < share * self._size
            parts = self._levels(responses, assignments)
            untreated, treated = (Estimate.mean(parts[arm::2]) for arm in (0, 1))
            mean = treated * share + untreated * (1 - share)
            levels[share] = untreated, treated, mean
        if baseline in levels:
            start, _, mean_start = levels[baseline]
        else:  # nobody is treated, so ψ(1, 0) need not be found
            nobody = self._intervention.move(np.zeros(self._n_rows, dtype=bool))
            start = mean_start = Scenario(responses, nobody).total(self._weights)
        # The weights give half a mean of ±1, which is 1/2 less than a probability.
        constant = 0.0 if responses.family.shape else 0.5
        by_share = [
            (
                treated - untreated,
                untreated - start,
                treated - start,
                mean - mean_start,
                replace(untreated, value=untreated.value + constant),
                replace(treated, value=treated.value + constant),
            )
            for untreated, treated, mean in map(levels.__getitem__, shares)
        ]
        return Estimate.join(
            [each for kind in zip(*by_share, strict=True) for each in kind]
        )

    def _levels(self, responses: Responses, assignments: Array) -> list[Estimate]:
        """Return each assignment's part of ψ(0, α), and then of ψ(1, α), in turn."""
        has_both = assignments.any(axis=0).all() and not assignments.all(axis=0).any()
        shares = {arm: (assignments == arm).mean(axis=0) for arm in (False, True)}
        at_once, levels = responses.for_gradients[0].n_at_once, []
        for part in split_range(len(assignments), at_once):
            moves = map(self._intervention.move, assignments[part])
            scenarios = [Scenario(responses, move) for move in moves]
            cases = list(
                product(zip(scenarios, assignments[part], strict=True), shares)
            )
            if self._returns and has_both:
                # Each person counts in the assignments that gave them this arm.
                levels += Scenario.totals(
                    [
                        (scenario, self._weighted((treated == arm) / shares[arm]))
                        for (scenario, treated), arm in cases
                    ]
                )
            else:
                alone = [
                    self._alone(each, treated, arm) for (each, treated), arm in cases
                ]
                levels += own_levels(responses, self._weights, alone)
        return levels

    def _weighted(self, counts: Array) -> Array:
        responses = self._responses
        return self._weights * responses.family.for_each_class(
            responses.rows.spread(counts)
        )

    def _alone(
        self, scenario: Scenario, treated: Array, arm: bool
    ) -> tuple[Move, Mixture]:
        """Return each person's own move to an arm, and what their peers then do."""
        move, responses = self._intervention.move, scenario.responses
        mixture = [(scenario, np.ones(len(responses.law.h)))]
        if self._returns and (treated != arm).any():
            colours = Colours(responses, self._intervention.ties, self._rng)
            moves = [
                move(treated, np.where(rows, arm, treated)) for rows in colours.rows
            ]
            mixture = colours.mixture(moves, scenario)
        return move(np.full(self._n_rows, arm), treated), mixture
