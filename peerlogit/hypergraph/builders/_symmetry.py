"""Merge the two directions of each tie, as the model's weights are symmetric."""

from dataclasses import replace

import numpy as np

from peerlogit.network import Network
from peerlogit.utils import Array, check_choice, show, starts_of

#: Weights that differ by less than this share are equal, but for float32's rounding.
_TOLERANCE = 1e-6


def check_symmetrize(symmetrize: str | None) -> None:
    """Refuse anything but None or a known rule."""
    if symmetrize is not None:
        check_choice(
            "symmetrize, unless it is None,", symmetrize, ("either", "both", "mean")
        )


def undirected(ties: Network, rises: Array, symmetrize: str | None) -> Network:
    """Merge pairs, of which those marked by ``rises`` lead to their larger node."""
    ends = ties.members.reshape(-1, 2)
    keys = ends[:, 0].astype(np.int64) * ties.n_nodes + ends[:, 1]
    _, first, pair = np.unique(keys, return_index=True, return_inverse=True)
    # Both are pairs × 2, with a column for each direction.
    cells, n_cells = 2 * pair + ~rises, 2 * len(first)
    weights = np.bincount(cells, ties.weights, n_cells).reshape(-1, 2)
    is_given = np.bincount(cells, minlength=n_cells).reshape(-1, 2) > 0
    kept = np.ones(len(first), dtype=bool)
    if symmetrize is None:
        _require_symmetry(ties.ids_of(ends[first]), weights)
        merged = weights[:, 0]
    elif symmetrize == "either":  # a one-way tie stays, even if its weight is negative
        merged = np.where(is_given, weights, -np.inf).max(axis=1)
    elif symmetrize == "both":
        merged, kept = weights.min(axis=1), is_given[:, 0] & is_given[:, 1]
    else:
        merged = weights.mean(axis=1)
    return replace(
        ties.without_names(),
        indptr=ties.indptr[: kept.sum() + 1].copy(),
        members=ends[first[kept]].ravel(),
        weights=merged[kept].astype(float),
        layer_starts=starts_of([kept.sum()]),
    )


def _require_symmetry(ids: Array, weights: Array) -> None:
    excess = np.ptp(weights, axis=1) - _TOLERANCE * np.abs(weights).max(axis=1)
    if excess.max(initial=0) > 0:
        i, j = map(show, ids[excess.argmax()])
        forth, back = weights[excess.argmax()]
        raise ValueError(
            f"Weights must be symmetric, but [{i}, {j}] is {forth:g} and [{j}, {i}] is "
            f"{back:g}. Directed, row-normalised and nearest-neighbour ties are not. "
            "Pass symmetrize='either' to keep a tie that goes either way, 'both' to "
            "keep only mutual ones, or 'mean' for (A + A.T) / 2."
        )
