"""People who are known by id, in one wave or several, with a table of their ties.

Each row is a node, and each wave is a network of its own. Lags become columns of the
table, so that the estimator and the effects see ordinary covariates.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from peerlogit.formula._columns import (
    as_frame,
    column_names,
    is_number,
    merged,
    read_column,
    require_columns,
)
from peerlogit.formula._parsing import Parsed
from peerlogit.formula._people import People, Reading
from peerlogit.formula._storage import table_from_state, table_to_state
from peerlogit.formula.panel._lags import NEVER, Lagger, Past, depth_of, has_a_mean
from peerlogit.formula.panel._ties import Ties, place_ties
from peerlogit.formula.panel._waves import Waves
from peerlogit.formula.terms._expression import Lag
from peerlogit.formula.terms._outcome import left_side
from peerlogit.hypergraph import Hypergraph, from_groups, read_groups
from peerlogit.identity import (
    NOBODY,
    Placement,
    Request,
    hash_column,
    hash_rows,
    settle,
)
from peerlogit.network import Averager, DirectedAverager, Network, stack
from peerlogit.utils import Array, Groups, factorize, first_few, show

if TYPE_CHECKING:
    from pandas import DataFrame, Series

_SHORT_RUN = (
    "Lags are held as they were observed, so these results are short-run: they are for "
    "one wave, given those before it. For what carries over to later waves, use "
    "forecast."
)


@dataclass(frozen=True, repr=False)
class Panel(People):
    """``ties`` has each layer's table whole, as a newcomer may be in it already."""

    id: Any = None
    time: Any = None
    ties: dict[str, "DataFrame"] = field(default_factory=dict)
    absorbing: bool = False
    #: How many waves back each column of lags looks.
    depths: dict[Any, int] = field(default_factory=dict)
    #: Each person's first positive wave, if that is for good.
    adopted_in: Array | None = None

    @property
    def labels(self) -> list[Any]:
        return [*self.keys, *self.groups]

    @property
    def keys(self) -> list[Any]:
        """The columns that tell the rows apart."""
        return [self.id] if self.time is None else [self.id, self.time]

    def on(self, table: "DataFrame") -> "Panel":
        """Return the same design on a table, with that table's network."""
        table = table if table.index.is_unique else table.reset_index(drop=True)
        waves = Waves.of(table, self.id, self.time)
        ties = {name: place_ties(name, each, waves) for name, each in self.ties.items()}
        layers = [(name, each.network) for name, each in ties.items()]
        layers += [
            (
                name,
                _groups(
                    table[name],
                    waves,
                    is_within_wave=name not in self.effects_only
                    and self.time is not None,
                ),
            )
            for name in self.groups
        ]
        nobody = Hypergraph([], nodes=table.index)._rows.network
        network = stack(layers) if layers else nobody
        panel = replace(
            self,
            hypergraph=Hypergraph._of(
                replace(network, ids=nobody.ids, index=nobody.index)
            ),
            table=table,
            places=np.arange(len(table)),
        )
        vars(panel).update(waves=waves, placed_ties=ties)
        return panel

    @cached_property
    def waves(self) -> Waves:
        return Waves.of(self.table, self.id, self.time)

    @cached_property
    def placed_ties(self) -> dict[str, Ties]:
        return {
            name: place_ties(name, each, self.waves) for name, each in self.ties.items()
        }

    @cached_property
    def lagger(self) -> Lagger:
        return Lagger(self)

    def _changed(self, **changes: Any) -> "Panel":
        """Change values, but not the rows or their network."""
        panel = replace(self, **changes)
        vars(panel).update(waves=self.waves, placed_ties=self.placed_ties)
        return panel

    # The interface of People

    def find(self, data: Any) -> Array:
        require_columns(column_names(data), self.keys)
        frame, waves = as_frame(data, self.keys), self.waves
        numbers = (
            np.zeros(len(frame), int)
            if self.time is None
            else waves.find_waves(frame[self.time])
        )
        return waves.rows_of(waves.find_persons(frame[self.id]), numbers)

    def for_fit(self, parsed: Parsed, data: Any) -> tuple["Panel", Array]:
        rows = self.find(data)
        if NOBODY in rows:
            wanted = [*parsed.columns, *self.labels]
            require_columns(column_names(data), wanted)
            panel, rows = self.on(as_frame(data, wanted).copy()), np.arange(len(rows))
        else:
            panel, rows = self._with_rows(data, rows)
        return panel._with_lags(parsed), rows

    def read(self, parsed: Parsed, data: Any, hypergraph: Groups | None) -> Reading:
        if hypergraph is not None:
            raise ValueError(
                "This model knows its rows by their ids, so it takes no hypergraph=. "
                "Give a new person's ties to fit, in ties=, even before they are in "
                "the table."
            )
        rows = self.find(data)
        own = [name for name in parsed.variables if name not in parsed.sides.lags]
        require_columns(
            column_names(data), own + (self.groups if NOBODY in rows else [])
        )
        panel, rows = self._with_rows(data, rows)
        panel = panel if panel is self else panel._with_lags(parsed)
        frame = (
            panel.table[parsed.variables].iloc[rows].set_axis(as_frame(data, []).index)
        )
        request = Request(panel.rows.network, rows, n_fitted=len(self.table))
        if self.time is not None:
            lacks_lag = panel.lacks_a_lag(parsed)
            request = request._replace(
                is_given=lacks_lag[rows],
                is_certain=panel.is_certain[rows] if self.absorbing else None,
                notes=(_SHORT_RUN,) if self.depths or self.absorbing else (),
            )
        return Reading(panel, frame, request)

    def reread(self, parsed: Parsed, data: Any, like: Reading) -> Reading:
        own = [name for name in parsed.variables if name not in self.depths]
        require_columns(column_names(data), own)
        for name, column in as_frame(data, self.labels).items():
            was = self.table[name].iloc[like.request.nodes]
            if name not in own and (hash_column(column) != hash_column(was)).any():
                raise ValueError(
                    f"The column {name!r} differs between the two tables. Pass the "
                    "same rows in the same order. To compare other groups, use "
                    "forecast with baseline=."
                )
        frame = like.frame.copy()
        for name, column in as_frame(data, own).items():
            frame[name] = column.array
        return like._replace(frame=frame)

    def among_peers(self, request: Request) -> Placement:
        return settle(request)

    def averager(self, network: Network, layer: int) -> Averager:
        if (ties := self.placed_ties.get(network.layer_names[layer])) is not None:
            return DirectedAverager(ties.named)
        return super().averager(network, layer)

    def values_of(self, name: Any) -> tuple[Array, float]:
        """Let nothing fill in for a row whose peers' lags are all unknown."""
        values, typical = super().values_of(name)
        return values, np.nan if name in self.depths else typical

    def has_no_value(self, name: Any, nodes: Array) -> Array:
        return self.waves.numbers[nodes] < self.depths.get(name, 0)

    @property
    def is_certain(self) -> Array:
        if self.adopted_in is None:
            return super().is_certain
        return self.adopted_in[self.waves.persons] < self.waves.numbers

    @property
    def notes(self) -> list[str]:
        return [note for each in self.placed_ties.values() for note in each.notes]

    def count(self, rows: Array) -> tuple[int, int]:
        """Return the numbers of people and of waves among some rows."""
        waves = self.waves
        return len(np.unique(waves.persons[rows])), len(np.unique(waves.numbers[rows]))

    def __getstate__(self) -> dict[str, Any]:
        ties = {name: table_to_state(each) for name, each in self.ties.items()}
        return super().__getstate__() | {"ties": ties}

    def __setstate__(self, state: dict[str, Any]) -> None:
        ties = {name: table_from_state(each) for name, each in state["ties"].items()}
        super().__setstate__(state | {"ties": ties})

    # Other rows, and lags

    def _with_rows(self, data: Any, rows: Array) -> tuple["Panel", Array]:
        """Let a table's values replace those held, and add its new rows at the end."""
        held = self.table.drop(columns=list(self.depths))
        frame, is_new = as_frame(data, held.columns.tolist()), rows == NOBODY
        if np.bincount(rows[~is_new]).max(initial=0) > 1:
            Waves.of(frame, self.id, self.time)  # which names the repeat
        edited = [
            name
            for name, column in frame.drop(columns=self.keys).items()
            if (
                hash_column(column)[~is_new]
                != hash_column(held[name].iloc[rows[~is_new]])
            ).any()
        ]
        if not (edited or is_new.any()):
            return self, rows
        rows = np.where(is_new, len(held) - 1 + np.cumsum(is_new), rows)
        table = merged(held, frame, rows)
        if not is_new.any() and not set(edited) & set(self.groups):
            return self._changed(table=table.set_axis(held.index), depths={}), rows
        panel, network = replace(self, depths={}).on(table), self.rows.network
        grown = replace(
            panel.rows.network, grown_from=(*network.grown_from, network.digest)
        )
        return panel._changed(hypergraph=Hypergraph._of(grown)), rows

    def _with_lags(self, parsed: Parsed) -> "Panel":
        lags, table = parsed.sides.lags, self.table.drop(columns=list(self.depths))
        outcome = parsed.sides.outcome
        adopted_in, signs = None, None
        if self.absorbing or outcome.bare in map(parsed.sides.origin_of, lags):
            signs = _two_classes(left_side(parsed, table, {}), required=self.absorbing)
        if self.absorbing and signs is not None:
            adopted_in = _first_positive_waves(signs, self.waves)
            signs[adopted_in[self.waves.persons] < self.waves.numbers] = 1
        columns = {}
        for name in lags:
            origin = parsed.sides.origin_of(name)
            if signs is not None and origin == outcome.bare:
                since = None if adopted_in is None else adopted_in[:, None]
                columns[name] = self.lagger.in_all_waves(
                    name, lags, Past(signs[:, None], since)
                )
            else:
                columns[name] = self._lag_of(read_column(table[origin]), name, lags)
        for name, values in columns.items():
            table[name] = values
        depths = {name: depth_of(name, lags) for name in lags}
        return self._changed(table=table, depths=depths, adopted_in=adopted_in)

    def _lag_of(
        self, column: "Series", name: Hashable, lags: dict[Hashable, Lag]
    ) -> Any:
        if not has_a_mean(name, lags):  # so it keeps its type: follow the rows' numbers
            rows = self.lagger.in_all_waves(
                name, lags, Past(np.arange(len(column), dtype=float)[:, None])
            )
            return column.reindex(np.nan_to_num(rows, nan=NOBODY).astype(np.intp)).array
        if not is_number(column):
            raise ValueError(
                f"peer_mean needs numbers, but {column.name!r} has levels. Encode it "
                "first."
            )
        values = column.to_numpy(float, na_value=np.nan)
        return self.lagger.in_all_waves(name, lags, Past(values[:, None]))

    def lacks_a_lag(self, parsed: Parsed) -> Array:
        """Mark the rows that come too early for a lag, or whose own is unknown."""
        own = [key for key in parsed.sides.inputs if key in self.depths]
        is_early = self.waves.numbers < max(self.depths.values(), default=0)
        return is_early | self.table[own].isna().to_numpy().any(axis=1)


