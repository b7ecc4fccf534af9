"""Compare what a call says of its rows with what the fit knew of them."""

from collections.abc import Mapping

import numpy as np

from peerlogit.exceptions import UnknownRowsWarning
from peerlogit.identity._alignment import (
    check_labels,
    contradicts_rows,
    names_rows,
    warn_of_labels,
)
from peerlogit.identity._evidence import (
    NOBODY,
    MatrixMatch,
    RowEvidence,
    RowMatch,
    TrainingRows,
)
from peerlogit.identity._hashes import hash_edges
from peerlogit.network import Network, Rows, directory_of
from peerlogit.utils import (
    RELATED_SHARE,
    Array,
    Labels,
    agree,
    disagree,
    is_default,
    labels_of,
    locate,
    names_people,
    show,
    warn,
)

ADD_NEW_PEOPLE = (
    "For new people, pass hypergraph=model.hypergraph_.extend(their_ties).select(ids); "
    "in a Pipeline, hypergraph_ is on the last step, model[-1]."
)
NAME_THE_ROWS = (
    "To say who they are, add a column of the nodes' ids to X, name it in id=, and fit "
    "again. That works in a search, a calibrator and any scorer. Or call the estimator "
    "itself (in a search, best_estimator_) with hypergraph=H[rows], or for people in "
    "no group with hypergraph=[]. Pipeline.score drops hypergraph= unless metadata "
    f"routing is on. {ADD_NEW_PEOPLE}"
)


def check_training_index(training: TrainingRows, X: object) -> None:
    """Check the training matrix's index, which a Pipeline hides from fit."""
    rows, labels = training.rows, labels_of(X)
    if labels is None or names_rows(rows, labels):
        return
    if training.index and disagree(labels, training.index):
        warn_of_labels("X", labels, "the index at fit", training.index)
    elif contradicts_rows(rows, labels):
        warn_of_labels("X", labels, "the hypergraph", rows.labels[-1])


def check_recognised(
    training: TrainingRows, match: RowMatch, inputs: Mapping[str, object]
) -> None:
    """Compare the labelled inputs of a call whose rows were recognised."""
    if labels_of(inputs["X"]) or NOBODY in match.nodes:
        return check_labels(inputs)  # X's own index has been weighed already
    check_labels(inputs, Rows(training.rows.network, match.nodes))
    for name, data in inputs.items():
        labels = labels_of(data)
        if labels and index_contradicts(training, labels, match.nodes, strangers=False):
            return warn_of_rows(f"The index of {name} named other rows at fit than X's")


def is_fitted_network(
    training: TrainingRows, evidence: RowEvidence, rows: Rows, *, has_outcomes: bool
) -> bool:
    """Tell whether the rows are of the fitted network, as it was or grown."""
    fitted, given = training.rows.network, rows.network
    if is_grown(fitted, given):
        return True
    if is_same_network(fitted, given):
        _check_named_rows(training, evidence, rows)
        return True
    if has_outcomes:
        return False
    if not given.has_same_layout(fitted):
        warn_if_it_looks_grown(fitted, given)
    elif evidence.matrix_match.vouches_for_order or given.ids is not None:
        warn(
            "The hypergraph is laid out like the fitted one, but its groups have other "
            "names, so the training outcomes were not used. For the same people, pass "
            "the fitted hypergraph; otherwise pass outcomes=, with NaN for unknown.",
            UnknownRowsWarning,
        )
    return False


def is_of_fitted_people(fitted: Network, given: Network) -> bool:
    """Tell whether a network is the fitted one, as it was or grown."""
    return is_grown(fitted, given) or is_same_network(fitted, given)


def is_same_network(fitted: Network, given: Network) -> bool:
    """Compare by value. Two large copies are compared in full only once."""
    if given is fitted:
        return True
    if (given.n_nodes, given.n_edges) != (fitted.n_nodes, fitted.n_edges):
        return False
    if given.digest == fitted.digest:
        return True
    names = fitted.edge_ids, given.edge_ids
    return given.has_same_layout(fitted) and (
        names[0] is None or names[1] is None or agree((names[0],), (names[1],))
    )


