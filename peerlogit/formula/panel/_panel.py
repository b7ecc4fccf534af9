"""People who are known by id, in one wave or several, with a table of their ties.

Each row is a node, and each wave is a network of its own. Lags become columns of the
table, so that the estimator and the effects see ordinary covariates.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from peerlogit.estimator import read_outcomes
from peerlogit.formula._columns import (
    as_frame,
    column_names,
    merged,
    read_column,
    require_columns,
)
from peerlogit.formula._held_table import OTHER_ROWS, HeldTable, Reading
from peerlogit.formula._parsing import Parsed
from peerlogit.formula._storage import table_from_state, table_to_state
from peerlogit.formula.panel import _continuity
from peerlogit.formula.panel._adoption import (
    absent_rows,
    before_a_refusal,
    first_waves,
    is_unrecorded_step,
    refuse_turning_back,
)
from peerlogit.formula.panel._lags import History, Lagger, depth_of, has_a_mean
from peerlogit.formula.panel._ties import Ties, place_ties
from peerlogit.formula.panel._waves import Waves
from peerlogit.formula.terms._expression import Lag
from peerlogit.formula.terms._outcome import Outcome
from peerlogit.formula.terms._peer_terms import columns_behind, source_values
from peerlogit.hypergraph import (
    Hypergraph,
    as_hypergraph,
    from_groups,
    read_groups,
    rows_in,
)
from peerlogit.identity import (
    NOBODY,
    Past,
    Placement,
    RowIdentity,
    attach_rows,
    hash_column,
    hash_rows,
    is_same_network,
)
from peerlogit.model import UNKNOWN
from peerlogit.network import Averager, DirectedAverager, GroupAverager, Network, stack
from peerlogit.utils import Array, Groups, as_column, first_few, warn, warn_if_rounded

if TYPE_CHECKING:
    from pandas import DataFrame, Series

_UNSTORED = {"is_stored": False}
_SHORT_RUN = (
    "Lags are held as they were observed, so these results are short-run: they are for "
    "one wave, given those before it. For what carries over to later waves, use "
    "forecast."
)


@dataclass(frozen=True, repr=False)
class Panel(HeldTable):
    """``ties`` has each layer's table whole, as a newcomer may be in it already."""

    time: Any = None
    ties: dict[str, "DataFrame"] = field(default_factory=dict)
    absorbing: bool = False
    #: How many waves back each column of lags looks.
    depths: dict[Any, int] = field(default_factory=dict)
    #: Each person's first positive wave, if that is for good.
    adopted_in: Array | None = None
    #: Marks the rows without an outcome whose person had not adopted by a later wave.
    not_yet: Array | None = None
    #: The rows' waves and ties, where they have been worked out already.
    layout: tuple[Waves, dict[str, Ties]] | None = field(
        default=None, metadata=_UNSTORED
    )
    #: A formula, and its left side as the fit learned it, which later rows cannot move.
    left_side: tuple[str, Outcome] | None = field(default=None, metadata=_UNSTORED)
    #: In a panel that a later table has changed, the one that was fitted.
    as_fitted: "Panel | None" = field(default=None, metadata=_UNSTORED)

    @property
    def labels(self) -> list[Any]:
        return [*self.keys, *self.groups]

    @property
    def keys(self) -> list[Any]:
        """The columns that tell the rows apart."""
        return [self.id] if self.time is None else [self.id, self.time]

    @property
    def layers_in_each_wave(self) -> tuple[str, ...]:
        """Peers are those of one wave. A layer that only holds effects lasts."""
        names = [] if self.time is None else self.groups
        return tuple(str(name) for name in names if name not in self.effects_only)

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
                    is_within_wave=str(name) in self.layers_in_each_wave,
                ),
            )
            for name in self.groups
        ]
        nobody = rows_in(Hypergraph([], nodes=table.index)).network
        network = stack(layers) if layers else nobody
        return replace(
            self,
            hypergraph=as_hypergraph(
                replace(network, ids=nobody.ids, index=nobody.index)
            ),
            table=table,
            places=np.arange(len(table)),
            layout=(waves, ties),
        )

    @cached_property
    def waves(self) -> Waves:
        return (
            self.layout[0] if self.layout else Waves.of(self.table, self.id, self.time)
        )

    @cached_property
    def placed_ties(self) -> dict[str, Ties]:
        if self.layout:
            return self.layout[1]
        return {
            name: place_ties(name, each, self.waves) for name, each in self.ties.items()
        }

    @cached_property
    def lagger(self) -> Lagger:
        return Lagger(
            self.waves,
            self.rows.network,
            self.placed_ties,
            self.effects_only,
            self.layers,
        )

    def _changed(self, **changes: Any) -> "Panel":
        """Change values, but not the rows or their network."""
        return replace(self, layout=(self.waves, self.placed_ties), **changes)

    # The interface of HeldTable

    def outcome_of(self, parsed: Parsed) -> Outcome:
        if self.left_side and self.left_side[0] == parsed.formula:
            return self.left_side[1]
        return super().outcome_of(parsed)

    def find(self, data: Any) -> Array:
        require_columns(column_names(data), self.keys)
        frame, waves = self.record.read(data, self.keys), self.waves
        warn_if_rounded(as_column(frame[self.id], "the ids"), f"the column {self.id!r}")
        numbers = 0 if self.time is None else waves.find_waves(frame[self.time])
        return waves.rows_of(waves.find_persons(frame[self.id]), numbers)

    def for_fit(self, parsed: Parsed, data: Any) -> tuple["Panel", Array]:
        rows = self.find(data)
        if NOBODY in rows:
            wanted = [*parsed.columns, *self.labels]
            require_columns(column_names(data), wanted)
            panel, rows = self.on(as_frame(data, wanted).copy()), np.arange(len(rows))
        else:
            panel, rows = self._with_rows(self._columns_of(data), rows)
        outcome = panel.outcome_of(parsed)
        if self.absorbing:
            _require_two(outcome.classes)
            refuse_turning_back(panel.waves, outcome.numbers(panel.table))
        return panel._with_past(parsed, outcome, rows), rows

    def read(
        self, parsed: Parsed, data: Any, hypergraph: Groups | None, outcomes: Any
    ) -> Reading:
        if hypergraph is not None:
            raise ValueError(
                "This model knows its rows by their ids, so it takes no hypergraph=. "
                "Give a new person's ties to fit, in ties=, even before they are in "
                "the table."
            )
        rows, outcome = self.find(data), self.outcome_of(parsed)
        own = [name for name in parsed.variables if name not in parsed.sides.lags]
        require_columns(
            column_names(data), own + (self.groups if NOBODY in rows else [])
        )
        given = self._columns_of(data)
        if outcomes is not None and self._remembers_outcomes(parsed):
            given = self._with_outcomes(parsed, given, rows, outcomes)
        panel, rows = self._with_rows(given, rows)
        if panel is not self:
            if self.absorbing and outcomes is None:
                refuse_turning_back(panel.waves, outcome.numbers(panel.table))
            # A model of format 3 was fitted without deductions, and is served so too.
            new = rows[(rows >= len(self.table)) & (self.not_yet is not None)]
            panel = panel._changed(as_fitted=self)._with_past(parsed, outcome, new)
            panel._check_continuity(len(self.table), rows)
        network = panel.rows.network
        if not is_same_network(self.rows.network, network):
            fitted = self.rows.network
            network = replace(network, grown_from=(*fitted.grown_from, fitted.digest))
        identity = RowIdentity(network, rows, n_fitted=len(self.table))
        if self.time is not None:
            is_given, classes = panel.is_given(parsed), outcome.numbers(panel.table)
            classes = np.where(classes == UNKNOWN, panel.settled(), classes)
            identity = identity._replace(
                past=Past(np.where(is_given, classes, UNKNOWN), panel.settled()),
                notes=(_SHORT_RUN,) if self.depths or self.absorbing else (),
            )
        frame = panel.table[parsed.variables].iloc[rows].set_axis(given.index)
        return Reading(panel, frame, identity)

    def reread(self, parsed: Parsed, data: Any, like: Reading) -> Reading:
        own = [name for name in parsed.variables if name not in self.depths]
        require_columns(column_names(data), own)
        labels = self.record.read(
            data, [each for each in self.labels if each not in own]
        )
        if edited := self.edited_columns(labels, like.identity.nodes):
            raise ValueError(
                f"{OTHER_ROWS.format(edited[0])} To compare other groups, use forecast "
                "with baseline=."
            )
        frame = like.frame.copy()
        for name, column in self.record.read(data, own).items():
            frame[name] = column.array
        return like._replace(frame=frame)

    def among_peers(self, identity: RowIdentity) -> Placement:
        # The table has the new rows too, so every node's values are at hand.
        return attach_rows(identity._replace(n_fitted=len(self.table)))

    def averager(self, network: Network, layer: int) -> Averager:
        if (ties := self.placed_ties.get(network.layer_names[layer])) is not None:
            return DirectedAverager(ties.named)
        return GroupAverager(network, layer)

    def values_of(self, source: Hashable) -> tuple[Array, float]:
        """The mean is the fit's. None fills in where peers' lags are all unknown."""
        values = self.values_and_mean(source)[0]
        if self._depth(source):
            return values, np.nan
        return values, (self.as_fitted or self).values_and_mean(source)[1]

    def has_no_value(self, source: Hashable, nodes: Array) -> Array:
        return self.waves.ages[self.waves.numbers[nodes]] < self._depth(source)

    def _depth(self, source: Hashable) -> int:
        return max(
            (self.depths.get(each, 0) for each in columns_behind(source)), default=0
        )

    @property
    def has_adopted(self) -> Array:
        """Mark the rows that are bound to be positive, as an earlier one was."""
        if self.adopted_in is None:
            return np.zeros(len(self.table), dtype=bool)
        return self.adopted_in[self.waves.persons] < self.waves.numbers

    def settled(self) -> Array:
        not_yet = False if self.not_yet is None else self.not_yet
        return np.select([self.has_adopted, not_yet], [1, 0], UNKNOWN)

    def is_given(self, parsed: Parsed) -> Array:
        is_given = self.lacks_a_lag(parsed)
        if not self.absorbing:
            return is_given
        classes = self.outcome_of(parsed).numbers(self.table)
        is_settled = self.settled() != UNKNOWN
        return is_given | is_settled | is_unrecorded_step(self.waves, classes)

    @property
    def notes(self) -> list[str]:
        notes = [note for each in self.placed_ties.values() for note in each.notes]
        if self.absent is not None:
            notes.append(
                f"In {len(self.absent)} waves for which they have no row, people stay "
                "as peers in their last groups, as it is known whether they had "
                "adopted."
            )
        return notes

    def __getstate__(self) -> dict[str, Any]:
        ties = {name: table_to_state(each) for name, each in self.ties.items()}
        return super().__getstate__() | {"ties": ties}

    def __setstate__(self, state: dict[str, Any]) -> None:
        ties = {name: table_from_state(each) for name, each in state["ties"].items()}
        super().__setstate__(state | {"ties": ties})

    # Other rows, and lags

    def _columns_of(self, data: Any) -> "DataFrame":
        """Read those of a table's columns that are held, and are no lags."""
        held = [name for name in self.table.columns if name not in self.depths]
        return self.record.read(data, held)

    def _remembers_outcomes(self, parsed: Parsed) -> bool:
        """Tell whether one wave's outcomes bear on the next."""
        sides = parsed.sides
        return self.absorbing or any(map(sides.reads_outcome, sides.lags))

    def _with_outcomes(
        self, parsed: Parsed, frame: "DataFrame", rows: Array, outcomes: Any
    ) -> "DataFrame":
        """Write ``outcomes=`` into the table, from where the later waves read them."""
        import pandas as pd

        name, classes = parsed.sides.outcome.bare, self.outcome_of(parsed).classes
        numbers = read_outcomes(outcomes, "outcomes", len(frame), classes)
        told = np.flatnonzero(numbers != UNKNOWN)
        if name is None:
            if len(told) and frame[self.time].nunique() > 1:
                warn(
                    f"The outcome is {parsed.sides.outcome.text}, so outcomes= does "
                    "not reach the lags of later waves. Put its columns in the table."
                )
            return frame
        held = self.table[[name]].reset_index(drop=True).reindex(rows)
        column = frame[[name]] if name in frame.columns else held
        values = self.record[name].read(pd.Series(classes[numbers[told]]))
        frame = frame.copy()
        frame[name] = merged(column, values.to_frame(name), told)[name].array
        return frame

    def _with_rows(self, frame: "DataFrame", rows: Array) -> tuple["Panel", Array]:
        """Let a table's values replace those held, and add its new rows at the end."""
        held, is_new = self.table.drop(columns=list(self.depths)), rows == NOBODY
        if np.bincount(rows[~is_new]).max(initial=0) > 1:
            Waves.of(frame, self.id, self.time)  # which names the repeat
        edited = self.edited_columns(frame.drop(columns=self.keys), rows)
        if not (edited or is_new.any()):
            return self, rows
        rows = rows.copy()
        rows[is_new] = len(held) + self._ranks(frame[is_new])
        table = merged(held, frame, rows)
        if not is_new.any() and not set(edited) & set(self.groups):
            return self._changed(table=table.set_axis(held.index), depths={}), rows
        panel = replace(self, depths={}).on(table)
        if (np.diff(panel.waves.find_waves(self.waves.labels)) <= 0).any():
            raise ValueError(
                f"With this table's waves, those of the fit lose their order. Give "
                f"{self.time!r} as an ordered category that lists them all."
            )
        return panel, rows

    def _ranks(self, new: "DataFrame") -> Array:
        """Order new rows by person and wave, so that their order changes no draw."""
        persons = self.waves.find_persons(new[self.id])
        keys = [] if self.time is None else [hash_column(new[self.time])]
        order = np.lexsort([*keys, np.where(persons < 0, len(self.table), persons)])
        return np.argsort(order)

    def _with_past(self, parsed: Parsed, outcome: Outcome, read: Array) -> "Panel":
        """Add the lags, and what an adoption implies.

        ``read`` has the rows that are fitted, or in a later table the new ones. Only
        these say that someone had not adopted earlier, and only of rows that no earlier
        call has judged. So a held-out outcome never reaches back into its own past.
        """
        panel = self._changed(
            table=self.table.drop(columns=list(self.depths)), depths={}
        )
        if self.absorbing:
            panel = panel._with_adoptions(outcome, read)
        lags, table, signs = parsed.sides.lags, panel.table.copy(deep=False), None
        if len(outcome.classes) == 2 and self._remembers_outcomes(parsed):
            classes = read_outcomes(
                outcome.of(table), "the outcome", len(table), outcome.classes
            )
            classes = np.where(classes == UNKNOWN, panel.settled(), classes)
            signs = np.where(classes == UNKNOWN, np.nan, classes)[:, None]
        since = None if panel.adopted_in is None else panel.adopted_in[:, None]
        for name in lags:
            origin = parsed.sides.origin_of(name)
            if signs is not None and origin == parsed.sides.outcome.bare:
                table[name] = panel.lagger.in_all_waves(
                    name, lags, History(signs, since)
                )
            else:
                table[name] = panel._lag_of(read_column(table[origin]), name, lags)
        depths = {name: depth_of(name, lags) for name in lags}
        return panel._changed(
            table=table, depths=depths, left_side=(parsed.formula, outcome)
        )

    def _with_adoptions(self, outcome: Outcome, read: Array) -> "Panel":
        panel, table = self, self.table
        is_read = np.bincount(read, minlength=len(table)) > 0
        classes = outcome.numbers(table)
        if self._peer_layers:
            more = absent_rows(
                table[self.labels], self.waves, classes, is_read, self.time
            )
            if len(more):
                absent = len(table) + np.arange(len(more))
                longer = merged(table, more, absent).set_axis(
                    _lengthened(table.index, len(more))
                )
                earlier = [] if self.absent is None else [self.absent]
                panel = replace(self, absent=np.concatenate([*earlier, absent])).on(
                    longer
                )
        waves, padding = panel.waves, (0, len(panel.table) - len(table))
        not_yet = before_a_refusal(waves, np.pad(is_read & (classes == 0), padding))
        not_yet &= np.pad(classes == UNKNOWN, padding, constant_values=True)
        if self.not_yet is not None:
            count = len(self.not_yet)
            not_yet[:count] = self.not_yet & (classes[:count] == UNKNOWN)
        adopted_in = first_waves(waves, np.pad(classes == 1, padding))
        return panel._changed(adopted_in=adopted_in, not_yet=not_yet)

    @property
    def _peer_layers(self) -> list[int]:
        """The layers that are there for more than their effects."""
        names = self.rows.network.layer_names if self.ties or self.groups else ()
        return [at for at, name in enumerate(names) if name not in self.effects_only]

    def _check_continuity(self, n_held: int, rows: Array) -> None:
        if rows.max() < n_held:
            return
        waves = self.waves
        if self.depths or self.absorbing:
            _continuity.warn_of_other_steps(waves, n_held, rows)
        if self.depths:
            _continuity.warn_of_strangers(waves, n_held, rows)
        _continuity.warn_of_absent_peers(
            waves, n_held, rows, self.rows.network, self._peer_layers
        )
        for name, ties in self.placed_ties.items():
            _continuity.warn_of_people_without_ties(waves, n_held, name, ties)

    def _lag_of(
        self, column: "Series", name: Hashable, lags: dict[Hashable, Lag]
    ) -> Any:
        if not has_a_mean(name, lags):  # so it keeps its type: follow the rows' numbers
            rows = self.lagger.in_all_waves(
                name, lags, History(np.arange(len(column), dtype=float)[:, None])
            )
            return column.reindex(np.nan_to_num(rows, nan=NOBODY).astype(np.intp)).array
        numbers = source_values(column.name, {column.name: column}, len(column))
        values = numbers.to_numpy(float, na_value=np.nan)
        return self.lagger.in_all_waves(name, lags, History(values[:, None]))

    def lacks_a_lag(self, parsed: Parsed) -> Array:
        """Mark the rows that come too early for a lag, or whose own is unknown."""
        own = [key for key in parsed.sides.inputs if key in self.depths]
        is_early = self.waves.ages[self.waves.numbers] < max(
            self.depths.values(), default=0
        )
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


def _require_two(classes: Array) -> None:
    if len(classes) != 2:
        raise ValueError(
            "absorbing=True needs two classes, but the outcome has "
            f"{first_few(classes)}. Recode it to not yet and adopted."
        )


def _lengthened(index: Any, count: int) -> Any:
    """Add labels that no table has, or else number all the rows afresh."""
    import pandas as pd

    if index.dtype.kind == "i":
        return index.append(pd.Index(min(index.min(), 0) - 2**40 - np.arange(count)))
    if index.inferred_type == "string":
        return index.append(
            pd.Index([f"(no row, {len(index) + at})" for at in range(count)])
        )
    return pd.RangeIndex(len(index) + count)
