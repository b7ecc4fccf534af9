"""A fitted urn with its ledger: predictions, updates and explanations."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import softmax

from peerlogit.estimator.urn._field import Linear, one_row_each
from peerlogit.estimator.urn._ledger import CHANCE_UNIT, Entries, Ledger, Segment
from peerlogit.estimator.urn._training import Training
from peerlogit.estimator.urn._urn import Peers, Urn
from peerlogit.estimator.urn.rows._keys import NO_PERSON, RowKeys
from peerlogit.estimator.urn.rows._times import Clock
from peerlogit.fitting import fit_to_fields
from peerlogit.model import UNKNOWN, Family
from peerlogit.utils import Array, Matrix, State, split_range, warn

#: Rows are predicted in runs whose sums take little memory.
_VALUES_PER_BLOCK = 2**21
#: A correction changes a few things. Ids were reused if this share of so many differ.
_REUSED_SHARE, _FEWEST_REUSED = 0.8, 10


class Batch(NamedTuple):
    """A table's rows, as the urn reads them."""

    keys: RowKeys
    #: Rows × columns: the covariates, or a classifier's log-odds.
    scores: Matrix
    times: Array
    #: NaN in a row without an outcome.
    known_at: Array


class Pulled(NamedTuple):
    """What a run of rows sees, and the parts of their drives."""

    peers: Peers
    own: Array
    #: Layers × rows.
    pulls: Array


