"""What changing one of a table's variables does to the columns that the model sees."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from peerlogit._columns import (
    as_column,
    is_missing,
    library_of,
    narrowed,
    table_columns,
)
from peerlogit._messages import first_few
from peerlogit._typing import Array, Matrix
from peerlogit.fitting._design import dense
from peerlogit.inference._fitted import FittedModel

_STEP = 1e-4  # of the variable's spread
_MOST_LEVELS = 50


class Move(NamedTuple):
    """A change in some columns: one row for everyone, or a row each.

    ``own`` is the change if a person alone changed, so without their peers' means.
    """

    columns: Array
    everyone: Array
    own: Array

    @classmethod
    def of(cls, everyone: Matrix, own: Matrix) -> "Move":
        columns = np.flatnonzero(abs(everyone).sum(axis=0) + abs(own).sum(axis=0))
        return cls(columns, dense(everyone[:, columns]), dense(own[:, columns]))

    def shifts(self, coef: Array) -> tuple[Array, Array]:
        return self.everyone @ coef[self.columns], self.own @ coef[self.columns]


class Change(NamedTuple):
    """A slope along ``move``, or with a ``start`` the contrast between the two."""

    name: str
    move: Move
    start: Move | None = None


def changes_of(fitted: FittedModel, variables: Sequence[Any] | None) -> list[Change]:
    """Use the variables that the model or the user names, or else X's columns."""
    variables = fitted.variables if variables is None else variables
    if variables is None:
        one = np.ones((1, 1))
        return [
            Change(name, Move(np.array([at]), one, one))
            for at, name in enumerate(fitted.features)
        ]
    if library_of(fitted.X) not in ("pandas", "polars") and not isinstance(
        fitted.X, np.ndarray
    ):
        raise TypeError(
            "variables= needs X as a pandas or polars table, or a dense array."
        )
    columns = dict(table_columns(fitted.X) or ())
    variables = [variables] if isinstance(variables, str) else list(variables)
    if unknown := [name for name in variables if name not in columns]:
        raise ValueError(
            f"variables names {first_few(unknown)}, but X has the columns "
            f"{first_few(list(columns), 20)}."
        )
    return [
        each
        for name in variables
        for each in _Variable(fitted, name, columns[name]).changes()
    ]


class _Variable:
    def __init__(self, fitted: FittedModel, name: Any, column: Any) -> None:
        self._fitted, self._name, self._column = fitted, name, column
        values = as_column(column, str(name))
        self._is_known = ~is_missing(values)
        self._known = narrowed(values[self._is_known])

    def changes(self) -> Iterator[Change]:
        levels, name = self._levels(), str(self._name)
        is_number = self._known.dtype.kind in "fiu" and not self._declared_levels()
        if is_number and not set(levels) <= {0, 1}:
            if slope := self._slope(within_range=False) or self._slope_within_range():
                yield Change(name, slope)
                return
            if len(levels) > _MOST_LEVELS or self._accepts(self._numbers() + 1e-3):
                # A step, such as age > 65, has no slope.
                moves = (self._move(self._numbers() + step) for step in (1, 0))
                yield Change(f"{name}[+1]", *moves)
                return
        first, *others = (self._move(level) for level in levels)
        for level, move in zip(levels[1:], others, strict=True):
            yield Change(f"{name}[{level} vs {levels[0]}]", move, first)

    def _declared_levels(self) -> list[Any]:
        dtype = getattr(self._column, "dtype", None)
        is_ordered = library_of(self._column) == "pandas" or str(dtype).startswith(
            "Enum"
        )
        return list(getattr(dtype, "categories", ())) if is_ordered else []

    def _levels(self) -> list[Any]:
        present = np.unique(self._known).tolist()
        return [each for each in self._declared_levels() if each in present] or present

    def _numbers(self) -> Array:
        numbers = np.full(len(self._is_known), np.nan)
        numbers[self._is_known] = self._known
        return numbers

    def _accepts(self, values: Array) -> bool:
        """Tell whether new values leave most rows alone, as categories do not."""
        try:
            return bool(self._move(values).everyone.any(axis=1).mean() < 0.5)
        except ValueError:
            return False

    def _slope_within_range(self) -> Move | None:
        """Stay where splines are defined. A square root has no slope at its end."""
        coarse = self._slope(within_range=True)
        fine = coarse and self._slope(within_range=True, step=_STEP / 16)
        if not coarse or not fine:
            return None
        sizes = [np.abs(each.everyone).max(initial=0) for each in (coarse, fine)]
        return coarse if sizes[1] <= 1.1 * sizes[0] else None

    def _slope(self, *, within_range: bool, step: float = _STEP) -> Move | None:
        known = self._known
        ends = [self._numbers() + side * step * known.std() for side in (-1, 1)]
        if within_range:
            ends = [each.clip(known.min(), known.max()) for each in ends]
        try:
            low, high = (
                [self._difference(each, hold) for hold in (False, True)]
                for each in ends
            )
        except ValueError:  # an encoder has met a new category
            return None
        sizes = dense(abs(self._fitted.matrix).max(axis=0)).ravel()
        if any(
            (dense(abs(each[0]).max(axis=0)).ravel() > 0.1 * sizes).any()
            for each in (low, high)
        ):
            return None
        columns, *parts = Move.of(high[0] - low[0], high[1] - low[1])
        gaps = np.where(ends[1] > ends[0], ends[1] - ends[0], np.inf)[:, None]
        slopes = [part / gaps for part in parts]
        for slope in slopes:  # someone whose value is missing moves like the others
            slope[~self._is_known] = slope[self._is_known].mean(axis=0)
        if all(np.allclose(slope, slope[0], rtol=1e-7, atol=0) for slope in slopes):
            slopes = [slope.mean(axis=0, keepdims=True) for slope in slopes]
        return Move(columns, *slopes)

    def _move(self, values: Any) -> Move:
        return Move.of(self._difference(values, False), self._difference(values, True))

    def _difference(self, values: Any, hold_peers: bool) -> Matrix:
        table = _with_column(self._fitted.X, self._name, values)
        with np.errstate(all="ignore"):  # a value that is not finite is then refused
            return self._fitted.transformed(table, hold_peers) - self._fitted.matrix


def _with_column(table: Any, name: Any, values: Any) -> Any:
    """Return a copy of the table with a column set to numbers, or to one level."""
    is_level = np.ndim(values) == 0
    if library_of(table) == "polars":
        column = table[name]
        if is_level:
            return table.with_columns(
                type(column)(name, [values] * len(table), column.dtype)
            )
        return table.with_columns(type(column)(name, values, nan_to_null=True))
    if library_of(table) == "pandas":
        dtype, table = table[name].dtype, table.copy(deep=False)
        table[name] = values
        return table.astype({name: dtype}) if is_level else table
    table = table.astype(float if table.dtype.kind in "fiub" else object)
    table[:, name] = values
    return table
