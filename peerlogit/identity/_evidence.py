"""What is known of some rows, and of the training rows, for telling who they are."""

from collections.abc import Callable, Mapping
from enum import Enum, auto
from typing import NamedTuple, Protocol

from peerlogit.network import Rows
from peerlogit.utils import Array, Labels

#: The node of a row that is in no network, or not yet.
NOBODY = -1


class MatrixMatch(Enum):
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
        return self in (
            MatrixMatch.SAME,
            MatrixMatch.COLUMNS_PERMUTED,
            MatrixMatch.SAME_ORDER,
        )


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
    def signatures(self) -> Array: ...


class RowEvidence(NamedTuple):
    """What is known of the rows to identify."""

    labels: Labels | None
    #: A number for each row that comes from its covariates: a score, or a hash.
    signatures: Array
    matrix_match: MatrixMatch
    #: How these of the rows relate to the training matrix.
    match_at: Callable[[Array], MatrixMatch]
    #: The rows' labels in each layer, where X has columns of them.
    groups: Mapping[str, Array]
    #: Whether some column that differs within groups is as it was at fit.
    shares_personal_column: bool
    #: The rows' ids, where X has a column of them.
    ids: Array | None = None
    #: The names of the levels of X's index.
    index_names: tuple[str, ...] = ()


class RowMatch(NamedTuple):
    """Each row's node or NOBODY, and any reason to doubt that."""

    nodes: Array
    doubt: str = ""
