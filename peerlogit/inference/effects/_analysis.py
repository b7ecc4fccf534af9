"""What every result with an interval starts from, and what it ends with."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from peerlogit.engine import Budget, condition
from peerlogit.estimator import FittedModel, Population
from peerlogit.exceptions import MixingWarning
from peerlogit.inference._summary import Summary
from peerlogit.inference.covariance import Uncertainty
from peerlogit.inference.effects._changed_rows import move_between
from peerlogit.inference.effects._estimate import Estimate
from peerlogit.inference.effects._responses import Responses
from peerlogit.inference.effects._subgroup import averaged_among
from peerlogit.inference.results import check_level, intervals
from peerlogit.utils import (
    Array,
    Column,
    Features,
    Groups,
    Model,
    Seed,
    as_generator,
    collect_vector,
    warn,
)

T = TypeVar("T")

#: Relative errors of an interval's width: above the first, run more chains where that
#: is cheap; above the second, do so even where it is not, or else say so.
_SETTLED, _TOLERATED = 0.1, 0.3
#: Further multiples of the chains to try, and the gradients' updates in those cases.
_EFFORTS, _FEW_UPDATES, _MOST_UPDATES = (4, 16, 64), 2**24, 2**27
_UNSETTLED = (
    "The simulated slopes behind these intervals have not settled, so the widths of "
    "some may be off by a third or more. The estimates are not affected. Compare two "
    "values of random_state to see which, and raise n_samples to steady them."
)


@dataclass(frozen=True)
class Analysis:
    """A fitted model on one table, with the call's choices about its errors.

    The costly parts are computed when first asked for, so bad input is refused early.
    """

    fitted: FittedModel
    level: float
    rng: np.random.Generator
    _fault_notes: tuple[str, ...]
    _outcomes: Column | None
    _cluster: Column | str | None
    _summary: Summary | None

    @classmethod
    def of(
        cls,
        model: Model,
        X: Features,
        level: float,
        cluster: Column | str | None,
        summary: Summary | None,
        random_state: Seed,
        *,
        hypergraph: Groups | None = None,
        outcomes: Column | None = None,
    ) -> "Analysis":
        """Read the table, and warn if the fit failed."""
        check_level(level)
        outcomes, rng = collect_vector(outcomes), as_generator(random_state)
        fitted = FittedModel.of(model, X, hypergraph, outcomes=outcomes)
        return cls(fitted, level, rng, fitted.fault_notes(), outcomes, cluster, summary)

    @cached_property
    def population(self) -> Population:
        return self.fitted.population(self._outcomes)

    def everyone_changed(self, among: ArrayLike | str | None) -> Population:
        """Return the population for a change to all, with its means over these rows."""
        return averaged_among(self.population.with_unsampled(), self.fitted, among)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        return Uncertainty.of(self.fitted, self._cluster, self._summary, self.rng)

    def responses(
        self, population: Population, budget: Budget, *versions: FittedModel
    ) -> Responses:
        """Solve the law of the first version, which by default is the table itself.

        The versions are the same people with other values. Any later ones are what the
        scenarios will move towards, so their chains must mix too.
        """
        uncertainty, versions = self.uncertainty, versions or (self.fitted,)
        law, *others = (each.law(population) for each in versions)
        posterior = condition(law, population.known)
        coupled = posterior.coupled_means(others, budget, self.rng)
        return Responses(versions[0], population, law, coupled, uncertainty)

    def until_settled(
        self, measure: Callable[[int], tuple[Estimate, T]], *involved: Responses
    ) -> tuple[Estimate, T, list[str]]:
        """Measure with ever more effort, until noise hardly moves the intervals.

        ``measure`` takes the effort, and returns all the values and whatever else it
        found. Those come back with a note, if the noise was still large at the end.
        """
        responses = max(involved, key=lambda each: each.coupled.n_updates)
        estimate, rest = measure(1)
        doubt = responses.doubt_of_widths(estimate)
        for effort in _EFFORTS:
            cost = responses.n_gradients * responses.coupled.coarse(effort).n_updates
            budget = _MOST_UPDATES if doubt > _TOLERATED else _FEW_UPDATES
            # A large n_samples raises the budget too.
            if doubt <= _SETTLED or cost > max(budget, responses.coupled.n_updates):
                break
            estimate, rest = measure(effort)
            doubt = responses.doubt_of_widths(estimate)
        if doubt <= _TOLERATED:
            return estimate, rest, []
        warn(_UNSETTLED, MixingWarning)
        return estimate, rest, [_UNSETTLED]

    def why_not_estimable(self, before: FittedModel, after: FittedModel) -> str:
        """Say why the data cannot tell what this change would do, or "" if they can."""
        if self.uncertainty.is_estimable(*move_between(before.matrix, after.matrix)):
            return ""
        return (
            "The effect is NaN, because the data cannot estimate it. The change moves "
            "apart columns that always went together, such as one's own treatment and "
            "one's peers' where whole groups were treated, or fixed effects absorb it. "
            "Change them together, or drop a term."
        )

    @property
    def has_beta(self) -> bool:
        """Whether people respond to their peers' outcomes."""
        return bool(self.fitted.coefficients.beta.any())

    def conf_int(self, values: Array, errors: Array) -> Array:
        """Return values × 2 ends."""
        return intervals(values, errors, self.level, self.uncertainty.df)

    def report(
        self,
        own_notes: Sequence[str],
        last_notes: Iterable[str],
        class_number: int | None = None,
    ) -> dict[str, Any]:
        """Return the fields that all results share, for one class or else for each.

        The notes on the errors go between the two kinds that are given.
        """
        fitted, uncertainty = self.fitted, self.uncertainty
        own_notes = [*own_notes, *fitted.notes_on_effects]
        positive_class, classes = fitted.positive_class, fitted.class_names
        if class_number is not None:
            positive_class = fitted.classes.tolist()[class_number]
            classes = ()
        return {
            "level": self.level,
            "notes": (*self._fault_notes, *own_notes, *uncertainty.notes, *last_notes),
            "positive_class": positive_class,
            "_classes": classes,
            "_df": uncertainty.df,
            "_weighted_by": fitted.weights_name,
        }
