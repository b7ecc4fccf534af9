"""Crosses: layers of the people who share a label in each of several columns."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from peerlogit.estimator.inputs._group_columns import GroupColumns, find_column
from peerlogit.estimator.inputs._training_data import check_layer_count
from peerlogit.estimator.urn._tally import NO_GROUP
from peerlogit.utils import Array, first_few, show

#: With more columns, their pairs are too many to be worth a layer each.
_MOST_COLUMNS_CROSSED = 12


def named_crosses(
    crosses: Any, columns: GroupColumns, X: Any
) -> list[tuple[int, ...]] | None:
    """Return each cross as places among the columns of groups; None for "auto"."""
    if isinstance(crosses, str) and crosses == "auto":
        return None
    crosses = [] if crosses is None else crosses
    if not _is_list(crosses) or not all(map(_is_list, crosses)):
        raise ValueError(
            "crosses must be 'auto', None, or a list of tuples of columns, such as "
            f"[('user', 'shop')]; got {show(crosses)}."
        )
    found: dict[frozenset[int], tuple[int, ...]] = {}
    for cross in crosses:
        positions = [find_column("crosses", name, X) for name in cross]
        for name, position in zip(cross, positions, strict=True):
            if position not in columns.positions:
                raise ValueError(
                    f"crosses has {show(name)}, which is not among the groups, "
                    f"{first_few(columns.layers, 20)}. Add it to groups=."
                )
        if len(set(positions)) < max(len(positions), 2):
            raise ValueError(
                f"A cross takes two or more different columns; got {show(cross)}."
            )
        places = tuple(map(columns.positions.index, positions))
        found.setdefault(frozenset(places), places)
    check_layer_count(len(columns.positions) + len(found))
    return list(found.values())


def _is_list(value: object) -> bool:
    return isinstance(value, Sequence | np.ndarray) and not isinstance(value, str)


def all_pairs(groups: Array) -> list[tuple[int, ...]]:
    """List the pairs of columns, but for those that only repeat one of the two.

    ``groups`` is rows × columns of the fitted groups' keys, which are small numbers.
    """
    if groups.shape[1] > _MOST_COLUMNS_CROSSED:
        return []
    columns = groups.T.astype(np.intp, order="C")
    return [
        (a, b)
        for a, b in combinations(range(len(columns)), 2)
        if not (
            _lies_within(columns[a], columns[b]) or _lies_within(columns[b], columns[a])
        )
    ]


def _lies_within(fine: Array, coarse: Array) -> bool:
    """Tell whether each group of one column is all in one group of the other."""
    around = np.zeros(fine.max() + 1, dtype=coarse.dtype)
    around[fine] = coarse
    return bool(((around[fine] == coarse) | (fine == NO_GROUP)).all())
