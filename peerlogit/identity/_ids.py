"""Rows that say who they are, in a column of ids. Nothing about them is guessed."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from peerlogit.identity._evidence import NOBODY
from peerlogit.identity._training_rows import ADD_NEW_PEOPLE
from peerlogit.network import Network, Rows, directory_of
from peerlogit.utils import (
    Array,
    as_column,
    factorize,
    first_few,
    is_missing,
    show,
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
        raise ValueError(
            f"{np.count_nonzero(nodes < 0)} id(s) are no nodes of the hypergraph: "
            f"{first_few(ids[nodes < 0])}. Its nodes are like {first_few(known, 3)}. "
            "Build it with nodes= set to everyone's ids, or add new people with extend."
        )
    is_whole = np.array_equal(nodes, np.arange(min(network.n_nodes, len(nodes) + 1)))
    return Rows(network, None if is_whole else nodes)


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
