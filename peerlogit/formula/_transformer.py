"""The step that turns a table into the formula's columns."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from peerlogit.formula._columns import (
    as_frame,
    column_names,
    require_columns,
    require_rows,
)
from peerlogit.formula._frontend import FormulaFrontend
from peerlogit.formula._held_table import HeldTable, Reading
from peerlogit.formula._parsing import Parsed, without_dot
from peerlogit.formula.terms import _checks
from peerlogit.formula.terms._design import FormulaDesign
from peerlogit.formula.terms._inputs import Context, Fills, filled_before_terms
from peerlogit.formula.terms._peer_terms import PeerTerm, columns_behind
from peerlogit.identity import NOBODY
from peerlogit.model import roles_of
from peerlogit.utils import (
    MODEL_FORMAT,
    Array,
    Features,
    Groups,
    as_column,
    collect_matrix,
    is_missing,
    upgraded,
    warn,
)

if TYPE_CHECKING:
    from pandas import DataFrame, Series

_NO_WAVE_DUMMIES = " A dummy for each wave says nothing of a new one: use a trend."


class FormulaTransformer(TransformerMixin, BaseEstimator):
    """Builds the columns. Where a term is missing, its columns get their means.

    ``people`` is the whole table that the model was specified on. A fold's knots, means
    and peers' means come from all of its covariates, and from no outcome.
    """

    #: The column from which a later table's weights are read.
    weight_column_: Any = None
    #: What a summary should say of the formula's terms.
    notes_: tuple[str, ...] = ()

    def __init__(self, formula: str, parsed: Parsed, people: HeldTable) -> None:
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

    def _with_columns(self, X: Features, parsed: Parsed) -> HeldTable:
        """Add the columns that a new formula reads, as far as X has the people."""
        people, table = self.people, self.people.table
        added = [name for name in parsed.columns if name not in table.columns]
        rows = people.find(X)
        if not added or (rows < 0).any():
            return people
        of_peers = [
            name
            for key in parsed.sides.inputs
            if isinstance(key, PeerTerm)
            for name in columns_behind(key)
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
        require_rows(X)
        self.reread(X)
        parsed = self.parsed
        own = [name for name in parsed.variables if name not in parsed.sides.lags]
        require_columns(column_names(X), own)
        self.people_, rows = self.people.for_fit(parsed, X)
        people = self.people_
        self.variables_ = parsed.variables
        self.format_2_fills_: Fills = {}
        #: The rows of the people's table that were fitted, in their order then.
        self.rows_ = rows
        #: Each row of the people's table's sample weight, or NaN; None without any.
        self.weights_ = None
        if sample_weight is not None:
            self.weights_ = np.full(len(people.table), np.nan)
            if people is self.people and people.weights is not None:
                self.weights_[:] = people.weights
            self.weights_[rows] = sample_weight
        if y is None and set(parsed.sides.outcome.inputs) <= set(column_names(X)):
            y = self.outcomes(X)
        is_hidden = (
            np.zeros(len(rows), bool) if y is None else is_missing(as_column(y, "y"))
        )
        is_given = people.is_given(parsed)[rows]
        may_count = np.zeros(people.n_listed, dtype=bool)
        may_count[rows] = ~is_hidden & (sample_weight is None or sample_weight > 0)
        may_count[rows] &= ~is_given
        _checks.require_peers_row_by_row(parsed, people.table)
        everyone = Context.of_everyone(people, people.table.iloc[: people.n_listed])
        inputs = everyone.inputs(parsed.sides.inputs)
        self.design_, values = FormulaDesign.learn(parsed, inputs, may_count)
        _checks.warn_of_lost_values(parsed, values, rows)
        _checks.warn_of_idle_levels(self.design_, values, rows[is_hidden & ~is_given])
        _checks.warn_of_alike_unsampled(parsed, people)
        _checks.warn_unless_row_by_row(parsed, self.design_, inputs, values)
        return self

    def check_means(self, context: Context, counts: Array, fit_degree: bool) -> None:
        """Note the people without peers, and warn where they may decide an estimate."""
        found = _checks.people_without_peers(
            self.parsed, context, counts, fit_degree=fit_degree
        )
        self.notes_ = tuple(note for note, _ in found)
        for note, is_far in found:
            if is_far:
                warn(note)

    def context(
        self, X: Features, hypergraph: Groups | None = None, outcomes: Any = None
    ) -> Context:
        """Read a table: who its rows are, their columns, their roles and weights."""
        check_is_fitted(self, "design_")
        require_rows(X)
        reading = self.people_.read(self.parsed, X, hypergraph, outcomes)
        is_by_position = hypergraph is not None and self.people_.id is None
        context = self._with_columns_of(reading, has_own_hypergraph=is_by_position)
        rows, parsed = context.rows, self.parsed
        if parsed.has_waves:  # whose new rows have a place in its table too
            is_given = reading.people.is_given(parsed)[reading.identity.nodes]
        else:
            is_given = np.zeros(len(rows), dtype=bool)
        # Whether a row has an outcome matters only to a fit, which asks for itself.
        roles = roles_of(is_given, ~context.gaps.any(axis=1), np.ones(len(rows), bool))
        identity = reading.identity._replace(
            roles=roles, weights=self._weights(X, rows)
        )
        return replace(context, identity=identity)

    def reread_context(self, X: Features, like: Context) -> Context:
        """Read other values of the same rows."""
        earlier = Reading(like.people, like.for_peers, like.identity)
        reading = like.people.reread(self.parsed, X, earlier)
        return self._with_columns_of(
            reading, has_own_hypergraph=like.has_own_hypergraph
        )

    def _weights(self, X: Features, rows: Array) -> Any:
        """Return the table's column of weights, or else those that the fit had."""
        if self.weights_ is None:
            return None
        name = self.weight_column_
        if name is not None and name in column_names(X):
            return as_frame(X, [name])[name]
        return np.where(rows == NOBODY, np.nan, self.weights_[rows])

    def transform(self, X: Features) -> "DataFrame":
        return self.context(X).columns

    def _with_columns_of(
        self, reading: Reading, *, has_own_hypergraph: bool
    ) -> Context:
        """Compute the columns, and mark the cells that are filled with their means."""
        import pandas as pd

        people, frame, identity = reading
        context = Context(
            frame=filled_before_terms(frame, self.format_2_fills_),
            for_peers=frame,
            people=people,
            identity=identity,
            has_own_hypergraph=has_own_hypergraph,
            fills=self.format_2_fills_,
        )
        design, rows, index = self.design_, context.rows, frame.index
        inputs = context.inputs(self.parsed.sides.inputs)
        values = design.values(self.parsed, inputs, len(rows))
        design.refuse_unseen_levels(
            values, _NO_WAVE_DUMMIES if self.parsed.has_waves else ""
        )
        if NOBODY not in rows and not has_own_hypergraph:
            index = self.people_.table.index[rows]  # by which the model knows them
        matrix = design.columns(values, len(rows))
        gaps = np.isnan(matrix)
        if gaps.any():  # the fit has warned of its own rows
            is_known = np.isin(rows, self.rows_)
            if self.parsed.has_waves:
                is_known |= people.is_given(self.parsed)[identity.nodes]
            unfitted = np.flatnonzero(~is_known)
            _checks.warn_of_lost_values(self.parsed, values, unfitted)
            _checks.warn_of_idle_levels(design, values, unfitted)
        columns = pd.DataFrame(design.filled(matrix), index, design.names, copy=False)
        return replace(context, columns=columns, gaps=gaps)

    def frontend(
        self, X: Features, hypergraph: Groups | None = None, outcomes: Any = None
    ) -> FormulaFrontend:
        """Read a table for an effect, a summary or a check."""
        X = collect_matrix(X, "A formula")
        return FormulaFrontend(self, X, self.context(X, hypergraph, outcomes))

    @property
    def feature_names_in_(self) -> Array:
        """The columns that a prediction may read. A table may have others too."""
        check_is_fitted(self, "design_")
        sides, table = self.parsed.sides, self.people_.table
        read = {*self.people_.labels, *map(sides.origin_of, sides.lags)}
        read |= set(self.parsed.variables) - set(sides.lags)
        return np.array([each for each in table.columns if each in read], dtype=object)

    def get_feature_names_out(self, input_features: object = None) -> Array:
        return np.array(self.design_.names, dtype=object)

    def outcomes(self, X: Features) -> "Series":
        """Return the left side, which is missing where a column that it needs is."""
        import pandas as pd

        people, expression = self.people_, self.parsed.sides.outcome
        require_columns(column_names(X), expression.inputs)
        outcome = people.outcome_of(self.parsed)
        if not set(expression.inputs) <= set(people.table.columns):
            return outcome.of(X)
        frame = people.record.read(X, expression.inputs)
        found = outcome.of(frame)
        if expression.bare is None:
            both = pd.concat(
                [people.table[expression.inputs], frame], ignore_index=True
            )
            _checks.warn_unless_alike(expression.text, found, outcome.of(both))
        return found

    def __getstate__(self) -> dict[str, Any]:
        state: dict[str, Any] = dict(super().__getstate__(), format=MODEL_FORMAT)
        if "design_" in state:
            state["design_"] = state["design_"].to_state()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = upgraded(self, state)
        if "design_" in state:
            state["design_"] = FormulaDesign.from_state(state["design_"])
        super().__setstate__(state)
