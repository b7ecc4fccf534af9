"""Fits that do not exist (separation) or are not unique (collinearity)."""

from dataclasses import replace

import numpy as np

from peerlogit.fitting._pseudo_likelihood import Loss
from peerlogit.fitting.design._design import Block
from peerlogit.fitting.solvers._quadratic import (
    is_well_conditioned,
    null_space,
    unit_diagonal,
)
from peerlogit.utils import Array, dense

#: A field of which the other columns explain all but this share is a combination of
#: them.
_UNEXPLAINED_FLOOR = 1e-10
_TINY_RIDGE = 1e-14
_SCREENING_ROWS = 256
_ROUNDS, _COLUMNS_PER_ROUND = 2, 6


def separating_columns(loss: Loss, params: Array, unlimited: Array) -> Array:
    """Mark the parameters that only perfectly predicted rows bear on.

    Along such a direction the other rows do not change, and these improve for ever.
    """
    marked = np.zeros(len(params), dtype=bool)
    family = loss.family
    is_open = family.is_open(loss.design.matvec(params), loss.outcomes)
    if loss.weights is not None:
        is_open |= family.for_each_class(loss.weights == 0)
    if is_open.all():
        return marked
    design = loss.design.select(unlimited)
    if _is_pinned_by_a_sample(replace(loss, design=design), is_open):
        return marked
    weights = family.for_each_class(loss.row_weights)
    uncertain_gram = design.gram(weights * is_open)
    gram, scale = unit_diagonal(design.gram(weights * np.ones(is_open.shape)))
    # Directions that are flat for all the rows are mere collinearity.
    collinear = null_space(gram)
    flat = null_space(uncertain_gram / np.outer(scale, scale) + collinear @ collinear.T)
    direction = np.abs(flat @ (flat.T @ (scale * params[unlimited])))
    marked[unlimited] = direction > 1e-3 * direction.max()
    return marked


def _is_pinned_by_a_sample(loss: Loss, is_open: Array) -> bool:
    """Tell whether a few of the uncertain rows already bear on every direction."""
    design = loss.design
    count = _SCREENING_ROWS + 2 * design.n_params // loss.family.width
    if 4 * count > design.n_rows:
        return False
    rows = design.sample_rows(count, loss.weights)
    used = slice(0 if design.fit_intercept else loss.family.width, None)
    return is_well_conditioned(design.take(rows).gram(1.0 * is_open[rows])[used, used])


def separating_wide_columns(loss: Loss, params: Array, unlimited: Array) -> Array:
    """Test, without a Gram matrix, for separation by one column or of every row."""
    # A few rows usually rule both out.
    sample, params = loss.subsample(_SCREENING_ROWS), params * unlimited
    if (unlimited & _one_sided_columns(sample)[0]).any():
        is_one_sided, is_used = _one_sided_columns(loss)
        if (alone := unlimited & is_one_sided & is_used).any():
            return alone
    return (params != 0) & all(_are_all_right(each, params) for each in (sample, loss))


def _one_sided_columns(loss: Loss) -> tuple[Array, Array]:
    """Mark the parameters that every row pushes one way, and those that any moves."""
    signs = 2.0 * loss.family.counts(loss.outcomes) - 1
    by_entry = loss.family.for_each_class(loss.row_weights) * np.ones(signs.shape)

    def sums(block: Block, shares: Array, sides: Array) -> tuple[Array, Array]:
        block = block.centred_exactly()
        return block.rmatvec(shares * sides), block.absolute().rmatvec(shares)

    agreement, size = loss.design.sum_blocks(sums, by_entry, signs)
    return np.abs(agreement) >= (1 - 1e-12) * size, size > 0


def _are_all_right(loss: Loss, params: Array) -> bool:
    likeliest = loss.family.logits(loss.design.matvec(params)).argmax(axis=1)
    return bool((likeliest == loss.outcomes)[loss.row_weights > 0].all())


def unexplained_shares(gram: Array, n_last: int) -> Array:
    """Return 1 - R² for each of the last columns, regressed on all the others."""
    unit = unit_diagonal(gram)[0]
    if is_well_conditioned(unit):
        return 1 / np.linalg.inv(unit).diagonal()[len(unit) - n_last :]
    # Under a tiny ridge, a column that the others explain keeps only about that ridge.
    values, vectors = np.linalg.eigh(unit)
    inverse = vectors[len(unit) - n_last :] ** 2 @ (1 / values.clip(_TINY_RIDGE))
    return 1 / inverse


def likeliest_repeats(loss: Loss, n_layers: int) -> Array:
    """Choose a few of X's columns, among which a field that repeats X would be.

    On a sample of rows, each round takes those that best explain what the earlier ones
    have left of the fields. That is orthogonal matching pursuit.
    """
    sample = loss.subsample(_SCREENING_ROWS).design
    X, chosen = sample.X, np.zeros(0, dtype=np.intp)
    per_round = min(_COLUMNS_PER_ROUND, sample.n_rows // (4 * _ROUNDS), X.shape[1])
    if not per_round:
        return chosen
    means = np.ravel(X.mean(axis=0))
    spreads = np.sqrt((np.ravel((X * X).mean(axis=0)) - means**2).clip(1e-30))
    fields = sample.fields(n_layers)
    left = fields - fields.mean(axis=0)
    for _ in range(_ROUNDS):
        overlaps = np.abs(X.T @ left / spreads[:, None]).max(axis=1)
        chosen = np.union1d(chosen, np.argsort(overlaps)[-per_round:])
        basis = np.column_stack([np.ones(len(fields)), dense(X[:, chosen])])
        left = fields - basis @ np.linalg.lstsq(basis, fields)[0]
    return chosen


def unidentified_layers(loss: Loss, n_layers: int) -> Array:
    """Mark the layers whose field is zero, or a combination of the other columns."""
    # Columns that are independent on a few rows are independent on all.
    for part in (loss.subsample(_SCREENING_ROWS + 2 * loss.design.n_params), loss):
        shares = unexplained_shares(part.design.gram(part.row_weights), n_layers)
        if (shares >= _UNEXPLAINED_FLOOR).all():
            break
    return shares < _UNEXPLAINED_FLOOR
