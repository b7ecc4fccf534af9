"""Small dense quadratic problems."""

import numpy as np

from peerlogit.utils import Array

#: Eigenvalues of a unit-diagonal matrix below this are rounding noise.
_NULL_EIGENVALUE = 1e-12
#: A squared Cholesky pivot is a column's 1 - R². Below this a solve loses half its
#: digits.
SMALL_PIVOT = 1e-8
_KKT_TOLERANCE = 1e-13


def unit_diagonal(matrix: Array) -> tuple[Array, Array]:
    """Rescale a Gram matrix, so that tests on it ignore the columns' units."""
    diagonal = matrix.diagonal()
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    return matrix / (scale[:, None] * scale), scale


def is_well_conditioned(matrix: Array) -> bool:
    """Tell whether no column of a Gram matrix is nearly a combination of the others."""
    try:
        pivots = np.linalg.cholesky(unit_diagonal(matrix)[0]).diagonal() ** 2
    except np.linalg.LinAlgError:
        return False
    return bool(pivots.min(initial=1.0) > SMALL_PIVOT)


def null_space(unit_matrix: Array) -> Array:
    """Return an orthonormal basis of the directions in which a Gram matrix is flat."""
    values, vectors = np.linalg.eigh(unit_matrix)
    return vectors[:, values < _NULL_EIGENVALUE * max(values.max(initial=0), 1.0)]


def regularised(metric: Array, freeze: bool) -> Array:
    """Make a metric invertible, for collinear columns.

    Flat directions get unit curvature under ``freeze``, so rounding noise cannot move
    the parameters along them. Otherwise they stay nearly flat, for a penalty or a
    bound to choose among the equally good fits.
    """
    if metric.diagonal().min() <= 0:
        metric = metric + np.diag(metric.diagonal() <= 0)
    if is_well_conditioned(metric):
        return metric
    unit, scale = unit_diagonal(metric)
    flat = null_space(unit) * scale[:, None]
    return metric + (1.0 if freeze else SMALL_PIVOT) * flat @ flat.T


def minimise_quadratic(
    metric: Array, gradient: Array, start: Array, lasso: Array, box: Array
) -> Array:
    """Minimise gᵀd + dᵀMd/2 + Σ lasso |x| over |x| ≤ box, where d = x - start.

    An active-set method: exact however ill-conditioned the metric is. A coordinate may
    have a lasso weight or a bound, but not both.
    """
    unit, scale = unit_diagonal(metric)
    point, side, kinked = start.copy(), np.sign(start), lasso > 0
    held = (kinked & (point == 0)) | (np.abs(point) >= box)
    for _ in range(20 * len(point)):
        free = np.flatnonzero(~held)
        slope = (gradient + metric @ (point - start) + lasso * side) / scale
        move = np.zeros_like(point)
        move[free] = (
            -np.linalg.solve(unit[np.ix_(free, free)], slope[free]) / scale[free]
        )
        wall = np.where(kinked & (move * side < 0), 0.0, np.copysign(box, move))
        room = np.divide(wall - point, move, out=np.ones_like(move), where=move != 0)
        blocked = room.argmin()
        point += min(room[blocked], 1.0) * move
        if room[blocked] < 1:
            point[blocked], held[blocked] = wall[blocked], True
            continue
        slope = gradient + metric @ (point - start)
        gain = (
            held
            * np.where(kinked, np.abs(slope) - lasso, slope * np.sign(point))
            / scale
        )
        best = gain.argmax()
        if gain[best] <= _KKT_TOLERANCE:
            break
        held[best], side[best] = False, -np.sign(slope[best])
    return point
