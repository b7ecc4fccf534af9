"""Recognise networks that would pass for a list of groups, and name their reader.

Each check returns its advice, or "". None is certain, so the advice is a warning.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse as sp

from peerlogit.utils import Array, factorize, library_of, positions_of, starts_of, warn

_CONSTRUCTORS = {
    "networkx": "Hypergraph.from_networkx(graph, nodes=ids)",
    "igraph": "Hypergraph.from_igraph(graph, nodes=ids)",
    "xgi": "Hypergraph(graph.edges.members(dtype=dict), nodes=ids)",
    "libpysal": "Hypergraph.from_neighbors(w.neighbors, nodes=ids, "
    "symmetrize='either')",
}
_MATRIX_CONSTRUCTORS = (
    "Hypergraph.from_adjacency(matrix) or Hypergraph.from_incidence(matrix)"
)
FROM_EDGELIST = "Hypergraph.from_edgelist(sources, targets, nodes=ids, weights=weights)"
_IF_THEY_ARE_GROUPS = "If these are groups after all, use Hypergraph.from_memberships."
_ATTRIBUTE_NAME = re.compile(
    "w|weights?|strength|value|count|time(stamp)?|date|year|rating", re.IGNORECASE
)
_EXAMINED_ROWS, _FEWEST_ROWS, _WIDEST_EDGE_LIST = 4096, 8, 5


def refuse_other_formats(edges: Any) -> None:
    """Refuse objects that would iterate as something other than their edges."""
    # networkx's and xgi's edge views count too: as mappings they yield attributes.
    constructor = _CONSTRUCTORS.get(library_of(edges))
    if sp.issparse(edges) or _is_indicator_matrix(edges):
        constructor = _MATRIX_CONSTRUCTORS
    if constructor:
        raise TypeError(
            f"This {type(edges).__name__} is not a list of edges. Convert it with "
            f"{constructor}."
        )


def _is_indicator_matrix(edges: Any) -> bool:
    """Spot rows of zeros and ones that are too wide to be lists of members."""
    if len(getattr(edges, "shape", ())) != 2 or min(edges.shape) < 3:
        return False
    matrix = np.asarray(edges)
    return matrix.dtype.kind in "biuf" and 0 <= matrix.min() <= matrix.max() <= 1


@contextmanager
def advising(advice: str) -> Iterator[None]:
    """Warn with the advice, or put it first in any error that the building raises."""
    try:
        yield
    except ValueError as error:
        if not advice:
            raise
        raise ValueError(f"{advice} In detail: {error}") from None
    if advice:
        warn(f"{advice} {_IF_THEY_ARE_GROUPS}")


def lookalike(
    sizes: Array,
    members: Array,
    nodes: tuple[int | None, Array | None],
    keys: Array | None = None,
) -> str:
    """Say what else these edges may be. ``nodes`` is a count and ids, if given."""
    if len(sizes) < 2 or not len(members):
        return ""
    return (
        _two_rows_of_ends(sizes, members)
        or _neighbour_lists(sizes, members, nodes[1], keys)
        or _attribute_column(sizes, members, *nodes)
        or _both_directions(sizes, members)
    )


def named_attribute(names: list[Any]) -> str:
    """Spot a table's column of weights or times by its name."""
    for name in names[: _WIDEST_EDGE_LIST if len(names) > 2 else 0]:
        if _ATTRIBUTE_NAME.fullmatch(str(name)):
            return _not_a_member(f"The column {name!r}")
    return ""


def _not_a_member(column: str) -> str:
    return (
        f"{column} looks like a weight or a time, but every cell is read as a member. "
        f"For an edge list, use {FROM_EDGELIST}; pandas.read_csv reads files."
    )


def _two_rows_of_ends(sizes: Array, members: Array) -> str:
    if len(sizes) != 2 or sizes[0] != sizes[1] or sizes[0] < 3:
        return ""
    first, second = factorize(members, "edges")[0].reshape(2, -1)
    repeats = len(members) - len(np.unique(first)) - len(np.unique(second))
    shared = len(first) >= 5 and np.isin(first, second).mean() > 0.75
    if (repeats < 2 and not shared) or np.mean(first == second) > 0.5:
        return ""
    return (
        f"These 2 × {sizes[0]} ids look like a tie in each column, but they are read "
        "as two groups. Use Hypergraph.from_edgelist(*edges, nodes=ids)."
    )


