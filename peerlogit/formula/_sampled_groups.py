"""Groups of which only some members are in the table, at fit and in a later table."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from peerlogit.formula._columns import as_frame, column_names, require_columns
from peerlogit.hypergraph import Hypergraph, rows_in
from peerlogit.identity import NOBODY, RowIdentity
from peerlogit.network import directory_of
from peerlogit.utils import as_column, as_weights, concatenate_labels, factorize

if TYPE_CHECKING:
    from pandas import DataFrame

#: For each layer whose groups were sampled, their size or the column that has it.
Sizes = dict[Any, Any]


def read_sizes(data: Any, sizes: Sizes | None) -> Sizes | None:
    """Replace each column's name by its values."""
    if sizes is None:
        return None
    names = [each for each in sizes.values() if isinstance(each, str)]
    require_columns(column_names(data), names)
    frame = as_frame(data, names)
    return {
        layer: as_weights(frame[each]) if isinstance(each, str) else each
        for layer, each in sizes.items()
    }


def with_sampled_newcomers(
    identity: RowIdentity,
    fitted: "DataFrame",
    given: "DataFrame",
    data: Any,
    sizes: Sizes,
) -> RowIdentity:
    """Fill the newcomers' groups up to their sizes, as the fit did with its own.

    ``fitted`` and ``given`` have the two tables' groups. Someone who joins a fitted
    group is one of the members whom the fit did not see, so it does not grow.
    """
    network, is_new = identity.network, identity.nodes == NOBODY
    directory, n_people = directory_of(network), len(fitted)
    labels = {
        name: concatenate_labels(
            [as_column(fitted[name], name), as_column(given[name], name)[is_new]]
        )
        for name in fitted.columns
    }
    whole, doubt = {}, identity.doubt
    for name, size in sizes.items():
        layer = network.layer_names.index(str(name))
        codes = factorize(labels[name], name)[0]
        known = directory.sizes_of(directory.groups_of(np.arange(n_people), layer))
        if isinstance(size, str) and size not in column_names(data):
            stated = np.full(is_new.sum(), np.nan)
            if not np.isin(codes[n_people:], [-1, *codes[:n_people]]).all():
                doubt = (
                    f"The table has no column {size!r}, so its new groups of {name!r} "
                    "were taken to be all there, which understates their peers. Add "
                    "it, with NaN for a group that is all there."
                )
        else:
            column = (read_sizes(data, {name: size}) or {})[name]
            stated = np.broadcast_to(column, len(is_new))[is_new].astype(float)
        is_restated = np.isin(codes[:n_people], codes[n_people:][~np.isnan(stated)])
        counts = np.bincount(codes + 1)[codes + 1]
        whole[name] = np.maximum(
            np.append(np.where(is_restated, np.nan, known), stated), counts
        )
    grown = rows_in(Hypergraph.from_groups(labels, sizes=whole)).network
    return identity._replace(
        network=replace(grown, grown_from=(*network.grown_from, network.digest)),
        nodes=np.where(is_new, n_people - 1 + np.cumsum(is_new), identity.nodes),
        n_fitted=n_people,
        doubt=doubt,
    )
