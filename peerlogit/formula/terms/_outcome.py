"""The left side of a formula."""

import copy
from typing import TYPE_CHECKING, Any

import numpy as np

from peerlogit.formula._columns import (
    as_frame,
    column_names,
    read_column,
    require_columns,
)
from peerlogit.formula._parsing import Parsed
from peerlogit.formula.terms._factors import evaluate
from peerlogit.model import UNKNOWN
from peerlogit.utils import Array, Features, factorize, keys_of, positions_of

if TYPE_CHECKING:
    from pandas import DataFrame, Series


def left_side(parsed: Parsed, X: Features, state: dict[str, Any]) -> "Series":
    """Return the outcomes. ``state`` is as in ``Expression.evaluate``."""
    import pandas as pd

    outcome = parsed.sides.outcome
    frame = as_frame(X, outcome.inputs)
    if outcome.bare is not None and outcome.text == str(outcome.bare):
        return frame[outcome.bare]
    inputs = {key: read_column(frame[key]) for key in outcome.inputs}
    values = evaluate(outcome, inputs, len(frame), parsed.context, state)
    if len(values.suffixes) != 1:
        raise ValueError(
            f"The outcome {outcome.text} gives several columns. Name the column of "
            "classes itself."
        )
    column = pd.Series(values.data if values.has_levels else values.data[:, 0])
    if values.is_boolean:
        column = column.map({0: False, 1: True})
    elif not values.has_levels and not (column % 1).any() and not column.hasnans:
        column = column.astype(np.int64)
    return column.set_axis(frame.index).rename(outcome.text)


class Outcome:
    """The left side as a table was fitted on it: its memory, and its classes."""

    def __init__(self, parsed: Parsed, table: "DataFrame") -> None:
        self._parsed = parsed
        self._state: dict[str, Any] = {}
        self._names = parsed.sides.outcome.inputs
        self.classes = np.zeros(0)
        if set(self._names) <= set(table.columns):
            labels = factorize(left_side(parsed, table, self._state), "the outcome")[1]
            self.classes = labels[np.argsort(keys_of(labels, _in_order), kind="stable")]

    def of(self, table: Features) -> "Series":
        """Return a table's outcomes, missing where a column that they need is."""
        require_columns(column_names(table), self._names)
        return left_side(self._parsed, table, copy.deepcopy(self._state))

    def numbers(self, table: Features) -> Array:
        """Return them as places among the classes, with UNKNOWN for anything else."""
        codes, labels = factorize(self.of(table), "the outcome")
        return np.append(positions_of(labels, self.classes), UNKNOWN)[codes]


def _in_order(label: Any) -> tuple[bool, Any]:
    return isinstance(label, str), label
