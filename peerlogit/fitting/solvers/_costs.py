"""What the solver's work costs, in nanoseconds of one core.

Only the ratios matter, which differ little between machines. They are fixed, and never
timed during a fit, so that the same data always give the same steps.
"""

import numpy as np
import scipy.sparse as sp

from peerlogit.fitting._pseudo_likelihood import Loss
from peerlogit.fitting.design._design import Design

#: For each value of X in a pass: dense with two classes, dense with more, and sparse.
#: More classes add the last figure each.
_PER_VALUE, _PER_VALUE_OF_CLASSES, _PER_SPARSE_VALUE, _PER_CLASS = 0.5, 1.2, 2.0, 0.1
#: The exponential and the sums for each drive, and Python's own share of a pass.
_PER_DRIVE, _PER_PASS = 10.0, 1e5
#: For each product in a dense Gram matrix, in a sparse one, and for copying a value.
_PER_PRODUCT, _PER_SPARSE_PRODUCT, _PER_COPY = 0.025, 6.0, 3.0
#: A Cholesky factor of p columns takes p³ times this.
_PER_FACTOR = 0.02


def _values_in_a_row(design: Design) -> float:
    X = design.X
    return 1 + (X.nnz / X.shape[0] if sp.issparse(X) else X.shape[1])


def cost_of_a_pass(loss: Loss) -> float:
    """Return the cost of the loss and its gradient."""
    design, width = loss.design, loss.family.width
    if sp.issparse(design.X):
        per_value = _PER_SPARSE_VALUE * (1 + (width - 1) / 3)
    else:
        per_value = (
            _PER_VALUE if width == 1 else _PER_VALUE_OF_CLASSES + _PER_CLASS * width
        )
    per_value *= np.dtype(design.dtype).itemsize / 8
    per_row = per_value * _values_in_a_row(design) + _PER_DRIVE * width
    return _PER_PASS + design.n_rows * per_row


def cost_of_a_secant(design: Design) -> float:
    """Return what each remembered step adds to a step: five products with a vector."""
    return 5 * _PER_VALUE * design.n_params


def cost_of_a_gram(design: Design, n_rows: int) -> float:
    """Return the cost of the columns' Gram matrix on some rows, and its inverse."""
    count = _values_in_a_row(design)
    per_product = _PER_SPARSE_PRODUCT if sp.issparse(design.X) else _PER_PRODUCT
    per_product *= np.dtype(design.dtype).itemsize / 8
    n_columns = len(design.centre)
    forming = n_rows * count * (per_product * count + _PER_COPY)
    return forming + n_columns**2 * (2 * _PER_FACTOR * n_columns + 4 * _PER_COPY)


def cost_of_a_hessian(design: Design, n_rows: int) -> float:
    """Return the cost of the Hessian in all the parameters, and of a step in it."""
    count = design.n_params
    if count == len(design.centre):  # two classes, whose Hessian is a Gram matrix
        return cost_of_a_gram(design, n_rows) + _PER_FACTOR * count**3
    forming = n_rows * count * (_PER_PRODUCT * count + 4 * _PER_COPY)
    return forming + 2 * _PER_FACTOR * count**3
