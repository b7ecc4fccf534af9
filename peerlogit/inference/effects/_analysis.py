"""What every result with an interval starts from, and what it ends with."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from peerlogit.engine import Budget, condition
from peerlogit.estimator import FittedModel, Population
from peerlogit.inference._summary import Summary
from peerlogit.inference.covariance import Uncertainty
from peerlogit.inference.effects._responses import Responses
from peerlogit.inference.results import check_level, intervals
from peerlogit.utils import Array, Features, Groups, Model, Seed, as_generator, computed


@dataclass(frozen=True)
class Analysis:
    """A fitted model on one table, with the call's choices about its errors.

    The costly parts are computed when first asked for, so bad input is refused early.
    """

    fitted: FittedModel
    level: float
    rng: np.random.Generator
    _fault_notes: tuple[str, ...]
    _outcomes: ArrayLike | None
    _cluster: ArrayLike | str | None
    _summary: Summary | None

    @classmethod
    def of(
        cls,
        model: Model,
        X: Features,
        level: float,
        cluster: ArrayLike | str | None,
        summary: Summary | None,
        random_state: Seed,
        *,
        hypergraph: Groups | None = None,
        outcomes: ArrayLike | None = None,
    ) -> "Analysis":
        """Read the table, and warn if the fit failed."""
        check_level(level)
        outcomes, rng = computed(outcomes), as_generator(random_state)
        fitted = FittedModel.of(model, X, hypergraph, outcomes=outcomes)
        return cls(fitted, level, rng, fitted.fault_notes(), outcomes, cluster, summary)

    @cached_property
    def population(self) -> Population:
        return self.fitted.population(self._outcomes)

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
        positive_class, classes = fitted.positive_class, fitted.class_names
        if class_number is not None:
            positive_class = fitted.estimator.classes_.tolist()[class_number]
            classes = ()
        return {
            "level": self.level,
            "notes": (*self._fault_notes, *own_notes, *uncertainty.notes, *last_notes),
            "positive_class": positive_class,
            "_classes": classes,
            "_df": uncertainty.df,
        }
