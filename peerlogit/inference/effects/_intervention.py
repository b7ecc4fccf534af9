"""A treatment that each person may get or not, as moves in the model's columns."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from peerlogit.estimator import FittedModel, TreatedPeers
from peerlogit.inference.covariance._delta_method import Uncertainty
from peerlogit.inference.effects._changed_rows import move_between, moved_rows
from peerlogit.inference.effects._responses import Move
from peerlogit.inference.effects._table_column import mixed_rows
from peerlogit.network import peer_means
from peerlogit.utils import Array, Matrix, dense, warn

INFLUENCE_NOTE = (
    "These results read beta as influence. If peers are alike because they share a "
    "place or chose each other, the effects on peers are overstated. The manual's page "
    "'Is it really a peer effect?' shows how to test that."
)
NOT_TOLD_APART = (
    "The data cannot tell the effect of one's own {} from that of one's peers', as the "
    "two always went together, so whatever needs them apart is NaN. That takes groups "
    "whose members differ in it. For its effect on whole groups, drop the peers' term."
)
_MOST_COLUMNS_EXAMINED = 8


class Intervention:
    """``off`` has the people with nobody treated, and ``on`` with everybody.

    Moves start from ``origin``, which has them as they are. ``ties`` is edges × rows
    where a treatment also enters the peers' columns, and None otherwise. If it
    ``reaches_unsampled`` members of the groups, the same share of those is treated.
    """

    def __init__(
        self,
        origin: FittedModel,
        off: FittedModel,
        on: FittedModel,
        *,
        reaches_unsampled: bool = False,
    ) -> None:
        if moved_rows(off, on).any():
            raise ValueError(
                "The treatment changes people's groups, so what it does to one depends "
                "on who else moves. Use spillover, which takes one such change at a "
                "time."
            )
        self._origin, self.ties = origin, None
        self._off, self._on = off.matrix, on.matrix
        #: What treating everybody changes.
        self.whole = move_between(off.matrix, on.matrix)
        #: Marks the rows whose treatment enters their peers' columns.
        self.reaches_peers = np.zeros(origin.matrix.shape[0], dtype=bool)
        peers: TreatedPeers | None = off.frontend.treated_peers(
            on.frontend, reaches_unsampled
        )
        self._to_matrix = origin.matrix_after_steps
        if origin.urn is not None:  # whose columns come after the last step
            peers = origin.urn.treated_peers(off.matrix, on.matrix)
            self._to_matrix = origin.as_matrix
        if peers is not None:
            self._peers = peers
            self.ties, self.reaches_peers = self._peers.ties, self._peers.reaches_peers
        else:
            _require_row_by_row(origin, off, on)
            _warn_of_fixed_means(origin, self.whole.columns)

    def require_estimable(self, uncertainty: Uncertainty, name: str) -> None:
        """Refuse a treatment that the model does not read, or could not estimate."""
        columns, values = self.whole
        if not len(columns) and self._origin.has_linear_scores:
            raise ValueError(
                f"{name} changes none of the model's columns, so it can have no "
                "effect. Change a column that the model reads, or refit with it."
            )
        if not uncertainty.is_estimable(columns, values):
            raise ValueError(
                f"The data cannot estimate the effect of {name}: its columns are "
                "collinear, or fixed effects absorb it. Drop a term, or use "
                "random_effects for a treatment of whole groups."
            )

    def is_split_estimable(self, uncertainty: Uncertainty) -> bool:
        """Tell whether the data say what treating only some of a group would do."""
        if self.ties is None:
            return True
        everyone = np.ones(len(self.reaches_peers), dtype=bool)
        some = np.random.default_rng(0).random(len(everyone)) < 0.5
        moves = self.move(everyone, ~everyone), self.move(some)
        return all(uncertainty.is_estimable(*move) for move in moves)

    def move(self, treated: Array, peers: Array | None = None) -> Move:
        """Treat the marked rows. ``peers`` may mark others for the peers' means."""
        if self.ties is not None:
            return self._to(
                self._peers.columns(treated, treated if peers is None else peers)
            )
        columns, off, on = self._either
        return Move(columns, mixed_rows(off, on, treated))

    @cached_property
    def _either(self) -> tuple[Array, Matrix, Matrix]:
        """The columns that any move changes, and their changes off and on."""
        origin, ends = self._origin.matrix, (self._off, self._on)
        columns = np.union1d(*(move_between(origin, each).columns for each in ends))
        as_kind = sp.csr_array if sp.issparse(origin) else dense
        off, on = (
            as_kind(each[:, columns]).astype(float) - origin[:, columns]
            for each in ends
        )
        return columns, off, on

    def nudges(self, treated: Array) -> Iterator[tuple[Move, Callable[[Array], Array]]]:
        """Yield moves for one more treated peer, with ways to credit those peers."""
        if self.ties is not None:
            for table, share_out in self._peers.nudges(treated):
                yield self._to(table), share_out

    def _to(self, table: Matrix) -> Move:
        return move_between(self._origin.matrix, self._to_matrix(table))


def _require_row_by_row(origin: FittedModel, off: FittedModel, on: FittedModel) -> None:
    if not origin.steps:
        return
    treated = np.random.default_rng(0).random(origin.matrix.shape[0]) < 0.5
    found = origin.matrix_of(mixed_rows(off.given, on.given, treated))
    expected = mixed_rows(off.matrix, on.matrix, treated)
    if found.size and abs(found - expected).max() > 1e-5 * abs(expected).max():
        raise ValueError(
            "A step of the Pipeline makes a row's columns from other rows, so it is "
            "not known whom a treatment reaches. For the peers' mean of a column, fit "
            "a formula with peer_mean(column)."
        )


def _warn_of_fixed_means(origin: FittedModel, changed: Array) -> None:
    """A mean that was computed before the fit does not follow the treatment."""
    rows, X = origin.record.rows, origin.matrix
    if sp.issparse(X) or X.shape[0] != len(rows) or not origin.has_linear_scores:
        return
    changed = changed[:_MOST_COLUMNS_EXAMINED]
    own = rows.spread(X[:, changed])
    has_peers = rows.take(rows.network.degrees()) != 0
    for layer, among in enumerate(has_peers.T):
        if among.sum() < 3:
            continue
        means = rows.take(peer_means(rows.network, layer, own))[among]
        with np.errstate(invalid="ignore"):
            likeness = _standardised(X[among]).T @ _standardised(means)
        likeness[changed, range(len(changed))] = 0  # a treatment of whole groups
        if (likeness > 1 - 1e-6).any():
            mean, source = np.argwhere(likeness > 1 - 1e-6)[0]
            warn(
                f"The column {origin.features[mean]!r} is the peers' mean of "
                f"{origin.features[changed[source]]!r}, but it will not follow who is "
                "treated, so that part of the effect is wrong. Fit a formula with "
                "peer_mean(column)."
            )
            return


def _standardised(columns: Array) -> Array:
    centred = columns - columns.mean(axis=0)
    return centred / np.linalg.norm(centred, axis=0)
