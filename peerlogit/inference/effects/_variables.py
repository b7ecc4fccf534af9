"""What changing one of a table's variables does to the columns that the model sees.

A category gets a contrast for each level, a number that some term cuts into bands gets
a step, and any other number a slope. A formula knows which from its terms. Behind other
steps of a Pipeline, it shows in how the columns follow the variable.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import date, timedelta
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from peerlogit.estimator import FittedModel, Variable
from peerlogit.inference.effects._responses import Move
from peerlogit.inference.effects._table_column import (
    TableColumn,
    declared_levels,
    levels_of,
)
from peerlogit.utils import (
    Array,
    Matrix,
    as_column,
    dense,
    is_missing,
    narrowed,
    progress,
)

#: A slope's step starts at this share of the variable's spread, and shrinks by a factor
#: until each row's slope has settled, so that a skewed variable's small values get
#: theirs.
_FIRST_STEP, _SHRINKING, _MOST_SHRINKINGS, _SETTLED = 1e-3, 8, 14, 1e-6
#: A few dates are a study's waves, and get a contrast each.
_MOST_DATES_AS_LEVELS = 12


class Edit(NamedTuple):
    """The columns' move if everyone changed, and a person's own if they alone did.

    ``of_peers`` takes the rows that change, and gives the move in their peers' means.
    """

    everyone: Move
    own: Move
    of_peers: Callable[[Array], Move] | None = None
    ties: Matrix | None = None


class Change(NamedTuple):
    """A slope along ``end``, or with a ``start`` the contrast between the two.

    Without an ``end`` the effect cannot be computed, and the note says why.
    """

    name: str
    end: Edit | None
    start: Edit | None = None
    note: str = ""


def changes_of(
    fitted: FittedModel, variables: Sequence[Any] | None, verbose: int
) -> Iterator[Change]:
    """Use the variables that the model or the user names, or else X's columns."""
    variables = fitted.variables if variables is None else variables
    if variables is None:
        for at, name in enumerate(fitted.features):
            unit = Move(np.array([at]), np.ones((1, 1)))
            yield Change(name, Edit(unit, unit))
        return
    names = [variables] if isinstance(variables, str) else list(variables)
    for name in progress(names, len(names), "Variables", verbose):
        editor, is_absorbed = Editor(fitted, name), fitted.is_absorbed(name)
        for change in editor.changes():
            if is_absorbed:
                yield Change(change.name, None, note=ABSORBED.format(change.name))
            else:
                yield change


class _UrnColumn(TableColumn):
    """A covariate of an urn, which also changes what a person's peers expect."""

    def __init__(self, fitted: FittedModel, name: Any) -> None:
        super().__init__(fitted.given, name)
        self._fitted, self._urn = fitted, cast(Any, fitted.urn)
        self.ties = self._urn.ties

    def columns(self, own: Array | None = None, peers: Array | None = None) -> Any:
        """Return the columns of the last step."""
        fitted, table_with = self._fitted, super().columns
        return self._urn.mixed(
            *(
                fitted.matrix if each is None else fitted.matrix_of(table_with(each))
                for each in (own, peers)
            )
        )


