"""A prediction as a long table of its parts."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from peerlogit.model import family_of
from peerlogit.utils import Array, optional_module

if TYPE_CHECKING:
    from pandas import DataFrame

OWN_PART = "(covariates)"


class Parts(NamedTuple):
    """What each layer adds to each row's drive, and the known peers behind that."""

    pulls: Array
    #: Layers × rows × classes, in any unit.
    counts: Array
    n_peers: Array


def explanation(
    own: Array, parts: Parts, names: Sequence[str], classes: Array
) -> "DataFrame":
    """Return a line for each row and layer, and with more than two classes for each."""
    pd = optional_module("pandas", "explain returns a pandas table: install pandas.")
    family = family_of(len(classes))

    def by_row(by_layer: Array, first: Array | float = np.nan) -> Array:
        """Put the rows outermost, and the covariates' line before the layers'."""
        line = np.broadcast_to(first, by_layer.shape[1:])
        return np.concatenate([line[None], by_layer]).swapaxes(0, 1)

    totals = parts.counts.sum(axis=-1, keepdims=True)
    shown = slice(None) if family.shape else slice(1, None)
    shares = by_row(parts.counts / np.where(totals > 0, totals, np.nan))[..., shown]
    rows, layers, numbers = (each.ravel() for each in np.indices(shares.shape))
    table = {"row": rows, "layer": np.array([OWN_PART, *names], dtype=object)[layers]}
    if family.shape:
        table["class"] = classes[numbers]
    table["known_peers"] = pd.array(by_row(parts.n_peers)[rows, layers]).astype("Int64")
    table["share"] = shares.ravel()
    table["log_odds"] = family.scale * by_row(parts.pulls, own).ravel()
    return pd.DataFrame(table)
