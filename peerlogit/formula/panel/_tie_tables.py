"""Read a table of ties, which has a row for each tie or for each person who names."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from peerlogit.formula._columns import as_frame, column_names
from peerlogit.utils import (
    Array,
    LabelIndex,
    as_column,
    as_weights,
    collect_matrix,
    concatenate_labels,
    factorize,
    first_few,
    is_missing,
    library_of,
    warn,
    warn_if_rounded,
)

if TYPE_CHECKING:
    from pandas import DataFrame

LONE_LAYER = "ties"
_LAYOUTS = (
    "A table of ties has who names in its first column, and then either one column for "
    "who is named, or one for each nomination with a row for each person. Beside those "
    "it may have only 'weight', and the column that time= names."
)
#: What pandas, polars and R call a column of row numbers.
_ROW_NUMBERS = re.compile(r"|index|level_0|Unnamed: 0|row_?(names|nr)|X|\.\.\.1")


def read_tie_tables(ties: Any, time: Any, ids: Any) -> dict[str, "DataFrame"]:
    """Return each layer's table, as source, target, weight and perhaps wave."""
    by_layer = ties if isinstance(ties, Mapping) else {LONE_LAYER: ties}
    people = LabelIndex(factorize(ids, "the ids")[1])
    return {
        str(name): _read(collect_matrix(table, "ties="), time, people)
        for name, table in by_layer.items()
    }


def _read(table: Any, time: Any, people: LabelIndex) -> "DataFrame":
    import pandas as pd

    if library_of(table) not in ("pandas", "polars") or len(table.shape) != 2:
        raise TypeError(
            "ties must be a pandas or polars table, whose first two columns are who "
            "names and who is named, or a mapping of such tables; got "
            f"{type(table).__name__}."
        )
    names = column_names(table)
    frame = as_frame(table, names).reset_index(drop=True)
    weight = _called(names, "weight", "weights")
    wave = None if time is None else _called(names, time)
    others = [name for name in names if name not in (weight, wave)]
    source, *targets = _ends(frame, others, wave, people)

    named = concatenate_labels([as_column(frame[each], "ties") for each in targets])
    rows = np.tile(np.arange(len(frame)), len(targets))
    if targets[1:]:  # most people name fewer than they might
        rows, named = rows[~is_missing(named)], named[~is_missing(named)]
    weights = np.ones(len(frame)) if weight is None else as_weights(frame[weight])
    columns = {
        "source": frame[source].array.take(rows),
        "target": named,
        "weight": weights[rows],
    }
    if wave is not None:
        columns["wave"] = frame[wave].array.take(rows)
    ties = pd.DataFrame(columns)
    for end in ("source", "target"):
        warn_if_rounded(as_column(ties[end], "ties"), "the ties")
    is_tie = ties[["source", "target"]].notna().all(axis=1).to_numpy()
    if (is_wrong := is_tie & ~np.isfinite(weights[rows])).any():
        raise ValueError(
            f"The tie in row {rows[is_wrong.argmax()]} has no finite weight. Correct "
            "it, or drop that row."
        )
    return ties


def _called(names: list[Any], *wanted: Any) -> Any:
    """Find a column by its name, or else by the same in other capitals."""
    texts = [str(each).casefold() for each in wanted]
    found = [name for name in names if name == wanted[0]] or [
        name for name in names if str(name).strip().casefold() in texts
    ]
    return found[0] if found else None


def _ends(
    frame: "DataFrame", names: list[Any], wave: Any, people: LabelIndex
) -> list[Any]:
    """Return the column of who names, and then those of who is named."""
    if len(names) < 2:
        raise ValueError(
            "A table of ties needs a column for who names and one for who is named; "
            f"this has {first_few(list(frame.columns))}."
        )
    if len(names) == 2:
        return names
    variety = np.array([_variety_of_ids(frame[name], people) for name in names])
    has_row_numbers = (
        _ROW_NUMBERS.fullmatch(str(names[0])) and frame[names[0]].is_unique
    )
    if has_row_numbers and not variety[0]:
        return _ends(frame, names[1:], wave, people)
    # A rank or a strength may be numbers that ids are too, but has few of them.
    holds_people = variety > variety[1] / 2
    is_one_each = not frame.duplicated([names[0], *filter(None, [wave])]).any()
    if has_row_numbers or not variety[:2].all():
        raise ValueError(
            f"The ties have the columns {first_few(names, 10)}, and it is unclear "
            f"which name people. {_LAYOUTS} Drop the others, and rename a first column "
            "of ids that is called as row numbers are."
        )
    if is_one_each and holds_people[2:].all():
        return names
    warn(
        f"The ties were read from {names[0]!r} to {names[1]!r}, and their column(s) "
        f"{first_few(names[2:], 10)} were not understood, so they were left out. "
        f"{_LAYOUTS} Drop or rename the others."
    )
    return names[:2]


def _variety_of_ids(column: Any, people: LabelIndex) -> float:
    """Return a column's distinct people for each mention, or 0 if it has no ids."""
    try:
        codes, labels = factorize(column, "ties")
    except TypeError:  # lists
        return 0.0
    is_person: Array = people.find(labels) >= 0
    if not len(labels):
        return 1.0  # a nomination that nobody used
    if is_person.mean() < 0.5:
        return 0.0
    return float(is_person.sum() / is_person[codes[codes >= 0]].sum())