class Editor:
    """Sets one variable to other values, and follows that through the steps."""

    def __init__(self, fitted: FittedModel, name: Any) -> None:
        self._matrix, self.name = fitted.matrix, str(name)
        self._fitted = fitted
        self.variable: Variable
        # Each kind of variable gives its columns at another point of the Pipeline.
        self._to_matrix: Callable[[Any], Matrix]
        if (known := fitted.frontend.variable(name)) is not None:
            self.variable, self._to_matrix = known, fitted.matrix_after_steps
        elif fitted.urn is not None:
            self.variable, self._to_matrix = _UrnColumn(fitted, name), fitted.as_matrix
        else:
            self.variable = TableColumn(fitted.given, name)
            self._to_matrix = fitted.matrix_of
        self.values = as_column(self.variable.column, self.name)
        self._is_known = ~is_missing(self.values)
        seen = as_column(self.variable.seen, self.name)
        #: The values that say what kind of variable it is, and how far it ranges.
        self._seen = narrowed(seen[~is_missing(seen)])

    def changes(self) -> Iterator[Change]:
        is_number = self._seen.dtype.kind in "fiu" and not declared_levels(
            self.variable.seen
        )
        if (
            is_number
            and self.variable.levels is None
            and not np.isin(self._seen, (0, 1)).all()
        ):
            slope = None if self.variable.has_jumps else self._slope()
            if slope is not None:
                yield Change(self.name, slope)
                return
            if self.variable.has_jumps or not self._is_encoded():
                yield self._step()
                return
        if self._is_a_date() and len(self.levels()) > _MOST_DATES_AS_LEVELS:
            yield self._day_later()
            return
        first, *others = self.levels()
        start = self.at_level(first)
        for level in others:
            name, end = f"{self.name}[{level} vs {first}]", self.at_level(level)
            if start is None or end is None:
                yield Change(name, None, note=_UNDEFINED.format(name))
            else:
                yield Change(name, end, start)

    # Levels

    def levels(self) -> list[Any]:
        """List the values that occur, in their declared order or else sorted."""
        if self.variable.levels is not None:
            return self.variable.levels
        return levels_of(self.variable.seen)

    def at_level(self, level: Any) -> Edit | None:
        return self._edit(np.full(len(self.values), level, dtype=object))

    def _edit(self, values: Array) -> Edit | None:
        """Return the edit to these values, or None if some row's terms then fail."""
        try:
            everyone = own = self.move(values, values)
            if self.variable.ties is not None:
                own = self.move(values, None)
        except ValueError:
            return None
        if not (np.isfinite(everyone.values).all() and np.isfinite(own.values).all()):
            return None
        if self.variable.ties is None:
            return Edit(everyone, own)

        def of_peers(chosen: Array) -> Move:
            mixed = np.where(chosen, values, self.values)
            if self._seen.dtype.kind in "fiu":
                mixed = np.where(is_missing(mixed), np.nan, mixed).astype(float)
            return self.move(None, mixed)

        return Edit(everyone, own, of_peers, self.variable.ties)

    def move(self, own: Array | None, peers: Array | None) -> Move:
        """Return the change in the columns, with NaN in rows whose terms fail."""
        difference = self._transformed(own, peers) - self._matrix
        columns = np.flatnonzero(abs(difference).sum(axis=0) != 0)
        return Move(columns, dense(difference[:, columns]))

    def _transformed(self, own: Array | None, peers: Array | None) -> Matrix:
        with np.errstate(all="ignore"):  # a value that is not finite is dealt with
            return self._to_matrix(self.variable.columns(own, peers))

    # Dates

    def _is_a_date(self) -> bool:
        """Tell whether it is a time that a formula's terms compute with."""
        is_time = self._seen.dtype.kind in "mM" or isinstance(self._seen[0], date)
        is_computed = not isinstance(self.variable, TableColumn)
        return is_time and is_computed and self.variable.levels is None

    def _day_later(self) -> Change:
        name, later = f"{self.name}[+1 day]", self.values.copy()
        day = timedelta(days=1) if later.dtype == object else np.timedelta64(1, "D")
        later[self._is_known] += day
        if (end := self._edit(later)) is None:
            return Change(name, None, note=_UNDEFINED.format(name))
        return Change(name, end, self._edit(self.values))

    # Numbers

    def _numbers(self) -> Array:
        numbers = np.full(len(self.values), np.nan)
        numbers[self._is_known] = self.values[self._is_known]
        return numbers

    @cached_property
    def _known(self) -> Array:
        """The numbers at which the terms are known to have values."""
        return np.append(self._seen, self._numbers()[self._is_known]).astype(float)

    def _is_encoded(self) -> bool:
        """Tell whether a step takes it for a category, so that no value is near."""
        values = self._numbers() + _FIRST_STEP * self._known.std()
        try:
            move = self.move(values.clip(max=self._known.max()), None)
        except ValueError:
            return True
        sizes = dense(abs(self._matrix[:, move.columns]).max(axis=0)).ravel()
        return bool((np.abs(move.values) > sizes / 2).any(axis=1).mean() > 0.25)

    def _step(self) -> Change:
        """Raise everyone by a round amount, for a variable that has no slope."""
        numbers, span = self._numbers(), float(np.ptp(self._seen))
        is_wide = span >= 2 or span == 0 or not (self._seen % 1).any()
        size = 1 if is_wide else 10 ** np.floor(np.log10(span / 2))
        name = f"{self.name}[+{size:g}]"
        try:
            move = self.move(numbers + size, None)
            stays = ~np.isfinite(move.values).all(axis=1)
        except ValueError:  # a spline refuses the whole column
            stays = numbers + size > self._known.max()
        end = self._edit(np.where(stays, numbers, numbers + size))
        start = self._edit(numbers)
        if end is None or start is None:
            return Change(name, None, note=_UNDEFINED.format(name))
        note = (
            f"In the effect of {name}, {stays.sum()} people stay as they are, because "
            "the step would take them outside the bands or the range that was fitted."
        )
        return Change(name, end, start, note if stays.any() else "")

    def _slope(self) -> Edit | None:
        """Return the columns' slopes, or None if some row or some column has none."""
        numbers, everyone = self._numbers(), np.ones(len(self.values), dtype=bool)
        shuffled = numbers.copy()
        shuffled[self._is_known] = np.resize(
            np.random.default_rng(0).permutation(self._known), self._is_known.sum()
        )
        try:
            # All that read the variable. Means near the centre stay inside any spline.
            central = 0.01 * shuffled + 0.99 * self._known.mean()
            columns = self.move(shuffled, central).columns
            own = total = self._settled(lambda step: self._own_quotients(step, columns))
            if self.variable.ties is not None:
                total = own + self._slopes_of_peers(everyone, columns).values
        except ValueError:
            return None
        if (
            not np.isfinite(total).all()
            or not (total.any(axis=0) | own.any(axis=0)).all()
        ):
            return None
        if self.variable.ties is None:
            move = _compact(columns, own)
            return Edit(move, move)
        return Edit(
            _compact(columns, total),
            _compact(columns, own),
            lambda chosen: self._slopes_of_peers(chosen, columns),
            self.variable.ties,
        )

    def _own_quotients(self, step: float, columns: Array) -> tuple[Array, Array]:
        """Return rows × columns of difference quotients, and their rounding errors."""
        ends = [self._numbers() + side * step for side in (-1, 1)]
        found = None
        with suppress(ValueError):
            found = [dense(self._transformed(each, None)[:, columns]) for each in ends]
        # At an end of the range, stay where the terms are defined.
        if found is None or not np.isfinite(found).all():
            ends = [each.clip(self._known.min(), self._known.max()) for each in ends]
            found = [dense(self._transformed(each, None)[:, columns]) for each in ends]
        gaps = np.where(ends[1] > ends[0], ends[1] - ends[0], np.nan)[:, None]
        slopes = (found[1] - found[0]) / gaps
        # Someone whose value is missing moves as the others do.
        slopes[~self._is_known] = slopes[self._is_known].mean(axis=0)
        return slopes, np.abs(found[1]) / step

    def _slopes_of_peers(self, chosen: Array, columns: Array) -> Move:
        numbers, centre = self._numbers(), self._known.mean()
        room = min(centre - self._known.min(), self._known.max() - centre)

        def quotients(step: float) -> tuple[Array, Array]:
            def around(middle: Array) -> list[Array]:
                ends = (middle + side * step * chosen for side in (-1, 1))
                return [
                    dense(self._transformed(None, each)[:, columns]) for each in ends
                ]

            try:
                low, high = around(numbers)
            except ValueError:  # a spline of the means: draw them in from its ends
                low, high = around(numbers + (centre - numbers) * 50 * step / room)
            return (high - low) / (2 * step), np.abs(high) / step

        return Move(columns, self._settled(quotients))

    def _settled(self, quotients: Callable[[float], tuple[Array, Array]]) -> Array:
        """Shrink the step until each quotient settles. One that never does is NaN."""
        step = _FIRST_STEP * float(self._known.std() or 1.0)
        rounding = 8 * np.finfo(self._matrix.dtype).eps
        with np.errstate(all="ignore"):
            earlier = quotients(step)[0]
            slopes = np.full(earlier.shape, np.nan)
            finite = np.abs(np.nan_to_num(earlier, posinf=0, neginf=0))
            floor = np.median(finite, axis=0) + 1e-6 * finite.mean(axis=0)
            for _ in range(_MOST_SHRINKINGS):
                step /= _SHRINKING
                later, sizes = quotients(step)
                allowed = _SETTLED * (np.abs(later) + floor) + rounding * sizes
                agrees = (np.abs(later - earlier) <= allowed) & np.isfinite(later)
                slopes = np.where(np.isnan(slopes) & agrees, earlier, slopes)
                if not np.isnan(slopes).any():
                    break
                earlier = later
        return slopes


ABSORBED = (
    "The effect of {} is NaN, because the data cannot estimate it: it never varies "
    "within a group, so the fixed effects absorb it. Use random_effects."
)
_UNDEFINED = (
    "The effect of {} is NaN, because some term has no value after that change. Use "
    "spillover for a change that stays within the range that was fitted."
)


def _compact(columns: Array, slopes: Array) -> Move:
    """Keep one row if all are alike, as such slopes share their solves."""
    if np.allclose(slopes, slopes[0], rtol=1e-7, atol=0):
        return Move(columns, slopes.mean(axis=0, keepdims=True))
    return Move(columns, slopes)
