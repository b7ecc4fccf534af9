"""The pull of columns of labels, and its fit.

Beside the urn's field, each layer has two columns that read no outcome. One is the same
field of what the peers' covariates alone expect of them, which lets a surprising
outcome count for more. The other is log(1 + known peers).
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaln

from peerlogit.estimator.urn._field import range_of, urn_field, within_range
from peerlogit.estimator.urn._ledger import CHANCE_UNIT, Ledger
from peerlogit.fitting import Coefficients, fit_to_fields
from peerlogit.model import UNKNOWN, ClassTerms, Family, family_of
from peerlogit.utils import Array, Interaction, Matrix

#: The range of κ: from where one peer all but decides, to where peers hardly count.
_STRENGTHS = 0.05, 1e4
#: A label with an odd number of peers has several rows.
_OUTLIERS = 10
#: Beyond this many values, the fit's columns are kept in single precision.
_MOST_DOUBLES = 2**24


class Peers(NamedTuple):
    """Layers × rows × classes: known peers' outcomes, and what was expected of them."""

    counts: Array
    expected: Array

    @classmethod
    def of(cls, sums: Array) -> Self:
        """Read a ledger's sums."""
        n_classes = (len(sums) + 1) // 2
        counts, others = sums[:n_classes].astype(float), sums[n_classes:] / CHANCE_UNIT
        first = (counts.sum(axis=0) - others.sum(axis=0)).clip(0)
        expected = np.concatenate([first[None], others])
        # The classes stay outermost in memory, where sums over them are fast.
        return cls(np.moveaxis(counts, 0, -1), np.moveaxis(expected, 0, -1))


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
class Urn:
    """A fitted model. Each array but ``shares`` has a first axis of layers."""

    shares: Array
    strengths: Array
    #: The lowest and the highest log(1 + known peers) that the model tells apart.
    degree_range: Array
    beta: Array
    of_expected: Array
    #: With more than two classes, this has a last axis of classes.
    of_degree: Array

    @property
    def family(self) -> Family:
        return family_of(len(self.shares))

    def fields(self, counts: Array) -> Array:
        """Turn layers × rows × classes of counts into fields in the shape of drives."""
        return urn_field(
            counts, self.strengths[:, None, None] * self.shares, self.family
        )

    def degrees(self, n_peers: Array) -> Array:
        """Turn layers × rows of numbers of peers into a column that is 0 for none."""
        return within_range(np.log1p(n_peers), self.degree_range)

    def context(self, expected: Array) -> Array:
        """Return what the peers' covariates add to each drive, by layer."""
        return self.family.for_each_class(self.of_expected[:, None]) * self.fields(
            expected
        )

    def pulls(self, peers: Peers) -> Array:
        """Return all that each layer adds to each row's drive."""
        for_each_class = self.family.for_each_class
        pulls = for_each_class(self.beta[:, None]) * self.fields(peers.counts)
        pulls += (
            for_each_class(self.degrees(peers.counts.sum(axis=-1)))
            * self.of_degree[:, None]
        )
        if self.of_expected.any():
            pulls += self.context(peers.expected)
        return self.family.centred(pulls)

    def interaction(self, layer: int) -> Interaction:
        """Return the layer's term in the joint law, with its coefficients inside it."""
        terms = tuple(partial(self._term, layer, at) for at in range(len(self.shares)))
        if self.family.shape:
            return ClassTerms(terms)
        return lambda count, size: terms[1](count, size) + terms[0](size - count, size)

    def _term(self, layer: int, number: int, count: Array, size: Array) -> Array:
        """Return one class's part of a group's term. It rises by that class's pull."""
        prior = self.strengths[layer] * self.shares[number]
        urn = gammaln(count + prior) - gammaln(prior) - count * np.log(prior)
        degree = self.degrees(size[None] - 1)[layer]
        slope = self.family.logits(self.of_degree[layer])[number]
        return self.beta[layer] * urn + slope * degree * count


def fit_urn(
    ledger: Ledger,
    times: Array,
    X: Matrix,
    weights: Array | None,
    *,
    fit_degree: bool,
    n_jobs: int | None,
) -> tuple[Urn, Coefficients]:
    """Maximise the pseudo-likelihood of a ledger's rows, each left out of its counts.

    Return the urn, and the coefficients of X's columns.
    """
    segment, n_layers = ledger.segments[0], len(ledger.layers)
    outcomes, n_classes = segment.entries.outcomes, segment.entries.chances.shape[1]
    is_known, family = outcomes != UNKNOWN, family_of(n_classes)
    shares = np.bincount(outcomes[is_known], minlength=n_classes) / is_known.sum()

    # Without covariates, the same is expected of everyone.
    n_fields, width = n_layers * (2 if X.shape[1] else 1), family.width
    shape = n_layers + n_fields * width, len(times)
    columns = np.zeros(shape, np.float32 if np.prod(shape) > _MOST_DOUBLES else float)
    degrees = columns[:n_layers]
    fields = columns[n_layers:].reshape(n_fields, width, -1)
    strengths = np.empty(n_layers)
    for at, (tally, rows, sums) in enumerate(segment.own_sums(times)):
        strengths[at] = strength_of(tally.totals()[:n_classes], shares)
        peers = Peers.of(sums)
        degrees[at, rows] = np.log1p(peers.counts.sum(axis=-1))
        for field, counts in zip(fields[at::n_layers], peers, strict=False):
            field[:, rows] = urn_field(counts, strengths[at] * shares, family).T

    limits = np.array([range_of(each[is_known], _OUTLIERS) for each in degrees])
    degrees[:] = within_range(degrees, limits)
    columns = columns if fit_degree else columns[n_layers:]
    found = fit_to_fields(X, columns, n_fields, outcomes, weights, family, n_jobs)
    urn = Urn(
        shares=shares,
        strengths=strengths,
        degree_range=limits.astype(float),
        beta=found.beta[:n_layers],
        of_expected=found.beta[n_layers:]
        if n_fields > n_layers
        else np.zeros(n_layers),
        of_degree=found.degree if fit_degree else np.zeros((n_layers, *family.shape)),
    )
    return urn, found
