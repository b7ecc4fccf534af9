"""Recognise rows of a hypergraph by their index, their values or their number.

scikit-learn's scorers call ``predict(X)``, which says nothing else of a fold's rows.
"""

import numpy as np

from peerlogit.identity._alignment import names_rows
from peerlogit.identity._evidence import (
    NOBODY,
    MatrixMatch,
    RowEvidence,
    RowMatch,
    TrainingRows,
)
from peerlogit.identity._training_rows import NAME_THE_ROWS, index_contradicts
from peerlogit.network import Rows, directory_of
from peerlogit.utils import (
    RELATED_SHARE,
    Array,
    agree,
    counts_from_zero,
    is_default,
    is_permutation,
    locate,
    take_labels,
)

#: A shorter run 0, 1, ... is too likely to be a new table, and not a skipped fold.
_SHORTEST_FOLD = 16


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
    if index_contradicts(training, evidence.labels, match.nodes, strangers=True):
        if evidence.matrix_match is not MatrixMatch.SAME:
            return _nobody(evidence)
        if np.mean(locate(evidence.labels, training.index or ()) >= 0) >= RELATED_SHARE:
            return match._replace(doubt=_VALUES_AGAINST_INDEX)
    return match


_VALUES_AGAINST_INDEX = "X is the training matrix, but the index names other rows"


def _nobody(evidence: RowEvidence) -> RowMatch:
    return RowMatch(np.full(len(evidence.signatures), NOBODY))


def _by_index(training: TrainingRows, evidence: RowEvidence) -> RowMatch | None:
    rows, labels = training.rows, evidence.labels
    if labels is None:
        return None
    if not training.index_named_nodes:
        return _by_training_index(training, evidence)
    if is_default(labels) and not _is_first_fold(rows, len(labels[0])):
        return None
    nodes = directory_of(rows.network).find_labels(labels)
    is_same = evidence.matrix_match is MatrixMatch.SAME
    if training.index_was_default and not _vouched_for(
        training.signatures, nodes, evidence
    ):
        return None if is_same else _nobody(evidence)
    is_at_odds = is_same and not np.array_equal(nodes, rows.nodes)
    varies = np.ptp(evidence.signatures) > 0
    return RowMatch(nodes, _VALUES_AGAINST_INDEX if is_at_odds and varies else "")


def _by_training_index(
    training: TrainingRows, evidence: RowEvidence
) -> RowMatch | None:
    """Recognise all the training rows, in any order, by an index that is not ids."""
    labels, index = evidence.labels, training.index
    if not labels or not index or is_default(labels) or is_default(index):
        return None
    if evidence.matrix_match.vouches_for_order or len(labels[0]) != len(index[0]):
        return None
    places = locate(labels, index)
    is_everyone = is_permutation(places)
    return RowMatch(training.rows.nodes[places]) if is_everyone else None


def _is_first_fold(rows: Rows, count: int) -> bool:
    """Tell whether 0, 1, ..., count - 1 is what a cut in order skipped at its start.

    New tables count from 0 too, so such an index names nobody otherwise.
    """
    if rows.network.ids is not None and not rows.network.n_unsampled:
        return False
    cuts = rows.cuts()
    if any(
        len(cut.left_out) == count and counts_from_zero(cut.left_out) for cut in cuts
    ):
        return True
    return (
        bool(cuts)
        and count >= _SHORTEST_FOLD
        and rows.nodes[0] == count
        and cuts[0].in_order
    )


def _vouched_for(signatures: Array, nodes: Array, evidence: RowEvidence) -> bool:
    """Tell part of a training table with a default index from part of a new table."""
    if nodes.min() < 0:
        return False
    is_everyone = len(nodes) == len(signatures) and is_permutation(nodes)
    return is_everyone or np.allclose(
        signatures[nodes], evidence.signatures, 1e-5, 1e-6
    )


def _as_training_rows(training: TrainingRows, evidence: RowEvidence) -> RowMatch | None:
    # Before the whole network, as the training rows may be all the nodes, reordered.
    rows, matrix_match = training.rows, evidence.matrix_match
    if matrix_match is MatrixMatch.SAME:
        # Without covariates that vary, any rows are the training matrix if as many.
        is_blank = not np.ptp(evidence.signatures) and len(rows) > 1
        has_rivals = any(len(cut.left_out) == len(rows) for cut in rows.cuts())
        return _nobody(evidence) if is_blank and has_rivals else RowMatch(rows.nodes)
    if matrix_match is MatrixMatch.OTHER:
        return None
    if matrix_match is MatrixMatch.ROWS_SHUFFLED:
        # They are lost, unless the fit itself was given them shuffled.
        was_shuffled = rows.is_complete and rows.selected is not None
        return None if was_shuffled else _nobody(evidence)
    # A held-out half can share a column with the training half, as in a trial.
    if held_out := _as_left_out(training, evidence):
        if matrix_match is not MatrixMatch.SAME_ORDER:
            return _nobody(evidence)
        return held_out._replace(
            doubt="X shares a column with the training rows, but was taken for the "
            "left-out rows, which are as many"
        )
    if matrix_match.vouches_for_order:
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
    rows, n_rows = training.rows, len(evidence.signatures)
    for source, places in zip(rows.sources(), rows.positions(), strict=True):
        if len(source) == n_rows and (
            evidence.match_at(places).vouches_for_order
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
    return agree(take_labels(labels, places), index)


def _as_left_out(training: TrainingRows, evidence: RowEvidence) -> RowMatch | None:
    rows, labels = training.rows, evidence.labels
    cuts = [cut for cut in rows.cuts() if len(cut.left_out) == len(evidence.signatures)]
    if not cuts:
        return None
    if labels and (len(cuts) > 1 or not cuts[0].in_order):
        for cut in cuts:
            other = Rows(rows.network, cut.left_out)
            if names_rows(other, labels) or agree(labels, (cut.left_out,)):
                return RowMatch(cut.left_out)
    if not cuts[0].in_order:
        return None
    doubt = ""
    # What a shuffled cut left out is in an order that no count could tell.
    if len(cuts := [cut for cut in cuts if cut.in_order]) > 1:
        doubt = (
            f"{len(cuts)} splits each left out {len(evidence.signatures)} rows, and X "
            "was taken for those of the innermost"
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


def doubt_of(match: RowMatch) -> str:
    """Return the warning that some rows get no peers, or perhaps other people's."""
    n_unknown = np.count_nonzero(match.nodes == NOBODY)
    if n_unknown:
        return (
            f"{n_unknown} of {len(match.nodes)} rows could not be matched to the "
            "fitted network, so they are predicted as people in no group. "
            f"{NAME_THE_ROWS}"
        )
    return match.doubt and (
        f"{match.doubt}, so the rows may have other people's peers. {NAME_THE_ROWS}"
    )
