"""One table behind every view of a result: text, HTML and a DataFrame."""

import html
import importlib
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from peerlogit._messages import show
from peerlogit._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame
_LINE_WIDTH, _SENTENCE_WIDTH = 88, 44


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Report(ABC):
    """A result with a row for each of ``names``, and ``notes`` under its table."""

    names: Array
    notes: tuple[str, ...]
    positive_class: object

    @abstractmethod
    def _title(self) -> str: ...

    @abstractmethod
    def _columns(self) -> dict[str, Array]: ...

    @abstractmethod
    def _draw(self, ax: "Axes", rows: Sequence[int]) -> None: ...

    def to_frame(self) -> "DataFrame":
        """Return the table as a pandas DataFrame."""
        pandas = _optional("pandas", "to_frame needs pandas: pip install pandas.")
        frame = pandas.DataFrame(self._columns(), index=self.names)
        frame.attrs.update(positive_class=self.positive_class, notes=self.notes)
        return frame

    def to_html(self) -> str:
        """Return the table as HTML, with every name escaped."""
        header, *body = [list(map(html.escape, row)) for row in self._cells()]
        head = "".join(f"<th>{cell}</th>" for cell in header)
        rows = "".join(
            f"<tr><th>{name}</th>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>"
            for name, *cells in body
        )
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._footer())
        return (
            f"<table><caption>{html.escape(self._heading())}</caption>"
            f"<thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table>{notes}"
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the result on a matplotlib Axes, a new one by default, and return it."""
        if ax is None:
            pyplot = _optional(
                "matplotlib.pyplot",
                "plot needs matplotlib: install peerlogit's 'plot' extra.",
            )
            height = min(1.6 + 0.36 * len(self.names), 40)
            _, ax = pyplot.subplots(figsize=(7.5, height), layout="constrained")
        rows = range(len(self.names))
        self._draw(ax, rows)
        ax.set_yticks(rows, [_as_plain_text(name, ax) for name in self.names])
        ax.set_title(f"{ax.get_title()}\n{_as_plain_text(self._outcome(), ax)}")
        ax.set_ylim(len(rows) - 0.4, -0.7)
        ax.spines[["top", "right"]].set_visible(False)
        return ax

    def _footer(self) -> tuple[str, ...]:
        return self.notes

    def _outcome(self) -> str:
        return f"Positive class: {show(self.positive_class)}"

    def _heading(self) -> str:
        return f"{self._title()}. {self._outcome()}"

    def _cells(self) -> list[list[str]]:
        columns = self._columns()
        rows = zip(self.names, *columns.values(), strict=True)
        return [["", *columns], *([_format(value) for value in row] for row in rows)]

    def _repr_html_(self) -> str:
        return self.to_html()

    def __repr__(self) -> str:
        cells = []
        for *first, last in self._cells():  # the last column may hold sentences
            start, *rest = textwrap.wrap(last, _SENTENCE_WIDTH)
            cells += [[*first, start], *([""] * len(first) + [more] for more in rest)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        kinds = ["O", *(column.dtype.kind for column in self._columns().values())]
        formats = [
            f"{'>' if kind in 'if' else '<'}{width}"
            for kind, width in zip(kinds, widths, strict=True)
        ]
        lines = ["  ".join(map(format, row, formats)).rstrip() for row in cells]
        notes = [textwrap.fill(note, _LINE_WIDTH) for note in self._footer()]
        return "\n".join([self._heading(), *lines, *notes])


def two_sided_p(z: Array, df: int | None) -> Array:
    """Return the p-value of a normal statistic, or of a t one."""
    return 2 * (ndtr(-np.abs(z)) if df is None else stdtr(df, -np.abs(z)))


def intervals(estimate: Array, error: Array, level: float, df: int | None) -> Array:
    """Return the estimate ± a quantile of the same law times its error, as ... × 2."""
    quantile = ndtri((1 + level) / 2) if df is None else stdtrit(df, (1 + level) / 2)
    return np.stack([estimate - quantile * error, estimate + quantile * error], axis=-1)


def _as_plain_text(text: str, ax: "Axes") -> str:
    """Escape dollar signs. Turning maths off is forgotten when ticks are remade."""
    return text.replace("$", r"\$") if ax.title.get_parse_math() else text


def _format(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    if value != 0 and not 1e-3 <= abs(value) < 1e7:
        return f"{value:.2e}"
    return f"{value + 0.0:.{4 if abs(value) < 100 else 1}f}"


def _optional(module: str, advice: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(advice) from error
