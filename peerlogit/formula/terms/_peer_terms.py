"""``peer_mean`` and ``peer_sum``: what each person gives, gathered over their peers."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from peerlogit.formula._columns import is_number, read_column

if TYPE_CHECKING:
    from pandas import Series

    from peerlogit.formula.terms._expression import Expression


@dataclass(frozen=True)
class Computed:
    """What each peer gives, where that is no plain column: ``z * early``, or ``1``."""

    text: str
    expression: "Expression" = field(compare=False)
    #: Everything but the columns that it may name.
    scope: Mapping[str, Any] = field(compare=False)

    def __str__(self) -> str:
        return self.text


class PeerTerm(NamedTuple):
    """An input that is computed from the network. No layer means each of them.

    ``source`` is a column's name, or else ``Computed``.
    """

    source: Hashable
    layer: str | None
    is_sum: bool = False

    @property
    def function(self) -> str:
        return "peer_sum" if self.is_sum else "peer_mean"


def columns_behind(key: Hashable) -> list[Hashable]:
    """List the table's columns that an input, or a peer term's source, comes from."""
    source = key.source if isinstance(key, PeerTerm) else key
    return source.expression.inputs if isinstance(source, Computed) else [source]


def source_values(source: Hashable, table: Any, n_rows: int) -> "Series":
    """Return what each row gives its peers. ``table`` maps names to columns."""
    import pandas as pd

    if not isinstance(source, Computed):
        return _require_numbers(source, read_column(table[source]))
    columns = {name: read_column(table[name]) for name in columns_behind(source)}
    rows, value = source.expression.evaluate(columns, n_rows, source.scope, {})
    values = np.full(n_rows, np.nan)
    if value is not None:
        if np.shape(value) != (rows.sum(),) and (columns or np.ndim(value)):
            raise ValueError(f"Over peers, {source} must give one value for each row.")
        found = _require_numbers(source, read_column(pd.Series(value)))
        values[rows] = found.to_numpy(float, na_value=np.nan)
    return pd.Series(values)


def _require_numbers(source: Hashable, column: "Series") -> "Series":
    if not is_number(column):
        raise ValueError(
            f"peer_mean and peer_sum need numbers, but {str(source)!r} has levels. "
            "Take one level at a time, as in peer_mean(job == 'farm')."
        )
    return column
