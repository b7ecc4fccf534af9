"""Rows that say who they are, in a column of ids. Nothing about them is guessed."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from peerlogit.exceptions import UnknownRowsWarning
from peerlogit.identity._evidence import NOBODY
from peerlogit.identity._training_rows import ADD_NEW_PEOPLE
from peerlogit.network import Network, Rows, directory_of
from peerlogit.utils import (
    Array,
    Labels,
    agree,
    as_column,
    factorize,
    first_difference,
    first_few,
    is_default,
    is_missing,
    show,
    warn,
    warn_if_rounded,
)


def read_ids(column: Any, advice: str) -> Array:
    """Return the ids of the rows to fit. ``advice`` says what to do about a repeat."""
    codes, ids = factorize(column, "the ids")
    warn_if_rounded(ids, "the column of ids")
    if codes.min(initial=0) < 0:
        raise ValueError(
            f"The id is missing at row {codes.argmin()}. Give every row its id."
        )
    if len(ids) < len(codes):
        repeated = ids[np.bincount(codes).argmax()]
        raise ValueError(
            f"The person {show(repeated)} has more than one row, and "
            f"{len(codes) - len(ids)} row(s) repeat another in all. {advice}"
        )
    return ids


def rows_named(network: Network, ids: Array) -> Rows:
    """Return the node of each id, wherever in the network it is."""
    nodes = directory_of(network).find_ids(ids)
    if (nodes < 0).any():
        known = network.ids_of(np.arange(min(network.n_nodes, 4)))
        advice = ", or add new people with extend" * (not network.has_implicit_ids)
        raise ValueError(
            f"{np.count_nonzero(nodes < 0)} id(s) are no nodes of the hypergraph: "
            f"{first_few(ids[nodes < 0])}. Its nodes are like {first_few(known, 3)}. "
            f"Build it with nodes= set to everyone's ids{advice}."
        )
    is_whole = np.array_equal(nodes, np.arange(min(network.n_nodes, len(nodes) + 1)))
    return Rows(network, None if is_whole else nodes)


def check_ids_name_nodes(given: Rows, found: Rows, index: Labels | None) -> None:
    """Warn where ids were looked up among nodes that are only some table's rows.

    ``given`` is the hypergraph as it was passed, and ``found`` what the ids named in
    it. Any numbers from 0 find such nodes, so the rows' index or order must bear them
    out.
    """
    if not given.network.has_implicit_ids:
        return
    by_index = np.full(1, NOBODY)
    if index and not is_default(index):
        by_index = directory_of(given.network).find_labels(index)
    if NOBODY not in by_index:
        is_borne_out = np.array_equal(by_index, found.nodes)
    elif len(given) == len(found):
        is_borne_out = np.array_equal(given.nodes, found.nodes)
    else:
        is_borne_out = bool((np.diff(found.nodes) > 0).all())
    if not is_borne_out:
        warn(
            "The hypergraph was built without nodes=, or with only their number, so "
            "its nodes are the rows of its table, known by their index or position. "
            "The column of id= was read as those, but X's own rows do not bear that "
            "out. If it holds other numbers, everyone has other people's peers. Build "
            "the hypergraph with nodes= set to that column.",
            UnknownRowsWarning,
        )


def check_same_ids(old: Array | None, new: Array | None) -> None:
    """Refuse a changed table whose column of ids differs from the original's."""
    if old is not None and new is not None and not agree((old,), (new,)):
        at, first, second = first_difference((old,), (new,))
        raise ValueError(
            f"Row {at} has the id {first} in X but {second} in X_new. Pass the same "
            "people in the same order."
        )


def number_newcomers(
    nodes: Array, ids: Array, groups: Mapping[str, Any], first: int
) -> Array:
    """Give each new id one node, from ``first`` on, however many rows it has."""
    is_new = (nodes == NOBODY) & ~is_missing(ids)
    codes = factorize(ids[is_new], "the ids")[0]
    nodes = nodes.copy()
    nodes[is_new] = np.where(codes < 0, NOBODY, first + codes)
    _, firsts, people = np.unique(nodes, return_index=True, return_inverse=True)
    for name, labels in groups.items() if len(firsts) < len(nodes) else ():
        codes = factorize(labels, name)[0]
        if (differs := (codes != codes[firsts[people]]) & (nodes != NOBODY)).any():
            labels, row = as_column(labels, name), differs.argmax()
            raise ValueError(
                f"The person {show(ids[row])} is in both "
                f"{show(labels[firsts[people[row]]])} and {show(labels[row])} of "
                f"{name!r}. Give each person one group in a call."
            )
    return nodes


def doubt_of_ids(unknown: Array) -> str:
    """Return the warning that these ids are in no network, or "" if there are none."""
    if not len(unknown):
        return ""
    return (
        f"{len(unknown)} id(s) are no nodes of the fitted network, so they are "
        f"predicted as people in no group: {first_few(unknown)}. Fit with a hypergraph "
        "whose nodes= has everyone's ids: people may be nodes without being in the "
        "fit's X. Or call the estimator itself (in a search, best_estimator_), with "
        f"hypergraph=[] for people in no group. {ADD_NEW_PEOPLE}"
    )
