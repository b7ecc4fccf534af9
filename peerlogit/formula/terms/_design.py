"""From a formula's inputs to its columns, one row at a time.

formulaic decides which columns each term gets, and how levels are coded. The result is
kept as plain arrays, so that it is fast on one row, and safe to store and to share.
"""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from peerlogit.formula._parsing import Parsed, formulaic
from peerlogit.formula.terms._factors import UNSEEN, Coding, Values, evaluate
from peerlogit.utils import Array, first_few

#: Each input's values: a Series, or for a mean in several layers a DataFrame.
Inputs = Mapping[Hashable, Any]


@dataclass
class FormulaDesign:
    """``blocks`` lists the runs of columns: a constant, times (factor, rank) pairs."""

    codings: dict[str, Coding]
    blocks: list[tuple[float, list[tuple[str, str]]]]
    names: list[str]
    #: What stands in for a missing value in each column.
    means: Array

    @classmethod
    def learn(
        cls, parsed: Parsed, inputs: Inputs, may_count: Array
    ) -> tuple["FormulaDesign", dict[str, Values]]:
        """Learn from all the rows, but take levels only from those that count.

        A row counts if ``may_count`` marks it and it has every factor.
        """
        states: dict[str, dict[str, Any]] = {text: {} for text in parsed.sides.factors}
        values = {
            text: evaluate(each, inputs, len(may_count), parsed.context, states[text])
            for text, each in parsed.sides.factors.items()
        }
        counts = may_count.copy()
        for text, each in values.items():
            if each.is_missing.all():
                raise ValueError(f"The term {text} has no values. Leave it out.")
            counts &= ~each.is_missing
        if not counts.any():
            raise ValueError(
                "No row has an outcome, a weight above 0 and every covariate. Leave "
                "out the terms that are most often missing."
            )
        codings = {
            text: Coding.of(each, states[text], counts) for text, each in values.items()
        }
        blocks = _blocks_of(parsed, codings)
        for _, parts in blocks:
            for text, rank in parts:
                codings[text].learn(rank, values[text])
        design = cls(codings, blocks, _names_of(blocks, codings), np.zeros(0))
        matrix = design.columns(values, len(counts))
        design.means = np.array([each[np.isfinite(each)].mean() for each in matrix.T])
        return design, values

    def values(
        self, parsed: Parsed, inputs: Inputs, n_rows: int, only: Iterable[str] = ()
    ) -> dict[str, Values]:
        """Compute each factor, or only those that are named, as the fit did."""
        values = {}
        for text in only or self.codings:
            expression, coding = parsed.sides.factors[text], self.codings[text]
            found = evaluate(
                expression, inputs, n_rows, parsed.context, coding.fresh_state()
            )
            if found.has_levels != (coding.levels is not None) and (
                not found.is_missing.all()
            ):
                kind = "numbers" if coding.levels is None else "levels"
                raise ValueError(
                    f"The term {text} held {kind} at fit, but does not in this table. "
                    "Give its columns the types that they had then."
                )
            values[text] = found
        return values

    def refuse_unseen_levels(self, values: dict[str, Values], advice: str) -> None:
        for text, coding in self.codings.items():
            if coding.levels is None:
                continue
            if (is_unseen := coding.codes(values[text]) == UNSEEN).any():
                unseen = list(values[text].data[is_unseen].unique())
                raise ValueError(
                    f"{text!r} has the level(s) {first_few(unseen)}, but the fit saw "
                    f"only {first_few(coding.levels, 20)}. Correct them, or "
                    f"refit.{advice}"
                )

    def columns(self, values: dict[str, Values], n_rows: int) -> Array:
        """Return rows × columns, with NaN wherever a factor has no usable value."""
        matrix, start = np.empty((n_rows, len(self.names)), order="F"), 0
        for scale, parts in self.blocks:
            block = np.full((n_rows, 1), scale)
            for text, rank in parts:  # the first factor's columns vary fastest
                columns = self.codings[text].columns(rank, values[text])
                width = columns.shape[1] * block.shape[1]
                block = (columns[:, :, None] * block[:, None]).reshape(n_rows, width)
            matrix[:, start : start + block.shape[1]] = block
            start += block.shape[1]
        return matrix

    def filled(self, matrix: Array) -> Array:
        """Put each column's mean in its gaps."""
        return np.where(np.isnan(matrix), self.means, matrix)

    def to_state(self) -> dict[str, Any]:
        codings = {text: vars(each) for text, each in self.codings.items()}
        return vars(self) | {"codings": codings}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "FormulaDesign":
        codings = {text: Coding(**each) for text, each in state["codings"].items()}
        return cls(codings, state["blocks"], state["names"], state["means"])


def _blocks_of(
    parsed: Parsed, codings: dict[str, Coding]
) -> list[tuple[float, list[tuple[str, str]]]]:
    """Ask formulaic which factors lose a column in each term, for a full rank.

    That depends only on which factors span the intercept, so stand-ins will do.
    """
    import pandas as pd

    texts, terms = list(codings), parsed.sides.terms
    if not texts:
        return []
    stand_ins = {
        f"f{at}": pd.Categorical(["a", "b"]) if each.spans_intercept else [0.0, 1.0]
        for at, each in enumerate(codings.values())
    }
    spelled = [
        ":".join(f"f{texts.index(text)}" for text in term.factors) or "1"
        for term in terms
    ]
    formula = formulaic().Formula(spelled, _ordering="none")
    structure = formula.get_model_matrix(pd.DataFrame(stand_ins)).model_spec.structure
    return [
        (
            float(term.scale),
            [
                (
                    texts[int(each.factor.expr[1:])],
                    "reduced" if each.reduced else "full",
                )
                for each in scoped.factors
            ],
        )
        for term, encoded in zip(terms, structure, strict=True)
        for scoped in encoded.scoped_terms
        if scoped.factors
    ]


def _names_of(
    blocks: list[tuple[float, list[tuple[str, str]]]], codings: dict[str, Coding]
) -> list[str]:
    names = []
    for _, parts in blocks:
        by_factor = [
            [text + suffix for suffix in codings[text].suffixes[rank]]
            for text, rank in reversed(parts)
        ]
        names += [":".join(reversed(each)) for each in product(*by_factor)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(
            f"The formula gives two columns the name {repeated[0]!r}. Rename the "
            "column or the level that looks like another term."
        )
    return names
