"""Pólya's urn: how known peers' outcomes pull on one's own.

Let p_c be class c's share of the training outcomes. In a layer of strength κ, someone
with n_c known peers in class c gets, for that class, the field

    log(n_c + κ p_c) - log(κ p_c).

So no peers means no pull, and the pull grows with the evidence.

For example, let one outcome in ten be positive, with κ = 10. Three positive peers and
one negative give the fields log(4 / 1) and log(10 / 9). At β = 1 they raise odds of 1
to 9 to 4 to 10, as if the four had been added to an urn of ten balls.
"""

from typing import NamedTuple, Self

import numpy as np

from peerlogit.fitting import Coefficients
from peerlogit.model import UNKNOWN, Family
from peerlogit.utils import Array, Matrix, matvec


def urn_field(counts: Array, priors: Array, family: Family) -> Array:
    """Turn counts with a last axis of classes, and their κ p, into a field."""
    return family.drive_of(np.log1p(counts / priors))


def range_of(degrees: Array, n_outliers: int) -> Array:
    """Turn a last axis of rows into the lowest and the highest that a fit can judge.

    A few rows at each end are left out, so that no odd one decides for every newcomer.
    """
    count = min(n_outliers, degrees.shape[-1] // 20)
    return np.sort(degrees)[..., [count, -1 - count]]


def within_range(degrees: Array, limits: Array) -> Array:
    """Hold degrees within their ``range_of``, and count them from its low end."""
    low, high = limits[..., :1], limits[..., 1:]
    return degrees.clip(low, high) - low


def one_row_each(persons: Array, outcomes: Array) -> Array:
    """Return a row for each person, in their order: one with their outcome, if any."""
    order = np.lexsort([-outcomes, persons])
    people, classes = persons[order], outcomes[order]
    is_repeat = np.append(False, people[1:] == people[:-1])[: len(order)]
    differs = is_repeat & (classes != UNKNOWN) & (classes != np.roll(classes, 1))
    if differs.any():
        raise ValueError(
            f"The row {order[differs.argmax()]} is the same person as another, but has "
            "another outcome. Give each person one outcome in a call."
        )
    return order[~is_repeat]


class Linear(NamedTuple):
    """Drives that are linear in the covariates' scores."""

    intercept: Array
    coef: Array

    @classmethod
    def of(cls, found: Coefficients) -> Self:
        return cls(found.intercept, found.coef)

    def drives(self, scores: Matrix) -> Array:
        return matvec(scores, self.coef) + self.intercept
