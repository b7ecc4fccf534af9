"""The conditional law of one outcome, for two classes and for more.

A drive, a mean and a count are one number for two classes. For more, each has a last
axis with an entry for each class.
"""

from dataclasses import dataclass
from functools import cache, reduce
from typing import ClassVar, TypeAlias

import numpy as np

from peerlogit.utils import Array

#: Outcomes are held as class numbers from 0, with this for one that is not known.
UNKNOWN = -1
#: How many rows' factors are multiplied before their logarithm is taken.
_FACTORS_PER_LOG = 16
#: A class this far behind in log-odds has a chance below 1 in 160,000.
_RULED_OUT = 12.0
#: A drive whose probability is 1 to the last digit.
CERTAIN_DRIVE = 20.0


def signs_of(outcomes: Array) -> Array:
    """Return two classes as -1 and +1, with 0 for unknown."""
    return (outcomes == 1).astype(np.int8) - (outcomes == 0)


def outcomes_of(signs: Array) -> Array:
    """Undo :func:`signs_of`."""
    return (signs > 0).astype(np.int8) - (signs == 0)


def conditional_mean(drive: Array, out: Array | None = None) -> Array:
    """Return E[y_i | the rest] = tanh t_i, given the drive t_i = h_i + β f_i."""
    if drive.dtype == np.float32:
        return np.tanh(drive, out=out)
    # In float64, numpy's tanh takes twice as long as 2 / (1 + exp(-2t)) - 1.
    mean = np.multiply(drive, -2.0, out=out)
    with np.errstate(over="ignore", under="ignore"):
        np.exp(mean, out=mean)
        mean += 1
        np.divide(2, mean, out=mean)
    mean -= 1
    return mean


def conditional_variance(mean: Array) -> Array:
    """Return Var(y_i | the rest) from its mean. It is also the loss's curvature."""
    return 1.0 - mean * mean


def log_odds(drive: Array) -> Array:
    """Return the same law as the log-odds of y_i = +1."""
    return 2.0 * drive


def log_normaliser(drive: Array) -> Array:
    """Return log(2 cosh t), the log of the law's total mass."""
    size = np.abs(drive)
    return size + np.log(1 + np.exp(-2 * size))


@dataclass(frozen=True)
class Ising:
    """Two classes as y = ±1, with P(y) ∝ exp(t y). An edge counts its positives."""

    n_classes: ClassVar[int] = 2
    #: The last axes of a drive, their size, and the log-odds that a unit of it makes.
    shape: ClassVar[tuple[int, ...]] = ()
    width: ClassVar[int] = 1
    scale: ClassVar[float] = 2.0

    def counts(self, outcomes: Array) -> Array:
        """Return what each outcome adds to its edges' counts."""
        return outcomes > 0

    def classes(self, counts: Array) -> Array:
        """Undo :meth:`counts`."""
        return counts.astype(np.int8)

    def encode(self, outcomes: Array) -> Array:
        """Return the statistic that a drive multiplies; 0 for unknown."""
        return signs_of(outcomes)

    def total(self, values: Array) -> Array:
        """Add up over the class axis."""
        return values

    def for_each_class(self, values: Array) -> Array:
        """Give values the class axis, so that they broadcast against a drive."""
        return values

    def mean(self, drive: Array) -> Array:
        return conditional_mean(drive)

    def chances(self, mean: Array) -> Array:
        """Return the reported probabilities: here, only that of the second class."""
        return (1 + mean) / 2

    def logits(self, drive: Array) -> Array:
        """Return each class's log-probability, up to a constant, on a last axis."""
        return np.stack([-drive, drive], axis=-1)

    def drive_of(self, logits: Array) -> Array:
        return (logits[..., 1] - logits[..., 0]) / 2

    def centred(self, drive: Array) -> Array:
        """Take out what is added to every class alike, which changes no chance."""
        return drive

    def link(self, mean: Array) -> Array:
        """Return a drive that has this mean."""
        limit = 1 - 1e-15
        return np.arctanh(np.clip(mean, -limit, limit))

    def link_slope(self, mean: Array) -> Array:
        return 1 / np.maximum(conditional_variance(mean), 1e-15)

    def noise(self, uniform: Array) -> Array:
        """Turn uniform numbers on (0, 1), in place, into what chance adds to a drive.

        An outcome that is positive where that sum is has the conditional law.
        """
        uniform /= 1 - uniform
        logistic = np.log(uniform, out=uniform)
        logistic /= -self.scale
        return logistic

    def curvature(self, mean: Array) -> Array:
        """Return what stands for the outcome's covariance. Weights may multiply it."""
        return conditional_variance(mean)

    def times_covariance(self, curvature: Array, shift: Array) -> Array:
        """Multiply a shift in the drives by that covariance."""
        return curvature * shift

    def variances(self, curvature: Array) -> Array:
        """Return its diagonal."""
        return curvature

    def covariance_slope(self, mean: Array, first: Array, second: Array) -> Array:
        """Return the slope of Cov(first · y, second · y) in the mean."""
        return -2 * mean * first * second

    def is_open(self, drive: Array, outcomes: Array) -> Array:
        """Mark, in the shape of a curvature, what the drives have not ruled out."""
        return signs_of(outcomes) * drive <= _RULED_OUT / 2

    def row_terms(
        self, drive: Array, outcomes: Array, weights: Array | None
    ) -> tuple[float, Array, Array]:
        """Return the rows' summed loss, its slope in each drive, and each mean.

        A row's loss is -log P(y | t) = log(2 cosh t) - y t, times its weight. Its slope
        in the drive t is tanh t - y.
        """
        mean, signs = conditional_mean(drive), signs_of(outcomes).astype(float)
        # log(2 cosh t) - y t = log 2 - log(1 + |tanh t|) - 2 min(y t, 0): no overflow.
        scratch = signs * drive
        misses = np.minimum(scratch, 0.0, out=scratch)
        missed = misses.sum() if weights is None else weights @ misses
        factors = np.abs(mean, out=scratch)
        factors += 1
        if weights is None:
            # Each factor is at most 2, so many can share one logarithm, which is slow.
            split = len(drive) % _FACTORS_PER_LOG
            products = factors[split:].reshape(_FACTORS_PER_LOG, -1).prod(axis=0)
            count, logs = len(drive), np.log(np.append(products, factors[:split])).sum()
        else:
            count, logs = weights.sum(), weights @ np.log(factors)
        slopes = np.subtract(mean, signs, out=scratch)
        if weights is not None:
            slopes *= weights
        return count * np.log(2) - logs - 2 * missed, slopes, mean


