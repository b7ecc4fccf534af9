"""A prediction as a long table of its parts."""

from typing import TYPE_CHECKING

import numpy as np

from peerlogit.estimator.urn._model import Batch, UrnModel
from peerlogit.utils import Array, optional_module

if TYPE_CHECKING:
    from pandas import DataFrame

OWN_PART = "(covariates)"


def explanation(
    model: UrnModel, batch: Batch, columns: tuple[str, ...], classes: Array
) -> "DataFrame":
    """Return a line for each row and layer, and with more than two classes for each."""
    pd = optional_module("pandas", "explain returns a pandas table: install pandas.")
    family, blocks = model.urn.family, [peers for _, peers in model.peers(batch, None)]
    # Each of these is rows × layers, and perhaps × classes. The covariates come first.
    counts = np.concatenate([each.counts for each in blocks], axis=1).swapaxes(0, 1)
    counts = np.concatenate([np.full_like(counts[:, :1], np.nan), counts], axis=1)
    pulls = np.concatenate(list(map(model.urn.pulls, blocks)), axis=1).swapaxes(0, 1)
    drives = np.concatenate([model.own.drives(batch.scores)[:, None], pulls], axis=1)
    n_peers = counts.sum(axis=-1, keepdims=True)
    shown = slice(None) if family.shape else slice(1, None)
    shares = (counts / np.where(n_peers > 0, n_peers, np.nan))[..., shown]

    names = [":".join(columns[at] for at in layer) for layer in model.ledger.layers]
    rows, layers, numbers = (each.ravel() for each in np.indices(shares.shape))
    table = {"row": rows, "layer": np.array([OWN_PART, *names], dtype=object)[layers]}
    if family.shape:
        table["class"] = classes[numbers]
    table["known_peers"] = pd.array(n_peers[rows, layers, 0]).astype("Int64")
    table["share"] = shares.ravel()
    table["log_odds"] = family.scale * drives.ravel()
    return pd.DataFrame(table)
