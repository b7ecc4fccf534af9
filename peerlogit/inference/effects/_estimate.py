"""A value with its gradient and its Monte Carlo noise, which sums carry along."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from peerlogit.engine import MOST_REPLICATES
from peerlogit.utils import Array


@dataclass(frozen=True)
class Estimate:
    """Values, with what their errors need. It adds and scales as the values do.

    ``deviations`` is values × replicates, scaled so that its squares add up to the
    Monte Carlo variance. ``gradient`` is values × parameters. ``gradient_deviations``
    is values × sets of chains × parameters, and measures its noise in the same way.
    """

    value: Array
    deviations: Array
    gradient: Array
    gradient_deviations: Array

    @classmethod
    def of(cls, replicates: Array, gradients: Array) -> "Estimate":
        """Take replicates × values, and what ``Scenario.gradients`` gives."""
        count, value = len(replicates), replicates.mean(axis=0)
        deviations = np.zeros((len(value), MOST_REPLICATES))
        deviations[:, :count] = (replicates - value).T / max(count**2 - count, 1) ** 0.5
        return cls(value, deviations, gradients[:, 0], gradients[:, 1:])

    @classmethod
    def join(cls, parts: "list[Estimate]") -> "Estimate":
        by_field = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, by_field))

    @classmethod
    def mean(cls, parts: "Sequence[Estimate]") -> "Estimate":
        return sum(parts[1:], parts[0]) * (1 / len(parts))

    def __add__(self, other: "Estimate") -> "Estimate":
        return Estimate(*map(np.add, vars(self).values(), vars(other).values()))

    def __mul__(self, factor: float) -> "Estimate":
        return Estimate(*(factor * each for each in vars(self).values()))

    def __sub__(self, other: "Estimate") -> "Estimate":
        return self + other * -1.0

    def __getitem__(self, chosen: Array | list[int] | slice) -> "Estimate":
        return Estimate(*(each[chosen] for each in vars(self).values()))

    def over(self, other: "Estimate") -> "Estimate":
        """Divide one value by another."""
        ratio = float(self.value[0] / other.value[0])
        slopes = (self - other * ratio) * float(1 / other.value[0])
        return replace(slopes, value=np.array([ratio]))

    def with_slopes(self, gradient: Array) -> "Estimate":
        return replace(self, gradient=self.gradient + gradient)

    def without_slopes(self) -> "Estimate":
        """Drop the parameters, as where there is no covariance."""
        return Estimate(
            self.value,
            self.deviations,
            self.gradient[..., :0],
            self.gradient_deviations[..., :0],
        )

    @property
    def noise(self) -> Array:
        """The Monte Carlo error."""
        return np.linalg.norm(self.deviations, axis=1)
