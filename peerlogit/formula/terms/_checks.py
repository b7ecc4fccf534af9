"""Warnings of terms and levels that a formula's author is unlikely to have meant."""

from typing import TYPE_CHECKING

import numpy as np

from peerlogit.formula._held_table import HeldTable
from peerlogit.formula._parsing import Parsed
from peerlogit.formula.terms._design import FormulaDesign, Inputs
from peerlogit.formula.terms._factors import IDLE, Values
from peerlogit.formula.terms._inputs import Context
from peerlogit.formula.terms._peer_terms import Computed, PeerTerm, source_values
from peerlogit.identity import hash_column
from peerlogit.utils import Array, first_few, spread_rows, warn

if TYPE_CHECKING:
    from pandas import DataFrame, Series

_ROWS_TRIED = 200
#: With more likeness within groups, a group's members say more than the table does.
_MOST_LIKENESS = 0.1


def warn_of_lost_values(parsed: Parsed, values: dict[str, Values], rows: Array) -> None:
    """Warn where a term is missing in rows that have its inputs, as log(-1) is."""
    for text, each in values.items():
        lost = rows[(each.is_missing & each.had_inputs)[rows]]
        expression = parsed.sides.factors[text]
        if len(lost) and not (expression.writes_missing or expression.reads_missing):
            warn(
                f"The term {text} has no value in {len(lost)} row(s), first row "
                f"{lost[0]}, although its columns do. They are treated as missing. "
                "Widen the bins, or correct the values or the expression."
            )


def warn_of_idle_levels(
    design: FormulaDesign, values: dict[str, Values], rows: Array
) -> None:
    """Warn where these rows have a level for which there is no coefficient."""
    for text, coding in design.codings.items():
        if not coding.idle:
            continue
        idle = rows[coding.codes(values[text])[rows] == IDLE]
        if len(idle):
            levels = first_few(list(values[text].data[idle].unique()))
            warn(
                f"{text!r} has the level(s) {levels} in {len(idle)} row(s), but in no "
                "row that counts in the fit, so there is no coefficient. Those rows "
                "get the average over the other levels. To choose for them, merge the "
                "level with another."
            )


def warn_unless_row_by_row(
    parsed: Parsed, design: FormulaDesign, inputs: Inputs, values: dict[str, Values]
) -> None:
    """Catch terms such as I(age - age.mean()), which change with the table."""
    changed = []
    for text, whole in values.items():
        n_rows, coding = len(whole.had_inputs), design.codings[text]
        rows = spread_rows(n_rows, min(n_rows // 2, _ROWS_TRIED))
        keys = parsed.sides.factors[text].inputs
        part = {key: inputs[key].iloc[rows].reset_index(drop=True) for key in keys}
        try:
            again = design.values(parsed, part, len(rows), [text])[text]
        except ValueError:  # such as bins that have moved
            changed.append(text)
            continue
        if coding.levels is not None:
            is_same = np.array_equal(coding.codes(again), coding.codes(whole)[rows])
        else:
            is_same = np.allclose(again.data, whole.data[rows], equal_nan=True)
        if not is_same:
            changed.append(text)
    if changed:
        warn(
            f"The term(s) {first_few(changed)} depend on which other rows are in the "
            "table, so effects, and predictions on part of it, would be wrong. Use "
            "center() or scale(), which remember the fit, or add the term to the table "
            "as a column. For lag(), pass id= and time=."
        )


def require_peers_row_by_row(parsed: Parsed, table: "DataFrame") -> None:
    """Refuse peer_mean(x - x.mean()), which would change with the table."""
    rows = spread_rows(len(table), max(min(len(table) // 2, _ROWS_TRIED), 1))
    for key in parsed.sides.inputs:
        if isinstance(key, PeerTerm) and isinstance(key.source, Computed):
            whole = source_values(key.source, table, len(table))
            part = source_values(key.source, table.iloc[rows], len(rows))
            if not np.allclose(whole.iloc[rows], part, equal_nan=True):
                raise ValueError(
                    f"In {key.function}, {key.source} depends on which other rows are "
                    "in the table. Add it to the table as a column, or put a transform "
                    f"outside, as in center({key.function}(age))."
                )


def warn_unless_alike(text: str, alone: "Series", among_fitted: "Series") -> None:
    """Warn where a table's outcomes change when the fitted rows are put before it."""
    there = hash_column(among_fitted)[-len(alone) :]
    if count := np.count_nonzero(hash_column(alone) != there):
        warn(
            f"The outcome {text} depends on which other rows are in the table, so "
            f"{count} of these are classed otherwise than they would be beside the "
            "fitted rows. Use center() or scale(), which remember the fit, or add the "
            "outcome to the table as a column."
        )


def people_without_peers(
    parsed: Parsed, context: Context, counts: Array, *, fit_degree: bool
) -> list[tuple[str, bool]]:
    """Describe each mean whose 0 for people without peers is part of its estimate.

    Each comes with whether 0 is far from the values, so that it may decide the result.
    There is none where other columns give those people a level of their own.
    """
    found, sides = [], parsed.sides
    for key in sides.inputs:
        if not isinstance(key, PeerTerm) or key.is_sum or sides.reads_outcome(key):
            continue  # for a sum, or among outcomes, 0 rightly says that there is none
        for layer in context.people.layers(key):
            averager, nodes = context.gatherer(key, layer), context.placement.nodes
            if averager is None:
                continue
            is_alone = (averager.n_peers[nodes] == 0)[counts]
            if is_alone.all() or not is_alone.any():
                continue
            columns = [np.ones(len(is_alone)), context.columns.to_numpy()[counts]]
            if fit_degree:
                columns.append(context.placement.network.degrees()[nodes][counts])
            X = np.column_stack(columns)
            if np.allclose(
                X @ np.linalg.lstsq(X, 1.0 * is_alone)[0], is_alone, atol=1e-6
            ):
                continue
            low, high = context.source(key).astype(float).quantile([0.01, 0.99])
            note = (
                f"{is_alone.sum()} rows have no peers in {layer!r}, so their "
                f"peer_mean({key.source}) is 0, and its coefficient also measures how "
                "they differ from the others. To take that out, add a column that "
                "marks them to the formula."
            )
            found.append((note, bool(low > 0 or high < 0)))
    return found


def warn_of_alike_unsampled(parsed: Parsed, people: HeldTable) -> None:
    """Warn where the table's mean is a poor stand-in for a group's other members."""
    sources = (key.source for key in parsed.sides.inputs if isinstance(key, PeerTerm))
    for source in dict.fromkeys(sources):
        if _MOST_LIKENESS < (likeness := people.likeness_of(source)) < 1:
            warn(
                f"Members of a group are alike in {str(source)!r} (intraclass "
                f"correlation {likeness:.2f}), but those who were not sampled get the "
                "whole table's mean of it. Its peer term then varies too little, so "
                "its coefficient and its effects are too large. If you know each "
                "group's own share or mean, use that as a column instead."
            )
