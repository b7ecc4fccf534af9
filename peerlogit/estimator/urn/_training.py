"""Fit the urn's coefficients to a ledger's rows, each left out of its own counts.

A row's *age* is its time, less that of the latest outcome known before it. A model that
is updated each morning, or never, meets greater ages than its training rows had, and
old counts deserve less trust. So the rows are read again with their times put back by
several delays, and each reading gives a set of coefficients for its own age.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaln

from peerlogit.estimator.urn._field import Linear, range_of, urn_field, within_range
from peerlogit.estimator.urn._ledger import Entries, Ledger
from peerlogit.estimator.urn._tally import Members, search_sorted
from peerlogit.estimator.urn._urn import Peers, Urn
from peerlogit.estimator.urn._windows import Windows
from peerlogit.fitting import fit_to_fields
from peerlogit.model import UNKNOWN, family_of
from peerlogit.utils import Array, Matrix

#: The range of κ: from where one peer all but decides, to where peers hardly count.
_STRENGTHS = 0.05, 1e4
#: A label with an odd number of peers has several rows.
_OUTLIERS = 10
#: Beyond this many values, the fit's columns are kept in single precision.
_MOST_DOUBLES = 2**24
#: As shares of the fit's span. A longer delay would leave too many rows without a past.
_DELAYS = 4.0 ** -np.arange(7, 1, -1)
#: A delay's coefficients are fitted to a sample: this share of the rows, within limits.
_SAMPLED_SHARE, _SAMPLE_LIMITS = 0.25, (8000, 100_000)
#: A set is fitted only if its age is this many times that of the one before.
_OLDER = 1.25


def strength_of(counts: Array, shares: Array) -> float:
    """Maximise the Dirichlet-multinomial likelihood of classes × groups of counts."""
    # log Γ(a + n) - log Γ(a) adds log(a + j) for each j < n. Groups of one count are
    # alike, so each count is evaluated once.
    columns = [*counts, counts.sum(axis=0)]
    histograms = [np.bincount(column) for column in columns]
    sizes = [np.flatnonzero(each) for each in histograms]
    lengths = list(map(len, sizes))
    often = np.concatenate([h[n] for h, n in zip(histograms, sizes, strict=True)])
    often = often * np.repeat([*np.ones(len(shares)), -1], lengths)
    n, prior = np.concatenate(sizes), np.repeat([*shares, 1.0], lengths)

    def loss(log_strength: float) -> float:
        a = np.exp(log_strength) * prior
        return -often @ (gammaln(a + n) - gammaln(a))

    found = minimize_scalar(
        loss, bounds=np.log(_STRENGTHS), method="bounded", options={"xatol": 1e-4}
    )
    return float(np.exp(found.x))


@dataclass(frozen=True)
class Training:
    """Some of a new ledger's rows, with where they lie in each of its layers."""

    ledger: Ledger
    layers: list[Members]
    entries: Entries
    times: Array
    X: Matrix
    weights: Array | None
    fit_degree: bool
    n_jobs: int | None

    def fit(self) -> tuple[Urn, ...]:
        """Return the one set of coefficients of rows without times."""
        return (self._fit(0.0, *self._priors, Windows.none()),)

    def fit_by_age(self) -> tuple[Urn, ...]:
        """Return a set of coefficients for each of several ages, the lowest first."""
        (shares, strengths), sample = self._priors, self._sample()
        columns = sample.layers[: self.entries.groups.shape[1]]
        windows = Windows.of(columns, strengths, self._known_at, sample.times)
        urns = [self._fit(0.0, shares, strengths, windows)]
        for delay in _DELAYS * np.ptp(sample.times):
            if sample._age(delay) > _OLDER * urns[-1].age:
                urns.append(sample._fit(delay, shares, strengths, windows))
        return tuple(urns)

    @property
    def _known_at(self) -> Array:
        return self.ledger.segments[0].times

    @cached_property
    def _is_known(self) -> Array:
        return self.entries.outcomes != UNKNOWN

    @property
    def _priors(self) -> tuple[Array, Array]:
        """Each class's share, and each layer's κ."""
        outcomes, n_classes = self.entries.outcomes, self.entries.chances.shape[1]
        counts = np.bincount(outcomes[self._is_known], minlength=n_classes)
        shares = counts / counts.sum()
        totals = (each.tally.totals()[:n_classes] for each in self.layers)
        return shares, np.array([strength_of(each, shares) for each in totals])

    def _sample(self) -> "Training":
        """Spread a sample evenly over each class's times, whatever the rows' order."""
        counts = (
            self._is_known if self.weights is None else self._is_known * self.weights
        )
        rows = np.flatnonzero(counts)
        outcomes, chances = self.entries.outcomes[rows], self.entries.chances[rows, 0]
        rows = rows[np.lexsort([chances, self.times[rows], outcomes])]
        size = int(np.clip(_SAMPLED_SHARE * len(rows), *_SAMPLE_LIMITS))
        is_kept = np.zeros(len(rows), dtype=bool)
        is_kept[np.linspace(0, len(rows) - 1, size).astype(np.intp)] = True
        # A class that is rare would be all but lost, so it is kept whole.
        outcomes = self.entries.outcomes[rows]
        is_kept |= (np.bincount(outcomes) < _SAMPLED_SHARE * _SAMPLE_LIMITS[0])[
            outcomes
        ]
        # Each kept row stands for those of its class that were left out.
        stands_for = np.bincount(outcomes) / np.bincount(outcomes[is_kept]).clip(1)
        weights = (counts[rows] * stands_for[outcomes] * is_kept.mean())[is_kept]
        rows, places = rows[is_kept], np.full(len(self.times), -1)
        places[rows] = np.arange(len(rows))
        return replace(
            self,
            layers=[each.among(places) for each in self.layers],
            entries=self.entries.take(rows),
            times=self.times[rows],
            X=self.X[rows],
            weights=weights,
        )

    def _age(self, delay: float) -> float:
        """Return the median age of the rows that have a past, or else 0."""
        times = self.times[self._is_known]
        ages = times - self.ledger.latest_before(times - delay)
        return float(np.median(ages[ages < np.inf])) if ages.min() < np.inf else 0.0

    def _fit(
        self, delay: float, shares: Array, strengths: Array, windows: Windows
    ) -> Urn:
        """Maximise the pseudo-likelihood, with every row's time put back."""
        family, n_layers = family_of(len(shares)), len(self.layers)
        # Without covariates, the same is expected of everyone.
        n_lasting = n_layers * (2 if self.X.shape[1] else 1)
        n_fields = n_lasting + len(windows.layers)
        shape = n_layers + n_fields * family.width, len(self.times)
        dtype = np.float32 if np.prod(shape) > _MOST_DOUBLES else float
        columns = np.zeros(shape, dtype)
        degrees = columns[:n_layers]
        fields = columns[n_layers:].reshape(n_fields, family.width, -1)

        def fill(place: int, rows: Array, counts: Array, strength: float) -> None:
            fields[place][:, rows] = urn_field(counts, strength * shares, family).T

        for at, (rows, peers) in enumerate(self._peers(delay, windows)):
            degrees[at, rows] = np.log1p(peers.counts.sum(axis=-1))
            fill(at, rows, peers.counts, strengths[at])
            if self.X.shape[1]:
                fill(n_layers + at, rows, peers.expected, strengths[at])
            own_windows = np.flatnonzero(windows.layers == at).tolist()
            for window, counts in zip(own_windows, peers.recent, strict=True):
                fill(n_lasting + window, rows, counts, windows.strengths[window])

        limits = np.array(
            [range_of(each[self._is_known], _OUTLIERS) for each in degrees]
        )
        degrees[:] = within_range(degrees, limits)
        found = fit_to_fields(
            self.X,
            columns if self.fit_degree else columns[n_layers:],
            n_fields,
            self.entries.outcomes,
            self.weights,
            family,
            self.n_jobs,
        )
        beta, of_expected, of_recent = np.split(found.beta, [n_layers, n_lasting])
        no_degrees = np.zeros((n_layers, *family.shape))
        return Urn(
            age=self._age(delay),
            own=Linear.of(found),
            shares=shares,
            strengths=strengths,
            degree_range=limits.astype(float),
            beta=beta,
            of_expected=of_expected if len(of_expected) else np.zeros(n_layers),
            of_degree=found.degree if self.fit_degree else no_degrees,
            windows=windows,
            of_recent=of_recent,
        )

    def _peers(self, delay: float, windows: Windows) -> Iterator[tuple[Array, Peers]]:
        """Yield each layer's rows, and what they see, as ``Ledger.sums`` would."""
        times, known_at = self.times - delay, self._known_at
        ranks = search_sorted(known_at, times)
        starts = windows.starts(self.ledger.latest_before(times))
        # Without a clock every outcome is in the past, and so is a row's own.
        sees_itself = (self.entries.known_at < times).any()
        own = self.entries.amounts() if sees_itself else None
        for at, members in enumerate(self.layers):
            sums = members.sums(ranks)
            recent = np.empty((len(sums), 0, len(members.rows)))
            if len(since := starts[windows.layers == at]):
                earlier = [
                    members.sums(search_sorted(known_at, each)) for each in since
                ]
                recent = sums[:, None] - np.stack(earlier, axis=1)
            if own is not None:
                sums -= own.take(members.rows, axis=1)
            yield members.rows, Peers.of(sums, recent)