@dataclass(frozen=True)
class UrnModel:
    """``urns`` has the coefficients for each age, and ``alone`` a fit without peers."""

    urns: tuple[Urn, ...]
    alone: Linear
    ledger: Ledger
    clock: Clock | None

    @property
    def urn(self) -> Urn:
        """The coefficients for outcomes that arrive at once: without time, the only."""
        return self.urns[0]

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
        training = Training(
            ledger,
            ledger.segments[0].members(),
            entries,
            batch.times,
            batch.scores,
            weights,
            fit_degree,
            n_jobs,
        )
        urns = training.fit() if clock is None else training.fit_by_age()
        return cls(urns, alone, ledger, clock)

    def chances(self, scores: Matrix) -> Array:
        """Return rows × classes: what the covariates alone expect."""
        return chances_of(self.alone, scores, self.urn.family)

    def read(self, batch: Batch, outcomes: Array | None) -> Iterator[Pulled]:
        """Yield runs of rows, whose known peers include any with ``outcomes``."""
        ledger, own = self.ledger, self.ledger.find(batch.keys.persons)
        if outcomes is not None:
            ledger, own = self._told(batch, outcomes)
        windows, layers = self.urn.windows, range(len(ledger.layers))
        size = _VALUES_PER_BLOCK // len(layers) // len(self.urn.shares) + 1
        for rows in split_range(len(batch.times), size):
            groups, times, mine = (
                batch.keys.groups[rows],
                batch.times[rows],
                own.take(rows),
            )
            sums, latest = (
                ledger.sums(groups, times, mine, layers),
                ledger.latest_before(times),
            )
            recent = sums[:, windows.layers]
            if len(windows.layers):
                starts = windows.starts(latest)
                recent -= ledger.sums(groups, starts, mine, windows.layers.tolist())
            yield self._at_ages(
                Peers.of(sums, recent), batch.scores[rows], times - latest
            )

    def _told(self, batch: Batch, outcomes: Array) -> tuple[Ledger, Entries]:
        """Return a ledger that has these outcomes, and each row's own entry in it."""
        given = entries_of(batch, outcomes, self.chances(batch.scores))
        # A row that is nobody in particular is a person of its own.
        is_nobody = batch.keys.persons == NO_PERSON
        unused = ~np.arange(len(outcomes), dtype=np.uint64)
        given = given._replace(persons=np.where(is_nobody, unused, given.persons))
        told = given.take(one_row_each(given.persons, outcomes))
        ledger = self.ledger.with_entries(told, self.ledger.find(told.persons))
        return ledger, told.take(told.persons.searchsorted(given.persons))

    def _at_ages(self, peers: Peers, scores: Matrix, ages: Array) -> Pulled:
        """Interpolate between the two sets of coefficients nearest in log age."""
        if len(self.urns) == 1:
            return Pulled(peers, self.urn.own.drives(scores), self.urn.pulls(peers))
        known, family = np.log([each.age for each in self.urns]), self.urn.family
        places = np.interp(np.log(ages), known, np.arange(len(known)))
        pulls = np.zeros((*peers.counts.shape[:2], *family.shape))
        own = np.zeros(pulls.shape[1:])
        for at in range(int(places.min()), int(np.ceil(places.max())) + 1):
            urn, rows = self.urns[at], np.flatnonzero(abs(places - at) < 1)
            if len(rows):
                shares = family.for_each_class(1 - abs(places[rows] - at))
                own[rows] += shares * urn.own.drives(scores[rows])
                pulls[:, rows] += shares * urn.pulls(peers.take(rows))
        return Pulled(peers, own, pulls)

    def drives(self, batch: Batch, outcomes: Array | None) -> Array:
        runs = self.read(batch, outcomes)
        return np.concatenate([each.own + each.pulls.sum(axis=0) for each in runs])

    def updated(self, batch: Batch, outcomes: Array) -> Self:
        """Return the model with these outcomes, in place of any that the people had."""
        new = entries_of(batch, outcomes, self.chances(batch.scores))
        old = self.ledger.find(batch.keys.persons)
        _warn_of_reused_ids(new, old)
        return replace(self, ledger=self.ledger.with_entries(new, old))

    def to_state(self) -> State:
        """Return plain arrays. The indexes are built again when first needed."""
        return {
            "urns": [each.to_state() for each in self.urns],
            "alone": tuple(self.alone),
            "layers": self.ledger.layers,
            "segments": [each.entries._asdict() for each in self.ledger.segments],
            "clock": self.clock and tuple(self.clock),
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        segments = (
            Segment(Entries(**each), state["layers"]) for each in state["segments"]
        )
        return cls(
            urns=tuple(map(Urn.from_state, state["urns"])),
            alone=Linear(*state["alone"]),
            ledger=Ledger(tuple(segments)),
            clock=state["clock"] and Clock(*state["clock"]),
        )


def chances_of(alone: Linear, scores: Matrix, family: Family) -> Array:
    return softmax(family.logits(alone.drives(scores)), axis=1)


def entries_of(batch: Batch, outcomes: Array, chances: Array) -> Entries:
    """Return the rows as a ledger holds them."""
    return Entries(
        persons=batch.keys.persons,
        groups=batch.keys.groups,
        outcomes=outcomes,
        known_at=batch.known_at,
        chances=np.rint(chances * CHANCE_UNIT).astype(np.int32),
        signs=np.ones(len(outcomes), dtype=np.int8),
    )


def _warn_of_reused_ids(new: Entries, old: Entries) -> None:
    """Warn where the rows that replace others have little in common with them."""
    rows = np.flatnonzero((old.outcomes != UNKNOWN) & (new.outcomes != UNKNOWN))
    if len(rows) < _FEWEST_REUSED:
        return
    new, old = new.take(rows), old.take(rows)
    has_other_values = ~np.isclose(new.chances, old.chances, rtol=1e-4).all(axis=1)
    differs = (new.groups != old.groups).any(axis=1)
    differs &= has_other_values | (new.known_at != old.known_at)
    if differs.mean() > _REUSED_SHARE:
        warn(
            f"{len(rows)} of these rows have the ids of earlier rows, which they "
            "replace, but most have other groups and other values. If the ids start "
            "afresh in each batch, those outcomes are now lost: give every row an id "
            "of its own, and fit again."
        )