def _groups(column: "Series", waves: Waves, *, is_within_wave: bool) -> Network:
    import pandas as pd

    if not is_within_wave:
        return from_groups(column.reset_index(drop=True), None)
    # A hash names a group in a wave alike, whatever other rows the table has.
    codes, names = read_groups(column, str(column.name))
    hashes = (
        np.append(hash_column(names), np.uint64(0))[codes],
        hash_column(waves.labels)[waves.numbers],
    )
    labels = pd.arrays.IntegerArray(
        (hash_rows(hashes) >> np.uint64(12)).astype(np.int64), codes < 0
    )
    return from_groups(pd.Series(labels), None)


def _two_classes(outcomes: "Series", *, required: bool) -> Array | None:
    """Return 1 for positive, 0 for negative and NaN, if there are two classes."""
    codes, classes = factorize(outcomes, "the outcome")
    if len(classes) == 2:
        return np.append(classes == max(classes), np.nan)[codes]
    if required:
        raise ValueError(
            "absorbing=True needs two classes, but the outcome has "
            f"{first_few(classes)}. Recode it to not yet and adopted."
        )
    return None


def _first_positive_waves(signs: Array, waves: Waves) -> Array:
    first, is_positive = np.full(len(waves.ids), NEVER), signs == 1
    np.minimum.at(first, waves.persons[is_positive], waves.numbers[is_positive])
    back = np.flatnonzero((signs == 0) & (first[waves.persons] < waves.numbers))
    if len(back):
        person = waves.persons[back[0]]
        raise ValueError(
            "With absorbing=True nobody can turn back, but the person "
            f"{show(waves.ids[person])} is positive in the wave "
            f"{show(waves.labels[first[person]])} and not in "
            f"{show(waves.labels[waves.numbers[back[0]]])}. In all, {len(back)} row(s) "
            "turn back. Correct them, or leave absorbing out and use a lag of the "
            "outcome. The positive class is the second in sorted order."
        )
    return first
