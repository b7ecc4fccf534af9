"""Who the rows are. Every input that has rows goes through these three rules.

1. Labels that disagree are never paired by position without a word (``_alignment``).
2. A count identifies rows only where nothing else could fit (``_recognition``).
3. The same layout is not the same people (``_training_rows``).

Where rows bring their own groups, ``_register`` tells the fitted from newcomers, and
``_placement`` lets those join. What may be right gets a warning. Only a certain
contradiction is an error.
"""

from peerlogit.identity._alignment import (
    check_labels,
    check_length,
    index_names_nodes,
    warn_of_labels,
)
from peerlogit.identity._evidence import NOBODY, MatrixMatch, RowEvidence, RowMatch
from peerlogit.identity._fingerprint import Fingerprint
from peerlogit.identity._hashes import (
    hash_column,
    hash_edges,
    hash_rows,
    hash_scores,
    stand_in,
)
from peerlogit.identity._placement import Placement, Request, settle
from peerlogit.identity._recognition import doubt_of, recognise
from peerlogit.identity._register import (
    BEYOND_CHANCE,
    Description,
    Register,
    advice_on,
    are_ids,
)
from peerlogit.identity._training_rows import (
    check_recognised,
    check_training_index,
    is_fitted_network,
    is_grown,
    is_same_network,
)

__all__ = [
    "BEYOND_CHANCE",
    "NOBODY",
    "Description",
    "Fingerprint",
    "MatrixMatch",
    "Placement",
    "Register",
    "Request",
    "RowEvidence",
    "RowMatch",
    "advice_on",
    "are_ids",
    "check_labels",
    "check_length",
    "check_recognised",
    "check_training_index",
    "doubt_of",
    "hash_column",
    "hash_edges",
    "hash_rows",
    "hash_scores",
    "index_names_nodes",
    "is_fitted_network",
    "is_grown",
    "is_same_network",
    "recognise",
    "settle",
    "stand_in",
    "warn_of_labels",
]
