"""The pull of columns of labels.

Beside the urn's field, each layer has two columns that read no outcome. One is the same
field of what the peers' covariates alone expect of them, which lets a surprising
outcome count for more. The other is log(1 + known peers). Under ``time``, each
window of recent outcomes adds the urn's field of its own counts.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy.special import gammaln

from peerlogit.estimator.urn._field import Linear, urn_field, within_range
from peerlogit.estimator.urn._ledger import CHANCE_UNIT
from peerlogit.estimator.urn._windows import Windows
from peerlogit.model import ClassTerms, Family, family_of
from peerlogit.utils import Array, Interaction, State


class Peers(NamedTuple):
    """Layers × rows × classes: known peers' outcomes, and what was expected of them."""

    counts: Array
    expected: Array
    #: The outcomes in each window, which takes the place of the layer.
    recent: Array

    @classmethod
    def of(cls, sums: Array, recent: Array) -> Self:
        """Read a ledger's sums over all time, and over the windows."""
        n_classes = (len(sums) + 1) // 2
        counts, others = sums[:n_classes].astype(float), sums[n_classes:] / CHANCE_UNIT
        first = (counts.sum(axis=0) - others.sum(axis=0)).clip(0)
        expected = np.concatenate([first[None], others])
        # The classes stay outermost in memory, where sums over them are fast.
        parts = counts, expected, recent[:n_classes].astype(float)
        return cls(*(np.moveaxis(each, 0, -1) for each in parts))

    def take(self, rows: Array | slice) -> "Peers":
        return Peers(*(each[:, rows] for each in self))


@dataclass(frozen=True)
class Urn:
    """One set of coefficients. Most arrays have a first axis of layers."""

    #: The usual age of the latest known outcome, in the rows that it was fitted to.
    age: float
    #: The covariates' part of a drive.
    own: Linear
    #: Each class's share of the training outcomes.
    shares: Array
    strengths: Array
    #: The lowest and the highest log(1 + known peers) that the model tells apart.
    degree_range: Array
    beta: Array
    of_expected: Array
    #: With more than two classes, this has a last axis of classes.
    of_degree: Array
    windows: Windows
    of_recent: Array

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
        priors = self.windows.strengths[:, None, None] * self.shares
        recent = urn_field(peers.recent, priors, self.family)
        for layer, beta, field in zip(
            self.windows.layers, self.of_recent, recent, strict=True
        ):
            pulls[layer] += beta * field
        return self.family.centred(pulls)

    def to_state(self) -> State:
        return vars(self) | {"own": tuple(self.own), "windows": tuple(self.windows)}

    @classmethod
    def from_state(cls, state: State) -> Self:
        rebuilt: State = {
            "own": Linear(*state["own"]),
            "windows": Windows(*state["windows"]),
        }
        return cls(**(state | rebuilt))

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
