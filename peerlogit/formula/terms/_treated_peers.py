"""A formula's columns when some people are treated, their peer terms included."""

from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import Any

import numpy as np

from peerlogit.formula._columns import read_column
from peerlogit.formula._parsing import Parsed
from peerlogit.formula.terms._design import FormulaDesign
from peerlogit.formula.terms._inputs import Context
from peerlogit.formula.terms._peer_terms import PeerTerm
from peerlogit.network import Averager, PeerAdder, Rows
from peerlogit.utils import Array


class TreatedTerms:
    """``off`` has the people with nobody treated, and ``on`` with everybody."""

    def __init__(
        self, parsed: Parsed, design: FormulaDesign, off: Context, on: Context
    ) -> None:
        self._parsed, self._design, self._context = parsed, design, off
        self._inputs = off.inputs(parsed.sides.inputs)
        #: For each input that the treatment reaches, its column off and then on.
        self._both = {
            key: both
            for key in self._inputs
            if (both := _stacked(off, on, key)) is not None
        }
        self.ties = off.ties(self._both)
        #: For each of those that is a mean, how far each row's value jumps.
        self._jumps = {
            key: np.nan_to_num(
                np.diff(both.to_numpy(float, na_value=np.nan).reshape(2, -1), axis=0)[0]
            )
            for key, both in self._both.items()
            if isinstance(key, PeerTerm)
        }
        self.reaches_peers = np.any(
            [np.zeros(len(off.frame)), *self._jumps.values()], axis=0
        )

    def columns(self, own: Array, peers: Array) -> Any:
        """``own`` marks the treated for their own terms, ``peers`` for the means."""
        return self._table(self._mixed(own, peers))

    def nudges(self, treated: Array) -> Iterator[tuple[Any, Callable[[Array], Array]]]:
        """Yield, for each mean and layer, the columns if one more peer were treated.

        Beside them comes a function. Given what that does through each row, it shares
        those amounts out among the peers who could be that one.
        """
        context, inputs = self._context, self._mixed(treated, treated)
        rows = Rows(*context.placement[:2])
        for key, by_row in self._jumps.items():
            jumps = rows.spread(by_row)[:, None]
            for name in context.people.layers(key):
                if (gatherer := context.gatherer(key, name)) is None:
                    continue
                steps = gatherer.over_peers(jumps)[:, 0] / gatherer.n_peers.clip(1)
                means = inputs[key].copy()
                if means.ndim == 1:
                    means += rows.take(steps)
                else:
                    means[name] += rows.take(steps)
                share_out = partial(_shared_out, rows, gatherer, steps, by_row)
                yield self._table(inputs | {key: means}), share_out

    def _mixed(self, own: Array, peers: Array) -> dict[Hashable, Any]:
        inputs = dict(self._inputs)
        for key, both in self._both.items():
            is_on = peers if isinstance(key, PeerTerm) else own
            column = both.take(np.arange(len(is_on)) + len(is_on) * is_on)
            inputs[key] = self._context.input(key, column.reset_index(drop=True))
        return inputs

    def _table(self, inputs: dict[Hashable, Any]) -> Any:
        import pandas as pd

        design, n_rows = self._design, len(self._context.frame)
        matrix = design.columns(design.values(self._parsed, inputs, n_rows), n_rows)
        return pd.DataFrame(design.filled(matrix), columns=design.names)


def _stacked(off: Context, on: Context, key: Hashable) -> Any:
    """Return an input's column off and then on, or None if the two are the same."""
    import pandas as pd

    first, second = off.source(key), on.source(key)
    if first.equals(second):
        return None
    return read_column(pd.concat([first, second]))


def _shared_out(
    rows: Rows,
    gatherer: Averager | PeerAdder,
    steps: Array,
    jumps: Array,
    amounts: Array,
) -> Array:
    slopes = np.divide(
        rows.spread(amounts), steps, out=np.zeros(len(steps)), where=steps != 0
    )
    return jumps * rows.take(gatherer.transposed(slopes[:, None])[:, 0])