@cache
def _indicators(n_classes: int) -> Array:
    """Return a row for each class, then zeros, which UNKNOWN finds from the end."""
    return np.eye(n_classes + 1, n_classes, dtype=bool)


@dataclass(frozen=True)
class Potts:
    """K classes, with P(c) ∝ exp(t_c). An edge counts each. See :class:`Ising`."""

    n_classes: int
    scale: ClassVar[float] = 1.0

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.n_classes,)

    @property
    def width(self) -> int:
        return self.n_classes

    def counts(self, outcomes: Array) -> Array:
        return _indicators(self.n_classes).take(outcomes, axis=0)

    encode = counts

    def classes(self, counts: Array) -> Array:
        narrow = np.min_scalar_type(-self.n_classes - 1)
        return (counts @ np.arange(self.n_classes, dtype=np.float32)).astype(narrow)

    def total(self, values: Array) -> Array:
        # numpy reduces a short last axis many times slower than it adds its slices.
        return reduce(np.add, (values[..., each] for each in range(self.n_classes)))

    def for_each_class(self, values: Array) -> Array:
        return values[..., None]

    def _masses(self, drive: Array) -> tuple[Array, Array]:
        """Return exp(t - its peak) with the classes first, where sums are fastest."""
        masses = drive.transpose(-1, *range(drive.ndim - 1)).copy()
        peak = masses.max(axis=0)
        masses -= peak
        return np.exp(masses, out=masses), peak

    def mean(self, drive: Array) -> Array:
        masses = self._masses(drive)[0]
        masses /= masses.sum(axis=0)
        return np.moveaxis(masses, 0, -1)

    def chances(self, mean: Array) -> Array:
        return mean

    def logits(self, drive: Array) -> Array:
        return drive

    def drive_of(self, logits: Array) -> Array:
        return logits

    def centred(self, drive: Array) -> Array:
        return drive - drive.mean(axis=-1, keepdims=True)

    def link(self, mean: Array) -> Array:
        return np.log(np.maximum(mean, 1e-300))

    def link_slope(self, mean: Array) -> Array:
        return 1 / mean

    def noise(self, uniform: Array) -> Array:
        """Return Gumbel noise, after which the highest drive has the softmax's law."""
        for _ in range(2):
            np.negative(np.log(uniform, out=uniform), out=uniform)
        return uniform

    def curvature(self, mean: Array) -> Array:
        """Return q, which stands for diag(q) - q qᵀ / Σq."""
        return mean

    def shares(self, curvature: Array) -> Array:
        """Return the chances behind a curvature."""
        return curvature / np.maximum(self.total(curvature), 1e-300)[..., None]

    def times_covariance(self, curvature: Array, shift: Array) -> Array:
        pushes = curvature * shift
        return pushes - self.shares(curvature) * self.total(pushes)[..., None]

    def variances(self, curvature: Array) -> Array:
        return curvature * (1 - self.shares(curvature))

    def covariance_slope(self, mean: Array, first: Array, second: Array) -> Array:
        one, other = (
            self.for_each_class(self.total(mean * each)) for each in (first, second)
        )
        return first * second - first * other - second * one

    def is_open(self, drive: Array, outcomes: Array) -> Array:
        return np.take_along_axis(drive, outcomes[:, None], 1) - drive <= _RULED_OUT

    def row_terms(
        self, drive: Array, outcomes: Array, weights: Array | None
    ) -> tuple[float, Array, Array]:
        """Return the rows' summed loss, its slope in each drive, and each softmax.

        A row's loss is -log P(y | t) = log Σ_c exp(t_c) - t_y, times its weight. Its
        slope in t_c is the softmax's entry c, less 1 for the row's own class.
        """
        masses, peak = self._masses(drive)
        totals = masses.sum(axis=0)
        # Where each row's own class lies, among the classes × rows.
        own = outcomes.astype(np.intp) * len(drive) + np.arange(len(drive))
        losses = np.log(totals) + peak - drive.T.take(own)
        masses /= totals
        slopes = masses.copy()
        slopes.ravel()[own] -= 1
        if weights is None:
            return losses.sum(dtype=float), slopes.T, masses.T
        slopes *= weights
        return weights @ losses, slopes.T, masses.T


Family: TypeAlias = Ising | Potts
ISING = Ising()


def family_of(n_classes: int) -> Family:
    return ISING if n_classes == 2 else Potts(n_classes)


def directions(family: Family) -> Array:
    """Return the unit shifts of a drive: one for two classes, else one for each."""
    count = family.width
    return np.eye(count).reshape(count, *family.shape)
