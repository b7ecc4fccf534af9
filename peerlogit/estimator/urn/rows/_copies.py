"""Copied rows, as from a join or oversampling, which show each other their outcome."""

import numpy as np

from peerlogit.estimator._fitted_rows import FittedRows
from peerlogit.estimator.urn._tally import NO_GROUP
from peerlogit.identity import hash_numbers, hash_rows
from peerlogit.model import UNKNOWN
from peerlogit.utils import Array, warn

#: Twins are copies if so many of their sets should have had outcomes that differ, and
#: less than this share of that number do.
_LEAST_EXPECTED, _MOST_SEEN = 15, 0.1


def warn_of_copies(record: FittedRows, groups: Array) -> None:
    """Warn where equal rows agree far more often than any group's other members do."""
    rows = np.flatnonzero(record.outcomes != UNKNOWN)
    keys = hash_rows([*groups.T, hash_numbers(record.signatures)])[rows]
    order = np.argsort(keys)
    rows, is_twin = rows[order], np.diff(keys[order]) == 0
    # Each set of twins gives one pair: its first two rows.
    firsts = np.flatnonzero(is_twin & ~np.append(False, is_twin[:-1]))
    if len(firsts) < _LEAST_EXPECTED:
        return
    outcomes, distinct = record.outcomes, rows[np.append(True, ~is_twin)]
    n_differing = np.count_nonzero(outcomes[rows[firsts]] != outcomes[rows[firsts + 1]])
    rates = [_disagreement(each, outcomes[distinct]) for each in groups[distinct].T]
    expected = len(firsts) * min((each for each in rates if each >= 0), default=0)
    if expected >= _LEAST_EXPECTED and n_differing < _MOST_SEEN * expected:
        warn(
            f"{is_twin.sum()} of the {len(rows)} rows repeat another, outcome and all. "
            "If they are copies, as from a join or from oversampling, each shows the "
            "other its own outcome, and the model trusts peers far too much. Drop "
            "them; to make a row count for more, use sample_weight."
        )


def _disagreement(groups: Array, outcomes: Array) -> float:
    """Return how often a group's next member has another outcome; -1 for no pair."""
    order = np.argsort(groups, kind="stable")
    groups, outcomes = groups[order], outcomes[order]
    is_pair = (np.diff(groups) == 0) & (groups[1:] != NO_GROUP)
    return float(np.mean(np.diff(outcomes)[is_pair] != 0)) if is_pair.any() else -1.0
