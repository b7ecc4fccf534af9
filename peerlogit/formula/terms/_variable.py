"""One of a table's variables, as the formula's terms read it, for its effects."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np

from peerlogit.formula._columns import is_number, read_column
from peerlogit.formula._parsing import Parsed
from peerlogit.formula.terms._design import FormulaDesign
from peerlogit.formula.terms._inputs import Context
from peerlogit.formula.terms._peer_terms import Computed, PeerTerm, columns_behind
from peerlogit.utils import Array, Matrix


class FormulaVariable:
    """It has the interface of ``estimator``'s ``Variable``."""

    def __init__(
        self,
        name: Hashable,
        parsed: Parsed,
        design: FormulaDesign,
        context: Context,
        seen: Any,
    ) -> None:
        self._name, self._parsed, self._design = name, parsed, design
        self._context, self._inputs = context, context.inputs(parsed.sides.inputs)
        self.column, self.seen = context.input(name), seen
        self._keys = [key for key in self._inputs if name in columns_behind(key)]
        self._factors = {
            text: each
            for text, each in parsed.sides.factors.items()
            if set(each.inputs) & set(self._keys)
        }

    @property
    def levels(self) -> list[Any] | None:
        """The values that have coefficients, if a term takes it as a category."""
        for text, each in self._factors.items():
            coding = self._design.codings[text]
            if each.inputs == [each.bare] == [self._name] and coding.levels is not None:
                seen = self.seen.drop_duplicates().reset_index(drop=True)
                inputs = {self._name: seen}
                values = self._design.values(self._parsed, inputs, len(seen), [text])
                codes = coding.codes(values[text])
                firsts = np.unique(codes, return_index=True)[1]
                return seen.iloc[firsts[codes[firsts] >= 0]].tolist()
        return None

    @property
    def has_jumps(self) -> bool:
        """Whether a term compares it, rounds it or puts it in bands."""
        sources = [key.source for key in self._keys if isinstance(key, PeerTerm)]
        inner = [each.expression for each in sources if isinstance(each, Computed)]
        return any(self._name in each.jumps_in for each in inner) or any(
            each.jumps_in & set(self._keys) or self._design.codings[text].levels
            for text, each in self._factors.items()
        )

    @property
    def ties(self) -> Matrix | None:
        """Edges × rows: the groups within which it enters other people's terms."""
        return self._context.ties(self._keys)

    @cached_property
    def _values(self) -> Any:
        return self._design.values(self._parsed, self._inputs, len(self.column))

    @cached_property
    def _was_missing(self) -> Array:
        return np.isnan(self._design.columns(self._values, len(self.column)))

    def columns(self, own: Any = None, peers: Any = None) -> Any:
        """Return the formula's columns with other values, or NaN where there are none.

        ``own`` replaces the values in people's own terms, and ``peers`` in the means.
        """
        import pandas as pd

        inputs = dict(self._inputs)
        for key in self._keys:
            given = peers if isinstance(key, PeerTerm) else own
            if given is not None:
                column = self._as_column(given)
                if isinstance(key, PeerTerm):
                    column = self._context.source(key, {self._name: column})
                inputs[key] = self._context.input(key, column)
        n_rows, design = len(self.column), self._design
        values = self._values | design.values(
            self._parsed, inputs, n_rows, self._factors
        )
        matrix = design.columns(values, n_rows)
        matrix = np.where(self._was_missing, design.filled(matrix), matrix)
        return pd.DataFrame(matrix, columns=design.names)

    def _as_column(self, values: Array) -> Any:
        import pandas as pd

        column = pd.Series(values, name=self._name)
        if values.dtype.kind == "f":
            return column
        # The fitted type may have no room for gaps.
        if column.hasnans and is_number(self.seen):
            return read_column(column)
        return column.astype(self.seen.dtype)
