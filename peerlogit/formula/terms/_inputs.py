"""What a formula's expressions read: the rows' own columns, and their peers' means."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from peerlogit.formula._columns import is_number, read_column
from peerlogit.formula._people import People
from peerlogit.formula.terms._expression import PeerMean
from peerlogit.model import find_layer
from peerlogit.network import peer_means
from peerlogit.utils import Array

if TYPE_CHECKING:
    from pandas import DataFrame, Series


@dataclass(frozen=True)
class Context:
    """Some rows, which are ``rows`` of the people's table, with values of their own.

    Their own terms read ``frame``, and their peers' means read ``for_peers``.
    """

    frame: "DataFrame"
    for_peers: "DataFrame"
    people: People
    rows: Array
    #: What a model of format 2 put in each column's gaps, as the first of a pair.
    fills: Mapping[Any, tuple[Any, Any]] = field(default_factory=dict)

    def inputs(self, keys: list[Hashable]) -> dict[Hashable, Any]:
        return {key: self.input(key) for key in keys}

    def input(self, key: Hashable, column: "Series | None" = None) -> Any:
        """Compute an input, from the frame's column or from one in its place."""
        if not isinstance(key, PeerMean):
            return read_column(self.frame[key]) if column is None else column
        if column is None:
            column = read_column(self.for_peers[key.source])
        return self._peer_mean(key, column)

    def layers(self, key: PeerMean) -> list[int]:
        """Return the layers that a mean is taken in."""
        network = self.people.hypergraph._rows.network
        if key.layer is not None:
            return [find_layer(network, key.layer, "peer_mean's layer")]
        names, skipped = network.layer_names, self.people.effects_only
        return [at for at, name in enumerate(names) if name not in skipped] or [0]

    def _peer_mean(self, key: PeerMean, column: "Series") -> Any:
        import pandas as pd

        people, rows = self.people, self.people.hypergraph._rows
        everyone = read_column(people.table[key.source])
        if not (is_number(column) and is_number(everyone)):
            raise ValueError(
                f"peer_mean needs numbers, but {key.source!r} has levels. Encode it "
                "first."
            )
        nodes, values = rows.nodes[people.places], np.full(rows.network.n_nodes, np.nan)
        values[nodes] = everyone.to_numpy(float, na_value=np.nan)
        # Someone whose peers all lack the value gets its mean, and still counts.
        typical = np.nanmean(values) if everyone.notna().any() else np.nan
        typical = self.fills.get(key.source, (typical,))[0]
        values[nodes[self.rows]] = column.to_numpy(float, na_value=np.nan)
        if np.isinf(values).any():
            raise ValueError(
                f"{key.source!r} holds infinity. Use NaN if it is missing."
            )
        means = {}
        for layer in self.layers(key):
            found = peer_means(rows.network, layer, values[:, None])[
                nodes[self.rows], 0
            ]
            means[rows.network.layer_names[layer]] = np.where(
                np.isnan(found), typical, found
            )
        table = pd.DataFrame(means)
        return table if len(means) > 1 else table.iloc[:, 0].rename(key.source)
