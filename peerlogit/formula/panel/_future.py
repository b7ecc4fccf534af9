"""A table's coming waves: which they are, what is held in them, and their rates."""

from collections.abc import Hashable
from typing import NamedTuple, cast

import numpy as np

from peerlogit.estimator import FittedModel, read_outcomes, sample_weights
from peerlogit.formula._frontend import FormulaFrontend
from peerlogit.formula._held_table import HeldTable
from peerlogit.formula._transformer import FormulaTransformer
from peerlogit.formula.panel._adoption import before_a_refusal
from peerlogit.formula.panel._histories import Histories
from peerlogit.formula.panel._panel import Panel
from peerlogit.model import UNKNOWN
from peerlogit.utils import Array, keys_of


class Paths(NamedTuple):
    """Histories × coming waves of rates, and each row's mean probability."""

    rates: Array
    probability: Array


def coming_waves(fitted: FittedModel) -> Array:
    """Return the labels of the table's waves that have no outcomes, or only a few.

    A wave in which most are given has been observed, and so has one that is as it was
    at fit, however many it lacks.
    """
    step, panel = _panel_of(fitted)
    numbers, is_known = panel.waves.numbers, _has_outcome(step, panel)
    at_fit = _has_outcome(step, step.people_)
    is_new = np.append(
        is_known[: len(at_fit)] != at_fit, np.ones(len(is_known) - len(at_fit))
    )
    is_listed = np.bincount(fitted.identity().nodes, minlength=len(numbers)) > 0
    is_open = is_listed & ~panel.has_adopted
    n_listed, n_known, n_new, n_open, n_given = (
        np.bincount(numbers, marks)
        for marks in (is_listed, is_known, is_new, is_open, is_open & is_known)
    )
    is_seeded = (n_new > 0) & (2 * n_given < n_open)
    return panel.waves.labels[(n_listed > 0) & ((n_known == 0) | is_seeded)]


def _panel_of(fitted: FittedModel) -> tuple[FormulaTransformer, Panel]:
    frontend = fitted.frontend
    if not (isinstance(frontend, FormulaFrontend) and frontend.waves):
        raise ValueError(
            "forecast needs a model from formula.fit with id= and time=. For one "
            "wave, use predict_proba."
        )
    return frontend.step, frontend.waves.panel


def _has_outcome(step: FormulaTransformer, people: HeldTable) -> Array:
    return people.outcome_of(step.parsed).numbers(people.table) != UNKNOWN