def _neighbour_lists(
    sizes: Array, members: Array, ids: Array | None, keys: Array | None
) -> str:
    """Spot lists that are keyed by a node, omit it, and name each other."""
    n_lists = len(sizes)
    if n_lists < 3 or (keys is None and members.dtype.kind != "i"):
        return ""
    if keys is None and not 0 <= members.min() <= members.max() < n_lists:
        return ""
    others = members if keys is None else positions_of(members, keys)
    starts = starts_of(sizes)
    examined = np.arange(0, len(members), len(members) // _EXAMINED_ROWS + 1)
    owners = np.searchsorted(starts, examined, side="right") - 1
    named = others[examined]
    if np.mean(named >= 0) < 0.5 or np.mean(named == owners) > 0.25 * n_lists / len(
        members
    ):
        return ""
    lists = sp.csr_array((others >= 0, np.maximum(others, 0), starts), (n_lists,) * 2)
    returned = np.mean(lists[np.maximum(named, 0), owners] & (named >= 0))
    by_chance = len(members) / n_lists**2
    is_mutual = (returned == 1 and (keys is not None or np.ptp(sizes) > 0)) or (
        len(members) >= 40 and returned > max(0.3, 3 * by_chance)
    )
    # Groups may well be numbered as people are, but they do not bear people's names.
    is_by_name = keys is not None and keys.dtype.kind != "i" and ids is not None
    if not (is_mutual or is_by_name):
        return ""
    mapping = "dict(enumerate(lists))" if keys is None else "mapping"
    return (
        "These look like each node's neighbours, but they are read as groups, which "
        "leaves the node out. Use "
        f"Hypergraph.from_neighbors({mapping}, nodes=ids, symmetrize='either')."
    )


def _attribute_column(
    sizes: Array, members: Array, n_nodes: int | None, ids: Array | None
) -> str:
    width = int(sizes[len(sizes) // 2])
    rows = np.arange(0, len(sizes), len(sizes) // _EXAMINED_ROWS + 1)
    fits = sizes[rows] == width
    if not 3 <= width <= _WIDEST_EDGE_LIST or fits.mean() < 0.9:
        return ""
    table = members[starts_of(sizes)[rows[fits], None] + np.arange(width)]
    values = np.array([_as_number(each) for each in table.ravel().tolist()])
    values = values.reshape(table.shape)
    if ids is None:
        with np.errstate(invalid="ignore"):
            is_node = (values % 1 == 0) & (values >= 0) & (values < (n_nodes or np.inf))
    else:
        is_node = positions_of(table.ravel(), ids).reshape(table.shape) >= 0
    for column in (*range(2, width), 0):
        ends = [0, 1] if column else [1, 2]
        own, pair = values[:, column], values[:, ends]
        if np.isnan(own).mean() > 0.1 and ids is not None:
            continue  # outsiders, or the padding of smaller groups
        is_filled = np.array(
            [each is not None and each == each for each in table[:, column].tolist()]
        )
        is_foreign = (
            is_filled.all()
            and is_node[:, ends].mean() > 0.9
            and is_node[:, column].mean() <= 0.5
        )
        is_padding = -1 in own and own.max() > 5 and is_node[own != -1, column].all()
        if (is_foreign and not is_padding) or (
            not is_padding and _is_unlike(own, pair, is_last=column > 0)
        ):
            return _not_a_member(f"Column {column + 1} of {width}")
    return ""


def _as_number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def _is_unlike(column: Array, ends: Array, *, is_last: bool) -> bool:
    """Tell a column of valid ids that is distributed as no member would be."""
    count = len(column)
    if (
        count < _FEWEST_ROWS
        or not np.isfinite(ends).all()
        or not np.isfinite(column).all()
    ):
        return False
    if np.median(column) > 10 * (ends.max() + 1):  # clock times
        return True
    if not is_last or (
        (ends.min(axis=1) > column).all() and (ends[:, 0] > ends[:, 1]).all()
    ):
        return False  # members in falling order
    gaps = ends.mean(axis=1) - column
    is_small = column.mean() < 0.8 * ends.mean(axis=0).min() and (
        gaps.mean() > 4.5 * gaps.std(ddof=1) / count**0.5
    )
    distinct, spread = np.unique(column), min(len(np.unique(end)) for end in ends.T)
    is_coded = 10 * len(distinct) <= spread and np.isin(distinct, ends).mean() >= 0.5
    rises = [(np.diff(each) >= 0).all() for each in (column, *ends.T)]
    is_clock = rises == [True, False, False] and (column < ends.max(axis=1)).any()
    return bool(is_small or is_coded or (is_clock and count >= 2 * _FEWEST_ROWS))


def _both_directions(sizes: Array, members: Array) -> str:
    if len(sizes) < _FEWEST_ROWS or len(members) != 2 * len(sizes) or np.ptp(sizes):
        return ""
    sources, targets = members[::2], members[1::2]
    if not ((sources == targets[0]) & (targets == sources[0])).any():
        return ""  # the usual case, found without a sort
    codes = factorize(members, "edges")[0].astype(np.int64).reshape(-1, 2)
    forth, back = (
        np.sort(codes @ order) for order in ([len(members), 1], [1, len(members)])
    )
    if not np.array_equal(forth, back):
        return ""
    return (
        "Every tie is listed in both directions, so its weight doubles and beta is "
        f"halved. To count each once, use {FROM_EDGELIST}."
    )
