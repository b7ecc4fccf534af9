"""Fits that do not exist (separation) or are not unique (collinearity)."""

import numpy as np

from peerlogit._typing import Array
from peerlogit.fitting._design import Block
from peerlogit.fitting._loss import Loss
from peerlogit.fitting._quadratic import null_space, unit_diagonal

#: A row with y t above this is predicted to within 1 in 160,000.
_CERTAIN_MARGIN = 6.0
_UNEXPLAINED_FLOOR = 1e-10
_SCREENING_ROWS = 256


def separating_columns(loss: Loss, params: Array, unlimited: Array) -> Array:
    """Mark the parameters that only perfectly predicted rows bear on.

    Along such a direction the other rows do not change, and these improve for ever.
    """
    marked = np.zeros(len(params), dtype=bool)
    certain = loss.signs * loss.design.matvec(params) > _CERTAIN_MARGIN
    if loss.weights is not None:
        certain &= loss.weights > 0
    if not certain.any():
        return marked
    weights = loss.row_weights
    design = loss.design.select(unlimited)
    uncertain_gram = design.gram(weights * ~certain)
    gram, scale = unit_diagonal(uncertain_gram + design.gram(weights * certain))
    # Directions that are flat for all the rows are mere collinearity.
    collinear = null_space(gram)
    flat = null_space(uncertain_gram / np.outer(scale, scale) + collinear @ collinear.T)
    direction = np.abs(flat @ (flat.T @ (scale * params[unlimited])))
    marked[unlimited] = direction > 1e-3 * direction.max()
    return marked


def separating_wide_columns(loss: Loss, params: Array, unlimited: Array) -> Array:
    """Test, without a Gram matrix, for separation by one column or of every row."""
    weights, signs = loss.row_weights, loss.signs

    def sums(block: Block) -> tuple[Array, Array]:
        rows = block.matrix()
        return (weights[block.rows] * signs[block.rows]) @ rows, weights[
            block.rows
        ] @ abs(rows)

    agreement, size = loss.design.sum_blocks(sums)
    alone = unlimited & (size > 0) & (np.abs(agreement) >= (1 - 1e-12) * size)
    margins = loss.signs * loss.design.matvec(params * unlimited)
    if not alone.any() and (margins[weights > 0] > 0).all():
        return unlimited & (params != 0)
    return alone


def unexplained_shares(gram: Array, n_last: int) -> Array:
    """Return 1 - R² for each of the last columns, regressed on all the others."""
    unit = unit_diagonal(gram)[0]
    shares = np.empty(n_last)
    for place, column in enumerate(range(len(unit) - n_last, len(unit))):
        others = np.delete(np.arange(len(unit)), column)
        overlap = unit[others, column]
        solution = np.linalg.lstsq(unit[np.ix_(others, others)], overlap, rcond=1e-13)[
            0
        ]
        shares[place] = unit[column, column] - overlap @ solution
    return shares


def unidentified_layers(loss: Loss, n_layers: int) -> Array:
    """Mark the layers whose field is zero, or a combination of the other columns."""
    # Columns that are independent on a few rows are independent on all.
    for part in (loss.subsample(_SCREENING_ROWS + 2 * loss.design.n_params), loss):
        shares = unexplained_shares(part.design.gram(part.row_weights), n_layers)
        if (shares >= _UNEXPLAINED_FLOOR).all():
            break
    return shares < _UNEXPLAINED_FLOOR