def is_grown(fitted: Network, given: Network) -> bool:
    """Tell whether a network came from the fitted one by ``extend``."""
    return bool(given.grown_from) and fitted.digest in given.grown_from


def warn_if_it_looks_grown(fitted: Network, given: Network) -> None:
    """Warn where another network has the fitted one's people or groups."""
    shared = given.remember(
        (_shared_with, fitted.digest), lambda: [_shared_with(fitted, given)]
    )[0]
    if shared:
        warn(
            f"The hypergraph was built apart from the fitted one, but has {shared}. It "
            "was taken for other people, so the training outcomes were not used. "
            f"{ADD_NEW_PEOPLE} If they are "
            "unrelated to the fitted people, or you give the outcomes yourself, pass "
            "outcomes=, with NaN for unknown.",
            UnknownRowsWarning,
        )


def _shared_with(fitted: Network, given: Network) -> str:
    """Name an id or a group that both networks have, if they have any."""
    directory, everyone = directory_of(fitted), directory_of(given).all_edges
    if given.ids is not None:
        ids = given.ids[directory.find_ids(given.ids) >= 0]
        if len(ids):
            return f"{len(ids)} of its ids, such as {show(ids[0])}"
    for at, name in enumerate(given.layer_names):
        is_lone = fitted.n_layers == given.n_layers == 1
        if everyone.is_named(at) and (is_lone or name in fitted.layer_names):
            names = everyone.edge_names[everyone.layers[at]]
            layer = 0 if is_lone else fitted.layer_names.index(name)
            shared = names[directory.find_groups(layer, names) >= 0]
            if len(shared):
                return f"{len(shared)} of its groups' names, such as {show(shared[0])}"
    if given.ids is None and fitted.ids is None and _starts_with(given, fitted):
        return "its ties among the same row numbers"
    return ""


def _starts_with(given: Network, fitted: Network) -> bool:
    """Tell whether a larger network has all of the fitted one's edges."""
    if given.n_nodes <= fitted.n_nodes or not 0 < fitted.n_edges <= given.n_edges:
        return False
    old, new = (hash_edges(each.indptr, each.members) for each in (fitted, given))
    return bool(np.isin(old, new).all())


def _check_named_rows(
    training: TrainingRows, evidence: RowEvidence, rows: Rows
) -> None:
    """Warn where X shows that it is not the rows of the fitted network it came with."""
    if evidence.labels and not is_default(evidence.labels):
        if names_rows(rows, evidence.labels):
            return
        if index_contradicts(training, evidence.labels, rows.nodes, strangers=False):
            return warn_of_rows(
                "The index of X named other nodes at fit than those given"
            )
    if evidence.matrix_match is MatrixMatch.ROWS_SHUFFLED and (
        np.array_equal(rows.nodes, training.rows.nodes)
    ):
        warn_of_rows(
            "X is the training matrix in another order, but the hypergraph is not"
        )


def index_contradicts(
    training: TrainingRows, labels: Labels, nodes: Array, *, strangers: bool
) -> bool:
    """Tell whether the training index puts these labels at other nodes.

    With ``strangers``, an unseen label cannot be a training node either.
    """
    index = training.index
    if index is None or is_default(labels) or not any(map(names_people, index)):
        return False
    fitted = training.rows
    if is_default(index) and not fitted.has_everyone:
        return False  # a step such as reset_index may have made it
    claimed = fitted.spread(np.arange(len(fitted)), NOBODY)[nodes]
    expected = np.where(claimed == NOBODY, NOBODY, locate(index, index)[claimed])
    seen = locate(labels, index)
    differs = (seen != expected) & ((seen != NOBODY) | strangers)
    return bool(differs.mean() >= (1e-9 if strangers else RELATED_SHARE))


def warn_of_rows(finding: str) -> None:
    warn(f"{finding}. {NAME_THE_ROWS}", UnknownRowsWarning)
