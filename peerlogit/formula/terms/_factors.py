"""A factor's values as numbers or levels, and the columns that code them."""

import copy
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from peerlogit.formula._columns import is_number, read_column
from peerlogit.formula._parsing import Declared, formulaic
from peerlogit.formula.terms._expression import Expression
from peerlogit.utils import Array, first_few

#: The code of a value that is missing, of a level that has no coefficient, and of a
#: level that the fit never saw. They index three last rows of NaN in a coding.
MISSING, IDLE, UNSEEN = -1, -2, -3


class Values(NamedTuple):
    """A factor on some rows: rows × columns of numbers, or a pandas Categorical."""

    data: Any
    suffixes: list[str]
    #: Marks the rows whose inputs were all there.
    had_inputs: Array
    #: formulaic's, which hold any contrasts.
    metadata: Any
    are_levels_declared: bool = False
    is_boolean: bool = False

    @property
    def has_levels(self) -> bool:
        return not isinstance(self.data, np.ndarray)

    @property
    def is_missing(self) -> Array:
        return self.data.codes < 0 if self.has_levels else np.isnan(self.data).any(1)


def evaluate(
    expression: Expression,
    inputs: Mapping[Hashable, Any],
    n_rows: int,
    context: Mapping[str, Any],
    state: dict[str, Any],
) -> Values:
    """Compute a factor, which is missing wherever an input that it needs is."""
    import pandas as pd

    rows, value = expression.evaluate(inputs, n_rows, context, state)
    if value is None:
        return Values(np.full((n_rows, 1), np.nan), [""], rows, None)
    value, levels = value if isinstance(value, Declared) else (value, None)
    metadata = getattr(value, "__formulaic_metadata__", None)
    columns = _columns_of(getattr(value, "__wrapped__", value), metadata)
    if any(np.shape(each) != (rows.sum(),) for each in columns.values()):
        raise ValueError(
            f"The term {expression.text} must give one value for each row."
        )
    series = [pd.Series(each) for each in columns.values()]
    is_marked = metadata is not None and metadata.kind.value == "categorical"
    if not is_marked:
        series = list(map(read_column, series))
    if not is_marked and all(map(is_number, series)):
        data = np.full((n_rows, len(series)), np.nan)
        for place, column in enumerate(series):
            data[rows, place] = column.to_numpy(float, na_value=np.nan)
        is_boolean = all(each.dtype.kind == "b" for each in series)
        return Values(data, list(columns), rows, metadata, is_boolean=is_boolean)
    if len(series) > 1 or (not is_marked and series[0].dtype.kind in "mM"):
        raise ValueError(
            f"The term {expression.text} holds times, or several columns of text. Use "
            "a number in its place, such as the days since a start, or C() for a level "
            "each."
        )
    known = pd.Categorical(series[0])
    if levels is not None:
        if extra := [each for each in known.dropna().unique() if each not in levels]:
            raise ValueError(
                f"{expression.text} has the level(s) {first_few(extra)}, which are not "
                "among those that it lists. Add them."
            )
        known = known.set_categories(levels)
    codes = np.full(n_rows, MISSING)
    codes[rows] = known.codes
    data = pd.Categorical.from_codes(codes, dtype=known.dtype)
    return Values(data, [""], rows, metadata, are_levels_declared=levels is not None)


def _columns_of(value: Any, metadata: Any) -> dict[str, Any]:
    """Split a value into columns, each under the suffix of its name."""
    if isinstance(value, dict) or hasattr(value, "columns"):
        fields = dict(value.items())
    elif np.ndim(value) == 2:
        names = getattr(metadata, "column_names", None) or range(np.shape(value)[1])
        fields = dict(zip(names, np.asarray(value).T, strict=True))
    else:
        return {"": value}
    return {
        f"[{name}]{suffix}": column
        for name, each in fields.items()
        if not str(name).startswith("__")
        for suffix, column in _columns_of(
            getattr(each, "__wrapped__", each), None
        ).items()
    }