class Future:
    """A table under a fitted model. ``periods`` lists runs of the waves to forecast."""

    def __init__(
        self, fitted: FittedModel, positive_class: object, periods: list[Array]
    ) -> None:
        self.fitted, (self._step, panel) = fitted, _panel_of(fitted)
        self.panel = panel
        self.number = fitted.class_number(positive_class)
        population, parsed = fitted.population(), self._step.parsed
        waves, self._rows = panel.waves, population.rows.nodes
        outcomes = panel.outcome_of(parsed).of(panel.table)
        self._known = known = read_outcomes(
            outcomes, "the outcome", len(outcomes), fitted.classes
        )
        self.weights, self.n_unweighted = sample_weights(
            fitted.record, population.identity, population.placement
        )
        #: What each row of the panel counts in the rate of a coming wave.
        self._shares = population.rows.spread(
            np.ones(len(self._rows)) if self.weights is None else self.weights
        )
        found = np.concatenate([waves.find_waves(each) for each in periods])
        self.coming = np.intersect1d(found, waves.numbers[self._rows])
        if not len(self.coming):
            raise ValueError(
                "There is nothing to forecast, as every wave of the table has most of "
                "its outcomes. Add rows for the coming waves, with the outcome "
                "missing. To hold most of them, pass such rows as baseline=."
            )
        self.periods = waves.labels[self.coming]
        is_coming = np.isin(waves.numbers, self.coming)
        is_observed = (np.bincount(waves.numbers, known != UNKNOWN) > 0)[waves.numbers]
        #: For each coming wave, how many outcomes were given, and how many rows it has.
        self.n_held, self.n_rows = (
            np.bincount(waves.numbers, marks)[self.coming].astype(int)
            for marks in (known != UNKNOWN, self._shares > 0)
        )
        if panel.absorbing:
            known[before_a_refusal(waves, known == 0)] = 0
            known[panel.has_adopted] = 1
        first = self._rows[waves.numbers[self._rows] == self.coming[0]]
        has_adopted = panel.has_adopted | (panel.absorbing & (known == 1) & ~is_coming)
        #: Whether the table leaves out those who have adopted, as survival data do.
        self.is_at_risk = bool(has_adopted.any() and not panel.has_adopted[first].any())
        is_alike = np.isin(waves.persons, waves.persons[first])
        if self.is_at_risk:
            is_alike = ~panel.has_adopted
        is_past = (known != UNKNOWN) & is_observed & ~is_coming
        #: Each wave's rate, among people like those who are forecast.
        self.observed_rates = self._rates(is_past & is_alike)
        frontend = cast(FormulaFrontend, fitted.frontend)
        _refuse_terms_without_coefficients(frontend, panel.time, is_coming[self._rows])
        self._histories = Histories(
            fitted,
            population,
            panel,
            parsed,
            self._step.design_,
            known=np.where(is_coming, UNKNOWN, known),
            held=np.where(is_coming, known, UNKNOWN),
        )
        self.n_drawn = int(np.isin(waves.numbers, self._histories.waves).sum())

    def _rates(self, is_known: Array) -> Array:
        """Return each wave's share in the class among these rows, or NaN."""
        numbers, weights = self.panel.waves.numbers, 1.0 * is_known
        if (fitted := self._step.weights_) is not None:
            of_rows = np.append(fitted, self._shares[len(fitted) :])
            weights *= np.nan_to_num(of_rows, nan=np.nanmean(fitted))
        hits = np.bincount(numbers, weights * (self._known == self.number))
        with np.errstate(invalid="ignore"):
            return hits / np.bincount(numbers, weights)

    def people(self) -> set[tuple[object, int]]:
        """Return each coming row's id, and its place among the coming waves."""
        waves = self.panel.waves
        rows = self._rows[np.isin(waves.numbers[self._rows], self.coming)]
        places = np.searchsorted(self.coming, waves.numbers[rows]).tolist()
        return set(zip(keys_of(waves.ids)[waves.persons[rows]], places, strict=True))

    def paths(self, params: Array, seed: int, label: str, verbose: int) -> Paths:
        family = self.fitted.record.family
        rates = np.zeros((len(params), len(self.coming)))
        totals = np.zeros(len(self._known))
        for drawn in self._histories.run(params, seed, label, verbose):
            chances = family.chances(drawn.means)
            if family.shape:
                chances = chances[..., self.number]
            elif self.number == 0:
                chances = 1 - chances
            totals[drawn.rows] += chances.sum(axis=0)
            if drawn.wave in self.coming:
                at = np.searchsorted(self.coming, drawn.wave)
                shares = self._shares[drawn.rows]
                rates[drawn.histories, at] = chances @ shares / shares.sum()
        probability = np.where(
            self._known == UNKNOWN, totals / len(params), self._known == self.number
        )
        return Paths(rates, probability[self._rows])


def _refuse_terms_without_coefficients(
    frontend: FormulaFrontend, time: Hashable, is_coming: Array
) -> None:
    """A dummy for each wave says nothing of the next one."""
    step, context = frontend.step, frontend.context
    for text, expression in step.parsed.sides.factors.items():
        coding = step.design_.codings[text]
        if coding.levels is not None and time in expression.inputs:
            values = step.design_.values(
                step.parsed, context.inputs(expression.inputs), len(is_coming), [text]
            )
            if (coding.codes(values[text])[is_coming] < 0).any():
                raise ValueError(
                    f"The term {text} has no coefficient for the coming waves. To "
                    "forecast, refit with a trend in its place, or without it."
                )
