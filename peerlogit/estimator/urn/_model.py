"""A fitted urn with its ledger: predictions, updates and explanations."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import softmax

from peerlogit.estimator.urn._field import Linear
from peerlogit.estimator.urn._ledger import CHANCE_UNIT, Entries, Ledger, Segment
from peerlogit.estimator.urn._reading import NO_PERSON, RowKeys
from peerlogit.estimator.urn._times import Clock
from peerlogit.estimator.urn._urn import Peers, Urn, fit_urn
from peerlogit.fitting import fit_to_fields
from peerlogit.model import UNKNOWN, Family
from peerlogit.utils import Array, Matrix, split_range, warn

#: Rows are predicted in runs whose sums take little memory.
_VALUES_PER_BLOCK = 2**21


class Batch(NamedTuple):
    """A table's rows, as the urn reads them."""

    keys: RowKeys
    #: Rows × columns: the covariates, or a classifier's log-odds.
    scores: Matrix
    times: Array
    known_at: Array


@dataclass(frozen=True)
class UrnModel:
    """``own`` is the covariates' part of a drive, and ``alone`` a fit without peers."""

    urn: Urn
    own: Linear
    alone: Linear
    ledger: Ledger
    clock: Clock | None

    @classmethod
    def fit(
        cls,
        batch: Batch,
        outcomes: Array,
        weights: Array | None,
        family: Family,
        crosses: list[tuple[int, ...]],
        clock: Clock | None,
        *,
        fit_degree: bool,
        n_jobs: int | None,
    ) -> Self:
        n_rows, n_columns = batch.keys.groups.shape
        alone = Linear.of(
            fit_to_fields(
                batch.scores,
                np.empty((0, n_rows)),
                0,
                outcomes,
                weights,
                family,
                n_jobs,
            )
        )
        layers = (*((at,) for at in range(n_columns)), *crosses)
        entries = entries_of(batch, outcomes, chances_of(alone, batch.scores, family))
        ledger = Ledger((Segment(entries, layers),))
        urn, found = fit_urn(
            ledger,
            batch.times,
            batch.scores,
            weights,
            fit_degree=fit_degree,
            n_jobs=n_jobs,
        )
        return cls(urn, Linear.of(found), alone, ledger, clock)

    def chances(self, scores: Matrix) -> Array:
        """Return rows × classes: what the covariates alone expect."""
        return chances_of(self.alone, scores, self.urn.family)

    def peers(
        self, batch: Batch, outcomes: Array | None
    ) -> Iterator[tuple[slice, Peers]]:
        """Yield runs of rows with their known peers, ``outcomes`` among them."""
        ledger, own = self.ledger, self.ledger.find(batch.keys.persons)
        if outcomes is not None:
            told = entries_of(batch, outcomes, self.chances(batch.scores))
            ledger, own = ledger.with_entries(told, _once_each(own)), told
        size = _VALUES_PER_BLOCK // len(ledger.layers) // len(self.urn.shares) + 1
        for rows in split_range(len(batch.times), size):
            sums = ledger.sums(
                batch.keys.groups[rows], batch.times[rows], own.take(rows)
            )
            yield rows, Peers.of(sums)

    def drives(self, batch: Batch, outcomes: Array | None) -> Array:
        drives = self.own.drives(batch.scores)
        for rows, peers in self.peers(batch, outcomes):
            drives[rows] += self.urn.pulls(peers).sum(axis=0)
        return drives

    def updated(self, batch: Batch, outcomes: Array, *, has_ids: bool) -> Self:
        """Return the model with these outcomes. Only an id makes a row replace one."""
        new = entries_of(batch, outcomes, self.chances(batch.scores))
        old = self.ledger.find(batch.keys.persons)
        if not has_ids:
            is_repeat = (old.outcomes != UNKNOWN) & (outcomes != UNKNOWN)
            if 2 * is_repeat.sum() > len(outcomes):
                warn(
                    f"{is_repeat.sum()} of these {len(outcomes)} rows equal rows whose "
                    "outcomes were known already. If they are the same, they now count "
                    "twice. With id=, a row that is sent again replaces itself."
                )
            old = old.take(slice(0))
        return replace(self, ledger=self.ledger.with_entries(new, old))

    def to_state(self) -> dict[str, Any]:
        """Return plain arrays. The indexes are built again when first needed."""
        return {
            "urn": vars(self.urn),
            "own": tuple(self.own),
            "alone": tuple(self.alone),
            "layers": self.ledger.layers,
            "segments": [each.entries._asdict() for each in self.ledger.segments],
            "clock": self.clock and tuple(self.clock),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        segments = (
            Segment(Entries(**each), state["layers"]) for each in state["segments"]
        )
        return cls(
            urn=Urn(**state["urn"]),
            own=Linear(*state["own"]),
            alone=Linear(*state["alone"]),
            ledger=Ledger(tuple(segments)),
            clock=state["clock"] and Clock(*state["clock"]),
        )


def chances_of(alone: Linear, scores: Matrix, family: Family) -> Array:
    return softmax(family.logits(alone.drives(scores)), axis=1)


def entries_of(batch: Batch, outcomes: Array, chances: Array) -> Entries:
    """Return the rows as a ledger holds them."""
    if (is_undated := np.isnan(batch.known_at) & (outcomes != UNKNOWN)).any():
        raise ValueError(
            f"known_at is missing at row {is_undated.argmax()}, whose outcome is "
            "given. Say when it became known, or leave that outcome missing too."
        )
    persons = batch.keys.persons
    return Entries(
        # A row that nobody can name again must not be found by all such rows.
        persons=np.where(persons == NO_PERSON, np.uint64(2**63), persons),
        groups=batch.keys.groups,
        outcomes=outcomes,
        known_at=batch.known_at,
        chances=np.rint(chances * CHANCE_UNIT).astype(np.int32),
        signs=np.ones(len(outcomes), dtype=np.int8),
    )


def _once_each(entries: Entries) -> Entries:
    """Keep one entry for a person who has several rows."""
    known = np.flatnonzero(entries.outcomes != UNKNOWN)
    return entries.take(known[np.unique(entries.persons[known], return_index=True)[1]])
