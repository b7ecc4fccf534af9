"""The public ``Hypergraph``, and the builders that read it from users' data."""

from peerlogit.hypergraph._hypergraph import (
    Hypergraph,
    as_hypergraph,
    rows_by_id,
    rows_in,
    rows_of,
    squeeze_layers,
)
from peerlogit.hypergraph.builders._assembly import Memberships, assemble
from peerlogit.hypergraph.builders._from_groups import (
    LabelReader,
    from_groups,
    read_groups,
)
from peerlogit.hypergraph.builders._lookalikes import (
    advising,
    lookalike,
    named_attribute,
)

__all__ = [
    "Hypergraph",
    "LabelReader",
    "Memberships",
    "advising",
    "as_hypergraph",
    "assemble",
    "from_groups",
    "lookalike",
    "named_attribute",
    "read_groups",
    "rows_by_id",
    "rows_in",
    "rows_of",
    "squeeze_layers",
]
