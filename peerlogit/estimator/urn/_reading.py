"""From a table's rows to the ledger's terms: who they are, their groups and times."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from peerlogit.estimator._fitted_law import matching_layers
from peerlogit.estimator._identification import (
    evidence_in,
    identify_rows,
    recognise_in_groups,
)
from peerlogit.estimator._record import FittedRows
from peerlogit.estimator.urn._ledger import NO_GROUP
from peerlogit.estimator.urn._times import Clock
from peerlogit.exceptions import UnknownRowsWarning
from peerlogit.identity import (
    NOBODY,
    RowIdentity,
    check_labels,
    hash_column,
    hash_rows,
    read_labels_of,
)
from peerlogit.network import Network, directory_of
from peerlogit.utils import Array, factorize, keys_of, warn, warn_if_rounded

#: The fitted groups and people are numbered from 1. Any other key is a hash with this.
_IS_NEW = np.uint64(2**63)
NO_PERSON = 0


class RowKeys(NamedTuple):
    """Some rows: each one's fitted row or NOBODY, and the keys of it and its groups."""

    nodes: Array
    persons: Array
    groups: Array


def fitted_rows(network: Network) -> RowKeys:
    """Place the training rows, which are the nodes of a network of their groups."""
    nodes, groups = np.arange(network.n_nodes), directory_of(network).groups_by_node
    return RowKeys(
        nodes, (nodes + 1).astype(np.uint64), (groups + 1).astype(np.uint64, "C")
    )


def place(
    record: FittedRows, X: Any, hypergraph: Any, inputs: Mapping[str, object]
) -> RowKeys:
    """Find who a table's rows are, and their groups."""
    columns, network = record.group_columns, record.rows.network
    if hypergraph is not None:
        identity = identify_rows(
            record, evidence_in(record, X, inputs), hypergraph, inputs
        )
        return _in_network(network, identity)
    check_labels(inputs)
    ids = columns.ids(X)
    if ids is not None:
        groups = groups_of(record, columns.labels(X))
        warn_if_rounded(ids, "the column of ids")
        codes, distinct = factorize(ids, "the ids")
        nodes = directory_of(network).find_ids(distinct).clip(NOBODY)
        persons = _keys(nodes, distinct)
        return RowKeys(
            np.append(nodes, NOBODY)[codes],
            np.append(persons, np.uint64(NO_PERSON))[codes],
            groups,
        )
    persons = np.full(X.shape[0], NO_PERSON, dtype=np.uint64)
    if columns.time_positions:  # a row's own outcome is never known before its time
        return RowKeys(
            np.full(X.shape[0], NOBODY), persons, groups_of(record, columns.labels(X))
        )
    evidence = evidence_in(record, X, inputs)
    groups = groups_of(record, evidence.groups)
    nodes, doubt = recognise_in_groups(record, evidence)
    if doubt:
        warn(doubt, UnknownRowsWarning)
    if record.matcher.are_values_personal:  # so they find the rows of an update too
        persons = hash_rows([*groups.T, hash_column(evidence.signatures)]) | _IS_NEW
    return RowKeys(
        nodes, np.where(nodes == NOBODY, persons, nodes.astype(np.uint64) + 1), groups
    )


def groups_of(record: FittedRows, by_layer: Mapping[str, Any]) -> Array:
    """Return rows × columns of keys, given each layer's labels."""
    directory, keys = directory_of(record.rows.network), []
    for layer, labels in enumerate(by_layer.values()):
        codes, names, edges = read_labels_of(directory, layer, labels)
        keys.append(np.append(_keys(edges, names), np.uint64(NO_GROUP))[codes])
    return np.column_stack(keys)


def _keys(places: Array, labels: Array) -> Array:
    """Number the labels that have a place in the fit, and hash the others."""
    keys, is_new = (places + 1).astype(np.uint64), places < 0
    if is_new.any():
        new = labels[is_new]
        new = new if new.dtype.kind == "i" else keys_of(new)
        keys[is_new] = hash_rows([hash_column(new)]) | _IS_NEW
    return keys


def _in_network(fitted: Network, identity: RowIdentity) -> RowKeys:
    """Read the groups from a network that the call has passed."""
    directory, nodes = directory_of(identity.network), identity.nodes
    given = directory.all_edges
    keys = np.full((len(nodes), fitted.n_layers), NO_GROUP, dtype=np.uint64)
    for at, layer in enumerate(matching_layers(fitted, given)):
        members = given.members[slice(*given.indptr[given.layer_starts[at : at + 2]])]
        if not len(members):
            continue
        if len(np.unique(members)) < len(members):
            raise ValueError(
                "The urn gives each person one group in a layer, but this hypergraph's "
                "groups overlap. Fit with interaction='pairwise'."
            )
        edges = directory.groups_of(nodes, at)
        places = np.full(len(edges), NOBODY)
        if identity.n_fitted and given.is_named(at):
            places = directory_of(fitted).find_groups(layer, given.edge_names[edges])
        elif identity.n_fitted:  # the fitted network, without its names
            firsts = given.members[given.indptr[edges]]
            places = directory_of(fitted).groups_of(firsts, layer)
        # Other people's groups are other groups, whatever they are called.
        own = hash_rows([edges, np.full(len(edges), -1)]) | _IS_NEW
        keys[:, layer] = np.where(places < 0, own, (places + 1).astype(np.uint64)) * (
            edges >= 0
        )
    nodes = identity.fitted_nodes
    return RowKeys(nodes, (nodes + 1).astype(np.uint64), keys)


def read_times(record: FittedRows, clock: Clock | None, X: Any) -> tuple[Array, Array]:
    """Return each row's time, and when its outcome was known or NaN.

    Without a clock, every outcome is known before every row's time.
    """
    if clock is None:
        return np.ones(X.shape[0]), np.zeros(X.shape[0])
    columns = record.group_columns.times(X)
    times, known_at = (clock.read(column, name) for name, column in columns.items())
    if (is_missing := np.isnan(times)).any():
        raise ValueError(
            f"time is missing at row {is_missing.argmax()}. Give every row its time."
        )
    if (is_early := known_at < times).any():
        raise ValueError(
            f"known_at is before time in {is_early.sum()} row(s), first row "
            f"{is_early.argmax()}, which would show a row its own outcome. Correct "
            "those times."
        )
    return times, known_at
