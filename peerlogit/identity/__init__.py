"""Who the rows are. Every input that has rows goes through these three rules.

1. Labels that disagree are never paired by position without a word (``_alignment``).
2. A count identifies rows only where nothing else could fit (``_recognition``).
3. The same layout is not the same people (``_training_rows``).

What may be right gets a warning. Only a certain contradiction is an error.
"""

from peerlogit.identity._alignment import (
    check_labels,
    check_length,
    index_names_nodes,
    warn_of_labels,
)
from peerlogit.identity._evidence import NOBODY, MatrixMatch, RowEvidence
from peerlogit.identity._fingerprint import Fingerprint
from peerlogit.identity._recognition import recognise, warn_if_unsure
from peerlogit.identity._training_rows import (
    check_recognised,
    check_training_index,
    is_fitted_network,
)

__all__ = [
    "NOBODY",
    "Fingerprint",
    "MatrixMatch",
    "RowEvidence",
    "check_labels",
    "check_length",
    "check_recognised",
    "check_training_index",
    "index_names_nodes",
    "is_fitted_network",
    "recognise",
    "warn_if_unsure",
    "warn_of_labels",
]
