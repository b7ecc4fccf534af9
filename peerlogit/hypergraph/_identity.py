"""Who the rows are. Every input that has rows goes through these three rules.

1. Labels that disagree are never paired by position without a word.
2. A count identifies rows only where nothing else could fit.
3. The same layout is not the same people.

What may be right gets a warning. Only a certain contradiction is an error.
"""

from collections.abc import Callable, Mapping
from enum import Enum, auto
from itertools import combinations
from typing import NamedTuple, Protocol

import numpy as np

from peerlogit import _labels
from peerlogit._columns import counts_from_zero, pandas_index
from peerlogit._labels import RELATED_SHARE, Labels, agree, is_default, locate
from peerlogit._messages import warn
from peerlogit._typing import Array
from peerlogit.exceptions import UnknownRowsWarning
from peerlogit.hypergraph._ids import COUNTED_FROM_ONE
from peerlogit.hypergraph._rows import Rows

NOBODY = -1
#: A shorter run 0, 1, ... is too likely to be a new table, and not a skipped fold.
_SHORTEST_FOLD = 16
_NAME_THE_ROWS = (
    "To say who they are, pass hypergraph=H[rows] (or a new network's Hypergraph), or "
    "fit and predict on DataFrames indexed by the node ids, with "
    "set_output(transform='pandas') on a Pipeline. Pipeline.score drops hypergraph= "
    "unless metadata routing is on. For people who are in no group, pass hypergraph=[]."
)
_IF_ON_PURPOSE = (
    "If they do line up, or were shuffled on purpose as permutation_test_score does, "
    "pass {name}.to_numpy()."
)


class Likeness(Enum):
    """How a matrix relates to the training matrix."""

    SAME = auto()
    #: Some columns are permuted and others are not, as by permutation_importance.
    COLUMNS_PERMUTED = auto()
    #: Some values are new, but a varying column is in the same order.
    SAME_ORDER = auto()
    #: The only varying column is permuted, and so perhaps the rows are.
    ONLY_COLUMN_PERMUTED = auto()
    ROWS_SHUFFLED = auto()
    OTHER = auto()

    @property
    def vouches_for_order(self) -> bool:
        return self in (Likeness.SAME, Likeness.COLUMNS_PERMUTED, Likeness.SAME_ORDER)


class TrainingRows(Protocol):
    """What a fitted model remembers of who its rows were."""

    @property
    def rows(self) -> Rows: ...
    @property
    def index(self) -> Labels | None: ...
    @property
    def index_named_nodes(self) -> bool: ...
    @property
    def index_was_default(self) -> bool: ...
    @property
    def scores(self) -> Array: ...


class RowEvidence(NamedTuple):
    """What is known of the rows to identify."""

    labels: Labels | None
    scores: Array
    likeness: Likeness
    #: The likeness of the given rows of the matrix.
    likeness_at: Callable[[Array], Likeness]


class RowMatch(NamedTuple):
    """Each row's node or NOBODY, and any reason to doubt that."""

    nodes: Array
    doubt: str = ""


# Rule 1


def check_labels(inputs: Mapping[str, object], rows: Rows | None = None) -> None:
    """Compare the pandas indexes of some inputs with the network's and each other's."""
    distinct: dict[str, Labels] = {}
    for name, data in inputs.items():
        labels = _labels.labels_of(data)
        if labels and not any(agree(labels, seen) for seen in distinct.values()):
            distinct[name] = labels
    confirmed = set()
    for name, labels in distinct.items() if rows else ():
        assert rows is not None
        if len(labels[0]) != len(rows) or _names(rows, labels):
            confirmed.add(name)
        elif _contradicts(rows, labels):
            _refuse_if_reordered(rows, name, inputs[name])
            known = rows.labels[-1]
            return warn_of_labels(name, labels, "the hypergraph", known)
    for (first, old), (second, new) in combinations(distinct.items(), 2):
        if not {first, second} <= confirmed and _labels.disagree(old, new):
            return warn_of_labels(second, new, first, old)


def check_length(rows: Rows, name: str, n_rows: int) -> None:
    """Refuse an input that has another number of rows than the hypergraph."""
    if n_rows != len(rows):
        hint = (
            COUNTED_FROM_ONE.format(n=n_rows)
            if len(rows) == n_rows + 1 and rows.network.ids is None
            else "If the last rows are in no edge, build it with nodes=len(X)."
        )
        raise ValueError(
            f"{name} has {n_rows} rows but the hypergraph has {len(rows)}. Row i of "
            "one must be row i of the other: slice both alike, as X[rows] and "
            f"hypergraph[rows]. {hint}"
        )


