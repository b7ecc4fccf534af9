"""A table as a formula has read it, for effects, summaries and checks."""

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from peerlogit.estimator import NOT_LISTED, FittedModel, Frontend, Population
from peerlogit.formula.panel._histories import Histories
from peerlogit.formula.panel._panel import Panel
from peerlogit.formula.terms._inputs import Context
from peerlogit.formula.terms._treated_peers import TreatedTerms
from peerlogit.formula.terms._variable import FormulaVariable
from peerlogit.identity import NOBODY
from peerlogit.utils import Array, Features, factorize

if TYPE_CHECKING:
    from peerlogit.formula._transformer import FormulaTransformer


class PanelRows:
    """Some rows of a panel, which may hold earlier waves beside them."""

    def __init__(self, step: "FormulaTransformer", panel: Panel, rows: Array) -> None:
        self.step, self.panel = step, panel
        self.numbers = panel.waves.numbers[rows]
        self.persons, self.id, self.time = (
            panel.waves.persons[rows],
            panel.id,
            panel.time,
        )
        self.n_people = len(np.unique(self.persons))
        self.layers_in_each_wave = panel.layers_in_each_wave

    def count_edges(self) -> list[int]:
        panel, network, counts = self.panel, self.panel.rows.network, []
        columns = {str(name): name for name in panel.groups}
        for name, edges in zip(network.layer_names, network.layers, strict=True):
            starts = network.indptr[edges]
            if name in columns:
                keys = factorize(panel.table[columns[name]], name)[0][
                    network.members[starts]
                ]
            else:
                ends = np.sort(
                    panel.waves.persons[network.members[[starts, starts + 1]]], axis=0
                )
                keys = ends[0] * len(panel.waves.ids) + ends[1]
            counts.append(len(np.unique(keys)))
        return counts

    def simulate(
        self,
        fitted: FittedModel,
        population: Population,
        count: int,
        rng: np.random.Generator,
        verbose: int,
    ) -> Array:
        histories = Histories.of_population(
            fitted, population, self.panel, self.step.parsed, self.step.design_
        )
        return histories.sample(count, rng, verbose)


class FormulaFrontend(Frontend):
    """See :class:`~peerlogit.estimator.Frontend`, which says what each answer means."""

    waves: PanelRows | None

    def __init__(
        self, step: "FormulaTransformer", given: Features, context: Context
    ) -> None:
        self.step, self.context, self.given = step, context, given
        self.table, self.gaps = context.columns, context.gaps
        self.identity = None if context.has_own_hypergraph else context.identity
        self.variables, self.weight_column = list(step.variables_), step.weight_column_
        self.notes = (*context.people.notes, *step.notes_)
        if isinstance(context.people, Panel):
            self.waves = PanelRows(step, context.people, context.rows)

    def transform(self, X: Features) -> Any:
        return self.step.transform(X)

    def with_values(self, X: Features) -> Frontend:
        return FormulaFrontend(self.step, X, self.step.reread_context(X, self.context))

    def training_rows(self) -> Frontend:
        return self.step.frontend(self.step.people_.table.iloc[self.step.rows_])

    def held_column(self, name: str) -> Any:
        people = self.step.people_
        found = [each for each in people.table.columns if str(each) == name]
        return people.table[found[0]].iloc[self.step.rows_] if found else None

    def of_training_rows(self, codes: Array) -> Array:
        """In a panel, an unlisted wave takes the person's code, if they have one."""
        rows, fitted = self.context.rows, self.step.rows_
        by_row = np.full(len(self.context.people.table), NOT_LISTED)
        by_row[rows[rows != NOBODY]] = codes[rows != NOBODY]
        if self.waves is None:
            return by_row[fitted]
        persons = self.waves.panel.waves.persons
        listed = persons[self.context.identity.nodes]
        by_person = np.full(persons.max() + 1, NOT_LISTED)
        by_person[listed] = codes
        by_person[listed[by_person[listed] != codes]] = NOT_LISTED
        return np.where(by_row == NOT_LISTED, by_person[persons], by_row)[fitted]

    def variable(self, name: Hashable) -> FormulaVariable | None:
        step = self.step
        if name not in step.variables_:
            return None
        seen = step.people_.record[name].values
        return FormulaVariable(name, step.parsed, step.design_, self.context, seen)

    def treated_peers(self, on: Self, reaches_unsampled: bool) -> TreatedTerms:
        step, off = self.step, replace(self.context, moves_unsampled=reaches_unsampled)
        return TreatedTerms(step.parsed, step.design_, off, on.context)
