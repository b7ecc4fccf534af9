"""One table behind every view of a result: text, HTML and a DataFrame."""

import html
import re
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from peerlogit.inference.results._axes import as_plain_text, new_axes, relabel
from peerlogit.inference.results._numbers import decimals_for, format_column
from peerlogit.inference.results._table_rows import (
    TEMPLATE,
    Row,
    class_in,
    labels_of_rows,
)
from peerlogit.utils import (
    RESULT_FORMAT,
    Array,
    first_few,
    optional_module,
    show,
    show_class,
    upgraded,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame
_LINE_WIDTH, _SENTENCE_WIDTH = 88, 44
CLASS_NOT_RECORDED = (
    "This result was saved by peerlogit 0.1.0, which did not record the positive "
    "class, or what is shown as missing here. Compute it again to get those."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Report(ABC):
    """A result with a row for each of ``names``, and ``notes`` under its table."""

    #: The columns whose digits the intervals do not decide.
    _IN_OTHER_UNITS: ClassVar[tuple[str, ...]] = ()

    #: Whether each class's rows set it against the first class.
    _HAS_CONTRASTS: ClassVar[bool] = False

    names: Array
    notes: tuple[str, ...]
    positive_class: object
    #: The degrees of freedom of an effect's intervals, and the classes that end its
    #: names.
    _df: int | None = None
    _classes: tuple[str, ...] = ()
    #: The fit's column of unequal weights, or "yes" where they had no name.
    _weighted_by: str | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"format": RESULT_FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgraded(self, state))

    @abstractmethod
    def _title(self) -> str: ...

    @abstractmethod
    def _columns(self) -> dict[str, Array]: ...

    @abstractmethod
    def _draw(self, ax: "Axes", chosen: Array) -> None:
        """Draw the chosen rows at the heights 0, 1, 2, ..."""

    def to_frame(self) -> "DataFrame":
        """Return the table as a pandas DataFrame."""
        pandas = optional_module("pandas", "to_frame needs pandas: pip install pandas.")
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
        caption = "<br>".join(map(html.escape, (self._heading(), *self._header())))
        return (
            f"<table><caption>{caption}</caption>"
            f"<thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table>{notes}"
        )

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        keep: str | Sequence[str] | None = None,
        drop: str | Sequence[str] | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> "Axes":
        """Draw the result on a matplotlib Axes, a new one by default, and return it.

        ``keep`` and ``drop`` choose rows, by their names or by regular expressions.
        ``labels`` renames rows and variables, as in ``regression_table``, and also
        whole axis labels and entries of the legend.
        """
        return self._plot(ax, self._shown(keep, drop), labels, self._draw)

    def _shown(
        self, keep: str | Sequence[str] | None, drop: str | Sequence[str] | None
    ) -> Array:
        is_kept = True if keep is None else self._matching(keep)
        return is_kept & ~self._matching(drop or ())

    def _plot(
        self,
        ax: "Axes | None",
        is_shown: Array,
        labels: Mapping[str, str] | None,
        draw: Callable[["Axes", Array], None],
    ) -> "Axes":
        if not len(chosen := np.flatnonzero(is_shown)):
            raise ValueError("There are no rows left to plot. Loosen keep= or drop=.")
        ax = ax or new_axes(self._height(len(chosen)))
        draw(ax, chosen)
        self._label_rows(ax, chosen, labels or {})
        relabel(ax, labels or {})
        ax.set_title(f"{ax.get_title()}\n{as_plain_text(self._outcome(), ax)}")
        ax.spines[["top", "right"]].set_visible(False)
        return ax

    def _height(self, n_rows: int) -> float:
        return min(1.8 + 0.36 * n_rows, 40)

    def _label_rows(self, ax: "Axes", chosen: Array, labels: Mapping[str, str]) -> None:
        names = self.names[chosen].tolist()
        rows = [
            Row(
                name,
                name,
                class_in(name, self._classes, is_contrast=self._HAS_CONTRASTS),
            )
            for name in names
        ]
        words = labels_of_rows(rows, labels, TEMPLATE) if labels else {}
        texts = [self._label(name, words.get(name, name)) for name in names]
        ax.set_yticks(range(len(chosen)), [as_plain_text(each, ax) for each in texts])
        ax.set_ylim(len(chosen) - 0.4, -0.7)

    def _matching(self, patterns: str | Sequence[str]) -> Array:
        matched = np.zeros(len(self.names), dtype=bool)
        for pattern in [patterns] if isinstance(patterns, str) else patterns:
            found = self.names == pattern
            if not found.any():
                with suppress(re.error):
                    found = np.array(
                        [bool(re.search(pattern, each)) for each in self.names]
                    )
            if not found.any():
                raise ValueError(
                    f"No row matches {pattern!r}. The rows are "
                    f"{first_few(self.names, 30)}."
                )
            matched |= found
        return matched

    def _label(self, name: str, label: str) -> str:
        """Complete a row's label in a plot."""
        return label

    def _header(self) -> tuple[str, ...]:
        return ()

    def _footer(self) -> tuple[str, ...]:
        return self.notes

    def _outcome(self) -> str:
        if CLASS_NOT_RECORDED in self.notes:
            return "Positive class: not recorded"
        if self.positive_class is None:
            return "For each class"
        return f"Positive class: {show_class(self.positive_class)}"

    def _heading(self) -> str:
        return f"{self._title()}. {self._outcome()}"

    def _cells(self) -> list[list[str]]:
        columns = self._columns()
        ends = [columns[name] for name in ("lower", "upper") if name in columns]
        decimals = decimals_for(np.transpose(ends)) if ends else None
        texts = [
            format_column(
                name, values, None if name in self._IN_OTHER_UNITS else decimals
            )
            for name, values in columns.items()
        ]
        rows = zip(map(str, self.names), *texts, strict=True)
        return [["", *columns], *map(list, rows)]

    def _repr_html_(self) -> str:
        return self.to_html()

    def __repr__(self) -> str:
        cells = []
        for row in self._cells():
            # A name may hold a line break, and the last column sentences.
            *first, last = (cell.replace("\n", " ") for cell in row)
            start, *rest = textwrap.wrap(last, _SENTENCE_WIDTH)
            cells += [[*first, start], *([""] * len(first) + [more] for more in rest)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        kinds = ["O", *(column.dtype.kind for column in self._columns().values())]
        kinds += ["f"] * len(widths)
        formats = [
            f"{'>' if kind in 'if' else '<'}{width}"
            for kind, width in zip(kinds, widths, strict=False)
        ]
        lines = ["  ".join(map(format, row, formats)).rstrip() for row in cells]
        notes = [textwrap.fill(note, _LINE_WIDTH) for note in self._footer()]
        return "\n".join([self._heading(), *self._header(), *lines, *notes])


def two_sided_p(z: Array, df: int | None) -> Array:
    """Return the p-value of a normal statistic, or of a t one."""
    return 2 * (ndtr(-np.abs(z)) if df is None else stdtr(df, -np.abs(z)))


def intervals(estimate: Array, error: Array, level: float, df: int | None) -> Array:
    """Return the estimate ± a quantile of the same law times its error, as ... × 2."""
    quantile = ndtri((1 + level) / 2) if df is None else stdtrit(df, (1 + level) / 2)
    return np.stack([estimate - quantile * error, estimate + quantile * error], axis=-1)


def named_ends(ends: Array, level: float) -> dict[str, Array]:
    """Give rows × 2 intervals the names that maketables has for them, such as ci95l."""
    return {f"ci{100 * level:.7g}l": ends[:, 0], f"ci{100 * level:.7g}u": ends[:, 1]}


def check_level(level: object) -> None:
    if not (isinstance(level, float | np.floating) and 0 < level < 1):
        raise ValueError(f"level must be between 0 and 1, as 0.95; got {show(level)}.")
