"""Lags and peers' means, nested in any order, computed for one wave at a time.

Values are a wave's rows × histories. The observed table is one history, and a forecast
has many.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from peerlogit.formula.panel._ties import Ties
from peerlogit.formula.panel._waves import Waves, split_by
from peerlogit.formula.terms._expression import Lag
from peerlogit.formula.terms._peer_terms import PeerTerm, columns_behind
from peerlogit.identity import NOBODY
from peerlogit.network import (
    Averager,
    DirectedAverager,
    GroupAverager,
    Network,
    mean_or_sum,
    with_edges,
)
from peerlogit.utils import Array, Matrix, first_few


@dataclass(frozen=True)
class History:
    """One column of the user's, as all rows × histories, with NaN where it is unknown.

    For an adoption, ``adopted_in`` has each person's first positive wave, or NEVER.
    """

    values: Array
    adopted_in: Array | None = None


@dataclass(frozen=True)
class Lagger:
    """Follows the people of a panel, and their peers, back through its waves.

    ``network`` has a node for each row. ``layers`` names those that a mean is taken in.
    """

    waves: Waves
    network: Network
    ties: dict[str, Ties]
    effects_only: tuple[str, ...]
    layers: Callable[[PeerTerm], list[str]]
    _averagers: dict[tuple[str, int], Averager] = field(default_factory=dict)

    def in_wave(
        self, key: Hashable, wave: int, lags: dict[Hashable, Lag], past: History
    ) -> Array:
        """Compute an input from the column that it comes from."""
        waves = self.waves
        rows = waves.rows_by_wave[wave]
        if depth_of(key, lags) > waves.ages[wave]:
            return np.full((len(rows), past.values.shape[1]), np.nan)
        if isinstance(key, PeerTerm):
            return self.gather(key, wave, self.in_wave(key.source, wave, lags, past))
        if key not in lags:
            return past.values[rows]
        source, k = lags[key]
        earlier = waves.rows_of(waves.persons[rows], wave - k)
        values = self.in_wave(source, wave - k, lags, past)
        values = values.take(waves.places[earlier], axis=0, mode="clip")
        values[earlier == NOBODY] = np.nan
        if (
            past.adopted_in is not None
            and source not in lags
            and not isinstance(source, PeerTerm)
        ):
            had_adopted = past.adopted_in[waves.persons[rows]] <= wave - k
            values[had_adopted] = 1  # whether or not they had a row then
        return values

    def gather(self, key: PeerTerm, wave: int, values: Array) -> Array:
        """Take what a wave's rows give, and return what each has from their peers."""
        averager = self._averager(self._only_layer(key), wave)
        return mean_or_sum(averager, is_sum=key.is_sum).over_peers(values)

    def in_all_waves(
        self, key: Hashable, lags: dict[Hashable, Lag], past: History
    ) -> Array:
        """Return a lag's value for every row of the panel, in one history."""
        values = np.empty(len(past.values))
        for wave, rows in enumerate(self.waves.rows_by_wave):
            values[rows] = self.in_wave(key, wave, lags, past)[:, 0]
        return values

    def _only_layer(self, key: PeerTerm) -> str:
        first, *others = self.layers(key)
        if others:
            raise ValueError(
                f"Inside lag, {key.function} takes one layer, but there are "
                f"{first_few([first, *others])}. Name one, as in "
                f"lag({key.function}({key.source}, {first!r}))."
            )
        return first

    def _averager(self, name: str, wave: int) -> Averager:
        if (name, wave) not in self._averagers:
            if name in self.ties:
                named = self.ties[name].named[self.waves.rows_by_wave[wave]]
                found: Averager = DirectedAverager(
                    _within_wave(named, self.waves, wave)
                )
            else:
                layer = self.network.layer_names.index(name)
                found = GroupAverager(self._parts(wave), layer)
            self._averagers[name, wave] = found
        return self._averagers[name, wave]

    @cached_property
    def _parts(self) -> Callable[[int], Network]:
        is_within = ~np.isin(self.network.layer_names, self.effects_only)
        return wave_networks(self.network.only_layers(is_within), self.waves)


def depth_of(key: Hashable, lags: dict[Hashable, Lag]) -> int:
    """Return how many waves back an input looks."""
    found = [lags[each] for each in columns_behind(key) if each in lags]
    return max((k + depth_of(source, lags) for source, k in found), default=0)


def wave_networks(network: Network, waves: Waves) -> Callable[[int], Network]:
    """Return each wave's own part of a network whose edges keep to waves."""
    incidence = network.incidence()
    by_wave = split_by(waves.numbers[network.members[network.indptr[:-1]]], len(waves))

    def part(wave: int) -> Network:
        edges = by_wave[wave]
        return with_edges(network, _within_wave(incidence[edges], waves, wave), edges)

    return part


def _within_wave(matrix: Matrix, waves: Waves, wave: int) -> Matrix:
    """Renumber the columns, which are all rows of one wave, by their places in it."""
    shape = matrix.shape[0], len(waves.rows_by_wave[wave])
    return sp.csr_array(
        (matrix.data, waves.places[matrix.indices], matrix.indptr), shape
    )


def has_a_mean(key: Hashable, lags: dict[Hashable, Lag]) -> bool:
    """Tell whether an input is taken over peers at any step."""
    return isinstance(key, PeerTerm) or (
        key in lags and has_a_mean(lags[key].source, lags)
    )