def warn_of_labels(name: str, labels: Labels, other: str, known: Labels) -> None:
    """Say that two inputs were paired by position although their labels differ."""
    at, here, there = _labels.first_difference(labels, known)
    warn(
        f"The index of {name} disagrees with {other}: row {at} is {here} in one and "
        f"{there} in the other. They were paired by position, which is wrong unless "
        "the rows line up. Take both from one table, or reorder one with .loc. "
        + _IF_ON_PURPOSE.format(name=name),
        UnknownRowsWarning,
    )


def _names(rows: Rows, labels: Labels) -> bool:
    """Tell whether the labels are these rows' ids, or their table's index."""
    return any(agree(labels, own) for own in rows.labels)


def _contradicts(rows: Rows, labels: Labels) -> bool:
    """Tell whether labels that do not name these rows name others of the network."""
    network = rows.network
    if agree(labels, (rows.nodes,)):
        # A default index, sliced alike. It may be what a shuffled index once was.
        table = Rows(network).labels[-1]
        return _labels.disagree((np.arange(network.n_nodes),), table)
    if is_default(labels) or any(agree(labels, (at,)) for at in rows.positions()):
        return False
    if network.index is None and _count_from_one(labels, rows):
        return False
    for known in Rows(network).labels:
        nodes = locate(labels, known)
        found = nodes[nodes != NOBODY]
        if is_default(known):
            # Against bare row numbers, an index that rises with them was only filtered.
            rises = (np.diff(nodes[np.argsort(rows.nodes)]) > 0).all()
            if len(np.unique(found)) == len(nodes) and not rises:
                return True
        elif len(found) >= RELATED_SHARE * len(nodes) and _labels.names_people(found):
            return True
    return False


def _count_from_one(labels: Labels, rows: Rows) -> bool:
    """Spot ids 1, 2, ... beside what filtering left of a default index."""
    index = labels[0]
    return index.dtype.kind == "i" and agree((index + 1,), rows.labels[0])


def _refuse_if_reordered(rows: Rows, name: str, data: object) -> None:
    """Raise where every label is exactly one of the network's ids, once."""
    index = pandas_index(data)
    assert index is not None
    nodes = rows.find(index)
    is_position = counts_from_zero(index) or np.array_equal(index, rows.nodes)
    if is_position or nodes.min() < 0 or np.bincount(nodes).max() > 1:
        return
    at, here, there = _labels.first_difference(_labels.as_labels(index), rows.labels[0])
    raise ValueError(
        f"The index of {name} holds the hypergraph's ids in another order: row {at} is "
        f"{here} there and {there} in the hypergraph. Reorder it with "
        f"{name}.loc[hypergraph.nodes], and the other inputs likewise. "
        + _IF_ON_PURPOSE.format(name=name)
    )


def index_names_nodes(rows: Rows, labels: Labels | None) -> bool:
    """Tell, at fit, whether the index holds the ids of its rows."""
    return labels is not None and agree(labels, rows.labels[0])


def check_training_index(training: TrainingRows, X: object) -> None:
    """Check the training matrix's index, which a Pipeline hides from fit."""
    rows, labels = training.rows, _labels.labels_of(X)
    if labels is None or _names(rows, labels):
        return
    if training.index and _labels.disagree(labels, training.index):
        warn_of_labels("X", labels, "the index at fit", training.index)
    elif _contradicts(rows, labels):
        warn_of_labels("X", labels, "the hypergraph", rows.labels[-1])


def check_recognised(
    training: TrainingRows, match: RowMatch, inputs: Mapping[str, object]
) -> None:
    """Compare the labelled inputs of a call whose rows were recognised."""
    if _labels.labels_of(inputs["X"]) or NOBODY in match.nodes:
        return check_labels(inputs)  # X's own index has been weighed already
    check_labels(inputs, Rows(training.rows.network, match.nodes))
    for name, data in inputs.items():
        labels = _labels.labels_of(data)
        if labels and _index_contradicts(
            training, labels, match.nodes, strangers=False
        ):
            return _warn(f"The index of {name} named other rows at fit than X's")


def _check_named_rows(
    training: TrainingRows, evidence: RowEvidence, rows: Rows
) -> None:
    """Warn where X shows that it is not the rows of the fitted network it came with."""
    if evidence.labels and not is_default(evidence.labels):
        if _names(rows, evidence.labels):
            return
        if _index_contradicts(training, evidence.labels, rows.nodes, strangers=False):
            return _warn("The index of X named other nodes at fit than those given")
    if np.array_equal(rows.nodes, training.rows.nodes) and (
        evidence.likeness is Likeness.ROWS_SHUFFLED
    ):
        _warn("X is the training matrix in another order, but the hypergraph is not")


