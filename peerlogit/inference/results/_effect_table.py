"""The table of a result whose rows have one or more effects, each with an interval."""

from abc import abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from peerlogit.inference.results._numbers import (
    decimals_for,
    format_column,
    interval_texts,
)
from peerlogit.inference.results._report import (
    Report,
    intervals,
    named_ends,
    two_sided_p,
)
from peerlogit.utils import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: For each kind of effect, its values and their rows × 2 intervals.
Parts: TypeAlias = dict[str, tuple[Array, Array]]


class EffectTable(Report):
    """A result that ``regression_table`` can set beside others."""

    level: float

    @abstractmethod
    def _parts(self) -> Parts:
        """Return the kinds of effect that are shown."""

    def _numbers_by_kind(self, levels: Iterable[float]) -> dict[str, dict[str, Array]]:
        """Return each kind's columns for maketables, with intervals at these levels."""
        unit, found = intervals(np.zeros(()), np.ones(()), self.level, self._df)[1], {}
        for kind, (values, ends) in self._parts().items():
            errors = (ends[:, 1] - values) / unit
            z = values / np.where(errors > 0, errors, np.nan)
            found[kind] = {
                "b": values,
                "se": errors,
                "t": z,
                "p": two_sided_p(z, self._df),
            }
            for level in levels:
                found[kind] |= named_ends(
                    intervals(values, errors, level, self._df), level
                )
        return found

    def _cells_of(self, parts: Parts) -> list[list[str]]:
        """Set each interval beside its effect, which reads better than ten columns."""
        decimals = decimals_for(np.vstack([ends for _, ends in parts.values()]))
        columns = []
        for name, (values, ends) in parts.items():
            texts = (
                format_column(name, values, decimals),
                interval_texts(name, ends, decimals),
            )
            cells = [" ".join(pair).strip() for pair in zip(*texts, strict=True)]
            columns.append([name, *cells])
        return [list(row) for row in zip(["", *self.names], *columns, strict=True)]


def columns_of(parts: Parts, **between: Array) -> dict[str, Array]:
    """Return the values, then any further columns, and then the intervals."""
    columns = {name: values for name, (values, _) in parts.items()} | between
    for name, (_, ends) in parts.items():
        columns |= end_columns(ends, f"{name}_")
    return columns


def end_columns(ends: Array, prefix: str = "") -> dict[str, Array]:
    """Name the two columns of rows × 2 intervals."""
    return {f"{prefix}lower": ends[:, 0], f"{prefix}upper": ends[:, 1]}


def draw_bars(ax: "Axes", values: Array, ends: Array, colours: Array) -> None:
    """Draw totals as bars from 0, with their intervals."""
    rows = range(len(values))
    ax.barh(rows, values, 0.6, color=colours.tolist())
    ax.hlines(rows, ends[:, 0], ends[:, 1], colors="k")
    ax.axvline(0, color="0.6", linewidth=1)