def _plain(level: Any) -> Any:
    """Spell a level as a number or text, which any serialiser can store."""
    level = level.item() if isinstance(level, np.number | np.bool_) else level
    return level if isinstance(level, str | int | float) else str(level)


@dataclass
class Coding:
    """What a fit learned of one factor.

    ``matrices`` and ``suffixes`` hold its columns under "full", and under "reduced"
    those that are left beside an intercept. A matrix is levels × columns, or for
    numbers it lists the columns that are kept.
    """

    state: dict[str, Any]
    spans_intercept: bool
    levels: list[Any] | None = None
    #: Levels that occur only in rows that do not count, and so have no coefficient.
    idle: list[Any] = field(default_factory=list)
    matrices: dict[str, Array] = field(default_factory=dict)
    suffixes: dict[str, list[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, values: Values, state: dict[str, Any], counts: Array) -> "Coding":
        """Take the levels from the rows that count."""
        spans = getattr(values.metadata, "spans_intercept", values.has_levels)
        if not values.has_levels:
            return cls(state, spans)
        categories, codes = values.data.categories, values.data.codes
        is_used = np.isin(range(len(categories)), codes[counts])
        is_used |= values.are_levels_declared
        is_idle = np.isin(range(len(categories)), codes) & ~is_used
        used, idle = (
            list(map(_plain, categories[each])) for each in (is_used, is_idle)
        )
        return cls(state, spans, used, idle)

    def learn(self, rank: str, values: Values) -> None:
        """Find the "full" or the "reduced" columns."""
        import pandas as pd

        if rank in self.matrices:
            return
        if self.levels is None:
            dropped = f"[{values.metadata.drop_field}]" if rank == "reduced" else None
            kept = [at for at, each in enumerate(values.suffixes) if each != dropped]
            self.matrices[rank] = np.array(kept)
            self.suffixes[rank] = [values.suffixes[at] for at in kept]
            return
        # formulaic codes a table that has a row for each level.
        library, categories = formulaic(), values.data.categories
        used = categories[self._codes_of(categories) >= 0]
        column = pd.Series(pd.Categorical(used, used))
        if values.metadata is not None:
            column = library.FactorValues(column, metadata=values.metadata)
        coded = library.model_matrix(
            "1 + f" if rank == "reduced" else "0 + f",
            pd.DataFrame(index=range(len(used))),
            context={"f": column},
        )
        names = [name for name in coded.columns if name != "Intercept"]
        self.matrices[rank] = coded[names].to_numpy(float)
        self.suffixes[rank] = [name.removeprefix("f") for name in names]

    def fresh_state(self) -> dict[str, Any]:
        """Return a copy of the state, so that a transform changes nothing."""
        return copy.deepcopy(self.state)

    def codes(self, values: Values) -> Array:
        """Return each row's place among the levels, or MISSING, IDLE or UNSEEN."""
        if not values.has_levels:
            return np.where(values.is_missing, MISSING, UNSEEN)
        by_category = self._codes_of(values.data.categories)
        return np.append(by_category, MISSING)[values.data.codes]

    def _codes_of(self, categories: Any) -> Array:
        places = dict.fromkeys(self.idle, IDLE)
        places |= {level: at for at, level in enumerate(self.levels or ())}
        return np.array([places.get(_plain(each), UNSEEN) for each in categories], int)

    def columns(self, rank: str, values: Values) -> Array:
        """Return rows × columns, with NaN where the factor has no usable value."""
        matrix = self.matrices[rank]
        if self.levels is not None:
            padded = np.vstack([matrix, np.full((3, matrix.shape[1]), np.nan)])
            return padded[self.codes(values)]
        if values.is_missing.all():
            return np.full((len(values.had_inputs), len(matrix)), np.nan)
        return values.data[:, matrix]
