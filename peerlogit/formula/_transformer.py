"""The step that turns a table into the formula's columns."""

import warnings
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from peerlogit._messages import first_few, warn
from peerlogit._typing import Array, Features
from peerlogit.fitting._design import spread_rows
from peerlogit.formula._parsing import (
    PEER_MEAN,
    Parsed,
    formulaic,
    require_columns,
    sides_of,
)
from peerlogit.formula._people import People, as_frame
from peerlogit.hypergraph._terms import find_layer

if TYPE_CHECKING:
    from pandas import DataFrame, Series

_ROWS_TRIED = 200


class FormulaTransformer(TransformerMixin, BaseEstimator):
    """Builds the columns. A missing covariate gets its column's median or mode.

    ``people`` is the whole table that the model was specified on. A fold's knots,
    levels and peers' means come from all of its covariates, and no outcome.
    """

    def __init__(self, formula: str, parsed: Parsed, people: People) -> None:
        self.formula = formula
        self.parsed = parsed
        self.people = people

    def fit(self, X: Features, y: object = None) -> Self:
        frame, parsed = as_frame(X), self.parsed
        require_columns(frame, parsed.variables)
        self.people_ = self.people
        if (self.people.find(frame) < 0).any():
            self.people_ = self.people_of(frame)
        table = self.people_.table
        self.variables_, self.typical_, self.levels_ = parsed.variables, {}, {}
        for name in parsed.variables:
            known = table[name].dropna().infer_objects()
            if known.empty:
                raise ValueError(f"The column {name!r} has no values. Leave it out.")
            if known.dtype.kind in "mM" and name in sides_of(self.formula)[1]:
                raise ValueError(
                    f"The column {name!r} holds times. Use a number in its place, such "
                    f"as the days since a start, or C({name}) for a level each."
                )
            if known.dtype.kind in "biufmM":
                self.typical_[name] = known.sort_values().iloc[len(known) // 2]
            else:
                levels = known.astype("category").cat.remove_unused_categories()
                self.levels_[name], self.typical_[name] = levels.dtype, levels.mode()[0]
        matrix = self._evaluate(sides_of(self.formula)[1], table, table, table)
        self.spec_ = matrix.model_spec
        self.columns_ = [name for name in matrix.columns if name != "Intercept"]
        self._warn_unless_row_by_row(table, matrix)
        return self

    def _warn_unless_row_by_row(self, table: "DataFrame", matrix: Any) -> None:
        """Catch terms such as I(age - age.mean()), which change with the table."""
        rows = spread_rows(len(table), min(len(table) // 2, _ROWS_TRIED))
        part = table.iloc[rows]
        try:
            again = self._evaluate(self.spec_, part, part, part).to_numpy(float)
        except ValueError:  # such as bins that have moved
            changed = "Some terms"
        else:
            whole = matrix.iloc[rows].to_numpy(float)
            is_same = np.isclose(again, whole, equal_nan=True).all(axis=0)
            if is_same.all():
                return
            changed = f"The term(s) {first_few(matrix.columns[~is_same])}"
        warn(
            f"{changed} depend on which other rows are in the table, so effects, and "
            "predictions on part of it, would be wrong. Use center() or scale(), which "
            "remember the fit, or add the term to the table as a column."
        )

    def people_of(self, frame: "DataFrame") -> People:
        """Take another table's rows as new people, in its own groups."""
        people, columns = self.people, list(self.people.table.columns)
        require_columns(frame, people.groups)
        given = (
            people.hypergraph
            if people.hypergraph.n_edges and not people.groups
            else None
        )
        return People.of(frame, columns, people.outcome, people.groups, given)

    def transform(self, X: Features) -> "DataFrame":
        return self.transform_edited(X, X, hold_peers=False)

    def transform_edited(
        self, X: Features, original: Features, hold_peers: bool
    ) -> "DataFrame":
        """Transform an edited copy, with its peers' values or with the original's."""
        check_is_fitted(self)
        frame, original = as_frame(X), as_frame(original)
        require_columns(frame, self.parsed.variables)
        matrix = self._evaluate(
            self.spec_, frame, original, original if hold_peers else frame
        )
        matrix = matrix[self.columns_].astype(float)
        return matrix.set_axis(self._labels(original))

    def _labels(self, frame: "DataFrame") -> Any:
        """Index the rows as the model knows them, where the frame's index does not."""
        rows = self.people_.find(frame)
        return self.people_.table.index[rows] if (rows >= 0).all() else frame.index

    def get_feature_names_out(self, input_features: object = None) -> Array:
        return np.array(self.columns_, dtype=object)

    def outcomes(self, frame: "DataFrame") -> "Series":
        """Return the left side, which is missing where a column that it reads is."""
        parsed = self.parsed
        require_columns(frame, parsed.of_outcome)
        if parsed.outcome in frame.columns:
            return frame[parsed.outcome]
        is_known = frame[parsed.of_outcome].notna().all(axis=1).to_numpy()
        known = frame.loc[is_known, parsed.of_outcome].reset_index(drop=True)
        values = sides_of(self.formula)[0].get_model_matrix(
            known, context=parsed.context, na_action="ignore"
        )
        if values.shape[1] != 1:
            raise ValueError(
                f"The outcome {parsed.outcome} gives several columns. Name the column "
                "of classes itself."
            )
        outcomes = values.iloc[:, 0].set_axis(np.flatnonzero(is_known))
        return (
            outcomes.reindex(range(len(frame)))
            .set_axis(frame.index)
            .rename(parsed.outcome)
        )

    def _evaluate(
        self, terms: Any, frame: "DataFrame", original: "DataFrame", peers: "DataFrame"
    ) -> Any:
        filled = frame[self.parsed.variables].reset_index(drop=True)
        for name in self.parsed.variables:
            filled[name] = self._filled(name, filled[name])
        context = self.parsed.context | {
            PEER_MEAN: partial(self._peer_mean, original, peers)
        }
        errors = formulaic().errors
        try:
            with warnings.catch_warnings(
                action="error", category=errors.DataMismatchWarning
            ):
                return terms.get_model_matrix(
                    filled, context=context, na_action="ignore"
                )
        except errors.DataMismatchWarning as warning:
            raise ValueError(
                f"The table has a level that the fit did not see. {warning}"
            ) from None
        except errors.FormulaicError as error:
            raise ValueError(f"The formula does not fit this table. {error}") from error

    def _filled(self, name: str, column: "Series") -> "Series":
        if name not in self.levels_:
            values = column.to_numpy(na_value=self.typical_[name])
            return type(column)(values).infer_objects()
        levels, column = self.levels_[name], column.astype(object)
        unseen = column[column.notna() & ~column.isin(levels.categories)]
        if len(unseen):
            raise ValueError(
                f"The column {name!r} has the level(s) {first_few(unseen.unique())}, "
                f"but the fit saw only {first_few(levels.categories, 20)}. Correct "
                "them, or refit."
            )
        return column.where(column.notna(), self.typical_[name]).astype(levels)

    def _peer_mean(
        self,
        original: "DataFrame",
        peers: "DataFrame",
        column: "Series",
        layer: str | None = None,
    ) -> Any:
        """Average over the whole network, with the given rows' values for their own."""
        name, people = column.name, self.people_
        if name in self.levels_:
            raise ValueError(
                f"peer_mean needs numbers, but {name!r} has levels. Encode it first."
            )
        rows = people.find(original)
        if (rows < 0).any():
            people, rows = self.people_of(original), np.arange(len(original))
        hypergraph, values = people.hypergraph, np.full(len(people.hypergraph), np.nan)
        for places, table in (
            (people.places, people.table),
            (people.places[rows], peers),
        ):
            values[places] = table[name].to_numpy(float, na_value=np.nan)
        means = hypergraph.peer_mean(values[:, None])[people.places[rows]]
        means[np.isnan(means)] = self.typical_[name]
        if layer is not None or means.shape[1] == 1:
            at = (
                0
                if layer is None
                else find_layer(hypergraph._rows.network, layer, "peer_mean's layer")
            )
            return means[:, at]
        return dict(zip(hypergraph.layer_names, means.T, strict=True))