def _index_contradicts(
    training: TrainingRows, labels: Labels, nodes: Array, *, strangers: bool
) -> bool:
    """Tell whether the training index puts these labels at other nodes.

    With ``strangers``, an unseen label cannot be a training node either.
    """
    index = training.index
    if index is None or is_default(labels) or not any(map(_labels.names_people, index)):
        return False
    fitted = training.rows
    if is_default(index) and not fitted.is_complete:
        return False  # a step such as reset_index may have made it
    claimed = fitted.spread(np.arange(len(fitted)), NOBODY)[nodes]
    expected = np.where(claimed == NOBODY, NOBODY, locate(index, index)[claimed])
    seen = locate(labels, index)
    differs = (seen != expected) & ((seen != NOBODY) | strangers)
    return bool(differs.mean() >= (1e-9 if strangers else RELATED_SHARE))


# Rule 2. scikit-learn's scorers pass nothing but X, so its rows have to be recognised.


def recognise(training: TrainingRows, evidence: RowEvidence) -> RowMatch:
    """Find the rows in the fitted network. The first rule that applies wins."""
    for rule in (_by_index, _as_training_rows, _as_a_selection, _as_left_out):
        match = rule(training, evidence)
        if match is not None:
            break
    else:
        return _nobody(evidence)
    if rule is _by_index or evidence.labels is None or (match.nodes == NOBODY).any():
        return match
    if _index_contradicts(training, evidence.labels, match.nodes, strangers=True):
        if evidence.likeness is not Likeness.SAME:
            return _nobody(evidence)
        if np.mean(locate(evidence.labels, training.index or ()) >= 0) >= RELATED_SHARE:
            return match._replace(doubt=_VALUES_AGAINST_INDEX)
    return match


_VALUES_AGAINST_INDEX = "X is the training matrix, but the index names other rows"


def _nobody(evidence: RowEvidence) -> RowMatch:
    return RowMatch(np.full(len(evidence.scores), NOBODY))


def _by_index(training: TrainingRows, evidence: RowEvidence) -> RowMatch | None:
    rows, labels = training.rows, evidence.labels
    if labels is None:
        return None
    if not training.index_named_nodes:
        return _by_training_index(training, evidence)
    if is_default(labels) and not _is_first_fold(rows, len(labels[0])):
        return None
    nodes = locate(labels, Rows(rows.network).labels[0])
    is_same = evidence.likeness is Likeness.SAME
    if training.index_was_default and not _vouched_for(
        training.scores, nodes, evidence
    ):
        return None if is_same else _nobody(evidence)
    is_at_odds = is_same and not np.array_equal(nodes, rows.nodes)
    varies = np.ptp(evidence.scores) > 0
    return RowMatch(nodes, _VALUES_AGAINST_INDEX * bool(is_at_odds and varies))


def _by_training_index(
    training: TrainingRows, evidence: RowEvidence
) -> RowMatch | None:
    """Recognise all the training rows, in any order, by an index that is not ids."""
    labels, index = evidence.labels, training.index
    if not labels or not index or is_default(labels) or is_default(index):
        return None
    if evidence.likeness.vouches_for_order or len(labels[0]) != len(index[0]):
        return None
    places = locate(labels, index)
    is_everyone = _labels.is_permutation(places)
    return RowMatch(training.rows.nodes[places]) if is_everyone else None


def _is_first_fold(rows: Rows, count: int) -> bool:
    """Tell whether 0, 1, ..., count - 1 is what a cut in order skipped at its start.

    New tables count from 0 too, so such an index names nobody otherwise.
    """
    if rows.network.ids is not None:
        return False
    cuts = rows.cuts()
    if any(
        len(cut.left_out) == count and counts_from_zero(cut.left_out) for cut in cuts
    ):
        return True
    return count >= _SHORTEST_FOLD and rows.nodes[0] == count and cuts[0].in_order


def _vouched_for(row_scores: Array, nodes: Array, evidence: RowEvidence) -> bool:
    """Tell part of a training table with a default index from part of a new table."""
    if nodes.min() < 0:
        return False
    is_everyone = len(nodes) == len(row_scores) and _labels.is_permutation(nodes)
    return is_everyone or np.allclose(row_scores[nodes], evidence.scores, 1e-5, 1e-6)


