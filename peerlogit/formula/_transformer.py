"""The step that turns a table into the formula's columns."""

import copy
from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from peerlogit.estimator import MODEL_FORMAT, FittedModel, Population
from peerlogit.formula._columns import as_frame, column_names, require_columns
from peerlogit.formula._migration import Fills, as_in_format_2, from_format_2
from peerlogit.formula._parsing import Parsed, source_of, without_dot
from peerlogit.formula._people import People, Reading
from peerlogit.formula.panel._histories import Histories
from peerlogit.formula.terms import _checks
from peerlogit.formula.terms._design import FormulaDesign
from peerlogit.formula.terms._expression import PeerMean
from peerlogit.formula.terms._inputs import Context
from peerlogit.formula.terms._outcome import left_side
from peerlogit.formula.terms._treated_peers import TreatedPeers
from peerlogit.formula.terms._variable import FormulaVariable
from peerlogit.identity import NOBODY
from peerlogit.utils import Array, Features, Groups, as_column, check_format, is_missing

if TYPE_CHECKING:
    from pandas import DataFrame, Series

_NO_WAVE_DUMMIES = " A dummy for each wave says nothing of a new one: use a trend."


class FormulaTransformer(TransformerMixin, BaseEstimator):
    """Builds the columns. Where a term is missing, its columns get their means.

    ``people`` is the whole table that the model was specified on. A fold's knots, means
    and peers' means come from all of its covariates, and from no outcome.
    """

    def __init__(self, formula: str, parsed: Parsed, people: People) -> None:
        self.formula = formula
        self.parsed = parsed
        self.people = people

    def reread(self, X: Features) -> None:
        """Parse the formula again, if ``set_params`` has changed it."""
        if self.formula == self.parsed.formula:
            return
        names = column_names(X)
        formula = without_dot(self.formula, names, self.people.labels)
        scope, has_waves = self.parsed.scope, self.parsed.has_waves
        parsed = Parsed.of(formula, names, np.shape(X)[0], scope, has_waves)
        self.people = replace(
            self._with_columns(X, parsed), outcome=parsed.sides.outcome.inputs
        )
        self.formula, self.parsed = formula, parsed

    def _with_columns(self, X: Features, parsed: Parsed) -> People:
        """Add the columns that a new formula reads, as far as X has the people."""
        people, table = self.people, self.people.table
        added = [name for name in parsed.columns if name not in table.columns]
        rows = people.find(X)
        if not added or (rows < 0).any():
            return people
        of_peers = [
            source_of(key) for key in parsed.sides.inputs if isinstance(key, PeerMean)
        ]
        if len(rows) < len(table) and (lacking := set(added) & set(of_peers)):
            raise ValueError(
                f"peer_mean needs {lacking.pop()!r} for everyone, but these are only "
                "some of the rows. Call formula.fit with a formula that reads that "
                "column, and search from there."
            )
        columns = as_frame(X, added).set_axis(table.index[rows]).reindex(table.index)
        return replace(people, table=table.join(columns), added=(*people.added, *added))

    def fit(
        self, X: Features, y: Any = None, sample_weight: Array | None = None
    ) -> Self:
        self.reread(X)
        parsed = self.parsed
        own = [name for name in parsed.variables if name not in parsed.sides.lags]
        require_columns(column_names(X), own)
        self.people_, rows = self.people.for_fit(parsed, X)
        table = self.people_.table
        self.variables_ = parsed.variables
        self.format_2_fills_: Fills = {}
        self.outcome_state_: dict[str, Any] = {}
        if set(parsed.sides.outcome.inputs) <= set(table.columns):
            left_side(parsed, table, self.outcome_state_)
        if y is None and set(parsed.sides.outcome.inputs) <= set(column_names(X)):
            y = self.outcomes(X)
        is_hidden = (
            np.zeros(len(rows), bool) if y is None else is_missing(as_column(y, "y"))
        )
        may_count = np.zeros(len(table), dtype=bool)
        may_count[rows] = ~is_hidden & (sample_weight is None or sample_weight > 0)
        may_count[rows] &= ~self.people_.is_certain[rows]
        everyone = Context.of_everyone(self.people_, table)
        inputs = everyone.inputs(parsed.sides.inputs)
        self.design_, values = FormulaDesign.learn(parsed, inputs, may_count)
        #: The rows of the people's table that were fitted, in their order then.
        self.rows_ = rows
        _checks.warn_of_lost_values(parsed, values, rows)
        is_hidden &= ~self.people_.lacks_a_lag(parsed)[rows]
        _checks.warn_of_idle_levels(self.design_, values, rows[is_hidden])
        _checks.warn_unless_row_by_row(parsed, self.design_, inputs, values)
        return self

    def context(
        self, X: Features, hypergraph: Groups | None = None, like: Context | None = None
    ) -> Context:
        """Read a table, and find who its rows are unless an argument says so."""
        check_is_fitted(self)
        if like is None:
            people, frame, request = self.people_.read(self.parsed, X, hypergraph)
        else:
            earlier = Reading(like.people, like.for_peers, like.request)
            people, frame, request = like.people.reread(self.parsed, X, earlier)
        return Context(
            frame=as_in_format_2(frame, self.format_2_fills_),
            for_peers=frame,
            people=people,
            request=request,
            has_own_hypergraph=like.has_own_hypergraph
            if like
            else hypergraph is not None,
            fills=self.format_2_fills_,
        )

    def transform(self, X: Features) -> "DataFrame":
        return self.columns(self.context(X))[0]

    def columns(self, context: Context) -> tuple["DataFrame", Array]:
        """Return the columns, and mark the cells that were filled with their means."""
        import pandas as pd

        design, rows, index = self.design_, context.rows, context.frame.index
        inputs = context.inputs(self.parsed.sides.inputs)
        values = design.values(self.parsed, inputs, len(rows))
        design.refuse_unseen_levels(
            values, _NO_WAVE_DUMMIES if self.parsed.has_waves else ""
        )
        if NOBODY not in rows and not context.has_own_hypergraph:
            index = self.people_.table.index[rows]  # by which the model knows them
        matrix = design.columns(values, len(rows))
        gaps = np.isnan(matrix)
        if gaps.any():  # the fit has warned of its own rows
            is_known = np.isin(rows, self.rows_)
            if context.request.is_given is not None:
                is_known |= context.request.is_given
            unfitted = np.flatnonzero(~is_known)
            _checks.warn_of_lost_values(self.parsed, values, unfitted)
            _checks.warn_of_idle_levels(design, values, unfitted)
        return pd.DataFrame(
            design.filled(matrix), index, design.names, copy=False
        ), gaps

    def variable(self, context: Context, name: Hashable) -> FormulaVariable:
        """Return one of a table's variables, for its effects."""
        return FormulaVariable(name, self.parsed, self.design_, context)

    def treated_peers(self, off: Context, on: Context) -> TreatedPeers:
        """Return the columns between two tables, for a treatment of some people."""
        return TreatedPeers(self.parsed, self.design_, off, on)

    def histories(self, fitted: FittedModel, population: Population) -> Histories:
        """Return the simulator of a panel's waves, for ``simulate``."""
        return Histories.of_population(fitted, population)

    def training_table(self) -> "DataFrame":
        """Return the rows that were fitted."""
        return self.people_.table.iloc[self.rows_]

    def get_feature_names_out(self, input_features: object = None) -> Array:
        return np.array(self.design_.names, dtype=object)

    def outcomes(self, X: Features) -> "Series":
        """Return the left side, which is missing where a column that it needs is."""
        require_columns(column_names(X), self.parsed.sides.outcome.inputs)
        return left_side(self.parsed, X, copy.deepcopy(self.outcome_state_))

    def __getstate__(self) -> dict[str, Any]:
        state: dict[str, Any] = dict(super().__getstate__(), format=MODEL_FORMAT)
        if "design_" in state:
            state["design_"] = state["design_"].to_state()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        found = state.pop("format", 2)  # the first to have formulas, with no number
        check_format("model", found, MODEL_FORMAT)
        if found == 2:
            state = from_format_2(state)
        elif "design_" in state:
            state["design_"] = FormulaDesign.from_state(state["design_"])
        super().__setstate__(state)
