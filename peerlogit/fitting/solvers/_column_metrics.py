"""Cheap stand-ins for the Hessian, which treat every class alike.

Each is the columns' Gram matrix under the rows' curvatures, or its diagonal. With K
classes that is K² times smaller than the Hessian, and yet it has all that the columns'
units and correlations do to it.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas, cho_factor, lapack

from peerlogit.fitting._pseudo_likelihood import Curvature, Loss
from peerlogit.fitting.design._design import (
    Block,
    Design,
    diagonal_curvature,
    full_curvature,
)
from peerlogit.fitting.solvers._penalty import Penalty
from peerlogit.fitting.solvers._quadratic import SMALL_PIVOT, regularised, unit_diagonal
from peerlogit.utils import Array

#: The fewest rows that measure a column's size, and how many a Gram matrix takes for
#: each column. The error that is left costs a step or two.
_LEAST_ROWS, _ROWS_PER_COLUMN = 512, 32
#: Variances within this factor of each other are not worth telling apart.
_ALIKE = 2.5
#: A constant column's variance is rounding, so it gets this share of its mean square.
_LEAST_VARIANCE = 1e-8
#: In single precision, a smaller squared pivot may be rounding.
_ROUGH_PIVOT = 1e-4


@dataclass(frozen=True)
class ColumnMetric:
    """``diagonal`` has an entry for each parameter, with the ridge in it.

    ``inverse`` is that of the columns' correlations, if kept, in its lower triangle.
    """

    diagonal: Array
    inverse: Array | None = None
    #: How many parameters each of those columns has.
    width: int = 1
    #: The columns' means, where the metric centres what the design could not.
    means: Array | None = None
    #: Whether X's columns were of about one size, so that none held an extreme value.
    are_alike: bool = False

    def solve(self, gradient: Array) -> Array:
        """Multiply by the metric's inverse."""
        if self.means is not None:
            step = gradient.copy()
            by_column = step[: len(self.means) * self.width].reshape(-1, self.width)
            by_column -= self.means[:, None] * by_column[0]
            step /= self.diagonal
            by_column[0] -= self.means @ by_column
            return step
        if self.inverse is None:
            return gradient / self.diagonal
        scale = np.sqrt(self.diagonal)
        scaled = gradient / scale
        by_column = scaled[: len(self.inverse) * self.width].reshape(-1, self.width)
        by_column[:] = blas.dsymm(1.0, self.inverse, by_column, lower=True)
        return scaled / scale


def rows_for_a_gram(design: Design) -> int:
    """Return on how many rows the columns' correlations are measured."""
    count = max(_ROWS_PER_COLUMN * len(design.centre), _LEAST_ROWS)
    return design.n_rows if 2 * count > design.n_rows else count


def diagonal_metric(
    loss: Loss, penalty: Penalty, params: Array, every_row: bool
) -> ColumnMetric:
    """Measure the columns' sizes, on a sample of the rows or on every one."""
    n_rows = loss.design.n_rows
    count = n_rows if every_row else max(_LEAST_ROWS, loss.design.subsample_size // 4)
    for part in _sample_then_all(loss, count):
        sizes, of_fields = _measure(part, params, diagonal_curvature)
        if sizes[1:].all():
            break
    means = None
    if every_row and loss.design.fit_intercept and penalty.is_smooth and sizes[0]:
        means = _measure(loss, params, Block.rmatvec)[0] / sizes[0]
        means[0] = 0
        sizes = np.maximum(sizes - sizes[0] * means**2, _LEAST_VARIANCE * sizes)
    # Columns of about one size get the same. Then the ridge's own metric is kept, and
    # the steps never stray into directions that only the ridge would lead back from.
    of_x = sizes[1 : 1 + loss.design.X.shape[1]]
    if are_alike := bool(len(of_x) and of_x.max() < _ALIKE * of_x.min()):
        of_x[:] = of_x.mean()
    diagonal = _by_parameter(sizes, of_fields, loss) + penalty.ridge * penalty.is_theta
    diagonal = np.where(diagonal > 0, diagonal, 1.0)
    return ColumnMetric(diagonal, None, loss.family.width, means, are_alike)


def gram_metric(
    loss: Loss, penalty: Penalty, params: Array, n_rows: int
) -> ColumnMetric:
    """Measure the columns' sizes and correlations, on so many rows."""
    width = loss.family.width
    ridges = penalty.ridge * penalty.is_theta[: len(loss.design.centre) * width : width]
    for part in _sample_then_all(loss, n_rows):
        gram, of_fields = _measure(part, params, full_curvature)
        gram = gram.astype(float, copy=False)
        gram[np.diag_indices_from(gram)] += ridges
        gram[0, 0] = gram[0, 0] or 1.0  # there is no intercept
        with suppress(np.linalg.LinAlgError):
            factor = _factor_of(gram)
            is_exact = part.design.dtype == np.float64
            if factor.diagonal().min() ** 2 > (
                SMALL_PIVOT if is_exact else _ROUGH_PIVOT
            ):
                break
    else:
        gram = regularised(gram, freeze=True)
        factor = _factor_of(gram)
    of_fields = of_fields + penalty.ridge * penalty.is_theta[len(gram) * width :]
    diagonal = _by_parameter(gram.diagonal(), of_fields, loss)
    # A product with the inverse is several times faster than two triangular solves.
    inverse = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    return ColumnMetric(np.where(diagonal > 0, diagonal, 1.0), inverse, width)


def _factor_of(gram: Array) -> Array:
    unit = unit_diagonal(gram)[0].T  # in the order that LAPACK need not copy
    return cho_factor(unit, lower=True, overwrite_a=True, check_finite=False)[0]


def _sample_then_all(loss: Loss, count: int) -> Iterator[Loss]:
    """Yield a cheap version of a loss, and then a full one in case that fails."""
    if 2 * count <= loss.design.n_rows:
        yield loss.subsample(count)
    elif loss.design.dtype != np.float64:
        yield loss
    yield replace(loss, design=replace(loss.design, dtype=np.float64))


def _measure(loss: Loss, params: Array, kind: Curvature) -> tuple[Array, Array]:
    """Return the columns' curvature, and that of any fields that have classes."""
    family = loss.family

    def sums(block: Block, weights: Array | None) -> tuple[Array, Array]:
        curvature = family.curvature(family.mean(block.matvec(params)))
        if weights is not None:
            curvature = curvature * family.for_each_class(weights)
        # Of K classes, K - 1 can move apart.
        by_row = family.total(family.variances(curvature)) / (family.n_classes - 1)
        return kind(block.columns, by_row), block.curvature_of_fields(curvature)

    of_columns, of_fields = loss.design.sum_blocks(sums, loss.weights)
    return of_columns / loss.total_weight, of_fields / loss.total_weight


def _by_parameter(of_columns: Array, of_fields: Array, loss: Loss) -> Array:
    return np.append(of_columns.repeat(loss.family.width), of_fields)