def _as_training_rows(training: TrainingRows, evidence: RowEvidence) -> RowMatch | None:
    # Before the whole network, as the training rows may be all the nodes, reordered.
    rows, likeness = training.rows, evidence.likeness
    if likeness is Likeness.SAME:
        return RowMatch(rows.nodes)
    if likeness is Likeness.OTHER:
        return None
    if likeness is Likeness.ROWS_SHUFFLED:
        # They are lost, unless the fit itself was given them shuffled.
        was_shuffled = rows.is_complete and rows.selected is not None
        return None if was_shuffled else _nobody(evidence)
    # A held-out half can share a column with the training half, as in a trial.
    if held_out := _as_left_out(training, evidence):
        if likeness is not Likeness.SAME_ORDER:
            return _nobody(evidence)
        return held_out._replace(
            doubt="X shares a column with the training rows, but was taken for the "
            "left-out rows, which are as many"
        )
    if likeness.vouches_for_order:
        return RowMatch(rows.nodes)
    if rows.is_complete and rows.selected is not None:
        return None
    return RowMatch(rows.nodes, _UNVOUCHED)


_UNVOUCHED = (
    "The rows of X were taken for the nodes in order because they are as many, but no "
    "column of X is in the order that it had at fit"
)


def _as_a_selection(training: TrainingRows, evidence: RowEvidence) -> RowMatch | None:
    """Try the whole network, and each selection that the training rows came from."""
    rows, n_rows = training.rows, len(evidence.scores)
    for source, places in zip(rows.sources(), rows.positions(), strict=True):
        if len(source) == n_rows and (
            evidence.likeness_at(places).vouches_for_order
            or _has_training_index(training, evidence, places)
        ):
            return RowMatch(source)
    if n_rows == rows.network.n_nodes:
        return RowMatch(np.arange(n_rows), _UNVOUCHED)
    return None


def _has_training_index(
    training: TrainingRows, evidence: RowEvidence, places: Array
) -> bool:
    labels, index = evidence.labels, training.index
    if not labels or not index or is_default(labels):
        return False
    return agree(_labels.take(labels, places), index)


def _as_left_out(training: TrainingRows, evidence: RowEvidence) -> RowMatch | None:
    rows, labels = training.rows, evidence.labels
    cuts = [cut for cut in rows.cuts() if len(cut.left_out) == len(evidence.scores)]
    if not cuts:
        return None
    if labels and (len(cuts) > 1 or not cuts[0].in_order):
        for cut in cuts:
            other = Rows(rows.network, cut.left_out)
            if _names(other, labels) or agree(labels, (cut.left_out,)):
                return RowMatch(cut.left_out)
    if not cuts[0].in_order:
        return None
    doubt = ""
    if len(cuts) > 1:
        doubt = (
            f"{len(cuts)} splits each left out {len(evidence.scores)} rows, and X was "
            "taken for those of the innermost"
        )
    elif labels and is_default(labels) and _index_was_informative(training):
        doubt = (
            "X was taken for the left-out rows because they are as many, but its "
            "index, unlike that at fit, does not say so"
        )
    return RowMatch(cuts[0].left_out, doubt)


def _index_was_informative(training: TrainingRows) -> bool:
    index = training.rows.labels[0] if training.index_named_nodes else training.index
    return index is not None and not is_default(index)


def warn_if_unsure(match: RowMatch) -> None:
    """Say that some rows get no peers, or perhaps other people's."""
    n_unknown = np.count_nonzero(match.nodes == NOBODY)
    if n_unknown:
        _warn(
            f"{n_unknown} of {len(match.nodes)} rows could not be matched to the "
            "fitted network, so they are predicted as people in no group"
        )
    elif match.doubt:
        _warn(f"{match.doubt}, so the rows may have other people's peers")


def _warn(finding: str) -> None:
    warn(f"{finding}. {_NAME_THE_ROWS}", UnknownRowsWarning)


# Rule 3


def is_fitted_network(
    training: TrainingRows, evidence: RowEvidence, rows: Rows, *, has_outcomes: bool
) -> bool:
    """Tell whether the rows are of the fitted network, whose outcomes are known."""
    fitted, given = training.rows.network, rows.network
    if not given.has_same_layout(fitted):
        return False
    names = fitted.edge_ids, given.edge_ids
    if names[0] is None or names[1] is None or agree((names[0],), (names[1],)):
        _check_named_rows(training, evidence, rows)
        return True
    if not has_outcomes and (
        evidence.likeness.vouches_for_order or given.ids is not None
    ):
        warn(
            "The hypergraph is laid out like the fitted one, but its groups have other "
            "names, so the training outcomes were not used. For the same people, pass "
            "the fitted hypergraph; otherwise pass outcomes=, with NaN for unknown.",
            UnknownRowsWarning,
        )
    return False
