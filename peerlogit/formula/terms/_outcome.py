"""The left side of a formula."""

from typing import TYPE_CHECKING, Any

import numpy as np

from peerlogit.formula._columns import as_frame, read_column
from peerlogit.formula._parsing import Parsed
from peerlogit.formula.terms._factors import evaluate
from peerlogit.utils import Features

if TYPE_CHECKING:
    from pandas import Series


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
