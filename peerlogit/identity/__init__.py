"""Who the rows are.

A column of ids says so (``_ids``), and ``_placement`` lets any newcomers join. Without
one, every input that has rows goes through three rules:

1. Labels that disagree are never paired by position without a word (``_alignment``).
2. Values or a count identify rows only where nothing else could fit (``guesses``).
3. The same layout is not the same people (``_training_rows``).

What may be right gets a warning. Only a certain contradiction is an error.
"""

from peerlogit.identity._alignment import (
    check_index_against_ids,
    check_labels,
    index_names_nodes,
    warn_of_labels,
)
from peerlogit.identity._evidence import NOBODY, MatrixMatch, RowEvidence, RowMatch
from peerlogit.identity._fingerprint import Fingerprint
from peerlogit.identity._hashes import (
    hash_column,
    hash_edges,
    hash_numbers,
    hash_rows,
    hash_scores,
    stand_in,
)
from peerlogit.identity._ids import (
    check_ids_name_nodes,
    check_same_ids,
    doubt_of_ids,
    number_newcomers,
    read_ids,
    rows_named,
)
from peerlogit.identity._placement import (
    Past,
    Placement,
    RowIdentity,
    attach_rows,
    check_groups,
)
from peerlogit.identity._training_rows import (
    check_recognised,
    check_training_index,
    is_fitted_network,
    is_of_fitted_people,
    is_same_network,
    warn_if_it_looks_grown,
)
from peerlogit.identity.guesses._in_groups import (
    BEYOND_CHANCE,
    Description,
    advice_on,
    are_ids,
    is_informative,
)
from peerlogit.identity.guesses._in_network import doubt_of, recognise
from peerlogit.identity.guesses._matchers import LaterMatcher, RowMatcher

__all__ = [
    "BEYOND_CHANCE",
    "NOBODY",
    "Description",
    "Fingerprint",
    "LaterMatcher",
    "MatrixMatch",
    "Past",
    "Placement",
    "RowEvidence",
    "RowIdentity",
    "RowMatch",
    "RowMatcher",
    "advice_on",
    "are_ids",
    "attach_rows",
    "check_groups",
    "check_ids_name_nodes",
    "check_index_against_ids",
    "check_labels",
    "check_recognised",
    "check_same_ids",
    "check_training_index",
    "doubt_of",
    "doubt_of_ids",
    "hash_column",
    "hash_edges",
    "hash_numbers",
    "hash_rows",
    "hash_scores",
    "index_names_nodes",
    "is_fitted_network",
    "is_informative",
    "is_of_fitted_people",
    "is_same_network",
    "number_newcomers",
    "read_ids",
    "recognise",
    "rows_named",
    "stand_in",
    "warn_if_it_looks_grown",
    "warn_of_labels",
]
